//! What one bad sector of a piece can cost. It spoils every shard that has a byte in it, and a
//! small core has dozens in each.

use std::collections::VecDeque;
use std::ops::Range;

use tercet_format::recovery::SECTOR_LEN;

/// The most that is lost with 4 KiB of one file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SectorLoss {
    /// Bytes of file contents.
    pub bytes: u64,
    /// Files that lose some or all of their contents. Further names of a file do not count.
    pub files: u64,
}

impl SectorLoss {
    pub(crate) fn new(bytes: u64, files: u64) -> Self {
        Self { bytes, files }
    }

    pub(crate) fn max(self, other: Self) -> Self {
        Self::new(self.bytes.max(other.bytes), self.files.max(other.files))
    }
}

/// Slides a sector over one piece, at any offset, since volumes shift the sectors.
#[derive(Clone, Default)]
pub(crate) struct SectorWindow {
    /// The shards that can share a sector with the newest: where each ends, and what it holds.
    shards: VecDeque<(u64, SectorLoss)>,
    pub worst: SectorLoss,
}

impl SectorWindow {
    /// `held` counts the files that end in the shard, and `goes_on` is true if one more starts there.
    pub fn add(&mut self, span: Range<u64>, held: SectorLoss, goes_on: bool) {
        self.shards.retain(|(end, _)| span.start - end < SECTOR_LEN as u64 - 1);
        self.shards.push_back((span.end, held));
        let add = |sum: SectorLoss, (_, it): &(u64, SectorLoss)| {
            SectorLoss::new(sum.bytes + it.bytes, sum.files + it.files)
        };
        self.worst =
            self.worst.max(self.shards.iter().fold(SectorLoss::new(0, goes_on.into()), add));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn worst(part_len: u64) -> SectorLoss {
        let mut window = SectorWindow::default();
        for shard in 0..100 {
            window.add(shard * part_len..(shard + 1) * part_len, SectorLoss::new(10, 2), true);
        }
        window.worst
    }

    #[test]
    fn a_sector_reaches_into_the_shards_at_both_its_ends() {
        assert_eq!(worst(1 << 20), SectorLoss::new(20, 5));
        assert_eq!(worst(4095), SectorLoss::new(20, 5));
        assert_eq!(worst(4094), SectorLoss::new(30, 7));
        assert_eq!(worst(512), SectorLoss::new(90, 19));
    }
}
