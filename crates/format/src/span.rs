//! How one record lies in one piece: a header, then checksummed blocks.
//!
//! These are the *units*. Unit 0 is the header and unit `b + 1` is block `b`. A volume ends
//! only between units.

use std::ops::Range;

use crate::checksum::crc32c;
use crate::identity::SetId;

/// Bytes of a part in a full block.
pub const BLOCK_LEN: usize = 16 << 10;
const CHECKSUM_LEN: usize = 4;
/// Bytes of a full block with its checksum.
pub const FRAMED_BLOCK_LEN: u64 = (BLOCK_LEN + CHECKSUM_LEN) as u64;

/// The length of a part with its checksums.
pub(crate) fn framed_len(part_len: usize) -> u64 {
    (part_len + part_len.div_ceil(BLOCK_LEN) * CHECKSUM_LEN) as u64
}

/// One record in one piece. Offsets count from the piece's first record, across volumes.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    /// The set.
    pub id: SetId,
    /// The piece.
    pub piece: u8,
    /// The offset of the header.
    pub offset: u64,
    /// The length of the header.
    pub header_len: u64,
    /// The length of the part, without checksums.
    pub part_len: usize,
}

impl Span {
    /// The blocks that fill `range`, where their header is not at hand.
    pub fn of_blocks(id: SetId, piece: u8, range: Range<u64>) -> Self {
        let len = range.end - range.start;
        let checksums = len.div_ceil(FRAMED_BLOCK_LEN) * CHECKSUM_LEN as u64;
        let part_len = len.saturating_sub(checksums) as usize;
        Self { id, piece, offset: range.start, header_len: 0, part_len }
    }

    /// The number of units, the header included.
    pub fn unit_count(&self) -> usize {
        1 + self.part_len.div_ceil(BLOCK_LEN)
    }

    /// The offset just past the record.
    pub fn end(&self) -> u64 {
        self.offset + self.header_len + framed_len(self.part_len)
    }

    /// The offset of a unit; for `unit_count()`, the end.
    pub fn unit_offset(&self, unit: usize) -> u64 {
        match unit.checked_sub(1) {
            None => self.offset,
            Some(block) => {
                self.end().min(self.offset + self.header_len + block as u64 * FRAMED_BLOCK_LEN)
            }
        }
    }

    /// The bytes that a run of units takes.
    pub fn len_of(&self, units: Range<usize>) -> usize {
        (self.unit_offset(units.end) - self.unit_offset(units.start)) as usize
    }

    /// The units that lie wholly inside `range`.
    pub fn units_within(&self, range: Range<u64>) -> Range<usize> {
        let count = self.unit_count();
        let first = (0..count).find(|unit| self.unit_offset(*unit) >= range.start).unwrap_or(count);
        let end = (first..count).find(|unit| self.unit_offset(unit + 1) > range.end);
        first..end.unwrap_or(count)
    }

    /// The bytes of the part that a block holds.
    pub fn block_range(&self, block: usize) -> Range<usize> {
        block * BLOCK_LEN..self.part_len.min((block + 1) * BLOCK_LEN)
    }

    /// Writes a run of units into `out`, which has exactly their length.
    pub fn frame(&self, units: Range<usize>, header: &[u8], part: &[u8], mut out: &mut [u8]) {
        for unit in units {
            let framed;
            (framed, out) = out.split_at_mut(self.len_of(unit..unit + 1));
            let Some(block) = unit.checked_sub(1) else {
                framed.copy_from_slice(header);
                continue;
            };
            let data = &part[self.block_range(block)];
            let (front, checksum) = framed.split_at_mut(data.len());
            front.copy_from_slice(data);
            checksum.copy_from_slice(&self.checksum(block, data));
        }
    }

    /// The data in `framed`, if that is an intact copy of this very block.
    pub fn unframe<'a>(&self, block: usize, framed: &'a [u8]) -> Option<&'a [u8]> {
        let (data, checksum) = framed.split_last_chunk::<CHECKSUM_LEN>()?;
        (*checksum == self.checksum(block, data)).then_some(data)
    }

    fn checksum(&self, block: usize, data: &[u8]) -> [u8; CHECKSUM_LEN] {
        let mut seed = [0; 41];
        seed[..32].copy_from_slice(&self.id.0);
        seed[32] = self.piece;
        seed[33..].copy_from_slice(&self.unit_offset(block + 1).to_le_bytes());
        (crc32c(&seed) ^ crc32c(data)).to_le_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(part_len: usize) -> Span {
        Span { id: SetId([1; 32]), piece: 2, offset: 100, header_len: 10, part_len }
    }

    #[test]
    fn blocks_come_back_at_every_border() {
        for len in [0, 1, BLOCK_LEN - 1, BLOCK_LEN, BLOCK_LEN + 1, 3 * BLOCK_LEN] {
            let (span, part) = (span(len), (0..len).map(|i| (i % 251) as u8).collect::<Vec<_>>());
            let mut framed = vec![0; span.len_of(0..span.unit_count())];
            span.frame(0..span.unit_count(), &[9; 10], &part, &mut framed);
            let blocks = framed[10..].chunks(FRAMED_BLOCK_LEN as usize).enumerate();
            let back = blocks.flat_map(|(block, bytes)| span.unframe(block, bytes).unwrap());
            assert_eq!(back.copied().collect::<Vec<_>>(), part);
            assert_eq!(Span::of_blocks(span.id, 2, 110..span.end()).part_len, len);
        }
    }

    #[test]
    fn a_block_is_bound_to_set_piece_and_offset() {
        let mut framed = [0; 9];
        span(5).frame(1..2, &[], b"hello", &mut framed);
        assert!(span(5).unframe(0, &framed).is_some());
        assert!(Span { id: SetId([2; 32]), ..span(5) }.unframe(0, &framed).is_none());
        assert!(Span { piece: 3, ..span(5) }.unframe(0, &framed).is_none());
        assert!(Span { offset: 101, ..span(5) }.unframe(0, &framed).is_none());
    }
}
