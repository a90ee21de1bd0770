//! Tiles in two AVX2 registers. Bytes are partitioned eight at a time, by shuffles from a table.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Job, Lanes, TileBytes};

/// For each byte of a plane, where each of its eight items goes: the unmarked ones from place 0,
/// the marked ones from place 8. As a shuffle, this merges.
static PLACES: [[u8; 8]; 256] = {
    let mut places = [[0; 8]; 256];
    let mut marks = 0;
    while marks < 256 {
        let (mut next, mut item) = ([0, 8], 0);
        while item < 8 {
            let side = marks >> item & 1;
            places[marks][item] = next[side];
            next[side] += 1;
            item += 1;
        }
        marks += 1;
    }
    places
};

/// The inverse of [`PLACES`]: the item at each place. As a shuffle, this partitions.
static ITEMS: [__m128i; 256] = {
    let mut items = [[0u8; 16]; 256];
    let mut entry = 0;
    while entry < 256 * 8 {
        let (marks, item) = (entry / 8, entry % 8);
        items[marks][PLACES[marks][item] as usize] = item as u8;
        entry += 1;
    }
    // SAFETY: the types are of one size, and any value is valid for both.
    unsafe { transmute(items) }
};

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

    /// All ones in the bytes that `plane` marks, and zero in the others.
    #[inline(always)]
    fn spread(self, plane: u64) -> [__m256i; 2] {
        const EACH: i64 = 0x0101_0101_0101_0101;
        // SAFETY: `self` proves AVX2.
        unsafe {
            let own_bit = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed());
            let plane = _mm256_set1_epi64x(plane.cast_signed());
            let mut halves = [
                _mm256_setr_epi64x(0, EACH, 2 * EACH, 3 * EACH),
                _mm256_setr_epi64x(4 * EACH, 5 * EACH, 6 * EACH, 7 * EACH),
            ];
            for half in &mut halves {
                let own_byte = _mm256_shuffle_epi8(plane, *half);
                *half = _mm256_cmpeq_epi8(_mm256_and_si256(own_byte, own_bit), own_bit);
            }
            halves
        }
    }
}

impl Lanes for Avx2 {
    type Tile = [__m256i; 2];
    type Table = [__m256i; 8];

    #[inline(always)]
    fn load(self, bytes: &TileBytes) -> Self::Tile {
        // SAFETY: both types are 64 bytes for which any value is valid.
        unsafe { transmute(*bytes) }
    }

    #[inline(always)]
    fn store(self, tile: Self::Tile) -> TileBytes {
        // SAFETY: both types are 64 bytes for which any value is valid.
        unsafe { transmute(tile) }
    }

    #[inline(always)]
    fn splat(self, byte: u8) -> Self::Tile {
        // SAFETY: `self` proves AVX2.
        [unsafe { _mm256_set1_epi8(byte.cast_signed()) }; 2]
    }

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
    fn encode(self, table: &Self::Table, bytes: &TileBytes) -> Self::Tile {
        let mut tile = self.load(bytes);
        for half in &mut tile {
            // SAFETY: `self` proves AVX2.
            let folded =
                unsafe { _mm256_min_epu8(*half, _mm256_xor_si256(*half, _mm256_set1_epi8(-1))) };
            *half = self.look_up(table, folded);
        }
        tile
    }

    #[inline(always)]
    fn decode(self, table: &Self::Table, mut codes: Self::Tile, p: u64) -> TileBytes {
        for (half, p) in codes.iter_mut().zip(self.spread(p)) {
            // SAFETY: `self` proves AVX2.
            *half = unsafe { _mm256_xor_si256(self.look_up(table, *half), p) };
        }
        self.store(codes)
    }

    #[inline(always)]
    fn plane(self, [low, high]: Self::Tile, bit: u32) -> u64 {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let to_top = _mm_cvtsi32_si128(7 - bit.cast_signed());
            let low = _mm256_movemask_epi8(_mm256_sll_epi16(low, to_top)).cast_unsigned();
            let high = _mm256_movemask_epi8(_mm256_sll_epi16(high, to_top)).cast_unsigned();
            u64::from(high) << 32 | u64::from(low)
        }
    }

    #[inline(always)]
    fn push_plane(self, mut tile: Self::Tile, plane: u64) -> Self::Tile {
        for (half, minus_bit) in tile.iter_mut().zip(self.spread(plane)) {
            // SAFETY: `self` proves AVX2.
            *half = unsafe { _mm256_sub_epi8(_mm256_add_epi8(*half, *half), minus_bit) };
        }
        tile
    }

    #[inline(always)]
    fn partition(self, tile: Self::Tile, plane: u64, zeros: &mut TileBytes, ones: &mut TileBytes) {
        let bytes = self.store(tile);
        let (mut zeros, mut ones) = (zeros.as_mut_ptr(), ones.as_mut_ptr());
        for (items, marks) in bytes.as_chunks::<8>().0.iter().zip(plane.to_le_bytes()) {
            let marked = marks.count_ones() as usize;
            // SAFETY: `self` proves AVX2. Each of the 8 steps writes 8 bytes at each pointer and
            // advances it by at most 8, so both stay within their 64 bytes.
            unsafe {
                let items = _mm_cvtsi64_si128(i64::from_le_bytes(*items));
                let sorted = _mm_shuffle_epi8(items, ITEMS[usize::from(marks)]);
                zeros.cast::<i64>().write_unaligned(_mm_extract_epi64::<0>(sorted));
                ones.cast::<i64>().write_unaligned(_mm_extract_epi64::<1>(sorted));
                (zeros, ones) = (zeros.add(8 - marked), ones.add(marked));
            }
        }
    }

    #[inline(always)]
    fn merge(self, plane: u64, zeros: &TileBytes, ones: &TileBytes) -> Self::Tile {
        let mut merged = [0i64; 8];
        let (mut zeros, mut ones) = (zeros.as_ptr(), ones.as_ptr());
        for (items, marks) in merged.iter_mut().zip(plane.to_le_bytes()) {
            let marked = marks.count_ones() as usize;
            // SAFETY: `self` proves AVX2. Each of the 8 steps reads 8 bytes at each pointer and
            // advances it by at most 8, so both stay within their 64 bytes.
            unsafe {
                let sorted = _mm_set_epi64x(
                    ones.cast::<i64>().read_unaligned(),
                    zeros.cast::<i64>().read_unaligned(),
                );
                let places = _mm_cvtsi64_si128(i64::from_le_bytes(PLACES[usize::from(marks)]));
                *items = _mm_cvtsi128_si64(_mm_shuffle_epi8(sorted, places));
                (zeros, ones) = (zeros.add(8 - marked), ones.add(marked));
            }
        }
        // SAFETY: both types are 64 bytes for which any value is valid.
        unsafe { transmute(merged) }
    }
}
