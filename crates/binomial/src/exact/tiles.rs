//! What the fast split and join share: the groups, lists of codes, and planes in a channel.

use std::ops::Range;

use super::BLOCK;
use super::code::CODE_BITS;
use crate::kernel::{TILE, TileBytes};
use crate::word::ones;

/// The codes that start with the same number of ones.
#[derive(Clone, Copy)]
pub(super) struct Group {
    /// The leading bits that tell the group: its ones and, except in the last group, a zero.
    pub prefix: u8,
    /// The number of bits after the prefix.
    pub stored_bits: u32,
    /// How many of those, at the low end, go to the core.
    pub core_bits: u32,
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
    pub fn flag_planes(self) -> Range<u32> {
        self.core_bits..self.stored_bits
    }

    #[inline(always)]
    pub fn core_planes(self) -> Range<u32> {
        0..self.core_bits
    }
}

/// Room for a block's codes. Whatever lies beyond those in use is stale, but still below 128.
#[repr(align(64))]
pub(super) struct List([u8; BLOCK + TILE]);

impl List {
    pub const EMPTY: Self = Self([0; _]);

    #[inline(always)]
    pub fn at(&self, start: usize) -> &TileBytes {
        &self.0[start..start + TILE].as_chunks().0[0]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, start: usize) -> &mut TileBytes {
        &mut self.0[start..start + TILE].as_chunks_mut().0[0]
    }
}

/// Calls `visit` with the start and the size of each tile of `len` items. Inlined, the loop over
/// whole tiles sees a constant size and sheds all that deals with a short one.
#[inline(always)]
pub(super) fn for_each_tile(len: usize, mut visit: impl FnMut(usize, usize)) {
    for tile in 0..len / TILE {
        visit(tile * TILE, TILE);
    }
    if !len.is_multiple_of(TILE) {
        visit(len - len % TILE, len % TILE);
    }
}

/// Keeps the bits of the first `size` items.
#[inline(always)]
pub(super) fn trim(plane: u64, size: usize) -> u64 {
    plane & ones(size as u32)
}

/// At most `N` bytes, followed by zeros.
#[inline(always)]
pub(super) fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let mut all = [0; N];
    all[..bytes.len()].copy_from_slice(bytes);
    all
}
