//! Chooses the fast coder for a scheme.

use super::bits::BitWriter;
use super::byte_join::{ByteJoin, ByteJoiner};
use super::byte_join_fixed::{FixedJoin, FixedJoiner};
use super::byte_split::{ByteSplit, ByteSplitter};
use super::streams::{Sink, Source};
use super::symbol_code::SymbolCode;
use super::tables::{JoinTable, SplitTable};
use super::wide_join::WideJoin;
use super::wide_split::{WideSplit, WideSplitter};
use super::wide_words::WordReader;
use crate::kernel::dispatch::Kernel;

/// The fast splitters, in order of preference. The last takes any scheme.
pub(super) enum Splitter {
    Bytes(Box<ByteSplitter>),
    Table(SplitTable),
    Wide(WideSplitter),
}

/// The fast joiners, likewise.
pub(super) enum Joiner {
    FixedBytes(Box<FixedJoiner>),
    Bytes(ByteJoiner),
    Table(Box<JoinTable>),
    Wide(WordReader),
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
            Self::Bytes(splitter) => kernel.run(ByteSplit { splitter, input, sink }),
            Self::Table(table) => table.split(input, symbols, sink),
            Self::Wide(splitter) => kernel.run(WideSplit { splitter, code, input, symbols, sink }),
        }
    }
}

impl Joiner {
    pub fn new(code: &SymbolCode) -> Self {
        let fixed = FixedJoiner::new(code).map(Box::new).map(Self::FixedBytes);
        let bytes = fixed.or_else(|| ByteJoiner::new(code).map(Self::Bytes));
        let narrow = bytes.or_else(|| JoinTable::new(code).map(Box::new).map(Self::Table));
        narrow.unwrap_or_else(|| Self::Wide(WordReader::new(code)))
    }

    /// Joins whole, valid chunks, up to `symbols` symbols, and returns how many symbols.
    pub fn run(
        &self,
        kernel: Kernel,
        code: &SymbolCode,
        source: &mut Source<'_>,
        symbols: u64,
        out: &mut BitWriter<'_>,
    ) -> u64 {
        match self {
            Self::FixedBytes(joiner) => kernel.run(FixedJoin { joiner, source, symbols, out }),
            Self::Bytes(joiner) => kernel.run(ByteJoin { joiner, source, symbols, out }),
            Self::Table(table) => table.join(source, symbols, out),
            Self::Wide(reader) => kernel.run(WideJoin { reader, code, source, symbols, out }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::paper::bits::BitReader;
    use crate::paper::recoding::Recoding;
    use crate::scheme::FlagForm;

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
                let mut source = Source { core, flag, pflag, flag_end };
                let joined = Joiner::new(&code).run(
                    kernel,
                    &code,
                    &mut source,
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
