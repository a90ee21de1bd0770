//! Why a codec cannot be made, and why channels cannot be joined.

use thiserror::Error;

/// The environment variable that selects a kernel.
pub(crate) const KERNEL_VARIABLE: &str = "TERCET_KERNEL";

/// A scheme, or a parameter that goes with it, is not valid. The message says what is wrong.
///
/// ```
/// use tercet_binomial::{Codec, FlagForm};
///
/// let error = Codec::new("clone:A7,B3".parse()?, 8, FlagForm::Binary, 1).unwrap_err();
/// assert!(error.to_string().contains("72 too few"));
/// assert!(!error.is_environment());
/// # Ok::<(), tercet_binomial::SchemeError>(())
/// ```
#[derive(Clone, Debug, Error, PartialEq, Eq)]
#[error(transparent)]
#[non_exhaustive]
pub struct SchemeError(Invalid);

impl SchemeError {
    /// Whether the fault is in the `TERCET_KERNEL` variable rather than in the parameters.
    pub fn is_environment(&self) -> bool {
        matches!(self.0, Invalid::KernelName(_) | Invalid::KernelSupport { .. })
    }
}

impl From<Invalid> for SchemeError {
    fn from(cause: Invalid) -> Self {
        Self(cause)
    }
}

#[derive(Clone, Debug, Error, PartialEq, Eq)]
pub(crate) enum Invalid {
    #[error("unknown scheme {0:?}; use exact, binomial, binomial2, mv2 or clone:LIST")]
    SchemeName(String),
    #[error("unknown flag form {0:?}; use binary or unary")]
    FlagFormName(String),
    #[error("{0:?} is not a word; write up to 64 binary digits")]
    Word(String),
    #[error("the width must be 2 to 64 bits, not {0}")]
    Width(u32),
    #[error("the number of rounds must be 1 to 32, not {0}")]
    Rounds(u32),
    #[error(
        "the exact scheme supports width 8 only, not {0}; for other widths use the binomial scheme"
    )]
    ExactWidth(u32),
    #[error("the exact scheme has no unary flags; for those use the binomial scheme")]
    ExactFlagForm,
    #[error("a clone must list 1 to 256 alphabets, not {0}")]
    CloneLength(usize),
    #[error(
        "{0:?} is not an alphabet; write A5 (all 5-bit words), B3 (a binomial alphabet) or \
         A8x40 (the first 40 words), with numbers from 1"
    )]
    AlphabetSyntax(String),
    #[error("alphabet {name} does not fit width {width}: its number must be 1 to {width}")]
    AlphabetWidth { name: String, width: u32 },
    #[error("alphabet {name} asks for more words than the {size} it has at width {width}")]
    AlphabetCount { name: String, size: u128, width: u32 },
    #[error(
        "the clone's alphabets hold {words} words but width {width} has {symbols} symbols: {} too {}",
        words.abs_diff(*symbols),
        if words < symbols { "few" } else { "many" }
    )]
    CloneSize { words: u128, symbols: u128, width: u32 },
    #[error(
        "{KERNEL_VARIABLE} is {0:?}; use reference, portable, avx2, avx512 or neon, or unset it"
    )]
    KernelName(String),
    #[error("{KERNEL_VARIABLE} asks for {name}, but this processor supports only {available}")]
    KernelSupport { name: String, available: String },
}

/// The channels are not valid output of this codec for an input of the given length.
///
/// Channels carry no checksum: most damage joins to wrong bytes without this error.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum JoinError {
    /// The channels and the codec have different numbers of rounds.
    #[error("the channels record a different number of rounds than the scheme has")]
    RoundCount,
    /// A channel or a round is longer or shorter than its symbols need.
    #[error("the lengths of the channels do not match their contents")]
    Length,
    /// A flag names no class, or the core holds a word that its class lacks.
    #[error("the channels contain a flag or a word that is not valid in this scheme")]
    Code,
}
