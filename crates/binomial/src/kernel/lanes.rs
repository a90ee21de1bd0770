//! What a fast kernel provides: a few operations on tiles of 64 bytes.
//!
//! The layout of the channels is written once, in safe code, on top of these.

/// The bytes in a tile, and so the bits in a plane.
pub(crate) const TILE: usize = 64;

pub(crate) type TileBytes = [u8; TILE];

/// Operations on tiles. A *plane* is a `u64` whose bit `i` belongs to byte `i` of a tile.
///
/// Every method must be inlined, to be compiled with the instructions that the kernel enables.
pub(crate) trait Lanes: Copy {
    /// 64 bytes, in registers.
    type Tile: Copy;
    /// A map of the bytes below 128, prepared for look-ups.
    type Table;

    fn load(self, bytes: &TileBytes) -> Self::Tile;

    fn store(self, tile: Self::Tile) -> TileBytes;

    fn splat(self, byte: u8) -> Self::Tile;

    fn table(self, entries: &[u8; 128]) -> Self::Table;

    /// Complements each byte whose top bit is set, then looks all of them up.
    fn encode(self, table: &Self::Table, bytes: &TileBytes) -> Self::Tile;

    /// Looks up each code, which is below 128, then complements the bytes that `p` marks.
    fn decode(self, table: &Self::Table, codes: Self::Tile, p: u64) -> TileBytes;

    /// Gathers one bit of each byte.
    fn plane(self, tile: Self::Tile, bit: u32) -> u64;

    /// Doubles each byte, which is below 128, and adds its bit of `plane`.
    fn push_plane(self, tile: Self::Tile, plane: u64) -> Self::Tile;

    /// Moves the bytes that `plane` marks to the front of `ones` and the others to the front of
    /// `zeros`, in order. What follows them there is unspecified.
    fn partition(self, tile: Self::Tile, plane: u64, zeros: &mut TileBytes, ones: &mut TileBytes);

    /// Undoes [`partition`](Self::partition).
    fn merge(self, plane: u64, zeros: &TileBytes, ones: &TileBytes) -> Self::Tile;
}

/// Work that any kernel can do.
pub(crate) trait Job {
    type Output;

    fn run_reference(self) -> Self::Output;

    /// Must be inlined, like the methods of `lanes`, along with all that calls them.
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}
