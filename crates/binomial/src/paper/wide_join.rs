//! Joining symbols that are too wide for a table of all of them.

use super::bits::{Feed, STEP, bits_at};
use super::rank_tables::Ranker;
use super::recoding::{Alphabet, Span};
use super::symbol_code::{JoinTask, SymbolCode};
use crate::kernel::row_ops::{RowOps, Task};
use crate::radix::Class;
use crate::word::ones;

/// The number of symbols that are joined together.
const CHUNK: usize = 256;
/// The most bytes that a chunk's words take, and room to read past the last.
type CoreBytes = [u8; 8 * CHUNK + 24];

/// By `n` and a byte: the position of the lowest one that has `n` ones below it, or 8 if none has.
static NTH_ONE: [[u8; 256]; 64] = {
    let mut positions = [[8; 256]; 64];
    let mut entry = 0;
    while entry < 256 * 8 {
        let (byte, bit): (usize, usize) = (entry / 8, entry % 8);
        if byte >> bit & 1 == 1 {
            positions[(byte % (1 << bit)).count_ones() as usize][byte] = bit as u8;
        }
        entry += 1;
    }
    positions
};

/// Reads the words of wide symbols from the core, a chunk at a time.
pub(super) struct WideJoiner {
    by_class: Box<[JoinSpan; 256]>,
    /// By twice the class, plus one for Y words; and [`FIXED_RANGE`].
    ranges: Box<[SymbolRange; 1024]>,
    has_binomial: bool,
}

/// The symbols of the X words or of the Y words of one class.
#[derive(Clone, Copy)]
struct SymbolRange {
    first_symbol: u64,
    len: u64,
}

/// The range for a word of fixed length, whose symbol is known already. It adds nothing.
const FIXED_RANGE: u16 = 512;

/// A [`Span`], with what the loops need already computed.
#[derive(Clone, Copy, Default)]
struct JoinSpan {
    first_symbol: u64,
    last_index: u64,
    /// In a binomial alphabet: the number of ones that ends a word.
    k: u32,
    /// The length of all words, or 0 in a binomial alphabet.
    fixed_len: u32,
}

impl JoinSpan {
    fn new(span: &Span) -> Self {
        let entry = Self {
            first_symbol: span.first_symbol,
            last_index: span.last_index,
            ..Self::default()
        };
        match span.alphabet {
            Alphabet::Fixed(fixed_len) => Self { fixed_len, ..entry },
            Alphabet::Binomial(radix) => Self { k: radix.k(), ..entry },
        }
    }
}

impl WideJoiner {
    pub fn new(code: &SymbolCode) -> Self {
        let spans = code.recoding.spans_by_symbol();
        let mut by_class = Box::new([JoinSpan::default(); 256]);
        let mut ranges = Box::new([SymbolRange { first_symbol: 0, len: 1 }; _]);
        for span in spans {
            if let Alphabet::Binomial(radix) = span.alphabet {
                let (first_symbol, len) = (span.first_symbol, span.last_index + 1);
                let x_len = radix.class_size(Class::X).min(len);
                ranges[2 * span.class as usize] = SymbolRange { first_symbol, len: x_len };
                ranges[2 * span.class as usize + 1] = SymbolRange {
                    first_symbol: first_symbol.wrapping_add(x_len),
                    len: len - x_len,
                };
            }
            by_class[span.class as usize] = JoinSpan::new(span);
        }
        let has_binomial = spans.iter().any(|span| matches!(span.alphabet, Alphabet::Binomial(_)));
        Self { by_class, ranges, has_binomial }
    }

    /// Reads a chunk's words from bit `position` of `core`, and returns the position after them,
    /// or `None` if one is invalid. `LONG` is as for [`bits_at`].
    #[inline(always)]
    fn read_fixed<const LONG: bool>(
        &self,
        classes: &[u8; CHUNK],
        core: &CoreBytes,
        mut position: usize,
        symbols: &mut [u64; CHUNK],
    ) -> Option<usize> {
        for (classes, symbols) in
            classes.as_chunks::<4>().0.iter().zip(symbols.as_chunks_mut::<4>().0)
        {
            for (&class, symbol) in classes.iter().zip(symbols) {
                let span = &self.by_class[usize::from(class)];
                let index = bits_at::<LONG>(core, position % (64 * CHUNK))
                    .wrapping_shr(span.fixed_len.wrapping_neg());
                if index > span.last_index {
                    return None;
                }
                *symbol = span.first_symbol + index;
                position += span.fixed_len as usize;
            }
        }
        Some(position)
    }

    /// Like [`read_fixed`](Self::read_fixed), for any alphabets whose words fit `BYTES` bytes.
    /// Without `HAS_Y`, words of class Y are invalid.
    #[inline(always)]
    fn read_any<const BYTES: usize, const LONG: bool, const HAS_Y: bool>(
        &self,
        ranker: &mut Ranker<BYTES, CHUNK>,
        code: &SymbolCode,
        classes: &[u8; CHUNK],
        core: &CoreBytes,
        mut position: usize,
        symbols: &mut [u64; CHUNK],
    ) -> Option<usize> {
        let longest = code.recoding.width - 1;
        let mut ranges = [FIXED_RANGE; CHUNK];
        symbols.fill(0);
        let mut window = bits_at::<true>(core, position);
        for (at, &class) in classes.iter().enumerate() {
            let span = &self.by_class[usize::from(class)];
            if span.fixed_len > 0 {
                std::hint::cold_path();
                ranker.patterns[at] = [0; BYTES];
                let len;
                (symbols[at], len) = code.recoding.decode(class.into(), window)?;
                position += len as usize;
                window = bits_at::<true>(core, position);
                continue;
            }
            // Loaded before the word's length is known, so that the next word need not wait for it.
            let following = bits_at::<LONG>(&core[8..], position % (64 * CHUNK));

            // If the longest possible word has too few ones, it has enough zeros for class Y.
            let digits = window >> (64 - longest);
            let surplus = i64::from(digits.count_ones()) - i64::from(span.k);
            if !HAS_Y && surplus < 0 {
                return None;
            }
            let in_y = if HAS_Y { (surplus >> 63).cast_unsigned() } else { 0 };
            let as_x = digits ^ (in_y & ones(longest));
            let unused = nth_one(as_x, (surplus.cast_unsigned() ^ in_y) as usize);
            let len = longest - unused;
            window = window << len | following >> (64 - len);
            position += len as usize;

            // A word's index is the rank of the word with its last one moved to the front.
            let pattern = (as_x | 1 << longest) >> 1 >> unused;
            ranker.patterns[at].copy_from_slice(&pattern.to_le_bytes()[..BYTES]);
            ranges[at] = (2 * u16::from(class)).wrapping_sub(in_y as u16);
        }
        let mut is_valid = true;
        ranker.rank_all(
            #[inline(always)]
            |at, rank| {
                let range = &self.ranges[usize::from(ranges[at]) % self.ranges.len()];
                is_valid &= rank < range.len;
                symbols[at] = symbols[at].wrapping_add(range.first_symbol).wrapping_add(rank);
            },
        );
        is_valid.then_some(position)
    }
}

/// The position of the one that has `n` ones below it. It must exist.
#[inline(always)]
fn nth_one(mut bits: u64, n: usize) -> u32 {
    let in_low_byte = NTH_ONE[n % 64][bits as usize % 256];
    if in_low_byte < 8 {
        return in_low_byte.into();
    }
    std::hint::cold_path();
    for _ in 0..n {
        bits &= bits - 1;
    }
    bits.trailing_zeros()
}

impl Task for JoinTask<'_, '_, '_, WideJoiner> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, _ops: K) -> u64 {
        let (width, has_y) = (self.code.recoding.width, !self.code.recoding.has_p);
        if !self.joiner.has_binomial {
            return if width <= STEP {
                self.join_fixed::<false>()
            } else {
                self.join_fixed::<true>()
            };
        }
        match (width <= 33, has_y) {
            (true, true) => self.join_any::<4, false, true>(),
            (true, false) => self.join_any::<4, false, false>(),
            (false, true) => self.join_any::<8, true, true>(),
            (false, false) => self.join_any::<8, true, false>(),
        }
    }
}

impl JoinTask<'_, '_, '_, WideJoiner> {
    #[inline(always)]
    fn join_fixed<const LONG: bool>(self) -> u64 {
        let joiner = self.joiner;
        self.join_chunks(
            #[inline(always)]
            |classes, core, start, symbols| {
                joiner.read_fixed::<LONG>(classes, core, start, symbols)
            },
        )
    }

    #[inline(always)]
    fn join_any<const BYTES: usize, const LONG: bool, const HAS_Y: bool>(self) -> u64 {
        let (joiner, code, mut ranker) = (self.joiner, self.code, Ranker::new());
        self.join_chunks(
            #[inline(always)]
            |classes, core, start, symbols| {
                joiner.read_any::<BYTES, LONG, HAS_Y>(
                    &mut ranker,
                    code,
                    classes,
                    core,
                    start,
                    symbols,
                )
            },
        )
    }

    #[inline(always)]
    fn join_chunks(
        self,
        mut read_words: impl FnMut(&[u8; CHUNK], &CoreBytes, usize, &mut [u64; CHUNK]) -> Option<usize>,
    ) -> u64 {
        let Self { code, feed, symbols: count, out, .. } = self;
        let width = code.recoding.width;
        let (mut classes, mut symbols, mut spare) = ([0; CHUNK], [0; CHUNK], [0; _]);
        let mut done = 0;
        while count - done >= CHUNK as u64 {
            let mut flag = feed.flag;
            let Some(()) = code.flags.read_all(&mut flag, feed.flag_end, &mut classes) else {
                break;
            };
            let highest = classes.iter().fold(0, |highest, &class| class.max(highest));
            if u32::from(highest) >= code.recoding.class_count() {
                break;
            }
            let core: &CoreBytes = feed.core.upcoming_bytes(&mut spare);
            let start = feed.core.bit_in_byte();
            let Some(end) = read_words(&classes, core, start, &mut symbols) else { break };
            feed.core.skip((end - start) as u32);
            feed.flag = flag;
            if code.recoding.has_p {
                apply_p_bits(&mut symbols, width, feed);
            }
            out.put_symbols(&symbols, width);
            done += CHUNK as u64;
        }
        done
    }
}

#[inline(always)]
fn apply_p_bits(symbols: &mut [u64; CHUNK], width: u32, feed: &mut Feed<'_>) {
    for symbols in symbols.as_chunks_mut::<32>().0 {
        let p_bits = feed.pflag.take_step(32);
        for (at, symbol) in symbols.iter_mut().enumerate() {
            *symbol ^= (p_bits >> (31 - at) & 1).wrapping_neg() & ones(width);
        }
    }
}
