//! Joining at width 8 with 3-bit flags, by one table look-up for each byte.
//!
//! A word can be read only after the one before it, which leaves the processor waiting. In
//! `binomial` the flags tell how to skip words, so the four quarters of a chunk are read in turns.

use std::array;

use super::bits::{Feed, STEP};
use super::symbol_code::{JoinTask, SymbolCode};
use crate::kernel::row_ops::{Mask, ROW, RowOps, Task};
use crate::radix::prefix_with_ones;
use crate::word::Word;

pub(super) struct ByteJoiner {
    tables: Box<[ClassTable; 8]>,
    has_p: bool,
}

impl ByteJoiner {
    /// `None` for other widths and flags.
    pub fn new(code: &SymbolCode) -> Option<Self> {
        let recoding = &code.recoding;
        if !code.has_bytes_and_3_bit_flags() {
            return None;
        }
        let mut tables = Box::new([ClassTable::EMPTY; 8]);
        for byte in 0..if recoding.has_p { 128 } else { 256 } {
            let (class, word) = recoding.encode(byte);
            tables[class as usize].insert(word, byte as u8);
        }
        Some(Self { tables, has_p: recoding.has_p })
    }
}

impl Task for JoinTask<'_, '_, '_, ByteJoiner> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, ops: K) -> u64 {
        let Self { joiner, feed, symbols, out, .. } = self;
        let mut chunk = Chunk::new(&joiner.tables);
        let (mut entries, mut bytes) = ([[0; BATCH]; BATCHES], [0; CHUNK]);
        let (mut flag_spare, mut core_spare) = ([0; _], [0; _]);
        let mut done = 0;
        while symbols - done >= CHUNK as u64 {
            chunk.load_flags(feed.flag.upcoming_bytes(&mut flag_spare), feed.flag.bit_in_byte());
            chunk.load_core(feed.core.upcoming_bytes(&mut core_spare));
            feed.core.prefetch(ops, 2 * CHUNK, CHUNK);
            feed.flag.prefetch(ops, CHUNK, 3 * BATCHES);
            let start = feed.core.bit_in_byte();
            let end = if joiner.has_p {
                chunk.read_in_quarters(start, &mut entries)
            } else {
                chunk.read_serially(start, &mut entries)
            };
            let Some(end) = end else { break };
            for (byte, entry) in bytes.iter_mut().zip(entries.as_flattened()) {
                *byte = (entry >> 8) as u8;
            }
            feed.core.skip((end - start) as u32);
            feed.flag.skip(3 * CHUNK as u32);
            if joiner.has_p {
                apply_p_bits(ops, &mut bytes, feed);
            }
            out.put_bytes(&bytes);
            done += CHUNK as u64;
        }
        done
    }
}

#[inline(always)]
fn apply_p_bits<K: RowOps>(ops: K, bytes: &mut [u8; CHUNK], feed: &mut Feed<'_>) {
    let mut masks = [Mask::default(); CHUNK / ROW];
    for mask in &mut masks {
        *mask = feed.pflag.take(64).to_be_bytes();
    }
    // A mask starts at the low bit of a byte, and a channel at the high bit.
    for byte in masks.as_flattened_mut() {
        *byte = byte.reverse_bits();
    }
    for (row, mask) in bytes.as_chunks_mut().0.iter_mut().zip(&masks) {
        *row = ops.complement(row, mask);
    }
}

/// The number of bytes that are joined together.
const CHUNK: usize = 2048;
/// The number of words that are read from one load of the core.
const BATCH: usize = 8;
const BATCHES: usize = CHUNK / BATCH;
const QUARTER: usize = BATCHES / 4;
/// The most bytes that a chunk's words take, and room to read past the last.
type CoreBytes = [u8; CHUNK + 32];

/// By the next 8 bits of the core, first bit lowest: the word of one class that they start with.
#[derive(Clone, Copy)]
#[repr(C)]
struct ClassTable {
    /// The word's length. An index that needs no scaling makes this look-up a cycle faster.
    lengths: [u8; 256],
    /// The word's length in the low byte, and its symbol in the high byte.
    entries: [u16; 256],
}

/// The length for bits that are no word of the class. It is more than a batch can have.
const INVALID: u8 = 63;

impl ClassTable {
    const EMPTY: Self = Self { lengths: [INVALID; _], entries: [INVALID as u16; _] };

    fn insert(&mut self, word: Word, symbol: u8) {
        let first = word.left_aligned().reverse_bits() as usize;
        for index in (first..256).step_by(1 << word.len()) {
            self.lengths[index] = word.len() as u8;
            self.entries[index] = u16::from_le_bytes([word.len() as u8, symbol]);
        }
    }
}

/// The flags and the core of [`CHUNK`] bytes, prepared for reading.
struct Chunk<'a> {
    /// By two flags: the table for the first, and for the second.
    tables: [[&'a ClassTable; 256]; 2],
    /// The eight flags of each batch, the first highest, and the same in pairs.
    flags: [u32; BATCHES],
    pairs: [[u8; 4]; BATCHES],
    /// With the bits of each byte reversed, since the low bits of a number are the cheapest to take.
    core: CoreBytes,
}

type Entries = [[u16; BATCH]; BATCHES];

impl<'a> Chunk<'a> {
    #[inline(always)]
    fn new(by_class: &'a [ClassTable; 8]) -> Self {
        let firsts = array::from_fn(|pair| &by_class[pair / 8 % 8]);
        let seconds = array::from_fn(|pair| &by_class[pair % 8]);
        Self { tables: [firsts, seconds], flags: [0; _], pairs: [[0; 4]; _], core: [0; _] }
    }

    #[inline(always)]
    fn load_flags(&mut self, bytes: &[u8; 3 * BATCHES + 4], first_bit: usize) {
        for (number, flags) in self.flags.iter_mut().enumerate() {
            *flags = u32::from_ne_bytes(bytes[3 * number..].as_chunks().0[0]);
        }
        for (flags, pairs) in self.flags.iter_mut().zip(&mut self.pairs) {
            *flags = u32::from_be(*flags) << first_bit >> 8;
            let halves = (*flags >> 12 | *flags << 16) & 0x0fff_0fff;
            *pairs = (halves >> 6 & 0x003f_003f | halves << 8 & 0x3f00_3f00).to_le_bytes();
        }
    }

    #[inline(always)]
    fn load_core(&mut self, bytes: &CoreBytes) {
        for (reversed, byte) in self.core.iter_mut().zip(bytes) {
            *reversed = byte.reverse_bits();
        }
    }

    /// Reads the words from bit `start`. Returns the position after them, if all are valid.
    #[inline(always)]
    fn read_in_quarters(&self, start: usize, entries: &mut Entries) -> Option<usize> {
        let mut starts = [start; 4];
        for (number, flags) in self.flags.as_chunks::<QUARTER>().0[..3].iter().enumerate() {
            let limit = starts[number] + 8 * BATCH * QUARTER;
            starts[number + 1] =
                self.after_ones(flags, starts[number]).filter(|&end| end <= limit)?;
        }
        for step in 0..QUARTER {
            self.read_four_batches(step, &mut starts, entries)?;
        }
        Some(starts[3])
    }

    /// Reads one batch of each quarter, taking their words in turns.
    #[inline(always)]
    fn read_four_batches(
        &self,
        step: usize,
        positions: &mut [usize; 4],
        entries: &mut Entries,
    ) -> Option<()> {
        let mut windows = [0; 4];
        for (window, position) in windows.iter_mut().zip(*positions) {
            let bytes = self.core[position / 8 % CHUNK..][..8].as_chunks().0[0];
            // The one at the top counts the bits that are shifted out.
            *window = u64::from_le_bytes(bytes) >> (position % 8) | 1 << 63;
        }
        for pair in 0..4 {
            for (quarter, window) in windows.iter_mut().enumerate() {
                let batch = quarter * QUARTER + step;
                for (number, table) in self.tables_of(batch, pair).into_iter().enumerate() {
                    let entry = table.entries[*window as usize % 256];
                    entries[batch][2 * pair + number] = entry;
                    *window = window.wrapping_shr(entry.into());
                }
            }
        }
        for (quarter, position) in positions.iter_mut().enumerate() {
            let (batch, len) = (quarter * QUARTER + step, windows[quarter].leading_zeros());
            *position += if len <= STEP {
                len as usize
            } else {
                self.reread_batch(batch, *position, &mut entries[batch])?
            };
        }
        Some(())
    }

    /// Like [`read_in_quarters`](Self::read_in_quarters), for any scheme.
    ///
    /// Loads the bits for the next batch before it knows how many this one takes, to keep that
    /// load out of the chain of dependent steps.
    #[inline(always)]
    fn read_serially(&self, mut position: usize, entries: &mut Entries) -> Option<usize> {
        let mut window = self.bits_at(position) as u64;
        for (batch, entries) in entries.iter_mut().enumerate() {
            let following = self.bits_at(position + 64) as u64;
            let (rest, len) = self.read_batch(batch, window, entries)?;
            window = rest | following << (64 - len);
            position += len;
        }
        Some(position)
    }

    /// For a batch that is longer than one step, or invalid. Returns its length.
    #[cold]
    #[inline(never)]
    fn reread_batch(
        &self,
        batch: usize,
        position: usize,
        entries: &mut [u16; BATCH],
    ) -> Option<usize> {
        self.read_batch(batch, self.bits_at(position) as u64, entries).map(|(_, len)| len)
    }

    /// Returns the rest of `window` and the length of the words, if they are valid.
    #[inline(always)]
    fn read_batch(
        &self,
        batch: usize,
        mut window: u64,
        entries: &mut [u16; BATCH],
    ) -> Option<(u64, usize)> {
        let mut total = 0;
        for (pair, entries) in entries.as_chunks_mut::<2>().0.iter_mut().enumerate() {
            for (entry, table) in entries.iter_mut().zip(self.tables_of(batch, pair)) {
                let index = window as usize % 256;
                let len = table.lengths[index];
                window = window.wrapping_shr(len.into());
                total += usize::from(len);
                *entry = table.entries[index];
            }
        }
        (total <= 64).then_some((window, total))
    }

    #[inline(always)]
    fn tables_of(&self, batch: usize, pair: usize) -> [&ClassTable; 2] {
        let flags = usize::from(self.pairs[batch][pair]);
        [self.tables[0][flags], self.tables[1][flags]]
    }

    #[inline(always)]
    fn bits_at(&self, position: usize) -> u128 {
        u128::from_le_bytes(self.core[position / 8..].as_chunks().0[0]) >> (position % 8)
    }

    /// The position after the words of `flags`, or `None` if the core has too few ones. A word of
    /// class `k` ends at its `k`-th one, and a word of class 0 is a single zero.
    #[inline(always)]
    fn after_ones(&self, flags: &[u32; QUARTER], start: usize) -> Option<usize> {
        let mut ones: u32 = flags.iter().map(|&batch| sum_of_classes(batch)).sum();
        let mut position = start;
        if ones > 0 {
            // Counting from the start of a byte lets the loop read whole words.
            ones += (*self.core.get(start / 8)? & !(0xff << (start % 8))).count_ones();
            let windows = self.core[start / 8..].as_chunks().0;
            let last = windows.iter().position(|&window| {
                let count = u64::from_le_bytes(window).count_ones();
                let is_last = count >= ones;
                ones -= if is_last { 0 } else { count };
                is_last
            })?;
            let window = u64::from_le_bytes(windows[last]).reverse_bits();
            position = start / 8 * 8 + 64 * last + prefix_with_ones(window, ones) as usize;
        }
        for &batch in flags.iter().rev() {
            if batch != 0 {
                return Some(position + batch.trailing_zeros() as usize / 3);
            }
            position += BATCH;
        }
        Some(position)
    }
}

/// The sum of eight octal digits: in pairs, in fours, and then all together.
#[inline(always)]
fn sum_of_classes(batch: u32) -> u32 {
    let pairs = (batch & 0o0707_0707) + (batch >> 3 & 0o0707_0707);
    let fours = pairs + (pairs >> 6);
    (fours + (fours >> 12)) & 0o77
}
