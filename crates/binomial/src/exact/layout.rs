//! The units of the layout (blocks, groups, and tiles of bit planes), and the channels that a round
//! writes them to or reads them from.

use std::ops::Range;

use super::code::CODE_BITS;
use crate::error::JoinError;
use crate::kernel::row_ops::{ROW, RowBytes};

/// The number of bytes that are sorted into groups together.
pub(crate) const BLOCK: usize = 16 * 1024;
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

/// Appends to a vector by overwriting its old contents, so that a reused vector is not zeroed
/// first. The vector has its final length once this is dropped.
pub(super) struct Appender<'a> {
    bytes: &'a mut Vec<u8>,
    len: usize,
}

impl<'a> Appender<'a> {
    /// Starts at the beginning of `bytes`.
    pub fn new(bytes: &'a mut Vec<u8>) -> Self {
        Self { bytes, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn reserve(&mut self, additional: usize) {
        self.bytes.reserve((self.len + additional).saturating_sub(self.bytes.len()));
    }

    /// Appends `len` bytes, which the caller must overwrite. Returns them and `slack` more.
    #[inline(always)]
    pub fn append(&mut self, len: usize, slack: usize) -> &mut [u8] {
        let (start, end) = (self.len, self.len + len + slack);
        if self.bytes.len() < end {
            self.bytes.resize(end, 0);
        }
        self.len += len;
        &mut self.bytes[start..end]
    }

    /// Where the next byte will be written, unless the vector has to move.
    pub fn next_address(&self) -> *const u8 {
        self.bytes.as_ptr().wrapping_add(self.len)
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        self.append(bytes.len(), 0).copy_from_slice(bytes);
    }
}

impl Drop for Appender<'_> {
    fn drop(&mut self) {
        self.bytes.truncate(self.len);
    }
}

/// The channels that a round appends to.
pub(super) struct Sink<'a, 'b> {
    pub core: Appender<'a>,
    pub flag: &'a mut Appender<'b>,
    pub pflag: &'a mut Appender<'b>,
}

impl Sink<'_, '_> {
    /// Reserves room for `len` random bytes, which divide 61 : 51 : 16, and a little more.
    pub fn reserve_for(&mut self, len: usize) {
        let share = len.div_ceil(128);
        self.core.reserve(62 * share);
        self.flag.reserve(52 * share);
        self.pflag.reserve(16 * share);
    }
}

/// The unread part of a round's channels.
pub(super) struct Feed<'a> {
    pub core: &'a [u8],
    pub flag: &'a [u8],
    pub pflag: &'a [u8],
}

/// Removes the first `len` bytes from `channel`.
pub(super) fn take<'a>(channel: &mut &'a [u8], len: usize) -> Result<&'a [u8], JoinError> {
    channel.split_off(..len).ok_or(JoinError::Length)
}

/// Removes the last `len` bytes from `channel`.
pub(super) fn take_last<'a>(channel: &mut &'a [u8], len: usize) -> Result<&'a [u8], JoinError> {
    let start = channel.len().checked_sub(len);
    let last = start.and_then(|start| channel.split_off(start..));
    last.ok_or(JoinError::Length)
}
