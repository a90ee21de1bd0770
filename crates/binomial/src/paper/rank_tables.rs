//! Numbers the bit patterns that have the same number of ones, and back, by tables.

use std::sync::LazyLock;

use crate::radix::choose;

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

/// [`rank`](crate::radix::rank) by table: one look-up for the low 16 bits of a pattern, and
/// one for each higher nibble.
///
/// A table by bytes would need half as many look-ups, but would not fit the L1 cache.
///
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

const LOW_BITS: u32 = 16;
const MAX_LEVELS: usize = 6;
/// The number of equal parts into which a level's ranks are divided, to guess a byte.
const BUCKETS: usize = 1024;

/// For each byte at `level`: how many patterns with `count` ones have that byte there.
fn pattern_counts(level: usize, count: usize) -> impl Iterator<Item = u64> {
    (0..=u8::MAX).map(move |byte| {
        let below = (count as u32).checked_sub(byte.count_ones());
        below.map_or(0, |below| choose(shift_of(level), below))
    })
}

/// Sets each offset after the first to the number of patterns with a smaller byte.
fn fill_offsets(offsets: &mut [u64], level: usize, count: usize) {
    let mut total = 0;
    for (offset, patterns) in offsets[1..].iter_mut().zip(pattern_counts(level, count)) {
        total += patterns;
        *offset = total;
    }
}

/// The number of levels that a pattern of `len` bits reaches.
pub(super) fn levels_for(len: u32) -> usize {
    len.saturating_sub(LOW_BITS).div_ceil(8) as usize
}

#[inline(always)]
fn shift_of(level: usize) -> u32 {
    LOW_BITS + 8 * level as u32
}

fn max_ones(level: usize) -> usize {
    shift_of(level) as usize + 8
}

/// An array that is too large for the stack.
fn boxed<T: Clone, const N: usize>(item: T) -> Box<[T; N]> {
    vec![item; N].try_into().unwrap_or_else(|_| unreachable!("the vector has N items"))
}

/// A pattern that is being found, from its top byte downwards.
#[derive(Clone, Copy, Default)]
pub(super) struct Unranking {
    /// The rank of the bits that are still unknown, and how many of them are ones.
    rank: u64,
    ones: u8,
    /// Little-endian.
    pattern: [u8; 8],
}

impl Unranking {
    /// `rank` must be below C(63, `ones`).
    #[inline(always)]
    pub fn new(rank: u64, ones: u8) -> Self {
        Self { rank, ones, pattern: [0; 8] }
    }

    #[inline(always)]
    pub fn pattern(&self) -> u64 {
        u64::from_le_bytes(self.pattern)
    }
}

/// Finds the byte of one level, for one number of ones.
#[repr(C)]
struct ByteSearch {
    /// A rank shifted right by this is its bucket.
    shift: u32,
    /// The byte for the lowest rank in each bucket.
    guesses: [u8; BUCKETS],
    /// By byte: the lowest rank. The last entry is the number of ranks.
    offsets: [u64; 257],
}

/// [`unrank`](crate::radix::unrank) by table: one step, or *level*, for each byte of a
/// pattern from the top, and then the low 16 bits in one step.
pub(super) struct UnrankTable {
    /// The 16-bit patterns, sorted by their number of ones, and where each number starts.
    low: Box<[u16; 1 << LOW_BITS]>,
    low_starts: [usize; LOW_BITS as usize + 1],
    /// By level, and by the number of ones in and below the level's byte.
    searches: [Vec<ByteSearch>; MAX_LEVELS],
}

pub(super) static UNRANK: LazyLock<UnrankTable> = LazyLock::new(|| {
    let low_starts = std::array::from_fn(|count| {
        (0..count as u32).map(|fewer| choose(LOW_BITS, fewer) as usize).sum()
    });
    let (mut low, mut next) = (boxed(0), low_starts);
    for pattern in 0..=u16::MAX {
        let index = &mut next[pattern.count_ones() as usize];
        low[*index] = pattern;
        *index += 1;
    }
    let searches = std::array::from_fn(|level| {
        (0..=max_ones(level)).map(|count| ByteSearch::new(level, count)).collect()
    });
    UnrankTable { low, low_starts, searches }
});

impl ByteSearch {
    fn new(level: usize, count: usize) -> Self {
        let mut search = Self { shift: 0, guesses: [0; _], offsets: [0; _] };
        fill_offsets(&mut search.offsets, level, count);
        search.shift =
            search.offsets[256].next_power_of_two().ilog2().saturating_sub(BUCKETS.ilog2());
        let mut byte = 0;
        for bucket in 0..BUCKETS {
            while byte < 255 && search.is_above(byte, (bucket as u64) << search.shift) {
                byte += 1;
            }
            search.guesses[bucket] = byte;
        }
        search
    }

    /// Whether `rank` belongs to a larger byte than `byte`.
    #[inline(always)]
    fn is_above(&self, byte: u8, rank: u64) -> bool {
        rank >= self.offsets[usize::from(byte) + 1]
    }

    #[inline(always)]
    fn byte_of(&self, rank: u64) -> u8 {
        let mut byte = self.guesses[(rank >> self.shift) as usize % BUCKETS];
        // The guess is often one too low, which a branch would mispredict, and seldom more.
        byte += u8::from(self.is_above(byte, rank));
        while self.is_above(byte, rank) {
            std::hint::cold_path();
            byte += 1;
        }
        byte
    }
}

impl UnrankTable {
    /// Finds patterns that reach at most `levels` levels. It takes all items through one level
    /// before the next, so that their cache misses overlap.
    #[inline(always)]
    pub fn unrank_all(&self, items: &mut [Unranking], levels: usize) {
        for (level, searches) in self.searches[..levels].iter().enumerate().rev() {
            for item in &mut *items {
                let search = &searches[usize::from(item.ones)];
                let byte = search.byte_of(item.rank);
                item.rank -= search.offsets[usize::from(byte)];
                item.ones -= byte.count_ones() as u8;
                item.pattern[2 + level] = byte;
            }
        }
        for item in items {
            let low = self.low[self.low_starts[usize::from(item.ones)] + item.rank as usize];
            item.pattern[..2].copy_from_slice(&low.to_le_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radix::rank;
    use crate::radix::unrank;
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

    #[test]
    fn tables_agree_with_arithmetic_at_every_length_and_number_of_ones() {
        for len in 1..64 {
            for count in 0..=len {
                let last = choose(len, count) - 1;
                for rank in (0..=37).flat_map(|step| [last / 37 * step, last.saturating_sub(step)])
                {
                    let expected = unrank(rank, count, len);
                    let mut items = [Unranking::new(rank, count as u8)];
                    UNRANK.unrank_all(&mut items, levels_for(len));
                    assert_eq!(
                        items[0].pattern(),
                        expected,
                        "{len} bits, {count} ones, rank {rank}"
                    );
                }
            }
        }
    }
}
