//! Joining symbols that are too wide for a table of all of them.

use super::bits::{BitWriter, STEP};
use super::rank_table::Ranker;
use super::streams::Source;
use super::symbol_code::SymbolCode;
use super::wide_words::{CHUNK, CoreBytes, WordReader};
use crate::kernel::row_ops::{RowOps, Task};
use crate::word::ones;

/// Joins whole chunks, up to `symbols` symbols, and returns how many symbols.
pub(super) struct WideJoin<'a, 'b, 'c> {
    pub reader: &'a WordReader,
    pub code: &'a SymbolCode,
    pub source: &'a mut Source<'b>,
    pub symbols: u64,
    pub out: &'a mut BitWriter<'c>,
}

impl Task for WideJoin<'_, '_, '_> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, _ops: K) -> u64 {
        let (width, has_y) = (self.code.recoding.width, !self.code.recoding.has_p);
        if !self.reader.has_binomial {
            return if width <= STEP {
                self.join_fixed::<false>()
            } else {
                self.join_fixed::<true>()
            };
        }
        match (width <= 33, has_y) {
            (true, true) => self.join_any::<4, false, true>(),
            (true, false) => self.join_any::<4, false, false>(),
            (false, true) => self.join_any::<8, true, true>(),
            (false, false) => self.join_any::<8, true, false>(),
        }
    }
}

impl WideJoin<'_, '_, '_> {
    #[inline(always)]
    fn join_fixed<const LONG: bool>(self) -> u64 {
        let reader = self.reader;
        self.join_chunks(
            #[inline(always)]
            |classes, core, start, symbols| {
                reader.read_fixed::<LONG>(classes, core, start, symbols)
            },
        )
    }

    #[inline(always)]
    fn join_any<const BYTES: usize, const LONG: bool, const HAS_Y: bool>(self) -> u64 {
        let (reader, code, mut ranker) = (self.reader, self.code, Ranker::new());
        self.join_chunks(
            #[inline(always)]
            |classes, core, start, symbols| {
                reader.read_any::<BYTES, LONG, HAS_Y>(
                    &mut ranker,
                    code,
                    classes,
                    core,
                    start,
                    symbols,
                )
            },
        )
    }

    #[inline(always)]
    fn join_chunks(
        self,
        mut read_words: impl FnMut(&[u8; CHUNK], &CoreBytes, usize, &mut [u64; CHUNK]) -> Option<usize>,
    ) -> u64 {
        let Self { code, source, symbols: count, out, .. } = self;
        let width = code.recoding.width;
        let (mut classes, mut symbols, mut spare) = ([0; CHUNK], [0; CHUNK], [0; _]);
        let mut done = 0;
        while count - done >= CHUNK as u64 {
            let mut flag = source.flag;
            let Some(()) = code.flags.read_all(&mut flag, source.flag_end, &mut classes) else {
                break;
            };
            let highest = classes.iter().fold(0, |highest, &class| class.max(highest));
            if u32::from(highest) >= code.recoding.class_count() {
                break;
            }
            let core: &CoreBytes = source.core.upcoming_bytes(&mut spare);
            let start = source.core.bit_in_byte();
            let Some(end) = read_words(&classes, core, start, &mut symbols) else { break };
            source.core.skip((end - start) as u32);
            source.flag = flag;
            if code.recoding.has_p {
                apply_p_bits(&mut symbols, width, source);
            }
            out.put_symbols(&symbols, width);
            done += CHUNK as u64;
        }
        done
    }
}

#[inline(always)]
fn apply_p_bits(symbols: &mut [u64; CHUNK], width: u32, source: &mut Source<'_>) {
    for symbols in symbols.as_chunks_mut::<32>().0 {
        let p_bits = source.pflag.take_step(32);
        for (at, symbol) in symbols.iter_mut().enumerate() {
            *symbol ^= (p_bits >> (31 - at) & 1).wrapping_neg() & ones(width);
        }
    }
}
