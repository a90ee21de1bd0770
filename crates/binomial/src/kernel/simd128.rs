//! The WebAssembly kernel, for the restore page. That only joins, so splitting is left to the
//! portable kernel.

#![allow(unsafe_code)]

use std::arch::wasm32::*;
use std::mem::transmute;

use super::portable::Portable;
use super::row_ops::{Mask, PartitionByRow, RowBytes, RowOps, transpose_with};

/// A module that uses these instructions does not load where they are lacking.
#[derive(Clone, Copy)]
pub(super) struct Simd128;

#[inline(always)]
fn vector(bytes: [u8; 16]) -> v128 {
    // SAFETY: both types are 16 bytes for which any value is valid.
    unsafe { transmute(bytes) }
}

#[inline(always)]
fn load(bytes: &[u8], start: usize) -> v128 {
    vector(bytes[start..start + 16].as_chunks().0[0])
}

#[inline(always)]
fn store(row: &mut RowBytes, quarter: usize, value: v128) {
    // SAFETY: both types are 16 bytes for which any value is valid.
    row.as_chunks_mut().0[quarter] = unsafe { transmute::<v128, [u8; 16]>(value) };
}

const POSITIONS: v128 = u8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
/// For each position, its bit in a byte of a mask.
const OWN_BITS: v128 = u8x16(1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128);

/// For each byte of a mask and each of its bits, how many bits below that one are set.
const ONES_BEFORE: [u64; 256] = {
    let (mut table, mut entry) = ([0; 256], 0);
    while entry < 256 * 8 {
        let (mask, bit) = (entry / 8, entry % 8);
        table[mask] |= ((mask & ((1 << bit) - 1)).count_ones() as u64) << (8 * bit);
        entry += 1;
    }
    table
};

/// All ones in each byte of one quarter of a row whose bit is set.
#[inline(always)]
fn expanded(mask: &Mask, quarter: usize) -> v128 {
    let both = u16x8_splat(u16::from_le_bytes(mask.as_chunks().0[quarter]));
    let own_byte = u8x16_shuffle::<0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1>(both, both);
    u8x16_eq(v128_and(own_byte, OWN_BITS), OWN_BITS)
}

impl PartitionByRow for Simd128 {
    fn partition_row(
        self,
        row: &RowBytes,
        mask: &Mask,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize {
        Portable.partition_row(row, mask, zeros, ones)
    }

    #[inline(always)]
    fn merge_row(
        self,
        zeros: &RowBytes,
        ones: &RowBytes,
        mask: &Mask,
        row: &mut RowBytes,
    ) -> usize {
        let mut ones_len = 0;
        for (quarter, &[first, second]) in mask.as_chunks().0.iter().enumerate() {
            let in_first = u64::from(first.count_ones()) * 0x0101_0101_0101_0101;
            let ones_before =
                u64x2(ONES_BEFORE[usize::from(first)], ONES_BEFORE[usize::from(second)] + in_first);
            let of_ones = u8x16_swizzle(load(ones, ones_len), ones_before);
            let of_zeros = u8x16_swizzle(
                load(zeros, 16 * quarter - ones_len),
                u8x16_sub(POSITIONS, ones_before),
            );
            store(row, quarter, v128_bitselect(of_ones, of_zeros, expanded(mask, quarter)));
            ones_len += u16::from_le_bytes([first, second]).count_ones() as usize;
        }
        ones_len
    }
}

impl RowOps for Simd128 {
    type Table = [u8; 256];

    fn table(self, entries: &[u8; 128]) -> Self::Table {
        Portable.table(entries)
    }

    fn fold_and_look_up(self, table: &Self::Table, bytes: &RowBytes, found: &mut RowBytes) {
        Portable.fold_and_look_up(table, bytes, found);
    }

    /// A swizzle gives 0 for an index beyond its 16 entries.
    #[inline(always)]
    fn look_up(self, table: &Self::Table, index_bits: u32, indices: &RowBytes) -> RowBytes {
        let mut row = [0; _];
        for quarter in 0..4 {
            let (indices, mut found) = (load(indices, 16 * quarter), u8x16_splat(0));
            for start in (0..1 << index_bits).step_by(16) {
                let within = u8x16_sub(indices, u8x16_splat(start as u8));
                found = v128_or(found, u8x16_swizzle(load(table, start), within));
            }
            store(&mut row, quarter, found);
        }
        row
    }

    #[inline(always)]
    fn complement(self, row: &RowBytes, mask: &Mask) -> RowBytes {
        let mut bytes = [0; _];
        for quarter in 0..4 {
            store(&mut bytes, quarter, v128_xor(load(row, 16 * quarter), expanded(mask, quarter)));
        }
        bytes
    }

    fn mask(self, row: &RowBytes, bit: u32) -> Mask {
        Portable.mask(row, bit)
    }

    #[inline(always)]
    fn transpose(self, rows: &mut [RowBytes; 8]) {
        for quarter in 0..4 {
            let mut vectors = [POSITIONS; 8];
            for (vector, row) in vectors.iter_mut().zip(&*rows) {
                *vector = load(row, 16 * quarter);
            }
            transpose_with(
                &mut vectors,
                #[inline(always)]
                |high, low, distance, bits| {
                    let moved_down = u64x2_shr(*high, distance as u32);
                    let difference = v128_and(v128_xor(moved_down, *low), u8x16_splat(bits));
                    *high = v128_xor(*high, u64x2_shl(difference, distance as u32));
                    *low = v128_xor(*low, difference);
                },
            );
            for (vector, row) in vectors.into_iter().zip(&mut *rows) {
                store(row, quarter, vector);
            }
        }
    }
}
