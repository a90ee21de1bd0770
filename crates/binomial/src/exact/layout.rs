//! The units of the layout: blocks, groups, and tiles of bit planes.

use std::ops::Range;

use super::code::CODE_BITS;
use crate::kernel::row_ops::{ROW, RowBytes};

/// The number of bytes that are sorted into groups together.
pub(super) const BLOCK: usize = 16 * 1024;
/// The codes whose planes are stored together: eight rows, one for each bit of a plane's bytes.
const TILE: usize = 8 * ROW;

/// The codes that start with the same number of ones.
#[derive(Clone, Copy)]
pub(super) struct Group {
    /// The leading bits that identify the group: its ones and, except in the last group, a zero.
    pub prefix: u8,
    /// The number of bits after the prefix.
    pub stored_bits: u32,
    /// How many of those, at the low end, go to the core.
    core_bits: u32,
}

pub(super) const GROUPS: [Group; 5] = [
    Group { prefix: 0b0, stored_bits: CODE_BITS - 1, core_bits: 5 },
    Group { prefix: 0b10, stored_bits: CODE_BITS - 2, core_bits: 4 },
    Group { prefix: 0b110, stored_bits: CODE_BITS - 3, core_bits: 2 },
    Group { prefix: 0b1110, stored_bits: CODE_BITS - 4, core_bits: 1 },
    Group { prefix: 0b1111, stored_bits: CODE_BITS - 4, core_bits: 0 },
];

impl Group {
    #[inline(always)]
    pub fn flag_planes(self) -> Range<usize> {
        self.core_bits as usize..self.stored_bits as usize
    }

    #[inline(always)]
    pub fn core_planes(self) -> Range<usize> {
        0..self.core_bits as usize
    }
}

/// Room for a block's codes or bytes, and for one more row. The unused part holds stale data.
#[repr(align(64))]
pub(super) struct Buffer(pub [u8; BLOCK + ROW]);

impl Buffer {
    pub const EMPTY: Self = Self([0; _]);

    #[inline(always)]
    pub fn rows_mut(&mut self) -> &mut [RowBytes] {
        self.0.as_chunks_mut().0
    }
}

/// The length of each block in `len` bytes.
pub(super) fn block_lengths(len: usize) -> impl Iterator<Item = usize> {
    (0..len).step_by(BLOCK).map(move |start| BLOCK.min(len - start))
}

/// Calls `visit` with the start and the size of each tile of `len` codes. Whole tiles have a call
/// of their own, so that it is compiled for a constant size.
#[inline(always)]
pub(super) fn for_each_tile(len: usize, mut visit: impl FnMut(usize, usize)) {
    for tile in 0..len / TILE {
        visit(tile * TILE, TILE);
    }
    if !len.is_multiple_of(TILE) {
        visit(len - len % TILE, len % TILE);
    }
}

/// At most `N` bytes, followed by zeros.
#[inline(always)]
pub(super) fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let mut all = [0; N];
    all[..bytes.len()].copy_from_slice(bytes);
    all
}
