//! Joining at width 8 with 3-bit flags, by one table look-up for each byte.

use super::bits::BitWriter;
use super::byte_words::{BATCH, BATCHES, CHUNK, Chunk, ClassTable};
use super::streams::Source;
use super::symbol_code::SymbolCode;
use crate::kernel::row_ops::{Mask, ROW, RowOps, Task};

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

/// Joins whole chunks, up to `symbols` bytes, and returns how many bytes.
pub(super) struct ByteJoin<'a, 'b, 'c> {
    pub joiner: &'a ByteJoiner,
    pub source: &'a mut Source<'b>,
    pub symbols: u64,
    pub out: &'a mut BitWriter<'c>,
}

impl Task for ByteJoin<'_, '_, '_> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, ops: K) -> u64 {
        let Self { joiner, source, symbols, out } = self;
        let mut chunk = Chunk::new(&joiner.tables);
        let (mut entries, mut bytes) = ([[0; BATCH]; BATCHES], [0; CHUNK]);
        let (mut flag_spare, mut core_spare) = ([0; _], [0; _]);
        let mut done = 0;
        while symbols - done >= CHUNK as u64 {
            chunk
                .load_flags(source.flag.upcoming_bytes(&mut flag_spare), source.flag.bit_in_byte());
            chunk.load_core(source.core.upcoming_bytes(&mut core_spare));
            source.core.prefetch(ops, 2 * CHUNK, CHUNK);
            source.flag.prefetch(ops, CHUNK, 3 * BATCHES);
            let start = source.core.bit_in_byte();
            let end = if joiner.has_p {
                chunk.read_in_quarters(start, &mut entries)
            } else {
                chunk.read_serially(start, &mut entries)
            };
            let Some(end) = end else { break };
            for (byte, entry) in bytes.iter_mut().zip(entries.as_flattened()) {
                *byte = (entry >> 8) as u8;
            }
            source.core.skip((end - start) as u32);
            source.flag.skip(3 * CHUNK as u32);
            if joiner.has_p {
                apply_p_bits(ops, &mut bytes, source);
            }
            out.put_bytes(&bytes);
            done += CHUNK as u64;
        }
        done
    }
}

#[inline(always)]
fn apply_p_bits<K: RowOps>(ops: K, bytes: &mut [u8; CHUNK], source: &mut Source<'_>) {
    let mut masks = [Mask::default(); CHUNK / ROW];
    for mask in &mut masks {
        *mask = source.pflag.take(64).to_be_bytes();
    }
    // A mask starts at the low bit of a byte, and a channel at the high bit.
    for byte in masks.as_flattened_mut() {
        *byte = byte.reverse_bits();
    }
    for (row, mask) in bytes.as_chunks_mut().0.iter_mut().zip(&masks) {
        *row = ops.complement(row, mask);
    }
}
