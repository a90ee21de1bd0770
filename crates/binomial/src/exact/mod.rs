//! The `exact` scheme.
//!
//! Variable-length codes in a row can only be decoded serially. So each block sorts its codes into
//! five groups by their leading bits. All codes of a group have the same number of flag bits and
//! of core bits, and are stored as bit planes.

use std::convert::Infallible;

use crate::channels::{Channels, ChannelsRef, RoundBits, chain_rounds};
use crate::error::JoinError;
use crate::exact::join::{Join, MAX_OVERRUN};
use crate::exact::layout::{Appender, Feed, Sink, block_lengths, take_last};
use crate::exact::split::Split;
use crate::kernel::Kernel;

pub(crate) use layout::BLOCK;

pub(crate) mod code;
mod join;
mod layout;
mod reference;
mod split;

/// A block has 26 planes with at most 7 bits of padding each, and no other overhead.
const MAX_BLOCK_PADDING: u128 = 26 * 7 / 8;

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
    let (mut flag, mut pflag) = (Appender::new(&mut out.flag), Appender::new(&mut out.pflag));
    let Ok(()) = chain_rounds::<Infallible>(rounds, input, &mut out.core, |_, input, core| {
        let flag_start = flag.len();
        let mut sink = Sink { core: Appender::new(core), flag: &mut flag, pflag: &mut pflag };
        sink.reserve_for(input.len());
        if kernel.is_reference() {
            input.chunks(BLOCK).for_each(|block| reference::split(block, &mut sink));
        } else {
            kernel.run(Split { input, sink: &mut sink });
        }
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
    chain_rounds(rounds.len(), channels.core, out, |step, core, out| {
        let round = rounds.len() - 1 - step;
        let len = match round {
            0 => len,
            _ => whole_bytes(rounds[round - 1].core)?,
        };
        let mut feed = Feed {
            core,
            flag: take_last(&mut flag, whole_bytes(rounds[round].flag)?)?,
            pflag: take_last(&mut pflag, len.div_ceil(8))?,
        };
        join_round(kernel, &mut feed, len, out)?;
        match (feed.core, feed.flag) {
            ([], []) => Ok(()),
            _ => Err(JoinError::Length),
        }
    })
}

/// Joins `len` bytes of one round's input from the channels at `positions`, which it advances.
/// Unless the round ends there, `len` must be a number of whole blocks.
pub(crate) fn join_part(
    kernel: Kernel,
    channels: [&[u8]; 3],
    positions: &mut [u64; 3],
    len: usize,
    out: &mut Vec<u8>,
) -> Result<(), JoinError> {
    let [core, flag, pflag] = [0, 1, 2].map(|at| &channels[at][(positions[at] / 8) as usize..]);
    let mut feed = Feed { core, flag, pflag };
    join_round(kernel, &mut feed, len, out)?;
    let rests = [feed.core, feed.flag, feed.pflag];
    *positions = [0, 1, 2].map(|at| 8 * (channels[at].len() - rests[at].len()) as u64);
    Ok(())
}

fn join_round(
    kernel: Kernel,
    feed: &mut Feed<'_>,
    len: usize,
    out: &mut Vec<u8>,
) -> Result<(), JoinError> {
    let mut out = Appender::new(out);
    out.reserve(len + MAX_OVERRUN);
    if kernel.is_reference() {
        for len in block_lengths(len) {
            out.extend(&reference::join(feed, len)?);
        }
    } else {
        kernel.run(Join { feed, len, out: &mut out })?;
    }
    Ok(())
}

/// Checks the recorded lengths against `len` and the channels, before any of them sizes a buffer.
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
