//! The schemes of the paper: each channel is its symbols' bits, one after another.
//!
//! This module runs the rounds and codes single symbols by arithmetic. Where the width allows,
//! [`tables`] or [`classic`] takes over all but the last few symbols of a round.

mod bits;
mod classic;
mod flags;
mod recoding;
mod tables;

use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use bits::{BitReader, BitWriter};
use flags::FlagCode;
pub(crate) use recoding::Recoding;
use tables::{JoinTable, SplitTable};

use crate::channels::relay;
use crate::{Channels, ChannelsRef, FlagForm, JoinError, Kernel, RoundBits, Row, Word};

pub(crate) struct Coder {
    recoding: Recoding,
    flags: FlagCode,
    word_lengths: RangeInclusive<u32>,
    /// Built on first use, since most codecs only split or only join. `None` if too large.
    split_table: OnceLock<Option<SplitTable>>,
    join_table: OnceLock<Option<JoinTable>>,
}

/// The channels that a round writes.
struct Sink<'a, 'b> {
    core: BitWriter<'a>,
    flag: &'a mut BitWriter<'b>,
    pflag: &'a mut BitWriter<'b>,
}

/// The channels that a round reads.
#[derive(Clone, Copy)]
struct Source<'a> {
    core: BitReader<'a>,
    flag: BitReader<'a>,
    pflag: BitReader<'a>,
    flag_end: u64,
}

impl Coder {
    pub fn new(recoding: Recoding, flag_form: FlagForm) -> Self {
        let flags = FlagCode::new(flag_form, recoding.class_count());
        let (shortest, longest) = recoding
            .lengths()
            .fold((u32::MAX, 0), |(min, max), (len, _)| (min.min(len), max.max(len)));
        Self {
            recoding,
            flags,
            word_lengths: shortest..=longest,
            split_table: OnceLock::new(),
            join_table: OnceLock::new(),
        }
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

    /// The core bits of all symbols together.
    pub fn basic_file_core_bits(&self) -> u128 {
        let lengths = self.recoding.lengths();
        lengths.map(|(len, count)| u128::from(len) * count).sum()
    }

    /// Works backwards from the last round, finding the most that a bit of each round's input can
    /// cost in the end. That is far less than the longest flag and the longest word together where,
    /// as in `mv2`, no symbol has both.
    pub fn worst_case_len(&self, input_len: u64, rounds: u32) -> u128 {
        /// Costs are in fixed point, and always rounded up.
        const BIT: u128 = 1 << 16;
        let width = u128::from(self.recoding.width);
        // `n` bits of input cost at most `n * per_bit + for_padding`.
        let (mut per_bit, mut for_padding) = (BIT, 0);
        for _ in 0..rounds {
            let costs = self.recoding.longest_words().map(|(class, word_len)| {
                let side_bits = self.flags.flag(class).len() + u32::from(self.recoding.has_p);
                u128::from(side_bits) * BIT + u128::from(word_len) * per_bit
            });
            // No round shrinks the bound, so it also holds after each earlier one.
            per_bit = costs.fold(per_bit, |most, cost| most.max(cost.div_ceil(width)));
            for_padding += (width - 1) * per_bit;
        }
        let bits = (8 * u128::from(input_len) * per_bit + for_padding) / BIT;
        // Each of three channels ends in a partial byte.
        (bits + 3 * 7) / 8
    }

    fn symbol_count(&self, bits: u64) -> u64 {
        bits.div_ceil(self.recoding.width.into())
    }

    pub fn split(&self, kernel: Kernel, input: &[u8], rounds: usize, out: &mut Channels) {
        let mut flag = BitWriter::new(&mut out.flag);
        let mut pflag = BitWriter::new(&mut out.pflag);
        let mut input_bits = 8 * input.len() as u64;
        let Ok(()) = relay::<Infallible>(rounds, input, &mut out.core, |_, input, core| {
            let flag_start = flag.position();
            let mut sink = Sink { core: BitWriter::new(core), flag: &mut flag, pflag: &mut pflag };
            self.split_round(kernel, input, self.symbol_count(input_bits), &mut sink);
            input_bits = sink.core.position();
            sink.core.finish();
            out.rounds.push(RoundBits { core: input_bits, flag: flag.position() - flag_start });
            Ok(())
        });
        flag.finish();
        pflag.finish();
    }

    fn is_classic(&self) -> bool {
        self.recoding.has_p
            && self.recoding.width == 8
            && matches!(self.flags, FlagCode::Binary { .. })
    }

    fn split_round(&self, kernel: Kernel, bytes: &[u8], symbols: u64, sink: &mut Sink<'_, '_>) {
        let done = match kernel.is_reference() {
            true => 0,
            false if self.is_classic() => classic::split(bytes, sink) as u64,
            false => (self.split_table.get_or_init(|| SplitTable::new(self)).as_ref())
                .map_or(0, |table| table.split(bytes, symbols, sink)),
        };
        let mut input = BitReader::new(bytes, done * u64::from(self.recoding.width));
        for _ in done..symbols {
            let row = self.row(input.take(self.recoding.width));
            sink.core.put_word(row.core);
            sink.flag.put_word(row.flag.head);
            sink.flag.put_zeros(row.flag.trailing_zeros);
            if let Some(p) = row.p {
                sink.pflag.put(p.into(), 1);
            }
        }
    }

    pub fn join(
        &self,
        kernel: Kernel,
        channels: ChannelsRef<'_>,
        len: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), JoinError> {
        let input_bits = (len as u64).checked_mul(8).ok_or(JoinError::Length)?;
        let (mut flag_end, mut pflag_end) = self.check_lengths(channels, input_bits)?;
        let rounds = channels.rounds;
        relay(rounds.len(), channels.core, out, |step, core, out| {
            let round = rounds.len() - 1 - step;
            let symbols = self.symbol_count(match round {
                0 => input_bits,
                _ => rounds[round - 1].core,
            });
            let flag_start = flag_end - rounds[round].flag;
            let pflag_start = pflag_end - symbols * u64::from(self.recoding.has_p);
            let mut source = Source {
                core: BitReader::new(core, 0),
                flag: BitReader::new(channels.flag, flag_start),
                pflag: BitReader::new(channels.pflag, pflag_start),
                flag_end,
            };
            let mut out = BitWriter::new(out);
            self.join_round(kernel, &mut source, symbols, &mut out)?;
            out.finish();
            if (source.core.position, source.flag.position) != (rounds[round].core, flag_end) {
                return Err(JoinError::Length);
            }
            (flag_end, pflag_end) = (flag_start, pflag_start);
            Ok(())
        })?;
        out.truncate(len);
        Ok(())
    }

    fn join_round(
        &self,
        kernel: Kernel,
        source: &mut Source<'_>,
        symbols: u64,
        out: &mut BitWriter<'_>,
    ) -> Result<(), JoinError> {
        let done = match kernel.is_reference() {
            true => 0,
            false if self.is_classic() => classic::join(source, symbols, out),
            false => (self.join_table.get_or_init(|| JoinTable::new(self)).as_ref())
                .map_or(0, |table| table.join(source, symbols, out)),
        };
        for _ in done..symbols {
            let (symbol, len) = (self.flags.read(&mut source.flag, source.flag_end))
                .and_then(|class| self.recoding.decode(class, source.core.peek()))
                .ok_or(JoinError::Code)?;
            source.core.skip(len);
            let p = self.recoding.has_p && source.pflag.take(1) == 1;
            let symbol = self.recoding.apply_p(symbol, p);
            out.put_word(Word::low(symbol, self.recoding.width));
        }
        Ok(())
    }

    /// Ties the recorded lengths to the input's and to the channels, before any of them bounds a
    /// loop. Gives the bits in the flag and P-flag channels.
    fn check_lengths(
        &self,
        channels: ChannelsRef<'_>,
        input_bits: u64,
    ) -> Result<(u64, u64), JoinError> {
        let (mut core, mut flag, mut pflag) = (input_bits, 0u64, 0u64);
        for round in channels.rounds {
            let symbols = self.symbol_count(core);
            let possible = |bits, each: &RangeInclusive<u32>| {
                let total = |&len| symbols.saturating_mul(u64::from(len));
                (total(each.start())..=total(each.end())).contains(&bits)
            };
            if !possible(round.core, &self.word_lengths)
                || !possible(round.flag, &self.flags.lengths())
            {
                return Err(JoinError::Length);
            }
            core = round.core;
            flag = flag.saturating_add(round.flag);
            pflag = pflag.saturating_add(symbols * u64::from(self.recoding.has_p));
        }
        let stored = [channels.core, channels.flag, channels.pflag].map(|bytes| bytes.len() as u64);
        if stored != [core, flag, pflag].map(|bits| bits.div_ceil(8)) {
            return Err(JoinError::Length);
        }
        Ok((flag, pflag))
    }
}
