//! The entry point for splitting and joining: a scheme with checked parameters.

use std::fmt;
use std::sync::Arc;

use crate::channels::{Channels, ChannelsRef, RoundBits};
use crate::error::{Invalid, JoinError, SchemeError};
use crate::exact;
use crate::kernel::Kernel;
use crate::paper::Coder;
use crate::paper::recoding::Recoding;
use crate::scheme::{FlagForm, Scheme};
use crate::word::{Row, Word};

const MAX_LISTED_WIDTH: u32 = 16;

/// Splits bytes into channels and joins them again. Cheap to clone and to share between threads.
///
/// ```
/// use tercet_binomial::{Channels, Codec, FlagForm, Scheme};
///
/// let codec = Codec::new(Scheme::Mv2, 13, FlagForm::Unary, 3)?;
/// let (mut channels, mut restored) = (Channels::default(), Vec::new());
/// codec.split(b"any length", &mut channels);
/// codec.join(channels.view(), 10, &mut restored)?;
/// assert_eq!(restored, b"any length");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Codec {
    scheme: Scheme,
    width: u32,
    flag_form: FlagForm,
    rounds: u32,
    kernel: Kernel,
    pub(crate) engine: Engine,
}

#[derive(Clone)]
pub(crate) enum Engine {
    Exact,
    Paper(Arc<Coder>),
}

impl Codec {
    /// The most rounds that a codec can run.
    pub const MAX_ROUNDS: u32 = 32;

    /// A codec for `width`-bit symbols that recodes its own core until it has run `rounds` times.
    ///
    /// It uses the fastest [`Kernel`], unless the `TERCET_KERNEL` variable names another.
    ///
    /// # Errors
    ///
    /// The width is outside 2 to 64 or the rounds outside 1 to 32; `exact` has a width other than
    /// 8 or unary flags; a clone does not hold 2^width words; or `TERCET_KERNEL` names no kernel
    /// that this processor runs.
    pub fn new(
        scheme: Scheme,
        width: u32,
        flag_form: FlagForm,
        rounds: u32,
    ) -> Result<Self, SchemeError> {
        if !(2..=64).contains(&width) {
            return Err(Invalid::Width(width).into());
        }
        check_rounds(rounds)?;
        let paper = |recoding| Engine::Paper(Arc::new(Coder::new(recoding, flag_form)));
        let engine = match &scheme {
            Scheme::Exact if width != 8 => return Err(Invalid::ExactWidth(width).into()),
            Scheme::Exact if flag_form != FlagForm::Binary => {
                return Err(Invalid::ExactFlagForm.into());
            }
            Scheme::Exact => Engine::Exact,
            Scheme::Binomial => paper(Recoding::binomial(width)),
            Scheme::Binomial2 => paper(Recoding::binomial2(width)),
            Scheme::Mv2 => paper(Recoding::mv2(width)),
            Scheme::Clone(list) => paper(Recoding::from_list(list, width)?),
        };
        Ok(Self { scheme, width, flag_form, rounds, kernel: Kernel::from_environment()?, engine })
    }

    /// The scheme.
    pub fn scheme(&self) -> &Scheme {
        &self.scheme
    }

    /// The bits in a symbol.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// How classes are written.
    pub fn flag_form(&self) -> FlagForm {
        self.flag_form
    }

    /// How many times the recoding is applied.
    pub fn rounds(&self) -> u32 {
        self.rounds
    }

    /// The implementation in use.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// The same codec on another implementation. The bytes it makes stay the same.
    #[must_use]
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// The same codec with another number of rounds.
    ///
    /// # Errors
    ///
    /// `rounds` is outside 1 to 32.
    pub fn with_rounds(&self, rounds: u32) -> Result<Self, SchemeError> {
        check_rounds(rounds).map(|()| Self { rounds, ..self.clone() })
    }

    /// 3 if the scheme has a P-flag channel, else 2.
    pub fn channel_count(&self) -> usize {
        match self.scheme {
            Scheme::Exact | Scheme::Binomial => 3,
            Scheme::Binomial2 | Scheme::Mv2 | Scheme::Clone(_) => 2,
        }
    }

    /// A bound on the bytes of all channels together, after any round, for any input of at most
    /// `input_len` bytes. It saturates at `u64::MAX`.
    ///
    /// ```
    /// use tercet_binomial::{Codec, FlagForm, Scheme};
    ///
    /// // At most 7 bits of core, 3 of flag and 1 of P-flag for each byte, and padding.
    /// let codec = Codec::new(Scheme::Binomial, 8, FlagForm::Binary, 1)?;
    /// assert!((11_000..11_010).contains(&codec.worst_case_len(8000)));
    /// # Ok::<(), tercet_binomial::SchemeError>(())
    /// ```
    pub fn worst_case_len(&self, input_len: u64) -> u64 {
        let bound = match &self.engine {
            Engine::Exact => exact::worst_case_len(input_len, self.rounds),
            Engine::Paper(coder) => coder.worst_case_len(input_len, self.rounds),
        };
        bound.try_into().unwrap_or(u64::MAX)
    }

    /// Splits `input` into `out`, replacing its contents and reusing its buffers.
    pub fn split(&self, input: &[u8], out: &mut Channels) {
        out.rounds.clear();
        let rounds = self.rounds as usize;
        match &self.engine {
            Engine::Exact => exact::split(self.kernel, input, rounds, out),
            Engine::Paper(coder) => {
                coder.split(self.kernel, input, 8 * input.len() as u64, rounds, out)
            }
        }
    }

    /// Restores the `len` bytes that `channels` were split from, replacing the contents of `out`.
    ///
    /// Any channels are safe to pass: time and memory stay in proportion to
    /// [`worst_case_len(len)`](Self::worst_case_len).
    ///
    /// # Errors
    ///
    /// The channels cannot have come from `len` bytes. `out` is then empty.
    pub fn join(
        &self,
        channels: ChannelsRef<'_>,
        len: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), JoinError> {
        if channels.rounds.len() != self.rounds as usize {
            out.clear();
            return Err(JoinError::RoundCount);
        }
        match &self.engine {
            Engine::Exact => exact::join(self.kernel, channels, len, out),
            Engine::Paper(coder) => coder.join(self.kernel, channels, len, out),
        }
        .inspect_err(|_| out.clear())
    }

    /// What one round makes of each symbol, in ascending order. `None` above width 16.
    ///
    /// ```
    /// use tercet_binomial::{Codec, FlagForm, Scheme};
    ///
    /// let codec = Codec::new(Scheme::Binomial2, 6, FlagForm::Binary, 1)?;
    /// let row = codec.rows().unwrap().nth(7).unwrap();
    /// assert_eq!(format!("{} {} {}", row.symbol, row.flag, row.core), "000111 010 11");
    /// # Ok::<(), tercet_binomial::SchemeError>(())
    /// ```
    pub fn rows(&self) -> Option<impl Iterator<Item = Row> + use<>> {
        let codec = self.clone();
        let symbols = (self.width <= MAX_LISTED_WIDTH).then(|| 0..1 << self.width)?;
        Some(symbols.filter_map(move |symbol| codec.row(symbol)))
    }

    /// What one round makes of one symbol. `None` if that does not fit the width.
    pub fn row(&self, symbol: u64) -> Option<Row> {
        Word::new(symbol, self.width).map(|_| match &self.engine {
            Engine::Exact => exact::code::row(symbol as u8),
            Engine::Paper(coder) => coder.row(symbol),
        })
    }

    /// The bits in the core, the flag and the P-flag, without the zeros that fill their last bytes,
    /// for an input of `input_len` bytes that made these `rounds`. It saturates at `u64::MAX`.
    pub fn channel_bits(&self, input_len: u64, rounds: &[RoundBits]) -> [u64; 3] {
        let start = [input_len.saturating_mul(8), 0, 0];
        rounds.iter().fold(start, |[input, flag, pflag], round| {
            [round.core, flag.saturating_add(round.flag), pflag.saturating_add(self.p_bits(input))]
        })
    }

    /// The P bits of a round whose input has `input_bits`.
    pub(crate) fn p_bits(&self, input_bits: u64) -> u64 {
        match self.scheme {
            Scheme::Exact => input_bits.div_ceil(64) * 8,
            Scheme::Binomial => input_bits.div_ceil(self.width.into()),
            _ => 0,
        }
    }

    /// The coefficient of compression k: core bits over input bits, for one round over every
    /// symbol once. It leaves out the other channels, so it is not a saving.
    pub fn core_ratio(&self) -> Ratio {
        let core_bits = match &self.engine {
            Engine::Exact => exact::code::total_core_bits(),
            Engine::Paper(coder) => coder.total_core_bits(),
        };
        Ratio::new(core_bits, u128::from(self.width) << self.width)
    }
}

fn check_rounds(rounds: u32) -> Result<(), SchemeError> {
    if (1..=Codec::MAX_ROUNDS).contains(&rounds) {
        Ok(())
    } else {
        Err(Invalid::Rounds(rounds).into())
    }
}

/// One round of `exact`, as a set has by default. A `TERCET_KERNEL` that cannot run is ignored.
impl Default for Codec {
    fn default() -> Self {
        Self {
            scheme: Scheme::Exact,
            width: 8,
            flag_form: FlagForm::Binary,
            rounds: 1,
            kernel: Kernel::from_environment().unwrap_or_else(|_| Kernel::fastest()),
            engine: Engine::Exact,
        }
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Codec")
            .field("scheme", &self.scheme)
            .field("width", &self.width)
            .field("flag_form", &self.flag_form)
            .field("rounds", &self.rounds)
            .field("kernel", &self.kernel)
            .finish_non_exhaustive()
    }
}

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
    fn new(numerator: u128, denominator: u128) -> Self {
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
