//! Short strings of bits (symbols, core words and binomial numbers), and the row of them that one
//! symbol becomes.

use std::fmt;
use std::str::FromStr;

use crate::error::{Invalid, SchemeError};

/// A string of 0 to 64 bits. Leading zeros count: `01` and `1` differ.
///
/// ```
/// use tercet_binomial::Word;
///
/// let word = Word::new(0b0101, 4).unwrap();
/// assert_eq!(word.to_string(), "0101");
/// assert_eq!(word.complement().to_string(), "1010");
/// assert_eq!(Word::new(0b100, 2), None);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Word {
    bits: u64,
    len: u32,
}

impl Word {
    /// Writes `bits` with `len` digits. `None` if it does not fit or `len` is above 64.
    pub fn new(bits: u64, len: u32) -> Option<Self> {
        (len <= 64 && bits <= ones(len)).then_some(Self { bits, len })
    }

    /// [`new`](Self::new) for bits that are known to fit.
    #[inline(always)]
    pub(crate) fn from_parts(bits: u64, len: u32) -> Self {
        Self { bits, len }
    }

    /// The last `len` digits of `bits`.
    pub(crate) fn low(bits: u64, len: u32) -> Self {
        let bits = bits & ones(len);
        Self { bits, len }
    }

    /// The first `len` digits of `window`.
    pub(crate) fn high(window: u64, len: u32) -> Self {
        let bits = window.unbounded_shr(64 - len);
        Self { bits, len }
    }

    /// The digits as a binary number, the first being the most significant.
    pub fn bits(self) -> u64 {
        self.bits
    }

    /// The number of digits.
    pub fn len(self) -> u32 {
        self.len
    }

    /// Whether the word has no digits.
    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// Operation P: every digit inverted. It turns `X_k` into `Y_(n-k)` and back.
    #[must_use]
    pub fn complement(self) -> Self {
        Self::low(!self.bits, self.len)
    }

    /// The digits at the top of a `u64`, followed by zeros.
    pub(crate) fn left_aligned(self) -> u64 {
        self.bits.unbounded_shl(64 - self.len)
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:064b}", self.bits)[64 - self.len as usize..])
    }
}

/// Reads binary digits, as [`Display`](fmt::Display) writes them.
///
/// ```
/// use tercet_binomial::Word;
///
/// assert_eq!("0101".parse(), Ok(Word::new(5, 4).unwrap()));
/// assert!("012".parse::<Word>().is_err() && "1".repeat(65).parse::<Word>().is_err());
/// ```
impl FromStr for Word {
    type Err = SchemeError;

    fn from_str(text: &str) -> Result<Self, SchemeError> {
        let append = |word: Self, digit: char| {
            Self::new(word.bits << 1 | u64::from(digit.to_digit(2)?), word.len + 1)
        };
        text.chars()
            .try_fold(Self::default(), append)
            .ok_or_else(|| Invalid::Word(text.into()).into())
    }
}

/// The number whose low `len` bits are set.
pub(crate) const fn ones(len: u32) -> u64 {
    !u64::MAX.unbounded_shl(len)
}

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
