//! The reference coder for the paper's schemes: one symbol at a time, by arithmetic.

use std::ops::RangeInclusive;

use super::bits::{BitReader, BitWriter, Feed, Sink};
use super::recoding::Recoding;
use crate::error::JoinError;
use crate::scheme::FlagForm;
use crate::word::{Flag, Row, Word, ones};

/// What each symbol adds to each channel.
pub(super) struct SymbolCode {
    pub recoding: Recoding,
    pub flags: FlagCode,
    pub word_lengths: RangeInclusive<u32>,
}

impl SymbolCode {
    pub fn new(recoding: Recoding, flag_form: FlagForm) -> Self {
        let flags = FlagCode::new(flag_form, recoding.class_count());
        let (shortest, longest) = recoding
            .lengths()
            .fold((u32::MAX, 0), |(min, max), (len, _)| (min.min(len), max.max(len)));
        Self { recoding, flags, word_lengths: shortest..=longest }
    }

    /// Whether symbols are bytes and flags have 3 bits, as in the named schemes by default.
    pub fn has_bytes_and_3_bit_flags(&self) -> bool {
        self.recoding.width == 8 && self.flags == FlagCode::Binary { len: 3 }
    }

    pub fn row(&self, symbol: u64) -> Row {
        let (class, core) = self.recoding.encode(symbol);
        Row {
            symbol: Word::low(symbol, self.recoding.width),
            class,
            flag: self.flags.flag(class),
            core,
            p: self.recoding.p_bit(symbol),
        }
    }

    pub fn write(&self, symbol: u64, sink: &mut Sink<'_, '_>) {
        let row = self.row(symbol);
        sink.core.put_word(row.core);
        self.flags.write(row.class, sink.flag);
        if let Some(p) = row.p {
            sink.pflag.put(p.into(), 1);
        }
    }

    pub fn read(&self, feed: &mut Feed<'_>) -> Result<Word, JoinError> {
        let class = self.flags.read(&mut feed.flag, feed.flag_end).ok_or(JoinError::Code)?;
        let (symbol, len) = self.recoding.decode(class, feed.core.peek()).ok_or(JoinError::Code)?;
        feed.core.skip(len);
        let p = self.recoding.has_p && feed.pflag.take(1) == 1;
        Ok(Word::low(self.recoding.apply_p(symbol, p), self.recoding.width))
    }
}

/// Splits the whole chunks among the first `symbols` symbols with a fast splitter, and returns how
/// many symbols.
pub(super) struct SplitTask<'a, 'b, 'c, S> {
    pub splitter: &'a S,
    pub code: &'a SymbolCode,
    pub input: &'a [u8],
    pub symbols: u64,
    pub sink: &'a mut Sink<'b, 'c>,
}

/// Joins whole, valid chunks with a fast joiner, up to `symbols` symbols, and returns how many.
pub(super) struct JoinTask<'a, 'b, 'c, J> {
    pub joiner: &'a J,
    pub code: &'a SymbolCode,
    pub feed: &'a mut Feed<'b>,
    pub symbols: u64,
    pub out: &'a mut BitWriter<'c>,
}

/// Eight flags in the bytes of a `u64` are packed in three steps, each joining neighbouring groups.
/// For each step: the flags in a group, and a one at the lowest bit of every pair of groups.
const PACKING_STEPS: [(u32, u64); 3] = [(1, 0x1_0001_0001_0001), (2, 0x1_0000_0001), (4, 1)];

/// The two ways to write a class to the flag channel.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FlagCode {
    Binary { len: u32 },
    Unary { class_count: u32 },
}

impl FlagCode {
    pub fn new(form: FlagForm, class_count: u32) -> Self {
        match form {
            FlagForm::Binary => Self::Binary { len: class_count.next_power_of_two().ilog2() },
            FlagForm::Unary => Self::Unary { class_count },
        }
    }

    /// The lengths that a flag can have.
    pub fn lengths(self) -> RangeInclusive<u32> {
        match self {
            Self::Binary { len } => len..=len,
            Self::Unary { class_count } => 1..=class_count,
        }
    }

    pub fn flag(self, class: u32) -> Flag {
        match self {
            Self::Binary { len } => Flag::binary(Word::low(class.into(), len)),
            Self::Unary { .. } => Flag::unary(class),
        }
    }

    #[inline]
    pub fn write(self, class: u32, flags: &mut BitWriter<'_>) {
        let flag = self.flag(class);
        flags.put_word(flag.head);
        flags.put_zeros(flag.trailing_zeros);
    }

    #[inline(always)]
    pub fn write_all(self, classes: &[u8; 256], flags: &mut BitWriter<'_>) {
        let Self::Binary { len } = self else {
            return classes.iter().for_each(|&class| self.write(class.into(), flags));
        };
        let mut packed = [0; 32];
        for (bits, &eight) in packed.iter_mut().zip(classes.as_chunks().0) {
            *bits = u64::from_be_bytes(eight);
            for (count, copies) in PACKING_STEPS {
                let low = ones(count * len) * copies;
                *bits = (*bits >> (8 * count) & low) << (count * len) | *bits & low;
            }
        }
        flags.put_all::<32>(|at| Word::from_parts(packed[at], 8 * len));
    }

    /// Reads a multiple of eight classes, as [`read`](Self::read) does. `None` if one is above 255.
    #[inline(always)]
    pub fn read_all(self, flags: &mut BitReader<'_>, end: u64, classes: &mut [u8]) -> Option<()> {
        let Self::Binary { len } = self else {
            for class in classes {
                *class = self.read(flags, end)?.try_into().ok()?;
            }
            return Some(());
        };
        for eight in classes.as_chunks_mut().0 {
            let mut bits = flags.take(8 * len);
            for (count, copies) in PACKING_STEPS.into_iter().rev() {
                let low = ones(count * len) * copies;
                bits = (bits >> (count * len) & low) << (8 * count) | bits & low;
            }
            *eight = bits.to_be_bytes();
        }
        Some(())
    }

    /// Reads one class, which may be out of range. A unary flag stops at the next 1 or at bit
    /// `end`, where the round's flags end; it is `None` if it does not start with a 1.
    pub fn read(self, flags: &mut BitReader<'_>, end: u64) -> Option<u32> {
        let class_count = match self {
            Self::Binary { len } => return Some(flags.take(len) as u32),
            Self::Unary { class_count } => class_count,
        };
        if flags.position >= end || flags.take(1) == 0 {
            return None;
        }
        let mut class = 0;
        loop {
            let zeros = u64::from(flags.peek().leading_zeros()).min(end - flags.position) as u32;
            flags.skip(zeros);
            class += zeros;
            if zeros < 64 || class >= class_count {
                return Some(class);
            }
        }
    }
}
