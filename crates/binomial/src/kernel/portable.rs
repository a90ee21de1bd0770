//! Rows as eight 64-bit words, in safe code that needs only shifts, masks and multiplication.
//!
//! The long operations are kept out of line: inlined, they run short of registers.

use std::array;

use super::{Lanes, Marks, RowBytes};

const EACH_BYTE: u64 = 0x0101_0101_0101_0101;

/// For each byte of [`Marks`], how to sort the bytes of a word: the marked ones upwards from place
/// 0, the others downwards from place 7.
///
/// Three steps swap bytes that are 1, 2 and 4 places apart, each settling one binary digit of
/// every byte's place. With the two kinds running in opposite directions, the bytes of a pair
/// always want different digits.
struct Tables {
    /// For each step, the lower byte of every pair that swaps. The last step, which a rotation
    /// can do, names both.
    swaps: [[u64; 256]; 3],
    /// All ones in each marked byte, before and after sorting.
    spread: [u64; 256],
    front: [u64; 256],
    /// Not every processor has an instruction that counts ones.
    counts: [u8; 256],
}

const TABLES: &Tables = &{
    let mut swaps = [[0; 256]; 3];
    let (mut spread, mut front, mut counts) = ([0; 256], [0; 256], [0; 256]);
    let mut entry = 0;
    while entry < 256 * 8 {
        let (marks, mut place) = (entry / 8, entry % 8);
        let marked_before = counts[marks] as usize;
        let mut goal = 7 - (place - marked_before);
        if marks >> place & 1 == 1 {
            goal = marked_before;
            spread[marks] |= 0xff << (8 * place);
            front[marks] |= 0xff << (8 * goal);
            counts[marks] += 1;
        }
        let mut step = 0;
        while step < 3 {
            let digit = 1 << step;
            if (place ^ goal) & digit != 0 {
                let named = if step == 2 { place } else { place & !digit };
                swaps[step][marks] |= 0xff << (8 * named);
                place ^= digit;
            }
            step += 1;
        }
        entry += 1;
    }
    Tables { swaps, spread, front, counts }
};

/// Takes steps of the sort for `marks`. Each step is its own inverse.
#[inline(always)]
fn swap_bytes(mut word: u64, marks: usize, steps: [usize; 3]) -> u64 {
    for step in steps {
        let (distance, swaps) = (8 << step, TABLES.swaps[step][marks]);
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
fn octet(row: &RowBytes, start: usize) -> [u8; 8] {
    row[start..start + 8].as_chunks().0[0]
}

/// Calls `visit` with 0 to 7. A loop would not be unrolled, and its upkeep is not small here.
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

impl Lanes for Portable {
    /// A byte from 128 up has the entry of its complement.
    type Table = [u8; 256];

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        array::from_fn(|byte| entries[byte.min(255 - byte)])
    }

    #[inline(always)]
    fn encode(self, table: &Self::Table, bytes: &RowBytes, codes: &mut RowBytes) {
        for_each_word(
            #[inline(always)]
            |index| {
                for place in 8 * index..8 * index + 8 {
                    codes[place] = table[usize::from(bytes[place])];
                }
            },
        );
    }

    #[inline(never)]
    fn decode(self, table: &Self::Table, codes: &RowBytes, p: &Marks) -> RowBytes {
        let mut bytes = [0; _];
        for_each_word(
            #[inline(always)]
            |index| {
                // Built in a register: reading back a word that was stored bytewise would stall.
                let mut word = TABLES.spread[usize::from(p[index])];
                for place in 0..8 {
                    word ^= u64::from(table[usize::from(codes[8 * index + place])]) << (8 * place);
                }
                bytes.as_chunks_mut().0[index] = word.to_le_bytes();
            },
        );
        bytes
    }

    #[inline(always)]
    fn marks(self, row: &RowBytes, bit: u32) -> Marks {
        // The product has the bit of byte `i` at position `56 + i`, and no carries.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        array::from_fn(|index| {
            let bits = u64::from_le_bytes(octet(row, 8 * index)) & EACH_BYTE << bit;
            (bits.wrapping_mul(GATHER >> bit) >> 56) as u8
        })
    }

    #[inline(always)]
    fn swap_bits(self, high: &mut RowBytes, low: &mut RowBytes, distance: i32, mask: u8) {
        for (high, low) in high.as_chunks_mut().0.iter_mut().zip(low.as_chunks_mut().0) {
            let (upper, lower) = (u64::from_le_bytes(*high), u64::from_le_bytes(*low));
            let difference = (upper >> distance ^ lower) & (u64::from(mask) * EACH_BYTE);
            *high = (upper ^ difference << distance).to_le_bytes();
            *low = (lower ^ difference).to_le_bytes();
        }
    }

    #[inline(never)]
    fn partition(
        self,
        row: &RowBytes,
        marks: &Marks,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize {
        let mut marked = 0;
        for_each_word(
            #[inline(always)]
            |index| {
                let marks = usize::from(marks[index]);
                let word = u64::from_le_bytes(octet(row, 8 * index));
                let sorted = swap_bytes(word, marks, [0, 1, 2]);
                // One check that stands in for those of both rows.
                assert!(marked <= 8 * index);
                let unmarked = 8 * index - marked;
                ones[marked..marked + 8].copy_from_slice(&sorted.to_le_bytes());
                zeros[unmarked..unmarked + 8].copy_from_slice(&sorted.to_be_bytes());
                marked += usize::from(TABLES.counts[marks]);
            },
        );
        marked
    }

    #[inline(never)]
    fn merge(self, zeros: &RowBytes, ones: &RowBytes, marks: &Marks, row: &mut RowBytes) -> usize {
        let mut marked = 0;
        for_each_word(
            #[inline(always)]
            |index| {
                let marks = usize::from(marks[index]);
                // One check that stands in for those of both rows.
                assert!(marked <= 8 * index);
                let upwards = u64::from_le_bytes(octet(ones, marked));
                let downwards = u64::from_be_bytes(octet(zeros, 8 * index - marked));
                let sorted = downwards ^ (downwards ^ upwards) & TABLES.front[marks];
                let word = swap_bytes(sorted, marks, [2, 1, 0]);
                row.as_chunks_mut().0[index] = word.to_le_bytes();
                marked += usize::from(TABLES.counts[marks]);
            },
        );
        marked
    }
}
