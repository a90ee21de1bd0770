//! Words of up to 7 bits, each stored in one byte after a 1 that marks its start.

use std::array;

use crate::kernel::row_ops::{RowBytes, RowOps, map_bytes, zip_bytes};

/// The words of a row, their lengths and their classes.
#[derive(Clone, Copy)]
pub(super) struct Recoded {
    pub words: RowBytes,
    pub lengths: RowBytes,
    pub classes: RowBytes,
}

/// Tables by one nibble of a marked word, or by a length.
pub(super) struct NibbleTables<K: RowOps> {
    low_lengths: K::Table,
    high_lengths: K::Table,
    ones: K::Table,
    marks: K::Table,
}

impl<K: RowOps> NibbleTables<K> {
    #[inline(always)]
    pub fn new(ops: K) -> Self {
        let top_bit =
            |nibble: usize, first| nibble.checked_ilog2().map_or(0, |bit| first + bit as u8);
        Self {
            low_lengths: ops.table(&array::from_fn(|nibble| top_bit(nibble, 0))),
            high_lengths: ops.table(&array::from_fn(|nibble| top_bit(nibble, 4))),
            ones: ops.table(&array::from_fn(|nibble| nibble.count_ones() as u8)),
            marks: ops.table(&array::from_fn(|len| 1 << (len % 8))),
        }
    }

    /// Removes the marks from words. Each word's class is taken to be its number of ones.
    #[inline(always)]
    pub fn unmark(&self, ops: K, marked: &RowBytes) -> Recoded {
        let (low, high) =
            (map_bytes(marked, |word| word & 15), map_bytes(marked, |word| word >> 4));
        let lengths = zip_bytes(
            &ops.look_up(&self.low_lengths, 4, &low),
            &ops.look_up(&self.high_lengths, 4, &high),
            u8::max,
        );
        let classes = zip_bytes(
            &ops.look_up(&self.ones, 4, &low),
            &ops.look_up(&self.ones, 4, &high),
            |low, high| low.wrapping_add(high).wrapping_sub(1),
        );
        let words = zip_bytes(marked, &ops.look_up(&self.marks, 4, &lengths), u8::wrapping_sub);
        Recoded { words, lengths, classes }
    }
}
