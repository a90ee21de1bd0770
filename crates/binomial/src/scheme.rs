//! The names of schemes and flag forms, as typed by users and stored in sets.

use std::fmt;
use std::str::FromStr;

use crate::error::{Invalid, SchemeError};

const MAX_ALPHABETS: usize = 256;

/// A way to recode symbols. Each scheme has exactly one text.
///
/// ```
/// use tercet_binomial::Scheme;
///
/// assert_eq!("exact".parse(), Ok(Scheme::default()));
/// let clone: Scheme = "clone:A5,B3,A8x168".parse()?;
/// assert_eq!(clone.to_string(), "clone:A5,B3,A8x168");
/// # Ok::<(), tercet_binomial::SchemeError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// `exact`: the classes of `binomial` at width 8, storing each word's value instead of its
    /// digits, so that the three channels add up to the size of the input.
    #[default]
    Exact,
    /// `binomial`: words of class X in the core, and operation P in a third channel.
    Binomial,
    /// `binomial2`: whole binomial alphabets, in two channels.
    Binomial2,
    /// `mv2`: all words of length 1, then of length 2, and so on.
    Mv2,
    /// `clone:LIST`: any list of fixed-length and binomial alphabets. Made by parsing.
    Clone(CloneList),
}

impl FromStr for Scheme {
    type Err = SchemeError;

    fn from_str(text: &str) -> Result<Self, SchemeError> {
        match text {
            "exact" => Ok(Self::Exact),
            "binomial" => Ok(Self::Binomial),
            "binomial2" => Ok(Self::Binomial2),
            "mv2" => Ok(Self::Mv2),
            _ => match text.strip_prefix("clone:") {
                Some(list) => Ok(Self::Clone(CloneList::parse(list)?)),
                None => Err(Invalid::SchemeName(text.into()).into()),
            },
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact => f.pad("exact"),
            Self::Binomial => f.pad("binomial"),
            Self::Binomial2 => f.pad("binomial2"),
            Self::Mv2 => f.pad("mv2"),
            Self::Clone(list) => f.pad(&format!("clone:{list}")),
        }
    }
}

/// The alphabets of a clone, displayed as `A5,B3,A8x40`. Whether they fit a width is checked by
/// [`Codec::new`](crate::Codec::new).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CloneList(pub(crate) Vec<CloneEntry>);

impl CloneList {
    fn parse(list: &str) -> Result<Self, Invalid> {
        let names = list.split(',');
        let count = if list.is_empty() { 0 } else { names.clone().count() };
        if !(1..=MAX_ALPHABETS).contains(&count) {
            return Err(Invalid::CloneLength(count));
        }
        names
            .map(|name| CloneEntry::parse(name).ok_or_else(|| Invalid::AlphabetSyntax(name.into())))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl fmt::Display for CloneList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.0.iter().map(CloneEntry::to_string).collect();
        f.pad(&names.join(","))
    }
}

/// `Ak` or `Bk`, perhaps cut down to its first `count` words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct CloneEntry {
    pub binomial: bool,
    pub k: u32,
    pub count: Option<u128>,
}

impl CloneEntry {
    fn parse(name: &str) -> Option<Self> {
        let numbers = name.strip_prefix(['A', 'B'])?;
        let (k, count) = match numbers.split_once('x') {
            Some((k, count)) => (k, Some(positive(count)?)),
            None => (numbers, None),
        };
        Some(Self { binomial: name.starts_with('B'), k: positive(k)?, count })
    }
}

/// Refuses a sign or a leading zero, so that a number has one spelling.
fn positive<T: FromStr>(digits: &str) -> Option<T> {
    let canonical = digits.starts_with(|first| matches!(first, '1'..='9'));
    digits.parse().ok().filter(|_| canonical)
}

impl fmt::Display for CloneEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.binomial { 'B' } else { 'A' }, self.k)?;
        self.count.map_or(Ok(()), |count| write!(f, "x{count}"))
    }
}

/// How a class is written to the flag channel.
///
/// ```
/// use tercet_binomial::FlagForm;
///
/// assert_eq!("unary".parse(), Ok(FlagForm::Unary));
/// assert_eq!(FlagForm::default().to_string(), "binary");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FlagForm {
    /// `binary`: the class, in the fewest bits that hold every class.
    #[default]
    Binary,
    /// `unary`: a 1, then as many zeros as the class.
    Unary,
}

impl FromStr for FlagForm {
    type Err = SchemeError;

    fn from_str(text: &str) -> Result<Self, SchemeError> {
        match text {
            "binary" => Ok(Self::Binary),
            "unary" => Ok(Self::Unary),
            _ => Err(Invalid::FlagFormName(text.into()).into()),
        }
    }
}

impl fmt::Display for FlagForm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Binary => "binary",
            Self::Unary => "unary",
        })
    }
}
