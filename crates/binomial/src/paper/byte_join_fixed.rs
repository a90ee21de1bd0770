//! Joining at width 8 with 3-bit flags, where each class has words of one length, as in `mv2`.
//!
//! The flags then tell where every word is, so vector code can read many at once.

use super::bits::bits_at;
use super::recoding::Alphabet;
use super::symbol_code::{JoinTask, SymbolCode};
use crate::kernel::row_ops::{ROW, RowOps, Task, zip_bytes};
use crate::word::ones;

/// The number of bytes that are joined together.
const CHUNK: usize = 1024;
const BATCHES: usize = CHUNK / 8;

/// Tables by class, padded to the size of a kernel's table. A class that the scheme lacks has a
/// length of 0.
pub(super) struct FixedJoiner {
    lengths: [u8; 128],
    masks: [u8; 128],
    first_bytes: [u8; 128],
    last_indices: [u8; 128],
}

impl FixedJoiner {
    /// `None` for other widths, flags and alphabets.
    pub fn new(code: &SymbolCode) -> Option<Self> {
        if !code.has_bytes_and_3_bit_flags() {
            return None;
        }
        let mut joiner =
            Self { lengths: [0; _], masks: [0; _], first_bytes: [0; _], last_indices: [0; _] };
        for span in code.recoding.spans_by_symbol() {
            let (Alphabet::Fixed(len), class) = (span.alphabet, span.class as usize) else {
                return None;
            };
            joiner.lengths[class] = len as u8;
            joiner.masks[class] = ones(len) as u8;
            joiner.first_bytes[class] = span.first_symbol as u8;
            joiner.last_indices[class] = span.last_index as u8;
        }
        Some(joiner)
    }
}

impl Task for JoinTask<'_, '_, '_, FixedJoiner> {
    type Output = u64;

    #[inline(always)]
    fn run<K: RowOps>(self, ops: K) -> u64 {
        let Self { joiner, feed, symbols, out, .. } = self;
        let (length_table, mask_table) = (ops.table(&joiner.lengths), ops.table(&joiner.masks));
        let (first_table, last_table) =
            (ops.table(&joiner.first_bytes), ops.table(&joiner.last_indices));
        let [classes, lengths, bytes] = &mut [[[0; ROW]; CHUNK / ROW]; 3];
        let (mut flag_spare, mut core_spare) = ([0; _], [0; _]);
        let mut done = 0;
        while symbols - done >= CHUNK as u64 {
            let flags = feed.flag.upcoming_bytes(&mut flag_spare);
            read_classes(flags, feed.flag.bit_in_byte(), classes.as_flattened_mut());
            for (lengths, classes) in lengths.iter_mut().zip(&*classes) {
                *lengths = ops.look_up(&length_table, 4, classes);
            }
            let core = feed.core.upcoming_bytes(&mut core_spare);
            let len = read_words(
                core,
                feed.core.bit_in_byte(),
                lengths.as_flattened(),
                bytes.as_flattened_mut(),
            );

            let mut excess = [0; ROW];
            for (row, classes) in bytes.iter_mut().zip(&*classes) {
                let indices =
                    zip_bytes(row, &ops.look_up(&mask_table, 4, classes), |bits, mask| bits & mask);
                let over =
                    zip_bytes(&indices, &ops.look_up(&last_table, 4, classes), u8::saturating_sub);
                excess = zip_bytes(&excess, &over, u8::max);
                *row =
                    zip_bytes(&indices, &ops.look_up(&first_table, 4, classes), u8::wrapping_add);
            }
            if excess != [0; ROW] || lengths.as_flattened().contains(&0) {
                break;
            }
            feed.core.skip(len as u32);
            feed.flag.skip(3 * CHUNK as u32);
            out.put_bytes(bytes.as_flattened());
            done += CHUNK as u64;
        }
        done
    }
}

#[inline(always)]
fn read_classes(flags: &[u8; 3 * BATCHES + 8], first_bit: usize, classes: &mut [u8]) {
    let mut batches = [0; BATCHES];
    for (number, batch) in batches.iter_mut().enumerate() {
        *batch = u64::from_ne_bytes(flags[3 * number..].as_chunks().0[0]);
    }
    for (classes, batch) in classes.as_chunks_mut().0.iter_mut().zip(batches) {
        let eight = u64::from_be(batch) << first_bit >> 40;
        let fours = (eight >> 12 | eight << 32) & 0x0fff_0000_0fff;
        let pairs = (fours >> 6 | fours << 16) & 0x003f_003f_003f_003f;
        *classes = ((pairs >> 3 | pairs << 8) & 0x0707_0707_0707_0707).to_le_bytes();
    }
}

/// For each word, stores the 8 bits of the core that end with it. Returns the length of all words.
#[inline(always)]
fn read_words(core: &[u8; CHUNK + 16], start: usize, lengths: &[u8], bytes: &mut [u8]) -> usize {
    let (mut windows, mut ends) = ([0; BATCHES], [0; BATCHES]);
    let mut position = start;
    for (number, &lengths) in lengths.as_chunks().0[..BATCHES].iter().enumerate() {
        // Each byte of the product is the sum of the lengths up to its own.
        ends[number] = u64::from_le_bytes(lengths).wrapping_mul(0x0101_0101_0101_0101);
        windows[number] = bits_at::<true>(core, position % (8 * CHUNK));
        position += (ends[number] >> 56) as usize;
    }
    for (number, bytes) in bytes.as_chunks_mut().0[..BATCHES].iter_mut().enumerate() {
        let (shifts, mut eight) = (0x4040_4040_4040_4040 - ends[number], 0);
        for word in 0..8 {
            eight |= (windows[number] >> (shifts >> (8 * word) & 63) & 0xff) << (8 * word);
        }
        *bytes = eight.to_le_bytes();
    }
    position - start
}
