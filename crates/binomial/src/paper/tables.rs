//! Splitting and joining at widths up to 16, by a table of all symbols.
//!
//! A batch of several symbols shares each read and write of a channel.

use std::array;

use super::bits::{BitReader, BitWriter, Feed, STEP, Sink};
use super::symbol_code::{FlagCode, SymbolCode};
use crate::word::ones;

const MAX_WIDTH: u32 = 16;
/// A table for joining has at most this many entries.
const MAX_JOIN_ENTRIES: usize = 1 << 20;

/// What the loops need to know of a scheme.
#[derive(Clone, Copy)]
struct Shape {
    width: u32,
    has_p: bool,
    flags: FlagCode,
    longest_word: u32,
}

impl Shape {
    /// `None` if the scheme is too wide for tables, or has flags too long for one step.
    fn of(code: &SymbolCode) -> Option<Self> {
        let shape = Self {
            width: code.recoding.width,
            has_p: code.recoding.has_p,
            flags: code.flags,
            longest_word: *code.word_lengths.end(),
        };
        (shape.width <= MAX_WIDTH && shape.batch() > 0).then_some(shape)
    }

    /// How many symbols' words, and how many symbols' flags, always fit in one step.
    fn batch(self) -> u32 {
        STEP / self.width.max(*self.flags.lengths().end())
    }
}

/// The row of each symbol.
pub(super) struct SplitTable {
    shape: Shape,
    entries: Vec<SplitEntry>,
}

#[derive(Clone, Copy)]
#[repr(align(8))]
struct SplitEntry {
    word: u16,
    word_len: u8,
    class: u8,
    p: u8,
}

impl SplitTable {
    pub fn new(code: &SymbolCode) -> Option<Self> {
        let shape = Shape::of(code)?;
        let rows = (0..1 << shape.width).map(|symbol| code.row(symbol));
        let entries = rows.map(|row| SplitEntry {
            word: row.core.bits() as u16,
            word_len: row.core.len() as u8,
            class: row.class as u8,
            p: u8::from(row.p == Some(true)),
        });
        Some(Self { shape, entries: entries.collect() })
    }

    /// Splits up to `symbols` symbols, and returns how many.
    pub fn split(&self, input: &[u8], symbols: u64, sink: &mut Sink<'_, '_>) -> u64 {
        match self.shape.batch() {
            7.. => self.batches::<7>(input, symbols, sink),
            3.. => self.batches::<3>(input, symbols, sink),
            _ => self.batches::<1>(input, symbols, sink),
        }
    }

    fn batches<const BATCH: u32>(
        &self,
        input: &[u8],
        symbols: u64,
        sink: &mut Sink<'_, '_>,
    ) -> u64 {
        let shape = self.shape;
        let entries = &self.entries[..1 << shape.width];
        let mut input = BitReader::new(input, 0);
        let batches = symbols / u64::from(BATCH);
        for _ in 0..batches {
            let mut window = input.peek_step();
            input.skip(BATCH * shape.width);
            let (mut words, mut words_len, mut flags, mut flags_len, mut p_bits) = (0, 0, 0, 0, 0);
            for _ in 0..BATCH {
                window = window.rotate_left(shape.width);
                let entry = &entries[(window & ones(shape.width)) as usize];
                words = words << entry.word_len | u64::from(entry.word);
                words_len += u32::from(entry.word_len);
                let (flag, flag_len) = match shape.flags {
                    FlagCode::Binary { len } => (entry.class.into(), len),
                    FlagCode::Unary { .. } => (1 << entry.class, u32::from(entry.class) + 1),
                };
                flags = (flags << flag_len) + flag;
                flags_len += flag_len;
                p_bits = 2 * p_bits + u64::from(entry.p);
            }
            sink.core.put(words, words_len);
            sink.flag.put(flags, flags_len);
            if shape.has_p {
                sink.pflag.put(p_bits, BATCH);
            }
        }
        batches * u64::from(BATCH)
    }
}

/// For each class and each string as long as the longest word, the word that it starts with.
pub(super) struct JoinTable {
    shape: Shape,
    entries: Vec<JoinEntry>,
    /// For the P bits of a batch, all ones in the symbols that they complement.
    complements: [u64; 128],
}

#[derive(Clone, Copy)]
#[repr(align(4))]
struct JoinEntry {
    /// Before any P bit is applied.
    symbol: u16,
    word_len: u8,
}

impl JoinEntry {
    /// Marks bits that are not a word. Its length is more than a valid batch can have.
    const INVALID: Self = Self { symbol: 0, word_len: 64 };
}

impl JoinTable {
    pub fn new(code: &SymbolCode) -> Option<Self> {
        let shape = Shape::of(code)?;
        let len = Self::len(shape);
        if len > MAX_JOIN_ENTRIES {
            return None;
        }
        let mut entries = vec![JoinEntry::INVALID; len];
        for symbol in 0..1 << (shape.width - u32::from(shape.has_p)) {
            let (class, word) = code.recoding.encode(symbol);
            let spare = shape.longest_word - word.len();
            let first = (u64::from(class) << shape.longest_word | word.bits() << spare) as usize;
            let entry = JoinEntry { symbol: symbol as u16, word_len: word.len() as u8 };
            entries[first..][..1 << spare].fill(entry);
        }
        let complements = array::from_fn(|p_bits| {
            let marked = (0..7).filter(|place| p_bits >> place & 1 == 1);
            marked.map(|place| ones(shape.width).unbounded_shl(place * shape.width)).sum()
        });
        Some(Self { shape, entries, complements })
    }

    /// Covers every class that a flag can name. All unary flags that are too long share one.
    fn len(shape: Shape) -> usize {
        let classes = match shape.flags {
            FlagCode::Binary { len } => 1 << len,
            FlagCode::Unary { class_count } => class_count as usize + 1,
        };
        classes << shape.longest_word
    }

    /// Joins up to `symbols` symbols, and returns how many.
    pub fn join(&self, feed: &mut Feed<'_>, symbols: u64, out: &mut BitWriter<'_>) -> u64 {
        match self.shape.batch() {
            7.. => self.batches::<7>(feed, symbols, out),
            3.. => self.batches::<3>(feed, symbols, out),
            _ => self.batches::<1>(feed, symbols, out),
        }
    }

    fn batches<const BATCH: u32>(
        &self,
        feed: &mut Feed<'_>,
        symbols: u64,
        out: &mut BitWriter<'_>,
    ) -> u64 {
        let shape = self.shape;
        let is_unary = matches!(shape.flags, FlagCode::Unary { .. });
        let (mut next, mut done) = (*feed, 0);
        while symbols - done >= BATCH.into() {
            let (mut words, mut flags) = (next.core.peek_step(), next.flag.peek_step());
            // A unary flag starts with a 1 and ends at the next, which the round's last one lacks.
            if is_unary && (flags >> 63 == 0 || next.flag.position + 64 > next.flag_end) {
                break;
            }
            let (mut batch, mut words_len, mut flags_len) = (0, 0, 0);
            for _ in 0..BATCH {
                let (class, flag_len) = match shape.flags {
                    FlagCode::Binary { len } => (flags >> 1 >> (63 - len), len),
                    FlagCode::Unary { class_count } => {
                        let class = (flags << 1).leading_zeros().min(class_count);
                        (class.into(), class + 1)
                    }
                };
                let index = class << shape.longest_word | words >> (64 - shape.longest_word);
                let entry = &self.entries[index as usize];
                words = words.wrapping_shl(entry.word_len.into());
                words_len += u32::from(entry.word_len);
                flags <<= flag_len;
                flags_len += flag_len;
                batch = batch << shape.width | u64::from(entry.symbol);
            }
            if words_len > STEP {
                break;
            }
            next.core.skip(words_len);
            next.flag.skip(flags_len);
            if shape.has_p {
                batch ^= self.complements[next.pflag.take_step(BATCH) as usize];
            }
            out.put(batch, BATCH * shape.width);
            done += u64::from(BATCH);
        }
        *feed = next;
        done
    }
}
