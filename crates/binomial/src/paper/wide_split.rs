//! Splitting symbols that are too wide for a table of all of them.
//!
//! Each stage runs over a whole chunk before the next starts, which keeps the loops short and their
//! iterations independent.

use std::hint::{cold_path, select_unpredictable};

use super::bits::{BitReader, Sink};
use super::rank_tables::{UNRANK, Unranking, levels_for};
use super::recoding::{Alphabet, Span};
use super::symbol_code::{SplitTask, SymbolCode};
use crate::kernel::row_ops::{RowOps, Task};
use crate::radix::Class;
use crate::word::{Word, ones};

/// The number of symbols that are split together.
const CHUNK: usize = 256;
/// The number of leading bits of a symbol by which its span is guessed.
const GUESS_BITS: u32 = 10;

pub(super) struct WideSplitter {
    spans: Vec<SplitSpan>,
    /// By the leading bits of a symbol: the first span that has such a symbol.
    guesses: Box<[SplitSpan; 1 << GUESS_BITS]>,
    has_binomial: bool,
}

/// A [`Span`], with what the loops need already computed.
#[derive(Clone, Copy, Default)]
struct SplitSpan {
    first_symbol: u64,
    last_symbol: u64,
    /// In a binomial alphabet: the number of words in class X, and the ones that end them.
    x_size: u64,
    k: u8,
    /// The length of all words, or 0 in a binomial alphabet.
    fixed_len: u8,
    class: u8,
}

impl SplitSpan {
    fn new(span: &Span) -> Self {
        let entry = Self {
            first_symbol: span.first_symbol,
            last_symbol: span.first_symbol + span.last_index,
            class: span.class as u8,
            ..Self::default()
        };
        match span.alphabet {
            Alphabet::Fixed(len) => Self { fixed_len: len as u8, ..entry },
            Alphabet::Binomial(radix) => {
                Self { x_size: radix.class_size(Class::X), k: radix.k() as u8, ..entry }
            }
        }
    }
}

impl WideSplitter {
    pub fn new(code: &SymbolCode) -> Self {
        let mut spans: Vec<_> =
            code.recoding.spans_by_symbol().iter().map(SplitSpan::new).collect();
        if code.recoding.wraps_around {
            // The last symbol is the second word of class 0.
            let last_symbol = ones(code.recoding.width);
            spans.push(SplitSpan { first_symbol: last_symbol - 1, last_symbol, ..spans[0] });
        }
        let shift = code.recoding.width.saturating_sub(GUESS_BITS);
        let guesses = Box::new(std::array::from_fn(|leading| {
            let symbol = (leading as u64) << shift;
            spans.iter().find(|span| symbol <= span.last_symbol).copied().unwrap_or_default()
        }));
        Self { has_binomial: spans.iter().any(|span| span.fixed_len == 0), spans, guesses }
    }

    #[inline(always)]
    fn span_of(&self, symbol: u64, width: u32) -> &SplitSpan {
        let leading = (symbol >> width.saturating_sub(GUESS_BITS)) as usize % self.guesses.len();
        let guess = &self.guesses[leading];
        if symbol <= guess.last_symbol {
            return guess;
        }
        cold_path();
        &self.spans[self.spans.partition_point(|span| span.last_symbol < symbol)]
    }
}

impl Task for SplitTask<'_, '_, '_, WideSplitter> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, _ops: K) -> u64 {
        let Self { splitter, code, input, symbols: count, sink } = self;
        let width = code.recoding.width;
        let mut input = BitReader::new(input, 0);
        let (mut symbols, mut classes) = ([0; CHUNK], [0; CHUNK]);
        let (mut words, mut searches) = ([Word::default(); CHUNK], [Unranking::default(); CHUNK]);
        let mut in_y = [false; CHUNK];
        for _ in 0..count / CHUNK as u64 {
            input.take_all(width, &mut symbols);
            if code.recoding.has_p {
                write_p_bits(&mut symbols, width, sink);
            }
            if !splitter.has_binomial {
                for (at, &symbol) in symbols.iter().enumerate() {
                    let span = splitter.span_of(symbol, width);
                    classes[at] = span.class;
                    words[at] = Word::from_parts(symbol - span.first_symbol, span.fixed_len.into());
                }
            } else {
                for (at, &symbol) in symbols.iter().enumerate() {
                    let span = splitter.span_of(symbol, width);
                    let index = symbol - span.first_symbol;
                    classes[at] = span.class;
                    if span.fixed_len > 0 {
                        words[at] = Word::from_parts(index, span.fixed_len.into());
                        searches[at] = Unranking::default();
                        continue;
                    }
                    in_y[at] = index >= span.x_size;
                    let rank =
                        select_unpredictable(in_y[at], index.wrapping_sub(span.x_size), index);
                    let ones = select_unpredictable(in_y[at], width as u8 - span.k, span.k);
                    searches[at] = Unranking::new(rank, ones);
                }
                UNRANK.unrank_all(&mut searches, levels_for(width - 1));
                for (at, search) in searches.iter().enumerate() {
                    // The pattern is a word of class X with its last one moved to the front.
                    if let Some(top_bit) = search.pattern().checked_ilog2() {
                        let bits = (search.pattern() << 1 | 1) ^ u64::from(in_y[at]).wrapping_neg();
                        words[at] = Word::low(bits, top_bit + 1);
                    }
                }
            }
            code.flags.write_all(&classes, sink.flag);
            sink.core.put_all::<CHUNK>(|at| words[at]);
        }
        count - count % CHUNK as u64
    }
}

/// Writes each symbol's top bit, and complements the symbol if that is set.
#[inline(always)]
fn write_p_bits(symbols: &mut [u64; CHUNK], width: u32, sink: &mut Sink<'_, '_>) {
    for symbols in symbols.as_chunks_mut::<32>().0 {
        let mut p_bits = 0;
        for (at, symbol) in symbols.iter_mut().enumerate() {
            let p = *symbol >> (width - 1);
            p_bits |= p << (31 - at);
            *symbol ^= p.wrapping_neg() & ones(width);
        }
        sink.pflag.put(p_bits, 32);
    }
}
