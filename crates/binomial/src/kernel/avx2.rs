//! A row in two AVX2 registers. Byte shuffles stand in for compressing and expanding.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Job, Lanes, Marks, RowBytes};

/// Halves of the shuffle that sorts 16 bytes: the marked upwards from place 0, the others downwards
/// from place 15. The first eight bytes then go to the two ends, and the last eight fill the gap.
#[repr(C, align(16))]
struct Shuffles {
    /// By the marks of the first eight bytes. The gap is zero.
    ends: [[u8; 16]; 256],
    /// By the marks of the last eight: 8 zeros, then the gap's contents. The next entry's zeros
    /// follow, so an unaligned load slides the contents to wherever the gap is.
    gaps: [[u8; 16]; 257],
}

const SHUFFLES: &Shuffles = &{
    let (mut ends, mut gaps) = ([[0; 16]; 256], [[0; 16]; 257]);
    let mut entry = 0;
    while entry < 256 * 8 {
        let (marks, byte) = (entry / 8, entry % 8);
        let marked_before = (marks & ((1usize << byte) - 1)).count_ones() as usize;
        let downwards = 15 - (byte - marked_before);
        let (end, gap) = match marks >> byte & 1 {
            1 => (marked_before, 8 + marked_before),
            _ => (downwards, downwards),
        };
        ends[marks][end] = byte as u8;
        gaps[marks][gap] = 8 + byte as u8;
        entry += 1;
    }
    Shuffles { ends, gaps }
};

const EACH_BYTE: i64 = 0x0101_0101_0101_0101;

/// Proof that the processor has the features below: only [`detect`](Self::detect) makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let supported = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt");
        supported.then_some(Self(()))
    }

    pub fn run<J: Job>(self, job: J) -> J::Output {
        #[target_feature(enable = "avx2,popcnt")]
        fn with_features<J: Job>(lanes: Avx2, job: J) -> J::Output {
            job.run(lanes)
        }
        // SAFETY: `self` proves that `detect` found both features.
        unsafe { with_features(self, job) }
    }

    /// A shuffle gives zero for a negative index, so only the rows up to an index's own add to
    /// its result. Each row holds its difference from the one before, and those telescope.
    #[inline(always)]
    fn look_up(self, rows: &[__m256i; 8], mut indices: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mut found = _mm256_setzero_si256();
            for &row in rows {
                found = _mm256_xor_si256(found, _mm256_shuffle_epi8(row, indices));
                indices = _mm256_sub_epi8(indices, _mm256_set1_epi8(16));
            }
            found
        }
    }

    /// All ones in the marked bytes, and zero in the others.
    #[inline(always)]
    fn spread(self, marks: &Marks) -> [__m256i; 2] {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let own_bit = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed());
            let marks = _mm256_set1_epi64x(i64::from_le_bytes(*marks));
            let mut halves = [
                _mm256_setr_epi64x(0, EACH_BYTE, 2 * EACH_BYTE, 3 * EACH_BYTE),
                _mm256_setr_epi64x(4 * EACH_BYTE, 5 * EACH_BYTE, 6 * EACH_BYTE, 7 * EACH_BYTE),
            ];
            for half in &mut halves {
                let own_byte = _mm256_shuffle_epi8(marks, *half);
                *half = _mm256_cmpeq_epi8(_mm256_and_si256(own_byte, own_bit), own_bit);
            }
            halves
        }
    }

    /// Merges each 16 bytes on their own, by marks that have been [`spread`](Self::spread).
    #[inline(always)]
    fn merge_quarters(self, zeros: __m256i, ones: __m256i, marked: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe {
            // Minus the number of marks up to and including each place.
            let mut sums = _mm256_add_epi8(marked, _mm256_bslli_epi128::<1>(marked));
            sums = _mm256_add_epi8(sums, _mm256_bslli_epi128::<2>(sums));
            sums = _mm256_add_epi8(sums, _mm256_bslli_epi128::<4>(sums));
            sums = _mm256_add_epi8(sums, _mm256_bslli_epi128::<8>(sums));

            let (low, high) = (0x0706_0504_0302_0100, 0x0f0e_0d0c_0b0a_0908);
            let places = _mm256_setr_epi64x(low, high, low, high);
            let from_zeros = _mm256_shuffle_epi8(zeros, _mm256_add_epi8(places, sums));
            let from_ones = _mm256_shuffle_epi8(ones, _mm256_sub_epi8(marked, sums));
            _mm256_blendv_epi8(from_zeros, from_ones, marked)
        }
    }
}

#[inline(always)]
fn load(row: &RowBytes) -> [__m256i; 2] {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(*row) }
}

#[inline(always)]
fn store(halves: [__m256i; 2], row: &mut RowBytes) {
    // SAFETY: both types are 64 bytes for which any value is valid.
    *row = unsafe { transmute::<[__m256i; 2], RowBytes>(halves) };
}

impl Lanes for Avx2 {
    type Table = [__m256i; 8];

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        let mut rows = [[0u8; 32]; 8];
        for (index, entry) in entries.iter().enumerate() {
            let difference = entry ^ index.checked_sub(16).map_or(0, |above| entries[above]);
            rows[index / 16][index % 16] = difference;
            rows[index / 16][index % 16 + 16] = difference;
        }
        // SAFETY: both types are 256 bytes for which any value is valid.
        unsafe { transmute(rows) }
    }

    #[inline(always)]
    fn encode(self, table: &Self::Table, bytes: &RowBytes, codes: &mut RowBytes) {
        let mut halves = load(bytes);
        for half in &mut halves {
            // SAFETY: `self` proves AVX2.
            let folded =
                unsafe { _mm256_min_epu8(*half, _mm256_xor_si256(*half, _mm256_set1_epi8(-1))) };
            *half = self.look_up(table, folded);
        }
        store(halves, codes);
    }

    #[inline(always)]
    fn decode(self, table: &Self::Table, codes: &RowBytes, p: &Marks) -> RowBytes {
        let mut halves = load(codes);
        for (half, p) in halves.iter_mut().zip(self.spread(p)) {
            // SAFETY: `self` proves AVX2.
            *half = unsafe { _mm256_xor_si256(self.look_up(table, *half), p) };
        }
        let mut bytes = [0; _];
        store(halves, &mut bytes);
        bytes
    }

    #[inline(always)]
    fn marks(self, row: &RowBytes, bit: u32) -> Marks {
        let [low, high] = load(row);
        // SAFETY: `self` proves AVX2.
        unsafe {
            let to_top = _mm_cvtsi32_si128(7 - bit.cast_signed());
            let low = _mm256_movemask_epi8(_mm256_sll_epi16(low, to_top)).cast_unsigned();
            let high = _mm256_movemask_epi8(_mm256_sll_epi16(high, to_top)).cast_unsigned();
            (u64::from(high) << 32 | u64::from(low)).to_le_bytes()
        }
    }

    #[inline(always)]
    fn swap_bits(self, high: &mut RowBytes, low: &mut RowBytes, distance: i32, mask: u8) {
        let (mut uppers, mut lowers) = (load(high), load(low));
        for (upper, lower) in uppers.iter_mut().zip(&mut lowers) {
            // SAFETY: `self` proves AVX2.
            unsafe {
                let (distance, mask) =
                    (_mm_cvtsi32_si128(distance), _mm256_set1_epi8(mask.cast_signed()));
                let difference = _mm256_and_si256(
                    _mm256_xor_si256(_mm256_srl_epi64(*upper, distance), *lower),
                    mask,
                );
                *upper = _mm256_xor_si256(*upper, _mm256_sll_epi64(difference, distance));
                *lower = _mm256_xor_si256(*lower, difference);
            }
        }
        store(uppers, high);
        store(lowers, low);
    }

    #[inline(always)]
    fn partition(
        self,
        row: &RowBytes,
        marks: &Marks,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize {
        let (mut zeros, mut ones) = (zeros.as_mut_ptr(), ones.as_mut_ptr());
        for (bytes, &[first, last]) in row.as_chunks::<16>().0.iter().zip(marks.as_chunks().0) {
            let gap_start = first.count_ones() as usize;
            let marked = gap_start + last.count_ones() as usize;
            let ends = &SHUFFLES.ends[usize::from(first)];
            let gap = &SHUFFLES.gaps.as_flattened()[16 * usize::from(last) + 8 - gap_start..][..16];
            // SAFETY: `self` proves AVX2, and each load is of a 16-byte slice. Each of the 4 steps
            // stores 16 bytes at each pointer and advances it by at most 16, within its row.
            unsafe {
                let ends = _mm_loadu_si128(ends.as_ptr().cast());
                let shuffle = _mm_or_si128(ends, _mm_loadu_si128(gap.as_ptr().cast()));
                let sorted = _mm_shuffle_epi8(_mm_loadu_si128(bytes.as_ptr().cast()), shuffle);
                let backwards = _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
                _mm_storeu_si128(ones.cast(), sorted);
                _mm_storeu_si128(zeros.cast(), _mm_shuffle_epi8(sorted, backwards));
                (zeros, ones) = (zeros.add(16 - marked), ones.add(marked));
            }
        }
        u64::from_le_bytes(*marks).count_ones() as usize
    }

    #[inline(always)]
    fn merge(self, zeros: &RowBytes, ones: &RowBytes, marks: &Marks, row: &mut RowBytes) -> usize {
        let all_marks = u64::from_le_bytes(*marks);
        let marked_before = |place| (all_marks & crate::word::ones(place)).count_ones() as usize;
        let mut halves = self.spread(marks);
        for (half, start) in halves.iter_mut().zip([0, 32]) {
            let (low, high) = (marked_before(start), marked_before(start + 16));
            let start = start as usize;
            // SAFETY: `self` proves AVX2. At most 48 bytes of either kind come before the last
            // quarter of a row, so each load of 16 ends within its row.
            unsafe {
                let (zeros, ones) = (zeros.as_ptr(), ones.as_ptr());
                let zeros = _mm256_loadu2_m128i(
                    zeros.add(start + 16 - high).cast(),
                    zeros.add(start - low).cast(),
                );
                let ones = _mm256_loadu2_m128i(ones.add(high).cast(), ones.add(low).cast());
                *half = self.merge_quarters(zeros, ones, *half);
            }
        }
        store(halves, row);
        all_marks.count_ones() as usize
    }
}
