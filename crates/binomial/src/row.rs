//! What one symbol becomes: a row of a scheme's table.

use std::fmt;

use crate::word::Word;

/// One symbol and what each channel gets for it. See [`Codec::rows`](crate::Codec::rows).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Row {
    /// The input symbol.
    pub symbol: Word,
    /// The number of the alphabet that the symbol falls in.
    pub class: u32,
    /// The bits for the flag channel.
    pub flag: Flag,
    /// The bits for the core channel.
    pub core: Word,
    /// The bit for the P-flag channel, if the scheme has one.
    pub p: Option<bool>,
}

/// The flag bits of one symbol, displayed as digits. A unary flag can be longer than a [`Word`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Flag {
    pub(crate) head: Word,
    pub(crate) trailing_zeros: u32,
}

impl Flag {
    pub(crate) fn binary(head: Word) -> Self {
        Self { head, trailing_zeros: 0 }
    }

    pub(crate) fn unary(class: u32) -> Self {
        Self { head: Word::low(1, 1), trailing_zeros: class }
    }

    pub(crate) fn len(self) -> u32 {
        self.head.len() + self.trailing_zeros
    }
}

impl fmt::Display for Flag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let zeros = "0".repeat(self.trailing_zeros as usize);
        f.pad(&format!("{}{zeros}", self.head))
    }
}
