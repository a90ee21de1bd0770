//! What a fast kernel provides: a few operations on rows of 64 bytes.
//!
//! The layout of the channels is written once, in safe code, on top of these.

pub(crate) const ROW: usize = 64;

pub(crate) type RowBytes = [u8; ROW];

/// One bit for each byte of a row: bit `i % 8` of `marks[i / 8]` belongs to byte `i`.
pub(crate) type Marks = [u8; ROW / 8];

/// Operations on rows.
///
/// A vector kernel must inline every method, to have it compiled with the kernel's instructions.
pub(crate) trait Lanes: Copy {
    /// A map of the bytes below 128, prepared for look-ups.
    type Table;

    fn table(self, entries: &[u8; 128]) -> Self::Table;

    /// Complements each byte whose top bit is set, then looks all of them up.
    fn encode(self, table: &Self::Table, bytes: &RowBytes, codes: &mut RowBytes);

    /// Looks up each code, which is below 128, then complements the bytes that `p` marks.
    fn decode(self, table: &Self::Table, codes: &RowBytes, p: &Marks) -> RowBytes;

    /// Marks the bytes in which `bit` is set.
    fn marks(self, row: &RowBytes, bit: u32) -> Marks;

    /// In each byte, swaps the bits `mask << distance` of `high` with the bits `mask` of `low`.
    fn swap_bits(self, high: &mut RowBytes, low: &mut RowBytes, distance: i32, mask: u8);

    /// Moves the marked bytes to the front of `ones` and the others to the front of `zeros`, in
    /// order, and gives the number of marked ones. Bytes of `row` or zeros may land after them.
    fn partition(
        self,
        row: &RowBytes,
        marks: &Marks,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize;

    /// Undoes [`partition`](Self::partition), and gives the same number.
    fn merge(self, zeros: &RowBytes, ones: &RowBytes, marks: &Marks, row: &mut RowBytes) -> usize;
}

/// Work that any kernel can do.
pub(crate) trait Job {
    type Output;

    fn run_reference(self) -> Self::Output;

    /// Must be inlined, along with everything between it and the methods of `lanes`.
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}
