//! [`rank`](crate::combinations::rank) by table: one look-up for the low 16 bits of a pattern, and
//! one for each higher nibble.
//!
//! A table by bytes would need half as many look-ups, but would not fit the L1 cache.

use std::sync::LazyLock;

use crate::combinations::choose;

/// The entries for one nibble position: by the number of ones in and below the nibble, and by nibble.
const STRIDE: usize = 65 * 16;
/// Long enough to add any `u16` to the start of the last position, which saves bounds checks.
const LEN: usize = 15 * STRIDE + (1 << 16);

struct Tables {
    /// The rank of each 16-bit pattern.
    low: Box<[u16; 1 << 16]>,
    /// What each nibble adds to the rank.
    nibbles: Box<[u64; LEN]>,
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let mut seen = [0; 17];
    let low = (0..=u16::MAX).map(|pattern| {
        let count = &mut seen[pattern.count_ones() as usize];
        std::mem::replace(count, *count + 1)
    });
    let low = low.collect::<Vec<_>>().try_into().expect("one entry for each u16");
    let mut entries = vec![0; LEN];
    for (position, by_count) in (0..16).zip(entries.chunks_mut(STRIDE)) {
        for (count, by_nibble) in (0..=4 * position + 4u32).zip(by_count.chunks_mut(16)) {
            for smaller in 0..15usize {
                let below = count.checked_sub(smaller.count_ones());
                by_nibble[smaller + 1] =
                    by_nibble[smaller] + below.map_or(0, |below| choose(4 * position, below));
            }
        }
    }
    Tables { low, nibbles: entries.try_into().expect("LEN entries") }
});

/// Ranks `N` little-endian patterns of 4 or 8 bytes at a time. It owns its working memory, so that
/// this is not zeroed for each call.
pub(super) struct Ranker<const BYTES: usize, const N: usize> {
    pub patterns: [[u8; BYTES]; N],
    /// For each byte: the ones in and below it, and the indices of its two nibbles.
    counts: [[u8; BYTES]; N],
    low: [[u16; BYTES]; N],
    high: [[u16; BYTES]; N],
}

impl<const BYTES: usize, const N: usize> Ranker<BYTES, N> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { patterns: [[0; _]; _], counts: [[0; _]; _], low: [[0; _]; _], high: [[0; _]; _] }
    }

    /// Passes the rank of each pattern to `visit` with its number.
    #[inline(always)]
    pub fn rank_all(&mut self, mut visit: impl FnMut(usize, u64)) {
        let (Self { patterns, counts, low, high }, tables) = (self, &*TABLES);
        // The indices are computed in loops of their own, which the compiler vectorises.
        let bytes = patterns.as_flattened();
        for (count, byte) in counts.as_flattened_mut().iter_mut().zip(bytes) {
            *count = byte.count_ones() as u8;
        }
        running_totals::<BYTES>(counts.as_flattened_mut());
        for (at, (&byte, &count)) in bytes.iter().zip(counts.as_flattened()).enumerate() {
            let low_count = count.wrapping_sub((byte >> 4).count_ones() as u8);
            low.as_flattened_mut()[at] = u16::from(low_count) << 4 | u16::from(byte & 15);
            high.as_flattened_mut()[at] = u16::from(count) << 4 | u16::from(byte >> 4);
        }

        for at in 0..N {
            let low_bits = u16::from_le_bytes([patterns[at][0], patterns[at][1]]);
            let mut rank = u64::from(tables.low[usize::from(low_bits)]);
            for byte in 2..BYTES {
                rank += tables.nibbles[2 * byte * STRIDE + usize::from(low[at][byte])];
                rank += tables.nibbles[(2 * byte + 1) * STRIDE + usize::from(high[at][byte])];
            }
            visit(at, rank);
        }
    }
}

/// Within each `BYTES` counts, adds the earlier ones to each.
#[inline(always)]
fn running_totals<const BYTES: usize>(counts: &mut [u8]) {
    if BYTES == 4 {
        for four in counts.as_chunks_mut().0 {
            *four = u32::from_le_bytes(*four).wrapping_mul(0x0101_0101).to_le_bytes();
        }
    } else {
        for eight in counts.as_chunks_mut().0 {
            *eight = u64::from_le_bytes(*eight).wrapping_mul(0x0101_0101_0101_0101).to_le_bytes();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::combinations::rank;
    use crate::word::ones;

    #[test]
    fn every_nibble_at_every_position_and_count_agrees_with_arithmetic() {
        for shift in (0..64).step_by(4) {
            for (below, nibble) in
                (0..=shift).flat_map(|below| (0..16).map(move |nibble| (below, nibble)))
            {
                let pattern = nibble << shift | ones(below);
                let mut found = None;
                Ranker { patterns: [pattern.to_le_bytes()], ..Ranker::new() }
                    .rank_all(|_, rank| found = Some(rank));
                assert_eq!(found, Some(rank(pattern)), "{pattern:b}");
            }
        }
    }
}
