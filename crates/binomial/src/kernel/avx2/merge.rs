//! Merges 16 bytes in each lane, by shuffles that are computed from the masks.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::features::Avx2;
use super::vectors::{NIBBLE_ONES, to_row, twice, vector};
use crate::kernel::row_ops::{Mask, ROW, RowBytes};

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

impl Avx2 {
    #[inline(always)]
    pub(super) fn merge_rows(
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
