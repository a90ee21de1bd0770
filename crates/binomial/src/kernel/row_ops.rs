//! What a kernel provides: a few operations on rows of 64 bytes.
//!
//! The layout of the channels is written once, in safe code, on top of these.

pub(crate) const ROW: usize = 64;

/// The most rows that one call partitions. It keeps a kernel's working set in the L1 cache.
pub(crate) const STRIP: usize = 32;

pub(crate) type RowBytes = [u8; ROW];

/// One bit for each byte of a row: bit `i % 8` of `mask[i / 8]` belongs to byte `i`.
pub(crate) type Mask = [u8; ROW / 8];

/// Operations on rows.
///
/// A vector kernel must inline every method, to have it compiled with the kernel's instructions.
pub(crate) trait RowOps: PartitionOps {
    /// Whether look-ups handle many bytes at once.
    const IS_VECTOR: bool = true;

    /// A map of the bytes below 128, prepared for look-ups.
    type Table;

    /// Hints that the cache line at `address`, which need not be valid, will be used soon.
    #[inline(always)]
    fn prefetch(self, _address: *const u8) {}

    fn table(self, entries: &[u8; 128]) -> Self::Table;

    /// Complements each byte whose top bit is set, then looks all of them up.
    fn fold_and_look_up(self, table: &Self::Table, bytes: &RowBytes, found: &mut RowBytes);

    /// Looks up each index. All are below `1 << index_bits`; fewer bits can be faster.
    fn look_up(self, table: &Self::Table, index_bits: u32, indices: &RowBytes) -> RowBytes;

    /// Complements the bytes whose mask bit is set.
    fn complement(self, row: &RowBytes, mask: &Mask) -> RowBytes;

    #[inline(always)]
    fn reverse(self, row: &RowBytes) -> RowBytes {
        std::array::from_fn(|at| row[ROW - 1 - at])
    }

    /// Collects `bit` of every byte.
    fn mask(self, row: &RowBytes, bit: u32) -> Mask;

    /// Turns rows into bit planes or back: bit `b` of byte `i` in row `r` is swapped with bit `r`
    /// of byte `i` in row `b`.
    fn transpose(self, rows: &mut [RowBytes; 8]);

    /// Concatenates each eight words of 1 to 8 bits, the first highest, and sums their lengths.
    #[inline(always)]
    fn concatenate(
        self,
        words: &RowBytes,
        lengths: &RowBytes,
        joined: &mut [u64; 8],
        sums: &mut [u64; 8],
    ) {
        for eight in 0..8 {
            let (mut bits, mut sum) = (0, 0);
            for at in 8 * eight..8 * eight + 8 {
                bits = bits << lengths[at] | u64::from(words[at]);
                sum += u64::from(lengths[at]);
            }
            (joined[eight], sums[eight]) = (bits, sum);
        }
    }

    /// Concatenates 3-bit numbers, the first highest.
    #[inline(always)]
    fn pack_3_bits(self, numbers: &RowBytes, packed: &mut [u8; 24]) {
        for (&eight, packed) in numbers.as_chunks().0.iter().zip(packed.as_chunks_mut::<3>().0) {
            let bits = u64::from_be_bytes(eight);
            let pairs = (bits | bits >> 5) & 0x003f_003f_003f_003f;
            let fours = (pairs | pairs >> 10) & 0x0fff_0000_0fff;
            packed.copy_from_slice(&((fours | fours >> 20) as u32).to_be_bytes()[1..]);
        }
    }
}

/// Sorts the bytes of many rows into two kinds, and back.
pub(crate) trait PartitionOps: Copy {
    /// Whether [`partition`](Self::partition) fills `zeros` backwards from its end. Reversing the
    /// bit planes afterwards takes fewer instructions than reversing the bytes.
    const ZEROS_DESCEND: bool = false;

    /// Copies the bytes whose mask bit is set to the start of `ones` and the others to the start of
    /// `zeros`, in order. Returns the number of set bits in the masks of `rows`.
    ///
    /// Both outputs must be at least as long as the input, and may be overwritten that far.
    /// See also [`ZEROS_DESCEND`](Self::ZEROS_DESCEND).
    fn partition(
        self,
        rows: &[RowBytes],
        masks: &[Mask; STRIP],
        zeros: &mut [u8],
        ones: &mut [u8],
    ) -> usize;

    /// Undoes [`partition`](Self::partition), passing each row to `emit` with its number.
    ///
    /// The number of masks must be even, and both inputs must hold a row's bytes for each.
    fn merge(self, zeros: &[u8], ones: &[u8], masks: &[Mask], emit: impl FnMut(usize, &RowBytes));
}

/// [`PartitionOps`] for a kernel that takes one row at a time. Both calls count the mask's set bits.
pub(super) trait PartitionByRow: Copy {
    fn partition_row(
        self,
        row: &RowBytes,
        mask: &Mask,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize;

    fn merge_row(self, zeros: &RowBytes, ones: &RowBytes, mask: &Mask, row: &mut RowBytes)
    -> usize;
}

impl<K: PartitionByRow> PartitionOps for K {
    #[inline(always)]
    fn partition(
        self,
        rows: &[RowBytes],
        masks: &[Mask; STRIP],
        zeros: &mut [u8],
        ones: &mut [u8],
    ) -> usize {
        let mut ones_len = 0;
        for (number, (row, mask)) in rows.iter().zip(masks).enumerate() {
            let zeros = row_at_mut(zeros, ROW * number - ones_len);
            ones_len += self.partition_row(row, mask, zeros, row_at_mut(ones, ones_len));
        }
        ones_len
    }

    #[inline(always)]
    fn merge(
        self,
        zeros: &[u8],
        ones: &[u8],
        masks: &[Mask],
        mut emit: impl FnMut(usize, &RowBytes),
    ) {
        let (mut ones_len, mut row) = (0, [0; ROW]);
        for (number, mask) in masks.iter().enumerate() {
            let zeros = row_at(zeros, ROW * number - ones_len);
            ones_len += self.merge_row(zeros, row_at(ones, ones_len), mask, &mut row);
            emit(number, &row);
        }
    }
}

/// Work that is compiled once for each kernel, with that kernel's instruction set.
pub(crate) trait Task {
    type Output;

    /// Must be inlined, as must every function that it calls in a hot loop.
    fn run<K: RowOps>(self, ops: K) -> Self::Output;
}

#[inline(always)]
pub(crate) fn row_at(bytes: &[u8], start: usize) -> &RowBytes {
    &bytes[start..start + ROW].as_chunks().0[0]
}

#[inline(always)]
pub(crate) fn row_at_mut(bytes: &mut [u8], start: usize) -> &mut RowBytes {
    &mut bytes[start..start + ROW].as_chunks_mut().0[0]
}

/// The compiler vectorises this and [`zip_bytes`], if `function` is simple and has no branch.
#[inline(always)]
pub(crate) fn map_bytes(row: &RowBytes, function: impl Fn(u8) -> u8) -> RowBytes {
    zip_bytes(row, row, |byte, _| function(byte))
}

#[inline(always)]
pub(crate) fn zip_bytes(
    first: &RowBytes,
    second: &RowBytes,
    function: impl Fn(u8, u8) -> u8,
) -> RowBytes {
    let mut row = [0; ROW];
    for at in 0..ROW {
        row[at] = function(first[at], second[at]);
    }
    row
}

/// [`RowOps::transpose`] on the same part of eight rows. In each byte, `swap_bits(high, low,
/// distance, bits)` must swap the bits `bits << distance` of `high` with the bits `bits` of `low`.
#[inline(always)]
pub(super) fn transpose_with<T>(rows: &mut [T; 8], swap_bits: impl Fn(&mut T, &mut T, i32, u8)) {
    let [a, b, c, d, e, f, g, h] = rows;
    swap_bits(a, e, 4, 0x0f);
    swap_bits(b, f, 4, 0x0f);
    swap_bits(c, g, 4, 0x0f);
    swap_bits(d, h, 4, 0x0f);

    swap_bits(a, c, 2, 0x33);
    swap_bits(b, d, 2, 0x33);
    swap_bits(e, g, 2, 0x33);
    swap_bits(f, h, 2, 0x33);

    swap_bits(a, b, 1, 0x55);
    swap_bits(c, d, 1, 0x55);
    swap_bits(e, f, 1, 0x55);
    swap_bits(g, h, 1, 0x55);
}
