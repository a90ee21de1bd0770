//! The output of a split, and the buffers that its rounds pass through.

use std::cell::RefCell;

/// The channels of one input. Keep one for many calls of [`Codec::split`](crate::Codec::split),
/// which reuses its buffers.
///
/// ```
/// use tercet_binomial::{Channels, Codec, FlagForm, RoundBits, Scheme};
///
/// let mut channels = Channels::default();
/// Codec::new(Scheme::Binomial, 8, FlagForm::Binary, 1)?.split(&[0x09], &mut channels);
/// assert_eq!(channels.core, [0b011_00000]);
/// assert_eq!(channels.flag, [0b010_00000]);
/// assert_eq!(channels.rounds, [RoundBits { core: 3, flag: 3 }]);
/// # Ok::<(), tercet_binomial::SchemeError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Channels {
    /// The core of the last round.
    pub core: Vec<u8>,
    /// The flags of every round, first round first.
    pub flag: Vec<u8>,
    /// The P bits of every round; empty in a two-channel scheme.
    pub pflag: Vec<u8>,
    /// What each round made, first round first.
    pub rounds: Vec<RoundBits>,
}

impl Channels {
    /// Borrows the channels for [`Codec::join`](crate::Codec::join).
    pub fn view(&self) -> ChannelsRef<'_> {
        ChannelsRef { core: &self.core, flag: &self.flag, pflag: &self.pflag, rounds: &self.rounds }
    }
}

/// [`Channels`] that are stored elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelsRef<'a> {
    /// The core of the last round.
    pub core: &'a [u8],
    /// The flags of every round, first round first.
    pub flag: &'a [u8],
    /// The P bits of every round; empty in a two-channel scheme.
    pub pflag: &'a [u8],
    /// What each round made, first round first.
    pub rounds: &'a [RoundBits],
}

/// How many bits one round made. The number of P bits follows from the round's input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RoundBits {
    /// The bits of core, which are the next round's input.
    pub core: u64,
    /// The bits added to the flag channel.
    pub flag: u64,
}

/// Calls `step` `steps` times, alternating between two buffers so that each call reads the output
/// of the one before. The first reads `first` and the last writes `last`. A call gets its number,
/// its input, and an output buffer with stale contents.
pub(crate) fn chain_rounds<E>(
    steps: usize,
    first: &[u8],
    last: &mut Vec<u8>,
    mut step: impl FnMut(usize, &[u8], &mut Vec<u8>) -> Result<(), E>,
) -> Result<(), E> {
    thread_local! {
        static SPARE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    }
    SPARE.with_borrow_mut(|spare| {
        let (mut target, mut source) = match steps % 2 {
            1 => (last, spare),
            _ => (spare, last),
        };
        for number in 0..steps {
            step(number, if number == 0 { first } else { source }, target)?;
            std::mem::swap(&mut target, &mut source);
        }
        Ok(())
    })
}
