//! The kernel's operations: the short ones in full, and calls to the long ones.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::features::Avx2;
use super::look_up::Table;
use super::vectors::{load, to_row, vector};
use crate::kernel::row_ops::{Mask, RowBytes, RowOps, STRIP, transpose_with};

const EACH_BYTE: i64 = 0x0101_0101_0101_0101;

impl RowOps for Avx2 {
    const ZEROS_DESCEND: bool = true;

    type Table = Table;

    #[inline(always)]
    fn prefetch(self, address: *const u8) {
        // SAFETY: every x86-64 processor has SSE, and a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Table {
        Table::new(entries)
    }

    #[inline(always)]
    fn fold_and_look_up(self, table: &Self::Table, bytes: &RowBytes, found: &mut RowBytes) {
        let mut halves = load(bytes);
        for half in &mut halves {
            // SAFETY: `self` proves AVX2.
            let folded =
                unsafe { _mm256_min_epu8(*half, _mm256_xor_si256(*half, _mm256_set1_epi8(-1))) };
            *half = self.look_up_half(table, 7, folded);
        }
        *found = to_row(halves);
    }

    #[inline(always)]
    fn look_up(self, table: &Self::Table, index_bits: u32, indices: &RowBytes) -> RowBytes {
        let [low, high] = load(indices);
        to_row([
            self.look_up_half(table, index_bits, low),
            self.look_up_half(table, index_bits, high),
        ])
    }

    #[inline(always)]
    fn complement(self, row: &RowBytes, mask: &Mask) -> RowBytes {
        let mut halves = load(row);
        // SAFETY: `self` proves AVX2.
        unsafe {
            let own_bit = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed());
            let mask = _mm256_set1_epi64x(i64::from_le_bytes(*mask));
            let own_bytes = [
                _mm256_setr_epi64x(0, EACH_BYTE, 2 * EACH_BYTE, 3 * EACH_BYTE),
                _mm256_setr_epi64x(4 * EACH_BYTE, 5 * EACH_BYTE, 6 * EACH_BYTE, 7 * EACH_BYTE),
            ];
            for (half, own_byte) in halves.iter_mut().zip(own_bytes) {
                let bits = _mm256_and_si256(_mm256_shuffle_epi8(mask, own_byte), own_bit);
                *half = _mm256_xor_si256(*half, _mm256_cmpeq_epi8(bits, own_bit));
            }
        }
        to_row(halves)
    }

    #[inline(always)]
    fn reverse(self, row: &RowBytes) -> RowBytes {
        let [low, high] = load(row);
        let mut halves = [high, low];
        for half in &mut halves {
            // SAFETY: `self` proves AVX2.
            unsafe {
                let lanes = _mm256_shuffle_epi8(*half, vector(|position| 15 - position % 16));
                *half = _mm256_permute2x128_si256::<1>(lanes, lanes);
            }
        }
        to_row(halves)
    }

    #[inline(always)]
    fn mask(self, row: &RowBytes, bit: u32) -> Mask {
        let mut mask = Mask::default();
        for (bits, half) in mask.as_chunks_mut().0.iter_mut().zip(load(row)) {
            // SAFETY: `self` proves AVX2.
            unsafe {
                let on_top = _mm256_sll_epi16(half, _mm_cvtsi32_si128(7 - bit.cast_signed()));
                *bits = _mm256_movemask_epi8(on_top).to_le_bytes();
            }
        }
        mask
    }

    #[inline(always)]
    fn transpose(self, rows: &mut [RowBytes; 8]) {
        // One half at a time, so that it stays in registers.
        self.transpose_half(rows, 0);
        self.transpose_half(rows, 1);
    }

    #[inline(always)]
    fn partition(
        self,
        rows: &[RowBytes],
        masks: &[Mask; STRIP],
        zeros: &mut [u8],
        ones: &mut [u8],
    ) -> usize {
        self.partition_rows(rows, masks, zeros, ones)
    }

    #[inline(always)]
    fn merge(self, zeros: &[u8], ones: &[u8], masks: &[Mask], emit: impl FnMut(usize, &RowBytes)) {
        self.merge_rows(zeros, ones, masks, emit);
    }

    #[inline(always)]
    fn concatenate(
        self,
        words: &RowBytes,
        lengths: &RowBytes,
        joined: &mut [u64; 8],
        sums: &mut [u64; 8],
    ) {
        self.concatenate_row(words, lengths, joined, sums);
    }

    #[inline(always)]
    fn pack_3_bits(self, numbers: &RowBytes, packed: &mut [u8; 24]) {
        self.pack_row(numbers, packed);
    }
}

impl Avx2 {
    #[inline(always)]
    fn transpose_half(self, rows: &mut [RowBytes; 8], half: usize) {
        let mut vectors = [load(&rows[0])[half]; 8];
        for (vector, row) in vectors.iter_mut().zip(&*rows) {
            *vector = load(row)[half];
        }
        transpose_with(
            &mut vectors,
            #[inline(always)]
            |high, low, distance, bits| {
                // SAFETY: `self` proves AVX2.
                unsafe {
                    let distance = _mm_cvtsi32_si128(distance);
                    let difference = _mm256_and_si256(
                        _mm256_xor_si256(_mm256_srl_epi64(*high, distance), *low),
                        _mm256_set1_epi8(bits.cast_signed()),
                    );
                    *high = _mm256_xor_si256(*high, _mm256_sll_epi64(difference, distance));
                    *low = _mm256_xor_si256(*low, difference);
                }
            },
        );
        for (vector, row) in vectors.into_iter().zip(rows) {
            let mut parts = load(row);
            parts[half] = vector;
            *row = to_row(parts);
        }
    }
}
