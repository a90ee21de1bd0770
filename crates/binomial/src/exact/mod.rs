//! The `exact` scheme: rounds, blocks and the bounds on their sizes.
//!
//! Codes written one after another could only be read one after another. So each block sorts its
//! codes into five groups by run size, peeling one group off at each leading bit. Within a group
//! all codes divide alike between flag and core, and are stored as bit planes.

mod code;
mod join;
mod reference;
mod split;
mod tiles;

use std::convert::Infallible;

pub(crate) use code::{basic_file_core_bits, row};

use crate::channels::relay;
use crate::kernel::ROW;
use crate::{Channels, ChannelsRef, JoinError, Kernel, RoundBits};

/// The bytes that are sorted together: enough to make the padding small, and few enough to stay
/// in a first-level cache.
const BLOCK: usize = 16 * 1024;
/// A block has 26 planes with at most 7 bits of padding each, and no other overhead.
const MAX_BLOCK_PADDING: u128 = 26 * 7 / 8;

/// The channels that a round appends to.
struct Sink<'a> {
    core: &'a mut Vec<u8>,
    flag: &'a mut Vec<u8>,
    pflag: &'a mut Vec<u8>,
}

impl Sink<'_> {
    /// Makes room for what `len` random bytes give: shares of 61, 51 and 16 in 128, and some slack.
    fn reserve_for(&mut self, len: usize) {
        let share = len.div_ceil(128);
        self.core.reserve(62 * share);
        self.flag.reserve(52 * share);
        self.pflag.reserve(16 * share);
    }
}

/// What is left to read of a round's channels.
struct Source<'a> {
    core: &'a [u8],
    flag: &'a [u8],
    pflag: &'a [u8],
}

fn take<'a>(channel: &mut &'a [u8], len: usize) -> Result<&'a [u8], JoinError> {
    channel.split_off(..len).ok_or(JoinError::Length)
}

fn take_last<'a>(channel: &mut &'a [u8], len: usize) -> Result<&'a [u8], JoinError> {
    let start = channel.len().checked_sub(len);
    let last = start.and_then(|start| channel.split_off(start..));
    last.ok_or(JoinError::Length)
}

fn max_padding(len: u128) -> u128 {
    len.div_ceil(BLOCK as u128) * MAX_BLOCK_PADDING
}

/// At most 5 bits of each byte go to the core.
fn max_core_len(len: u128) -> u128 {
    5 * len / 8 + max_padding(len)
}

pub(crate) fn worst_case_len(input_len: u64, rounds: u32) -> u128 {
    let mut len = u128::from(input_len);
    let mut total = len;
    for _ in 0..rounds {
        total += max_padding(len);
        len = max_core_len(len);
    }
    total
}

pub(crate) fn split(kernel: Kernel, input: &[u8], rounds: usize, out: &mut Channels) {
    let Ok(()) = relay::<Infallible>(rounds, input, &mut out.core, |_, input, core| {
        core.clear();
        let flag_start = out.flag.len();
        let mut sink = Sink { core, flag: &mut out.flag, pflag: &mut out.pflag };
        sink.reserve_for(input.len());
        kernel.run(split::Split { input, sink: &mut sink });
        out.rounds.push(RoundBits {
            core: 8 * sink.core.len() as u64,
            flag: 8 * (sink.flag.len() - flag_start) as u64,
        });
        Ok(())
    });
}

pub(crate) fn join(
    kernel: Kernel,
    channels: ChannelsRef<'_>,
    len: usize,
    out: &mut Vec<u8>,
) -> Result<(), JoinError> {
    check_lengths(channels, len)?;
    let (rounds, mut flag, mut pflag) = (channels.rounds, channels.flag, channels.pflag);
    relay(rounds.len(), channels.core, out, |step, core, out| {
        let round = rounds.len() - 1 - step;
        let len = match round {
            0 => len,
            _ => whole_bytes(rounds[round - 1].core)?,
        };
        let mut source = Source {
            core,
            flag: take_last(&mut flag, whole_bytes(rounds[round].flag)?)?,
            pflag: take_last(&mut pflag, len.div_ceil(8))?,
        };
        out.clear();
        // The fast kernels write whole rows, and cut the last one back.
        out.reserve(len.next_multiple_of(ROW));
        kernel.run(join::Join { source: &mut source, len, out })?;
        match (source.core, source.flag) {
            ([], []) => Ok(()),
            _ => Err(JoinError::Length),
        }
    })
}

/// Ties the recorded lengths to `len` and to the channels, before any of them sizes a buffer.
fn check_lengths(channels: ChannelsRef<'_>, len: usize) -> Result<(), JoinError> {
    let (mut len, mut flag_len, mut pflag_len) = (len as u128, 0, 0);
    for round in channels.rounds {
        let core_len = whole_bytes(round.core)? as u128;
        if core_len > max_core_len(len) {
            return Err(JoinError::Length);
        }
        flag_len += whole_bytes(round.flag)? as u128;
        pflag_len += len.div_ceil(8);
        len = core_len;
    }
    let stored = [channels.core, channels.flag, channels.pflag].map(|bytes| bytes.len() as u128);
    if stored != [len, flag_len, pflag_len] {
        return Err(JoinError::Length);
    }
    Ok(())
}

fn whole_bytes(bits: u64) -> Result<usize, JoinError> {
    match usize::try_from(bits / 8) {
        Ok(bytes) if bits.is_multiple_of(8) => Ok(bytes),
        _ => Err(JoinError::Length),
    }
}
