//! Partitions 32 bytes at a time, by the shuffles of [`SHUFFLES`].
//!
//! Each 16 bytes are sorted on their own, and then the second 16 are inserted between the two kinds
//! of the first. That halves the number of unaligned stores, which limit the speed on Zen 3.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Avx2, NIBBLE_ONES, to_row, twice, vector};
use crate::kernel::row_ops::{Mask, PartitionOps, ROW, RowBytes, STRIP};
use crate::kernel::shuffles::SHUFFLES;

/// By the number of set mask bits among the first 16 bytes: the shuffle that moves the second 16
/// up by that number. It is negative where the first 16 stay.
static SLIDES: [__m256i; 17] = {
    let mut slides = [[-1i8; 32]; 17];
    let mut entry = 0;
    while entry < 17 * 16 {
        let (count, index) = (entry / 16, entry % 16);
        slides[count][count + index] = index as i8;
        entry += 1;
    }
    // SAFETY: both element types are 32 bytes for which any value is valid.
    unsafe { transmute(slides) }
};

/// What partitioning needs for each 16 bytes of a strip. Vector code computes it beforehand, as
/// scalar code would take as many instructions as the partitioning itself.
struct Steps {
    /// Byte offsets into the two tables of [`SHUFFLES`].
    ends: [u16; 4 * STRIP],
    gaps: [u16; 4 * STRIP],
    /// In turn, a byte offset into [`SLIDES`] and the number of set bits among 32 bytes.
    counts: [u16; 4 * STRIP],
}

/// By bit and nibble: the set bits below that bit, plus 0x80 if the bit itself is clear.
const NIBBLE_RANKS: [[u8; 16]; 4] = {
    let mut ranks = [[0; 16]; 4];
    let mut entry = 0;
    while entry < 4 * 16 {
        let (bit, nibble) = (entry / 16, entry % 16);
        let clear = if nibble >> bit & 1 == 0 { 0x80 } else { 0 };
        ranks[bit][nibble] = clear + NIBBLE_ONES[nibble % (1 << bit)];
        entry += 1;
    }
    ranks
};

impl PartitionOps for Avx2 {
    const ZEROS_DESCEND: bool = true;

    #[inline(always)]
    fn partition(
        self,
        rows: &[RowBytes],
        masks: &[Mask; STRIP],
        zeros: &mut [u8],
        ones: &mut [u8],
    ) -> usize {
        let len = ROW * rows.len();
        assert!(rows.len() <= STRIP && len <= zeros.len() && len <= ones.len());
        let steps = self.steps(masks);
        let (zeros_end, ones) = (zeros.as_mut_ptr_range().end, ones.as_mut_ptr());
        let mut ones_len = 0;
        for (number, row) in rows.iter().enumerate() {
            for (half, bytes) in row.as_chunks::<16>().0.as_chunks::<2>().0.iter().enumerate() {
                let step = 4 * number + 2 * half;
                let first = self.sort(&bytes[0], &steps, step);
                let second = self.sort(&bytes[1], &steps, step + 1);
                let count = usize::from(steps.counts[step + 1]);
                // SAFETY: `self` proves AVX2. The offset into `SLIDES` is 32 times a count of 16
                // bits. `ones_len` is at most the `16 * step` bytes that are done, so both stores
                // are within the asserted `len` of the start of `ones` or the end of `zeros`.
                unsafe {
                    let slide = *SLIDES.as_ptr().byte_add(steps.counts[step].into());
                    let sorted =
                        _mm256_blendv_epi8(_mm256_shuffle_epi8(second, slide), first, slide);
                    _mm256_storeu_si256(ones.add(ones_len).cast(), sorted);
                    _mm256_storeu_si256(zeros_end.sub(16 * step + 32).add(ones_len).cast(), sorted);
                }
                ones_len += count;
            }
        }
        ones_len
    }

    /// Merges 16 bytes in each lane, by shuffles that are computed from the masks.
    #[inline(always)]
    fn merge(
        self,
        zeros: &[u8],
        ones: &[u8],
        masks: &[Mask],
        mut emit: impl FnMut(usize, &RowBytes),
    ) {
        assert!(ROW * masks.len() <= zeros.len().min(ones.len()));
        let (mut zeros, mut ones) = (zeros.as_ptr(), ones.as_ptr());
        // Subtracting a byte's rank from this gives its rank among the clear bits, or a negative.
        let positions = vector(|position| 0x80 + position % 16);
        for (pair, masks) in masks.as_chunks().0.iter().enumerate() {
            for (number, mut halves) in self.ranks(masks).into_iter().enumerate() {
                for (half, &[a, b, c, d]) in halves.iter_mut().zip(masks[number].as_chunks().0) {
                    let in_low_lane = u16::from_le_bytes([a, b]).count_ones() as usize;
                    let in_both = u32::from_le_bytes([a, b, c, d]).count_ones() as usize;
                    // SAFETY: `self` proves AVX2. For each 16 mask bits, a pointer gives 16 bytes
                    // and advances by at most 16, so it stays within the asserted length.
                    unsafe {
                        let high_zeros = zeros.add(16).sub(in_low_lane);
                        let from_zeros = _mm256_loadu2_m128i(high_zeros.cast(), zeros.cast());
                        let from_ones =
                            _mm256_loadu2_m128i(ones.add(in_low_lane).cast(), ones.cast());
                        *half = _mm256_or_si256(
                            _mm256_shuffle_epi8(from_zeros, _mm256_sub_epi8(positions, *half)),
                            _mm256_shuffle_epi8(from_ones, *half),
                        );
                        (zeros, ones) = (zeros.add(32).sub(in_both), ones.add(in_both));
                    }
                }
                emit(2 * pair + number, &to_row(halves));
            }
        }
    }
}

impl Avx2 {
    #[inline(always)]
    fn steps(self, masks: &[Mask; STRIP]) -> Steps {
        let mut steps = Steps { ends: [0; _], gaps: [0; _], counts: [0; _] };
        for (number, masks) in masks.as_flattened().as_chunks::<32>().0.iter().enumerate() {
            // SAFETY: `self` proves AVX2. Each load and store is of a 32-byte slice.
            unsafe {
                let masks = _mm256_loadu_si256(masks.as_ptr().cast());
                let low = _mm256_and_si256(masks, _mm256_set1_epi8(15));
                let high = _mm256_and_si256(_mm256_srli_epi16::<4>(masks), _mm256_set1_epi8(15));
                let counts = _mm256_add_epi8(
                    _mm256_shuffle_epi8(twice(NIBBLE_ONES), low),
                    _mm256_shuffle_epi8(twice(NIBBLE_ONES), high),
                );
                let first_count = _mm256_and_si256(counts, _mm256_set1_epi16(0xff));
                let ends = _mm256_maddubs_epi16(masks, _mm256_set1_epi16(16));
                let gaps = _mm256_add_epi16(
                    _mm256_srli_epi16::<3>(_mm256_and_si256(masks, _mm256_set1_epi16(0x7f00))),
                    _mm256_sub_epi16(_mm256_set1_epi16(8), first_count),
                );
                let slides = _mm256_maddubs_epi16(counts, _mm256_set1_epi32(0x0101_2020));
                let low_counts =
                    _mm256_maddubs_epi16(_mm256_slli_epi32::<16>(counts), _mm256_set1_epi8(1));
                let counts = _mm256_add_epi16(slides, low_counts);
                _mm256_storeu_si256(steps.ends[16 * number..][..16].as_mut_ptr().cast(), ends);
                _mm256_storeu_si256(steps.gaps[16 * number..][..16].as_mut_ptr().cast(), gaps);
                _mm256_storeu_si256(steps.counts[16 * number..][..16].as_mut_ptr().cast(), counts);
            }
        }
        steps
    }

    /// Sorts 16 bytes, and returns them in both lanes.
    #[inline(always)]
    fn sort(self, bytes: &[u8; 16], steps: &Steps, step: usize) -> __m256i {
        // SAFETY: `self` proves AVX2. `steps` makes an offset into `ends` from 16 times a byte, and
        // one into `gaps` from 32 times 7 bits plus at most 8.
        unsafe {
            let ends = _mm256_broadcastsi128_si256(_mm_loadu_si128(
                SHUFFLES.ends.as_ptr().byte_add(steps.ends[step].into()).cast(),
            ));
            let gap =
                _mm_loadu_si128(SHUFFLES.gaps.as_ptr().byte_add(steps.gaps[step].into()).cast());
            _mm256_shuffle_epi8(
                _mm256_broadcastsi128_si256(_mm_loadu_si128(bytes.as_ptr().cast())),
                _mm256_or_si256(ends, _mm256_broadcastsi128_si256(gap)),
            )
        }
    }

    /// For each byte of two rows: the set mask bits before it among its 16, plus 0x80 if its own
    /// is clear. Computed for one bit of all 32 nibbles at a time, and then interleaved.
    #[inline(always)]
    fn ranks(self, masks: &[Mask; 2]) -> [[__m256i; 2]; 2] {
        // SAFETY: `self` proves AVX2, and `masks` has the 16 bytes that are loaded.
        unsafe {
            // Interleaving stays within 128-bit lanes, so the lanes take 16 mask bits in turn.
            let order = _mm256_setr_epi16(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15);
            let order = _mm256_or_si256(order, _mm256_set1_epi16(i16::MIN));
            let masks = _mm256_broadcastsi128_si256(_mm_loadu_si128(masks.as_ptr().cast()));
            let bytes = _mm256_shuffle_epi8(masks, order);
            let nibbles = _mm256_or_si256(bytes, _mm256_slli_epi16::<4>(bytes));
            let nibbles = _mm256_and_si256(nibbles, _mm256_set1_epi8(15));

            let counts = _mm256_shuffle_epi8(twice(NIBBLE_ONES), nibbles);
            let ones_before = _mm256_mullo_epi32(counts, _mm256_set1_epi32(0x0101_0100));
            let mut by_bit = [ones_before; 4];
            for (ranks, table) in by_bit.iter_mut().zip(NIBBLE_RANKS) {
                *ranks = _mm256_add_epi8(*ranks, _mm256_shuffle_epi8(twice(table), nibbles));
            }
            let [a, b, c, d] = by_bit;
            let first = [_mm256_unpacklo_epi8(a, b), _mm256_unpacklo_epi8(c, d)];
            let second = [_mm256_unpackhi_epi8(a, b), _mm256_unpackhi_epi8(c, d)];
            [
                [
                    _mm256_unpacklo_epi16(first[0], first[1]),
                    _mm256_unpackhi_epi16(first[0], first[1]),
                ],
                [
                    _mm256_unpacklo_epi16(second[0], second[1]),
                    _mm256_unpackhi_epi16(second[0], second[1]),
                ],
            ]
        }
    }
}
