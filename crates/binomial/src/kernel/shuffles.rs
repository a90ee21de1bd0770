//! The byte shuffle that partitions 16 bytes, for kernels that have no compress instruction.
//!
//! It sends the bytes with a set mask bit upwards from index 0, and the others downwards from
//! index 15. The first eight bytes thus go to the two ends, and the last eight to the gap between.
//! A table for all 16 bits would take 1 MiB, so the shuffle is the OR of two halves.

#[repr(C, align(32))]
pub(super) struct Shuffles {
    /// By the first mask byte. The gap is zero.
    pub ends: [[u8; 16]; 256],
    /// By the low 7 bits of the second mask byte; the last byte takes the one free position
    /// whatever its bit. An entry has the gap's contents at 8 to 15 and zeros around them, so a
    /// load from `8 - first.count_ones()` bytes into it has the contents in the gap.
    pub gaps: [[u8; 32]; 128],
}

pub(super) static SHUFFLES: Shuffles = {
    let (mut ends, mut gaps) = ([[0; 16]; 256], [[0; 32]; 128]);
    let mut entry = 0;
    while entry < 256 * 8 {
        let (mask, byte) = (entry / 8, entry % 8);
        let ones_before = (mask & ((1usize << byte) - 1)).count_ones() as usize;
        let downwards = 15 - (byte - ones_before);
        let (end, gap) = match mask >> byte & 1 {
            1 => (ones_before, 8 + ones_before),
            _ => (downwards, downwards),
        };
        ends[mask][end] = byte as u8;
        gaps[mask % 128][gap] = 8 + byte as u8;
        entry += 1;
    }
    Shuffles { ends, gaps }
};
