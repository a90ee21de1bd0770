//! `binomial` as the paper has it, on bytes and with binary flags, by loops of its own.
//!
//! Eight bytes make three whole bytes of flags and one of P bits, and words that fit one step.
//! Like the general [`tables`](super::tables), these loops stop rather than report an error.

use std::array;
use std::sync::LazyLock;

use super::bits::{BitReader, BitWriter, STEP};
use super::{Recoding, Sink, Source};
use crate::combinations::prefix_with_ones;

const LONGEST_WORD: u32 = 7;
const FLAG_LEN: u32 = 3;
/// The batches of eight bytes that are done between two visits to the flag channels.
const BATCHES: usize = 64;
const CHUNK: usize = 8 * BATCHES;

/// What each byte adds to its batch, in forms that need no shift by a variable.
struct SplitTable {
    words: [u64; 256],
    /// Two to the power of the word's length.
    scales: [u64; 256],
    /// By place in the batch. Eight of these add up to the batch's flags in bytes 0 to 2, its P
    /// bits in byte 3 and the length of its words in byte 7, counting from the most significant.
    summands: [[u64; 256]; 8],
}

static SPLIT: LazyLock<Box<SplitTable>> = LazyLock::new(|| {
    let binomial = Recoding::binomial(8);
    let rows: [_; 256] = array::from_fn(|byte| binomial.encode(byte as u64));
    let summand = |place: usize, byte: usize| {
        let (class, word) = rows[byte];
        let flag = u64::from(class) << (61 - 3 * place);
        flag | (byte as u64 >> 7) << (39 - place) | u64::from(word.len())
    };
    Box::new(SplitTable {
        words: rows.map(|(_, word)| word.bits()),
        scales: rows.map(|(_, word)| 1 << word.len()),
        summands: array::from_fn(|place| array::from_fn(|byte| summand(place, byte))),
    })
});

/// Splits the whole chunks of `input`, and gives the number of bytes in them.
pub(super) fn split(input: &[u8], sink: &mut Sink<'_, '_>) -> usize {
    let table = &**SPLIT;
    let (chunks, rest) = input.as_chunks::<CHUNK>();
    for chunk in chunks {
        let (mut flags, mut p_bits) = ([0; 3 * BATCHES + 5], [0; BATCHES]);
        for (number, batch) in chunk.as_chunks::<8>().0.iter().enumerate() {
            let (mut words, mut sum) = (0, 0);
            for (&byte, summands) in batch.iter().zip(&table.summands) {
                let byte = usize::from(byte);
                words = words * table.scales[byte] + table.words[byte];
                sum += summands[byte];
            }
            let sum = sum.to_be_bytes();
            // One store is cheaper than three. The next batch overwrites the excess.
            flags[3 * number..3 * number + 8].copy_from_slice(&sum);
            p_bits[number] = sum[3];
            sink.core.put(words, sum[7].into());
        }
        sink.flag.put_bytes(&flags[..3 * BATCHES]);
        sink.pflag.put_bytes(&p_bits);
    }
    input.len() - rest.len()
}

/// By class and the next 7 bits of core: the word found there.
struct JoinTable {
    /// Where the class has no such word, a length that makes a whole batch's impossible.
    lengths: [u8; 1 << 10],
    bytes: [u8; 1 << 10],
    /// For the P bits of a batch, all ones in the bytes that they complement.
    complements: [[u8; 8]; 256],
}

static JOIN: LazyLock<JoinTable> = LazyLock::new(|| {
    let binomial = Recoding::binomial(8);
    let decode = |index: usize| {
        let (class, window) = (index as u32 >> LONGEST_WORD, (index as u64) << (64 - LONGEST_WORD));
        binomial.decode(class, window).unwrap_or((0, 64))
    };
    let complement = |p_bits: usize, place: usize| 0xff * (p_bits >> (7 - place) & 1) as u8;
    JoinTable {
        lengths: array::from_fn(|index| decode(index).1 as u8),
        bytes: array::from_fn(|index| decode(index).0 as u8),
        complements: array::from_fn(|p_bits| array::from_fn(|place| complement(p_bits, place))),
    }
});

/// Joins whole chunks, up to `symbols` bytes, and gives how many bytes.
pub(super) fn join(source: &mut Source<'_>, symbols: u64, out: &mut BitWriter<'_>) -> u64 {
    let (table, mut done) = (&*JOIN, 0);
    let mut chunk = [[0; 8]; BATCHES];
    while symbols - done >= CHUNK as u64 && join_chunk(table, source, &mut chunk).is_some() {
        out.put_bytes(chunk.as_flattened());
        done += CHUNK as u64;
    }
    done
}

/// Each word can be read only after the one before, which would leave the processor waiting. So
/// the two halves of a chunk are read side by side. Moves `source` only if it succeeds.
fn join_chunk(
    table: &JoinTable,
    source: &mut Source<'_>,
    chunk: &mut [[u8; 8]; BATCHES],
) -> Option<()> {
    const HALF: usize = BATCHES / 2;
    let mut flag = source.flag;
    let flags: [u64; BATCHES / 2] = array::from_fn(|_| flag.take_step(16 * FLAG_LEN));
    let (early_flags, late_flags) = flags.split_at(HALF / 2);

    let middle = after_words(source.core, early_flags)?;
    let (mut early, mut late) = (source.core, middle);
    for number in 0..HALF {
        let spare = 8 * FLAG_LEN * (1 - number as u32 % 2);
        table.read_batch(&mut early, early_flags[number / 2] >> spare, &mut chunk[number])?;
        table.read_batch(&mut late, late_flags[number / 2] >> spare, &mut chunk[HALF + number])?;
    }
    // Valid words end where their ones said they would.
    debug_assert_eq!(early.position, middle.position);

    for batches in chunk.as_chunks_mut::<8>().0 {
        for (batch, p_bits) in batches.iter_mut().zip(source.pflag.take(64).to_be_bytes()) {
            let complement = u64::from_ne_bytes(table.complements[usize::from(p_bits)]);
            *batch = (u64::from_ne_bytes(*batch) ^ complement).to_ne_bytes();
        }
    }
    (source.core, source.flag) = (late, flag);
    Some(())
}

impl JoinTable {
    /// Reads eight words, whose classes are the low 24 bits of `flags`.
    #[inline(always)]
    fn read_batch(&self, core: &mut BitReader<'_>, flags: u64, bytes: &mut [u8; 8]) -> Option<()> {
        let (mut words, mut words_len) = (core.peek_step(), 0);
        for (place, byte) in (0..8).rev().zip(bytes) {
            let class = flags >> (FLAG_LEN * place) & 7;
            let index = (class << LONGEST_WORD | words >> (64 - LONGEST_WORD)) as usize;
            let len = u32::from(self.lengths[index]);
            *byte = self.bytes[index];
            words = words.wrapping_shl(len);
            words_len += len;
        }
        core.skip(words_len);
        (words_len <= STEP).then_some(())
    }
}

/// Skips the words for `flags`, each a run of 16, without reading them: a word of class `k` ends
/// at its `k`-th one, and a word of class 0 is a single zero. `None` if the core lacks the ones.
fn after_words<'a>(mut core: BitReader<'a>, flags: &[u64]) -> Option<BitReader<'a>> {
    let (mut ones, mut final_zeros) = (0, 0);
    for &run in flags {
        ones += sum_of_classes(run);
        final_zeros = if run == 0 { final_zeros + 16 } else { run.trailing_zeros() / FLAG_LEN };
    }
    let limit = core.position + 16 * u64::from(LONGEST_WORD) * flags.len() as u64;
    while ones > 0 {
        if core.position >= limit {
            return None;
        }
        let window = core.peek();
        let found = window.count_ones();
        core.skip(if found < ones { 64 } else { prefix_with_ones(window, ones) });
        ones = ones.saturating_sub(found);
    }
    core.skip(final_zeros);
    Some(core)
}

/// The sum of 16 octal digits: in pairs, in fours, and then all together.
fn sum_of_classes(run: u64) -> u32 {
    let pairs = (run & 0o0707_0707_0707_0707) + (run >> 3 & 0o0707_0707_0707_0707);
    let fours = (pairs + (pairs >> 6)) & 0o0077_0077_0077_0077;
    (fours.wrapping_mul(0o0001_0001_0001_0001) >> 36 & 0o7777) as u32
}
