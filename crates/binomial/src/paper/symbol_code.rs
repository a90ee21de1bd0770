//! The reference coder for the paper's schemes: one symbol at a time, by arithmetic.

use std::ops::RangeInclusive;

use super::flags::FlagCode;
use super::recoding::Recoding;
use super::streams::{Sink, Source};
use crate::error::JoinError;
use crate::row::Row;
use crate::scheme::FlagForm;
use crate::word::Word;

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

    pub fn read(&self, source: &mut Source<'_>) -> Result<Word, JoinError> {
        let class = self.flags.read(&mut source.flag, source.flag_end).ok_or(JoinError::Code)?;
        let (symbol, len) =
            self.recoding.decode(class, source.core.peek()).ok_or(JoinError::Code)?;
        source.core.skip(len);
        let p = self.recoding.has_p && source.pflag.take(1) == 1;
        Ok(Word::low(self.recoding.apply_p(symbol, p), self.recoding.width))
    }
}
