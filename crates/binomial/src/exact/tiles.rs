//! What the fast split and join share: the groups, lists of codes, and tiles of bit planes.

use std::ops::Range;

use super::BLOCK;
use super::code::CODE_BITS;
use crate::kernel::{Lanes, ROW, RowBytes};

/// The codes whose planes are stored together: eight rows, one for each bit of a plane's bytes.
const TILE: usize = 8 * ROW;

/// The codes that start with the same number of ones.
#[derive(Clone, Copy)]
pub(super) struct Group {
    /// The leading bits that tell the group: its ones and, except in the last group, a zero.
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

/// Room for a block's codes. Whatever lies beyond those in use is stale, but still below 128.
#[repr(align(64))]
pub(super) struct List(pub [u8; BLOCK + ROW]);

impl List {
    pub const EMPTY: Self = Self([0; _]);

    #[inline(always)]
    pub fn row(&self, start: usize) -> &RowBytes {
        &self.0[start..start + ROW].as_chunks().0[0]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, start: usize) -> &mut RowBytes {
        &mut self.0[start..start + ROW].as_chunks_mut().0[0]
    }
}

/// Calls `visit` with the start and the size of each tile of `len` codes. Inlined, the loop over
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

/// At most `N` bytes, followed by zeros.
#[inline(always)]
pub(super) fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let mut all = [0; N];
    all[..bytes.len()].copy_from_slice(bytes);
    all
}

/// Turns rows into planes or back: bit `b` of byte `i` in row `r` trades places with bit `r` of
/// byte `i` in row `b`.
#[inline(always)]
pub(super) fn transpose<L: Lanes>(lanes: L, rows: &mut [RowBytes; 8]) {
    let [a, b, c, d, e, f, g, h] = rows;
    lanes.swap_bits(a, e, 4, 0x0f);
    lanes.swap_bits(b, f, 4, 0x0f);
    lanes.swap_bits(c, g, 4, 0x0f);
    lanes.swap_bits(d, h, 4, 0x0f);

    lanes.swap_bits(a, c, 2, 0x33);
    lanes.swap_bits(b, d, 2, 0x33);
    lanes.swap_bits(e, g, 2, 0x33);
    lanes.swap_bits(f, h, 2, 0x33);

    lanes.swap_bits(a, b, 1, 0x55);
    lanes.swap_bits(c, d, 1, 0x55);
    lanes.swap_bits(e, f, 1, 0x55);
    lanes.swap_bits(g, h, 1, 0x55);
}
