//! The portable kernel: a row is eight 64-bit words, in safe code.
//!
//! The long operations are kept out of line: inlined, they run short of registers.

use std::array;

use super::row_ops::{Mask, PartitionByRow, RowBytes, RowOps, transpose_with};

const EACH_BYTE: u64 = 0x0101_0101_0101_0101;

/// For each byte of a [`Mask`], how to sort the bytes of a word: those with a set bit upwards from
/// index 0, the others downwards from index 7.
///
/// The sort is a butterfly network. Three steps swap bytes that are 1, 2 and 4 apart, and each
/// fixes one bit of every byte's index. Because the two kinds run in opposite directions, the
/// bytes of a pair never need the same position.
struct Tables {
    /// For each step, the lower byte of every pair that swaps. The last step, which a rotation
    /// can do, names both.
    swaps: [[u64; 256]; 3],
    /// All ones in each byte with a set bit, before and after sorting.
    expanded: [u64; 256],
    sorted_ones: [u64; 256],
    /// Not every processor has an instruction that counts ones.
    counts: [u8; 256],
}

const TABLES: &Tables = &{
    let mut swaps = [[0; 256]; 3];
    let (mut expanded, mut sorted_ones, mut counts) = ([0; 256], [0; 256], [0; 256]);
    let mut entry = 0;
    while entry < 256 * 8 {
        let (mask, mut position) = (entry / 8, entry % 8);
        let ones_before = counts[mask] as usize;
        let mut target = 7 - (position - ones_before);
        if mask >> position & 1 == 1 {
            target = ones_before;
            expanded[mask] |= 0xff << (8 * position);
            sorted_ones[mask] |= 0xff << (8 * target);
            counts[mask] += 1;
        }
        let mut step = 0;
        while step < 3 {
            let digit = 1 << step;
            if (position ^ target) & digit != 0 {
                let named = if step == 2 { position } else { position & !digit };
                swaps[step][mask] |= 0xff << (8 * named);
                position ^= digit;
            }
            step += 1;
        }
        entry += 1;
    }
    Tables { swaps, expanded, sorted_ones, counts }
};

/// Applies steps of the sort for `mask`. Each step is its own inverse.
#[inline(always)]
fn swap_bytes(mut word: u64, mask: usize, steps: [usize; 3]) -> u64 {
    for step in steps {
        let (distance, swaps) = (8 << step, TABLES.swaps[step][mask]);
        if step == 2 {
            word ^= (word ^ word.rotate_left(distance)) & swaps;
        } else {
            let difference = (word ^ word >> distance) & swaps;
            word ^= difference ^ difference << distance;
        }
    }
    word
}

#[inline(always)]
fn word_at(row: &RowBytes, start: usize) -> [u8; 8] {
    row[start..start + 8].as_chunks().0[0]
}

/// Calls `visit` with 0 to 7. The compiler would not unroll a loop, whose overhead matters here.
#[inline(always)]
fn for_each_word(mut visit: impl FnMut(usize)) {
    visit(0);
    visit(1);
    visit(2);
    visit(3);
    visit(4);
    visit(5);
    visit(6);
    visit(7);
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Portable {
    #[inline(always)]
    fn swap_bits(self, high: &mut RowBytes, low: &mut RowBytes, distance: i32, bits: u8) {
        for (high, low) in high.as_chunks_mut().0.iter_mut().zip(low.as_chunks_mut().0) {
            let (upper, lower) = (u64::from_le_bytes(*high), u64::from_le_bytes(*low));
            let difference = (upper >> distance ^ lower) & (u64::from(bits) * EACH_BYTE);
            *high = (upper ^ difference << distance).to_le_bytes();
            *low = (lower ^ difference).to_le_bytes();
        }
    }
}

impl PartitionByRow for Portable {
    #[inline(never)]
    fn partition_row(
        self,
        row: &RowBytes,
        mask: &Mask,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize {
        let mut ones_len = 0;
        for_each_word(
            #[inline(always)]
            |index| {
                let mask = usize::from(mask[index]);
                let word = u64::from_le_bytes(word_at(row, 8 * index));
                let sorted = swap_bytes(word, mask, [0, 1, 2]);
                // Lets the compiler drop the bounds checks of both rows.
                assert!(ones_len <= 8 * index);
                let zeros_len = 8 * index - ones_len;
                ones[ones_len..ones_len + 8].copy_from_slice(&sorted.to_le_bytes());
                zeros[zeros_len..zeros_len + 8].copy_from_slice(&sorted.to_be_bytes());
                ones_len += usize::from(TABLES.counts[mask]);
            },
        );
        ones_len
    }

    #[inline(never)]
    fn merge_row(
        self,
        zeros: &RowBytes,
        ones: &RowBytes,
        mask: &Mask,
        row: &mut RowBytes,
    ) -> usize {
        let mut ones_len = 0;
        for_each_word(
            #[inline(always)]
            |index| {
                let mask = usize::from(mask[index]);
                // Lets the compiler drop the bounds checks of both rows.
                assert!(ones_len <= 8 * index);
                let upwards = u64::from_le_bytes(word_at(ones, ones_len));
                let downwards = u64::from_be_bytes(word_at(zeros, 8 * index - ones_len));
                let sorted = downwards ^ (downwards ^ upwards) & TABLES.sorted_ones[mask];
                let word = swap_bytes(sorted, mask, [2, 1, 0]);
                row.as_chunks_mut().0[index] = word.to_le_bytes();
                ones_len += usize::from(TABLES.counts[mask]);
            },
        );
        ones_len
    }
}

impl RowOps for Portable {
    const IS_VECTOR: bool = false;

    /// A byte from 128 up has the entry of its complement.
    type Table = [u8; 256];

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        array::from_fn(|byte| entries[byte.min(255 - byte)])
    }

    #[inline(always)]
    fn fold_and_look_up(self, table: &Self::Table, bytes: &RowBytes, found: &mut RowBytes) {
        for_each_word(
            #[inline(always)]
            |index| {
                for position in 8 * index..8 * index + 8 {
                    found[position] = table[usize::from(bytes[position])];
                }
            },
        );
    }

    #[inline(never)]
    fn look_up(self, table: &Self::Table, _index_bits: u32, indices: &RowBytes) -> RowBytes {
        let mut found = [0; _];
        self.fold_and_look_up(table, indices, &mut found);
        found
    }

    #[inline(always)]
    fn complement(self, row: &RowBytes, mask: &Mask) -> RowBytes {
        let mut bytes = [0; _];
        for (index, word) in bytes.as_chunks_mut().0.iter_mut().enumerate() {
            let flipped = TABLES.expanded[usize::from(mask[index])];
            *word = (u64::from_le_bytes(word_at(row, 8 * index)) ^ flipped).to_le_bytes();
        }
        bytes
    }

    #[inline(always)]
    fn mask(self, row: &RowBytes, bit: u32) -> Mask {
        // The product has the bit of byte `i` at position `56 + i`, and no carries.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        array::from_fn(|index| {
            let bits = u64::from_le_bytes(word_at(row, 8 * index)) & EACH_BYTE << bit;
            (bits.wrapping_mul(GATHER >> bit) >> 56) as u8
        })
    }

    #[inline(always)]
    fn transpose(self, rows: &mut [RowBytes; 8]) {
        transpose_with(
            rows,
            #[inline(always)]
            |high, low, distance, bits| self.swap_bits(high, low, distance, bits),
        );
    }
}
