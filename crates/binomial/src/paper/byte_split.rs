//! Splitting at width 8 with 3-bit flags, a row of 64 bytes at a time.

use std::array;

use super::bits::Sink;
use super::recoding::Alphabet;
use super::symbol_code::{SplitTask, SymbolCode};
use crate::kernel::row_ops::{Mask, ROW, RowBytes, RowOps, Task, map_bytes, zip_bytes};
use crate::word::Word;

/// The number of rows that are split together.
const ROWS: usize = 32;
/// The most spans: one for each of eight classes, and one for the last symbol of `binomial2`.
const MAX_SPANS: usize = 9;

/// How a byte's word and class are found. The first two are shortcuts for the third.
#[derive(Clone, Copy, PartialEq)]
enum Method {
    /// All alphabets have a fixed length, so the word is the byte's index in its span.
    Subtract,
    /// `binomial`: the table needs half the entries, and the class is the word's number of ones.
    FoldAndLookUp,
    LookUp,
}

pub(super) struct ByteSplitter {
    method: Method,
    /// For kernels without vectors, by byte: its word, two to the power of the word's length, and
    /// for each position in eight bytes, its flag in the top 24 bits and its length in the low 8.
    words: [u64; 256],
    scales: [u64; 256],
    summands: [[u64; 256]; 8],
    /// By the byte's top bit and its other bits: its word, after a 1 that marks the start.
    marked_words: [[u8; 128]; 2],
    /// The last byte of each span but the last, and then 255.
    span_ends: [u8; MAX_SPANS - 1],
    /// By span, padded to the size of a kernel's table.
    classes: [u8; 128],
    first_bytes: [u8; 128],
    word_lengths: [u8; 128],
}

impl ByteSplitter {
    /// `None` for other widths and flags, and for clones with both 8-bit and binomial words.
    pub fn new(code: &SymbolCode) -> Option<Self> {
        let recoding = &code.recoding;
        if !code.has_bytes_and_3_bit_flags() {
            return None;
        }
        let spans = recoding.spans_by_symbol();
        let method = if spans.iter().all(|span| matches!(span.alphabet, Alphabet::Fixed(_))) {
            Method::Subtract
        } else if *code.word_lengths.end() == 8 {
            return None;
        } else if recoding.has_p {
            Method::FoldAndLookUp
        } else {
            Method::LookUp
        };
        let codes: [_; 256] = array::from_fn(|byte| recoding.encode(byte as u64));
        let marked = codes.map(|(_, word)| (1 << word.len() | word.bits()) as u8);
        let mut splitter = Self {
            method,
            words: codes.map(|(_, word)| word.bits()),
            scales: codes.map(|(_, word)| 1 << word.len()),
            summands: array::from_fn(|position| {
                codes.map(|(class, word)| {
                    u64::from(class) << (61 - 3 * position) | u64::from(word.len())
                })
            }),
            marked_words: array::from_fn(|top| array::from_fn(|rest| marked[128 * top + rest])),
            span_ends: [255; _],
            classes: [0; _],
            first_bytes: [0; _],
            word_lengths: [0; _],
        };
        for (number, span) in spans.iter().enumerate() {
            splitter.span_ends[number] = (span.first_symbol + span.last_index) as u8;
            splitter.classes[number] = span.class as u8;
            splitter.first_bytes[number] = span.first_symbol as u8;
            splitter.word_lengths[number] = recoding.encode(span.first_symbol).1.len() as u8;
        }
        Some(splitter)
    }

    fn split_without_vectors<K: RowOps>(
        &self,
        ops: K,
        chunks: &[[RowBytes; ROWS]],
        sink: &mut Sink<'_, '_>,
    ) {
        let mut flags = [0; 24 * ROWS + 5];
        for chunk in chunks {
            let batches = chunk.as_flattened().as_chunks::<8>().0;
            sink.core.put_all::<{ 8 * ROWS }>(
                #[inline(always)]
                |number| {
                    let (mut bits, mut sum) = (0, 0);
                    for (&byte, summands) in batches[number].iter().zip(&self.summands) {
                        let byte = usize::from(byte);
                        bits = bits * self.scales[byte] + self.words[byte];
                        sum += summands[byte];
                    }
                    // One store is cheaper than three. The next batch overwrites the excess.
                    flags[3 * number..][..8].copy_from_slice(&sum.to_be_bytes());
                    Word::from_parts(bits, sum as u32)
                },
            );
            sink.flag.put_bytes(&flags[..24 * ROWS]);
            self.write_p_bits(ops, chunk, sink);
        }
    }

    #[inline(always)]
    fn split_chunks<K: RowOps>(
        &self,
        ops: K,
        chunks: &[[RowBytes; ROWS]],
        sink: &mut Sink<'_, '_>,
        recode: impl Fn(&RowBytes) -> Recoded,
    ) {
        let (mut words, mut lengths) = ([[0; 8]; ROWS], [[0; 8]; ROWS]);
        let mut flags = [[0; 24]; ROWS];
        for chunk in chunks {
            for (number, bytes) in chunk.iter().enumerate() {
                ops.prefetch(bytes.as_ptr().wrapping_add(2 * ROWS * ROW));
                let recoded = recode(bytes);
                ops.concatenate(
                    &recoded.words,
                    &recoded.lengths,
                    &mut words[number],
                    &mut lengths[number],
                );
                ops.pack_3_bits(&recoded.classes, &mut flags[number]);
            }
            let (words, lengths) = (words.as_flattened(), lengths.as_flattened());
            sink.core.put_all::<{ 8 * ROWS }>(|at| Word::from_parts(words[at], lengths[at] as u32));
            sink.flag.put_bytes(flags.as_flattened());
            self.write_p_bits(ops, chunk, sink);
        }
    }

    #[inline(always)]
    fn write_p_bits<K: RowOps>(&self, ops: K, chunk: &[RowBytes; ROWS], sink: &mut Sink<'_, '_>) {
        if self.method != Method::FoldAndLookUp {
            return;
        }
        let mut masks = [Mask::default(); ROWS];
        for (mask, bytes) in masks.iter_mut().zip(chunk) {
            *mask = ops.mask(bytes, 7);
        }
        // A mask starts at the low bit of a byte, and a channel at the high bit.
        for byte in masks.as_flattened_mut() {
            *byte = byte.reverse_bits();
        }
        sink.pflag.put_bytes(masks.as_flattened());
    }

    #[inline(always)]
    fn span_numbers(&self, bytes: &RowBytes) -> RowBytes {
        let mut numbers = [0; ROW];
        for end in self.span_ends {
            for (number, &byte) in numbers.iter_mut().zip(bytes) {
                *number += u8::from(byte > end);
            }
        }
        numbers
    }
}

impl Task for SplitTask<'_, '_, '_, ByteSplitter> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, ops: K) -> u64 {
        let Self { splitter, input, sink, .. } = self;
        let chunks = input.as_chunks::<ROW>().0.as_chunks::<ROWS>().0;
        if !K::IS_VECTOR {
            splitter.split_without_vectors(ops, chunks, sink);
            return (chunks.len() * ROWS * ROW) as u64;
        }
        let low_words = ops.table(&splitter.marked_words[0]);
        let classes = ops.table(&splitter.classes);
        let nibbles = NibbleTables::new(ops);
        match splitter.method {
            Method::Subtract => {
                let first_bytes = ops.table(&splitter.first_bytes);
                let lengths = ops.table(&splitter.word_lengths);
                splitter.split_chunks(
                    ops,
                    chunks,
                    sink,
                    #[inline(always)]
                    |bytes| {
                        let spans = splitter.span_numbers(bytes);
                        Recoded {
                            words: zip_bytes(
                                bytes,
                                &ops.look_up(&first_bytes, 4, &spans),
                                u8::wrapping_sub,
                            ),
                            lengths: ops.look_up(&lengths, 4, &spans),
                            classes: ops.look_up(&classes, 4, &spans),
                        }
                    },
                );
            }
            Method::FoldAndLookUp => {
                splitter.split_chunks(
                    ops,
                    chunks,
                    sink,
                    #[inline(always)]
                    |bytes| {
                        let mut marked = [0; ROW];
                        ops.fold_and_look_up(&low_words, bytes, &mut marked);
                        nibbles.unmark(ops, &marked)
                    },
                );
            }
            Method::LookUp => {
                let high_words = ops.table(&splitter.marked_words[1]);
                splitter.split_chunks(
                    ops,
                    chunks,
                    sink,
                    #[inline(always)]
                    |bytes| {
                        let low_bits = map_bytes(bytes, |byte| byte & 127);
                        let (low, high) = (
                            ops.look_up(&low_words, 7, &low_bits),
                            ops.look_up(&high_words, 7, &low_bits),
                        );
                        let is_high =
                            map_bytes(bytes, |byte| (byte.cast_signed() >> 7).cast_unsigned());
                        let marked = zip_bytes(
                            &zip_bytes(&low, &is_high, u8::saturating_sub),
                            &zip_bytes(&high, &is_high, u8::min),
                            u8::max,
                        );
                        let classes = ops.look_up(&classes, 4, &splitter.span_numbers(bytes));
                        Recoded { classes, ..nibbles.unmark(ops, &marked) }
                    },
                );
            }
        }
        (chunks.len() * ROWS * ROW) as u64
    }
}

/// The words of a row, their lengths and their classes.
#[derive(Clone, Copy)]
struct Recoded {
    words: RowBytes,
    lengths: RowBytes,
    classes: RowBytes,
}

/// Tables by a length, or by one nibble of a marked word: up to 7 bits, stored in one byte after a 1
/// that marks their start.
struct NibbleTables<K: RowOps> {
    low_lengths: K::Table,
    high_lengths: K::Table,
    ones: K::Table,
    marks: K::Table,
}

impl<K: RowOps> NibbleTables<K> {
    #[inline(always)]
    fn new(ops: K) -> Self {
        let top_bit =
            |nibble: usize, first| nibble.checked_ilog2().map_or(0, |bit| first + bit as u8);
        Self {
            low_lengths: ops.table(&array::from_fn(|nibble| top_bit(nibble, 0))),
            high_lengths: ops.table(&array::from_fn(|nibble| top_bit(nibble, 4))),
            ones: ops.table(&array::from_fn(|nibble| nibble.count_ones() as u8)),
            marks: ops.table(&array::from_fn(|len| 1 << (len % 8))),
        }
    }

    /// Removes the marks from words. Each word's class is taken to be its number of ones.
    #[inline(always)]
    fn unmark(&self, ops: K, marked: &RowBytes) -> Recoded {
        let (low, high) =
            (map_bytes(marked, |word| word & 15), map_bytes(marked, |word| word >> 4));
        let lengths = zip_bytes(
            &ops.look_up(&self.low_lengths, 4, &low),
            &ops.look_up(&self.high_lengths, 4, &high),
            u8::max,
        );
        let classes = zip_bytes(
            &ops.look_up(&self.ones, 4, &low),
            &ops.look_up(&self.ones, 4, &high),
            |low, high| low.wrapping_add(high).wrapping_sub(1),
        );
        let words = zip_bytes(marked, &ops.look_up(&self.marks, 4, &lengths), u8::wrapping_sub);
        Recoded { words, lengths, classes }
    }
}
