//! Joining at width 8 with 3-bit flags and words of up to 7 bits, by one table look-up for each byte.
//!
//! A word can be read only after the one before it, which leaves the processor waiting. So a round
//! is cut into lanes, whose words are read in turns. A lane counts only if it starts where the one
//! before it ends, so a wrong start costs time and nothing else.

use std::array;

use super::bits::{BitReader, BitWriter, Feed, STEP};
use super::symbol_code::{JoinTask, SymbolCode};
use crate::kernel::row_ops::{Mask, ROW, RowOps, Task};
use crate::radix::prefix_with_ones;

/// With more, their windows would not fit the registers.
const MOST_LANES: usize = 8;
/// The number of words that are read from one load of the core.
const BATCH: usize = 8;
/// The number of words that each lane prepares and finishes together.
const STRIP: usize = 256;
const BATCHES: usize = STRIP / BATCH;

/// By the next 8 bits of the core, first bit lowest: the length of the word that they start with, and
/// above it the symbol.
type ClassTable = [u16; 256];
/// The length for bits that are no word of the class. It is more than a batch can have.
const INVALID: u16 = 63;

pub(super) struct ByteJoiner {
    tables: Box<[ClassTable; 8]>,
    has_p: bool,
}

impl ByteJoiner {
    /// `None` for other widths, flags and words.
    pub fn new(code: &SymbolCode) -> Option<Self> {
        let recoding = &code.recoding;
        if !code.has_bytes_and_3_bit_flags() || *code.word_lengths.end() > 7 {
            return None;
        }
        let mut tables = Box::new([[INVALID; 256]; 8]);
        for byte in 0..if recoding.has_p { 128 } else { 256 } {
            let (class, word) = recoding.encode(byte);
            let first = word.left_aligned().reverse_bits() as usize;
            for entry in tables[class as usize][first..].iter_mut().step_by(1 << word.len()) {
                *entry = u16::from_le_bytes([word.len() as u8, byte as u8]);
            }
        }
        Some(Self { tables, has_p: recoding.has_p })
    }
}

impl Task for JoinTask<'_, '_, '_, ByteJoiner> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, ops: K) -> u64 {
        let Self { joiner, feed, symbols, out, .. } = self;
        let done = joiner.join::<K, MOST_LANES>(ops, feed, symbols as usize, out);
        (done + joiner.join::<K, 1>(ops, feed, symbols as usize - done, out)) as u64
    }
}

impl ByteJoiner {
    /// Joins up to `symbols` symbols, and returns how many.
    #[inline(always)]
    fn join<K: RowOps, const LANES: usize>(
        &self,
        ops: K,
        feed: &mut Feed<'_>,
        symbols: usize,
        out: &mut BitWriter<'_>,
    ) -> usize {
        let run_in = if self.has_p || LANES == 1 { 0 } else { run_in_len(symbols) };
        let strips = symbols.saturating_sub(run_in) / (LANES * STRIP);
        // With an even number, the lanes would push each other out of the cache.
        let spacing =
            strips.saturating_sub(usize::from(LANES > 1 && strips.is_multiple_of(2))) * STRIP;
        if spacing <= run_in {
            return 0;
        }
        let mut lanes = [*feed; LANES];
        for number in 1..LANES {
            let (before, skipped) = (lanes[number - 1], (number * spacing) as u64);
            let lane = &mut lanes[number];
            lane.flag.position += 3 * skipped;
            if self.has_p {
                lane.pflag.position += skipped;
                lane.core.position = after_words(&before, spacing);
            } else {
                let mean_len = feed.core.rest_len() as f64 / symbols as f64;
                lane.core.position += (mean_len * skipped as f64) as u64 + run_in as u64 / 2;
            }
        }

        let mut reader = StripReader::<LANES>::new(&self.tables);
        let mut starts = [0; LANES];
        out.put_in_place(
            LANES * spacing + run_in,
            #[inline(always)]
            |bytes| {
                // A lane's run-in is overwritten by the end of the lane before it.
                for offset in (0..spacing + run_in).step_by(STRIP) {
                    if offset == run_in {
                        starts = lanes.map(|lane| lane.core.position);
                    }
                    if reader.read(ops, &mut lanes).is_none() {
                        return 0;
                    }
                    for (number, lane) in lanes.iter_mut().enumerate() {
                        let strip = &mut bytes[number * spacing + offset..].as_chunks_mut().0[0];
                        reader.copy_symbols(number, strip);
                        if self.has_p {
                            apply_p_bits(ops, strip, &mut lane.pflag);
                        }
                    }
                }
                let follows = |number: &usize| starts[*number] == lanes[number - 1].core.position;
                let last = (1..LANES).take_while(follows).count();
                *feed = lanes[last];
                (last + 1) * spacing + run_in
            },
        )
    }
}

/// Where the flags do not tell where a word ends, a lane starts from a guess, half this many bits
/// too far on. Read with the flags of others, random words seem a bit shorter, so within this many
/// words the true position catches up, and from there the two are the same.
fn run_in_len(symbols: usize) -> usize {
    (8 * symbols.isqrt() + STRIP).next_multiple_of(STRIP)
}

/// The position in the core after `count` words of `binomial`. A word of class `k` ends at its
/// `k`-th one, and a word of class 0 is a single zero.
#[inline(always)]
fn after_words(feed: &Feed<'_>, count: usize) -> u64 {
    let (mut flags, mut core, mut spare) = (feed.flag, feed.core, [0; 3 * ROW + 1]);
    let mut ones = 0;
    for _ in 0..count / (8 * ROW) {
        ones += u64::from(sum_of_classes(flags.upcoming_bytes(&mut spare), flags.bit_in_byte()));
        flags.skip(3 * 8 * ROW as u32);
    }
    (0..count % (8 * ROW)).for_each(|_| ones += flags.take_step(3));
    let is_zero = |back: &u64| {
        let mut flag = flags;
        flag.position -= 3 * back;
        flag.take_step(3) == 0
    };
    let last_zeros = (1..=count as u64).take_while(is_zero).count();
    while ones > 0 && core.rest_len() > 0 {
        let (window, bytes) = (core.peek(), core.rest());
        // Whole bytes are counted while they cannot reach the last one.
        let whole = &bytes[..bytes.len().min((ones as usize - 1) / 8)].as_chunks().0;
        if core.bit_in_byte() == 0 && !whole.is_empty() {
            ones -=
                whole.iter().map(|it| u64::from(u64::from_ne_bytes(*it).count_ones())).sum::<u64>();
            core.position += 64 * whole.len() as u64;
        } else {
            let len = 64 - core.bit_in_byte() as u32;
            let len = len.min(prefix_with_ones(window, ones.min(64) as u32));
            ones -= u64::from((window >> (64 - len)).count_ones());
            core.skip(len);
        }
    }
    core.position + last_zeros as u64
}

/// The sum of the 512 flags from bit `shift` on. The bits of a byte weigh 4, 2 and 1 in turn.
#[inline(always)]
fn sum_of_classes(bytes: &[u8; 3 * ROW + 1], shift: usize) -> u32 {
    const fn with_weight(digit: usize) -> [u8; 3 * ROW] {
        let (mut masks, mut bit) = ([0; _], digit);
        while bit < 8 * masks.len() {
            masks[bit / 8] |= 0x80 >> (bit % 8);
            bit += 3;
        }
        masks
    }
    const FOURS: [u8; 3 * ROW] = with_weight(0);
    const TWOS: [u8; 3 * ROW] = with_weight(1);
    let mut sum = 0_u16;
    for at in 0..3 * ROW {
        let byte = (u16::from_be_bytes([bytes[at], bytes[at + 1]]) << shift >> 8) as u8;
        let [all, twos, fours] =
            [byte, byte & TWOS[at], byte & FOURS[at]].map(|it| it.count_ones() as u8);
        sum += u16::from(all + twos + 3 * fours);
    }
    sum.into()
}

/// Takes the flags of a strip: the eight of each batch in one number, the first highest.
#[inline(always)]
fn flag_batches(flags: &mut BitReader<'_>, spare: &mut [u8; 3 * BATCHES + 4]) -> [u32; BATCHES] {
    let (bytes, mut batches) = (flags.upcoming_bytes(spare), [0; BATCHES]);
    for (number, batch) in batches.iter_mut().enumerate() {
        *batch = u32::from_ne_bytes(bytes[3 * number..].as_chunks().0[0]);
    }
    for batch in &mut batches {
        *batch = u32::from_be(*batch) << flags.bit_in_byte() >> 8;
    }
    flags.skip(3 * STRIP as u32);
    batches
}

#[inline(always)]
fn apply_p_bits<K: RowOps>(ops: K, bytes: &mut [u8; STRIP], pflag: &mut BitReader<'_>) {
    let (mut masks, mut spare) = ([Mask::default(); STRIP / ROW], [0; STRIP / 8 + 1]);
    let (bits, shift) = (pflag.upcoming_bytes(&mut spare), pflag.bit_in_byte());
    // A mask starts at the low bit of a byte, and a channel at the high bit.
    for (at, byte) in masks.as_flattened_mut().iter_mut().enumerate() {
        *byte = ((u16::from_be_bytes([bits[at], bits[at + 1]]) << shift >> 8) as u8).reverse_bits();
    }
    pflag.skip(STRIP as u32);
    for (row, mask) in bytes.as_chunks_mut().0.iter_mut().zip(&masks) {
        *row = ops.complement(row, mask);
    }
}

/// Reads the next strip of every lane.
struct StripReader<'a, const LANES: usize> {
    /// By two flags: the table for the first, and for the second.
    tables: [[&'a ClassTable; 256]; 2],
    /// The flags of each lane's batches, in pairs.
    pairs: [[[u8; 4]; BATCHES]; LANES],
    /// With the bits of each byte reversed, since the low bits of a number are the cheapest to take.
    cores: [[u8; STRIP + 8]; LANES],
    entries: [[[u16; BATCH]; BATCHES]; LANES],
}

impl<'a, const LANES: usize> StripReader<'a, LANES> {
    #[inline(always)]
    fn new(by_class: &'a [ClassTable; 8]) -> Self {
        let firsts = array::from_fn(|pair| &by_class[pair / 8 % 8]);
        let seconds = array::from_fn(|pair| &by_class[pair % 8]);
        Self {
            tables: [firsts, seconds],
            pairs: [[[0; _]; _]; _],
            cores: [[0; _]; _],
            entries: [[[0; _]; _]; _],
        }
    }

    /// `None` if a word is not valid.
    #[inline(always)]
    fn read<K: RowOps>(&mut self, ops: K, lanes: &mut [Feed<'_>; LANES]) -> Option<()> {
        let (mut positions, mut spares) = ([0; LANES], ([0; _], [0; _]));
        for (number, lane) in lanes.iter_mut().enumerate() {
            let batches = flag_batches(&mut lane.flag, &mut spares.0);
            for (pairs, flags) in self.pairs[number].iter_mut().zip(batches) {
                let halves = (flags >> 12 | flags << 16) & 0x0fff_0fff;
                *pairs = (halves >> 6 & 0x003f_003f | halves << 8 & 0x3f00_3f00).to_le_bytes();
            }
            let bytes: &[u8; STRIP] = lane.core.upcoming_bytes(&mut spares.1);
            for (reversed, byte) in self.cores[number].iter_mut().zip(bytes) {
                *reversed = byte.reverse_bits();
            }
            lane.core.prefetch(ops, 2 * STRIP, STRIP * 3 / 4);
            lane.flag.prefetch(ops, STRIP, 3 * BATCHES);
            positions[number] = lane.core.bit_in_byte();
        }
        for batch in 0..BATCHES {
            self.read_batches(batch, &mut positions)?;
        }
        for (lane, position) in lanes.iter_mut().zip(positions) {
            lane.core.skip((position - lane.core.bit_in_byte()) as u32);
        }
        Some(())
    }

    /// Reads one batch of each lane, taking their words in turns.
    #[inline(always)]
    fn read_batches(&mut self, batch: usize, positions: &mut [usize; LANES]) -> Option<()> {
        let mut windows = [0; LANES];
        for lane in 0..LANES {
            let bytes = self.cores[lane][positions[lane] / 8 % STRIP..][..8].as_chunks().0[0];
            // The one at the top counts the bits that are shifted out.
            windows[lane] = u64::from_le_bytes(bytes) >> (positions[lane] % 8) | 1 << 63;
        }
        for pair in 0..4 {
            for (lane, window) in windows.iter_mut().enumerate() {
                let flags = usize::from(self.pairs[lane][batch][pair]);
                for number in 0..2 {
                    let entry = self.tables[number][flags][*window as usize % 256];
                    self.entries[lane][batch][2 * pair + number] = entry;
                    *window = window.wrapping_shr(entry.into());
                }
            }
        }
        for (position, window) in positions.iter_mut().zip(windows) {
            *position += Some(window.leading_zeros()).filter(|len| *len <= STEP)? as usize;
        }
        Some(())
    }

    #[inline(always)]
    fn copy_symbols(&self, lane: usize, bytes: &mut [u8; STRIP]) {
        for (byte, entry) in bytes.iter_mut().zip(self.entries[lane].as_flattened()) {
            *byte = (entry >> 8) as u8;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Kernel;
    use crate::paper::bits::Sink;
    use crate::paper::recoding::Recoding;
    use crate::scheme::FlagForm;

    struct InLanes<'a>(&'a ByteJoiner, Feed<'a>, usize, &'a mut Vec<u8>);

    impl Task for InLanes<'_> {
        type Output = usize;

        fn run<K: RowOps>(mut self, ops: K) -> usize {
            self.0.join::<K, MOST_LANES>(ops, &mut self.1, self.2, &mut BitWriter::new(self.3))
        }
    }

    /// What the lanes make of `input`, with channels that start within a byte.
    fn joined_in_lanes(recoding: Recoding, input: &[u8]) -> Vec<u8> {
        let code = SymbolCode::new(recoding, FlagForm::Binary);
        let [mut core, mut flag, mut pflag, mut out] = [const { Vec::new() }; 4];
        let (mut flags, mut p_bits) = (BitWriter::new(&mut flag), BitWriter::new(&mut pflag));
        let mut sink =
            Sink { core: BitWriter::new(&mut core), flag: &mut flags, pflag: &mut p_bits };
        sink.core.put(5, 3);
        sink.flag.put(5, 3);
        sink.pflag.put(5, 3);
        input.iter().for_each(|byte| code.write((*byte).into(), &mut sink));
        sink.core.finish();
        let flag_end = flags.position();
        flags.finish();
        p_bits.finish();
        let [core, flag, pflag] = [&core, &flag, &pflag].map(|bytes| BitReader::new(bytes, 3));
        let feed = Feed { core, flag, pflag, flag_end };
        Kernel::fastest().run(InLanes(
            &ByteJoiner::new(&code).unwrap(),
            feed,
            input.len(),
            &mut out,
        ));
        out
    }

    /// A lane that starts at the wrong place would go unnoticed, since a single lane does the rest.
    #[test]
    fn every_lane_of_random_data_starts_where_the_one_before_it_ends() {
        let mut input = vec![0; 1 << 18];
        blake3::Hasher::new().finalize_xof().fill(&mut input);
        let random = joined_in_lanes(Recoding::binomial2(8), &input);
        assert!(input.starts_with(&random) && random.len() > input.len() - 16 * STRIP);

        input[30_000..70_000].fill(0);
        let uneven = joined_in_lanes(Recoding::binomial2(8), &input);
        assert!(input.starts_with(&uneven) && uneven.len() < input.len() / 2);
        let counted = joined_in_lanes(Recoding::binomial(8), &input);
        assert!(input.starts_with(&counted) && counted.len() > input.len() - 16 * STRIP);
    }
}
