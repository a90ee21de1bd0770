//! Exact fractions, for the coefficient of compression.

use std::fmt;

/// A fraction in lowest terms, displayed as `385/512`.
///
/// ```
/// use tercet_binomial::{Codec, FlagForm, Scheme};
///
/// let k = Codec::new(Scheme::Binomial, 4, FlagForm::Binary, 1)?.core_ratio();
/// assert_eq!((k.numerator(), k.denominator()), (9, 16));
/// assert_eq!(k.to_f64(), 0.5625);
/// # Ok::<(), tercet_binomial::SchemeError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ratio {
    numerator: u128,
    denominator: u128,
}

impl Ratio {
    pub(crate) fn new(numerator: u128, denominator: u128) -> Self {
        let (mut divisor, mut rest) = (denominator, numerator);
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        Self { numerator: numerator / divisor, denominator: denominator / divisor }
    }

    /// The numerator.
    pub fn numerator(self) -> u128 {
        self.numerator
    }

    /// The denominator, which is never 0.
    pub fn denominator(self) -> u128 {
        self.denominator
    }

    /// The quotient, rounded.
    pub fn to_f64(self) -> f64 {
        self.numerator as f64 / self.denominator as f64
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/{}", self.numerator, self.denominator))
    }
}
