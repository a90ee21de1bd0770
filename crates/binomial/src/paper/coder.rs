//! Runs the rounds of a paper scheme, and bounds and checks the sizes of their channels.

use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use super::bits::{BitReader, BitWriter};
use super::fast::{Joiner, Splitter};
use super::recoding::Recoding;
use super::streams::{Sink, Source};
use super::symbol_code::SymbolCode;
use crate::channels::{Channels, ChannelsRef, RoundBits, chain_rounds};
use crate::error::JoinError;
use crate::kernel::dispatch::Kernel;
use crate::row::Row;
use crate::scheme::FlagForm;

pub(crate) struct Coder {
    code: SymbolCode,
    /// Built on first use, since most codecs only split or only join.
    splitter: OnceLock<Splitter>,
    joiner: OnceLock<Joiner>,
}

impl Coder {
    pub fn new(recoding: Recoding, flag_form: FlagForm) -> Self {
        Self {
            code: SymbolCode::new(recoding, flag_form),
            splitter: OnceLock::new(),
            joiner: OnceLock::new(),
        }
    }

    pub fn row(&self, symbol: u64) -> Row {
        self.code.row(symbol)
    }

    /// The core bits of all symbols together.
    pub fn total_core_bits(&self) -> u128 {
        let lengths = self.code.recoding.lengths();
        lengths.map(|(len, count)| u128::from(len) * count).sum()
    }

    /// Works backwards from the last round, finding the most that a bit of each round's input can
    /// cost in the end. That is far less than the longest flag and the longest word together where,
    /// as in `mv2`, no symbol has both.
    pub fn worst_case_len(&self, input_len: u64, rounds: u32) -> u128 {
        /// Costs are in fixed point, and always rounded up.
        const BIT: u128 = 1 << 16;
        let width = u128::from(self.code.recoding.width);
        // `n` bits of input cost at most `n * per_bit + for_padding`.
        let (mut per_bit, mut for_padding) = (BIT, 0);
        for _ in 0..rounds {
            let costs = self.code.recoding.longest_words().map(|(class, word_len)| {
                let side_bits =
                    self.code.flags.flag(class).len() + u32::from(self.code.recoding.has_p);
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
        bits.div_ceil(self.code.recoding.width.into())
    }

    pub fn split(&self, kernel: Kernel, input: &[u8], rounds: usize, out: &mut Channels) {
        let mut flag = BitWriter::new(&mut out.flag);
        let mut pflag = BitWriter::new(&mut out.pflag);
        let mut input_bits = 8 * input.len() as u64;
        let Ok(()) = chain_rounds::<Infallible>(rounds, input, &mut out.core, |_, input, core| {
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

    fn split_round(&self, kernel: Kernel, input: &[u8], symbols: u64, sink: &mut Sink<'_, '_>) {
        let (code, width) = (&self.code, self.code.recoding.width);
        let done = if kernel.is_reference() {
            0
        } else {
            self.splitter
                .get_or_init(|| Splitter::new(code))
                .run(kernel, code, input, symbols, sink)
        };
        let mut input = BitReader::new(input, done * u64::from(width));
        for _ in done..symbols {
            code.write(input.take(width), sink);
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
        chain_rounds(rounds.len(), channels.core, out, |step, core, out| {
            let round = rounds.len() - 1 - step;
            let symbols = self.symbol_count(match round {
                0 => input_bits,
                _ => rounds[round - 1].core,
            });
            let flag_start = flag_end - rounds[round].flag;
            let pflag_start = pflag_end - symbols * u64::from(self.code.recoding.has_p);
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
        let code = &self.code;
        let done = if kernel.is_reference() {
            0
        } else {
            self.joiner.get_or_init(|| Joiner::new(code)).run(kernel, code, source, symbols, out)
        };
        for _ in done..symbols {
            out.put_word(code.read(source)?);
        }
        Ok(())
    }

    /// Checks the recorded lengths against the input's and the channels, before any of them bounds a
    /// loop. Returns the bits in the flag and P-flag channels.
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
            if !possible(round.core, &self.code.word_lengths)
                || !possible(round.flag, &self.code.flags.lengths())
            {
                return Err(JoinError::Length);
            }
            core = round.core;
            flag = flag.saturating_add(round.flag);
            pflag = pflag.saturating_add(symbols * u64::from(self.code.recoding.has_p));
        }
        let stored = [channels.core, channels.flag, channels.pflag].map(|bytes| bytes.len() as u64);
        if stored != [core, flag, pflag].map(|bits| bits.div_ceil(8)) {
            return Err(JoinError::Length);
        }
        Ok((flag, pflag))
    }
}
