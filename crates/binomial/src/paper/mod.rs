//! The schemes of the paper, in which each channel is its symbols' bits in order.
//!
//! [`SymbolCode`] is the reference, and codes one symbol at a time by arithmetic. The other coders
//! are faster, but handle only whole chunks and report no errors: they stop before a chunk that is
//! incomplete or invalid, and the reference does the rest of the round.

use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use crate::channels::{Channels, ChannelsRef, RoundBits, chain_rounds};
use crate::error::JoinError;
use crate::kernel::Kernel;
use crate::paper::bits::{BitReader, BitWriter, Feed, Sink};
use crate::paper::byte_join::ByteJoiner;
use crate::paper::byte_join_fixed::FixedJoiner;
use crate::paper::byte_split::ByteSplitter;
use crate::paper::recoding::Recoding;
use crate::paper::symbol_code::{JoinTask, SplitTask, SymbolCode};
use crate::paper::tables::{JoinTable, SplitTable};
use crate::paper::wide_join::WideJoiner;
use crate::paper::wide_split::WideSplitter;
use crate::scheme::FlagForm;
use crate::word::Row;

pub(crate) mod bits;
mod byte_join;
mod byte_join_fixed;
mod byte_split;
mod rank_tables;
pub(crate) mod recoding;
mod symbol_code;
mod tables;
mod wide_join;
mod wide_split;

/// Runs the rounds of a scheme, and bounds and checks the sizes of their channels.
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

    /// Splits the first `input_bits` of `input`, after which only zeros may follow.
    pub fn split(
        &self,
        kernel: Kernel,
        input: &[u8],
        mut input_bits: u64,
        rounds: usize,
        out: &mut Channels,
    ) {
        let mut flag = BitWriter::new(&mut out.flag);
        let mut pflag = BitWriter::new(&mut out.pflag);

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
            let mut feed = Feed {
                core: BitReader::new(core, 0),
                flag: BitReader::new(channels.flag, flag_start),
                pflag: BitReader::new(channels.pflag, pflag_start),
                flag_end,
            };
            let mut out = BitWriter::new(out);
            self.join_round(kernel, &mut feed, symbols, &mut out)?;
            out.finish();
            if (feed.core.position, feed.flag.position) != (rounds[round].core, flag_end) {
                return Err(JoinError::Length);
            }
            (flag_end, pflag_end) = (flag_start, pflag_start);
            Ok(())
        })?;
        out.truncate(len);
        Ok(())
    }

    /// Joins `bits` of one round's input from the channels at `positions`, which it advances.
    pub fn join_part(
        &self,
        kernel: Kernel,
        channels: [&[u8]; 3],
        (positions, flag_end): (&mut [u64; 3], u64),
        bits: u64,
        out: &mut Vec<u8>,
    ) -> Result<(), JoinError> {
        let [core, flag, pflag] = [0, 1, 2].map(|at| BitReader::new(channels[at], positions[at]));
        let (mut feed, mut writer) = (Feed { core, flag, pflag, flag_end }, BitWriter::new(out));
        self.join_round(kernel, &mut feed, self.symbol_count(bits), &mut writer)?;
        writer.finish();
        out.truncate(bits.div_ceil(8) as usize);
        *positions = [feed.core, feed.flag, feed.pflag].map(|reader| reader.position);
        Ok(())
    }

    fn join_round(
        &self,
        kernel: Kernel,
        feed: &mut Feed<'_>,
        symbols: u64,
        out: &mut BitWriter<'_>,
    ) -> Result<(), JoinError> {
        let code = &self.code;
        let done = if kernel.is_reference() {
            0
        } else {
            self.joiner.get_or_init(|| Joiner::new(code)).run(kernel, code, feed, symbols, out)
        };
        for _ in done..symbols {
            out.put_word(code.read(feed)?);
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

/// The fast splitters, in order of preference. The last takes any scheme.
enum Splitter {
    Bytes(Box<ByteSplitter>),
    Table(SplitTable),
    Wide(WideSplitter),
}

/// The fast joiners, likewise.
enum Joiner {
    FixedBytes(Box<FixedJoiner>),
    Bytes(ByteJoiner),
    Table(Box<JoinTable>),
    Wide(WideJoiner),
}

impl Splitter {
    pub fn new(code: &SymbolCode) -> Self {
        let bytes = ByteSplitter::new(code).map(Box::new).map(Self::Bytes);
        let narrow = bytes.or_else(|| SplitTable::new(code).map(Self::Table));
        narrow.unwrap_or_else(|| Self::Wide(WideSplitter::new(code)))
    }

    /// Splits whole chunks, up to `symbols` symbols, and returns how many symbols.
    pub fn run(
        &self,
        kernel: Kernel,
        code: &SymbolCode,
        input: &[u8],
        symbols: u64,
        sink: &mut Sink<'_, '_>,
    ) -> u64 {
        match self {
            Self::Bytes(splitter) => {
                kernel.run(SplitTask { splitter: &**splitter, code, input, symbols, sink })
            }
            Self::Table(table) => table.split(input, symbols, sink),
            Self::Wide(splitter) => kernel.run(SplitTask { splitter, code, input, symbols, sink }),
        }
    }
}

impl Joiner {
    pub fn new(code: &SymbolCode) -> Self {
        let fixed = FixedJoiner::new(code).map(Box::new).map(Self::FixedBytes);
        let bytes = fixed.or_else(|| ByteJoiner::new(code).map(Self::Bytes));
        let narrow = bytes.or_else(|| JoinTable::new(code).map(Box::new).map(Self::Table));
        narrow.unwrap_or_else(|| Self::Wide(WideJoiner::new(code)))
    }

    /// Joins whole, valid chunks, up to `symbols` symbols, and returns how many symbols.
    pub fn run(
        &self,
        kernel: Kernel,
        code: &SymbolCode,
        feed: &mut Feed<'_>,
        symbols: u64,
        out: &mut BitWriter<'_>,
    ) -> u64 {
        match self {
            Self::FixedBytes(joiner) => {
                kernel.run(JoinTask { joiner: &**joiner, code, feed, symbols, out })
            }
            Self::Bytes(joiner) => kernel.run(JoinTask { joiner, code, feed, symbols, out }),
            Self::Table(table) => table.join(feed, symbols, out),
            Self::Wide(joiner) => kernel.run(JoinTask { joiner, code, feed, symbols, out }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A fast coder that gave up early would go unnoticed, since the reference does the rest.
    #[test]
    fn the_fast_coders_leave_only_the_last_chunk_of_valid_data() {
        const SYMBOLS: u64 = 8192;
        let mut input = vec![0; 8 * SYMBOLS as usize];
        blake3::Hasher::new().finalize_xof().fill(&mut input);
        input[1000..2000].fill(0);
        input[2500..3500].fill(0xff);
        let schemes = [Recoding::binomial, Recoding::binomial2, Recoding::mv2];
        let settings = [
            (8, FlagForm::Binary),
            (8, FlagForm::Unary),
            (12, FlagForm::Binary),
            (32, FlagForm::Binary),
            (41, FlagForm::Unary),
            (64, FlagForm::Binary),
        ];
        for kernel in Kernel::available() {
            for (scheme, (width, form)) in
                schemes.iter().flat_map(|scheme| settings.map(|setting| (scheme, setting)))
            {
                let code = SymbolCode::new(scheme(width), form);
                let [mut core, mut flag, mut pflag, mut out] = [const { Vec::new() }; 4];
                let (mut flags, mut p_bits) =
                    (BitWriter::new(&mut flag), BitWriter::new(&mut pflag));
                let mut sink =
                    Sink { core: BitWriter::new(&mut core), flag: &mut flags, pflag: &mut p_bits };
                let input = &input[..(SYMBOLS / 8) as usize * width as usize];
                let split = Splitter::new(&code).run(kernel, &code, input, SYMBOLS, &mut sink);
                sink.core.finish();
                let flag_end = flags.position();
                flags.finish();
                p_bits.finish();

                let [core, flag, pflag] =
                    [&core, &flag, &pflag].map(|bytes| BitReader::new(bytes, 0));
                let mut feed = Feed { core, flag, pflag, flag_end };
                let joined = Joiner::new(&code).run(
                    kernel,
                    &code,
                    &mut feed,
                    split,
                    &mut BitWriter::new(&mut out),
                );
                assert!(
                    joined > SYMBOLS - 80,
                    "{kernel}, width {width}: {split} split, {joined} joined"
                );
            }
        }
    }
}
