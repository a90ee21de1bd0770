//! Which sectors of a volume each parity sector covers, and where it lies in the recovery file.
//!
//! The layout is a function of the percentage and the volume's length. A writer can compute the
//! parity before it knows that length, because a sector's column never depends on it.

use std::ops::Range;

use crate::error::{Result, require};

/// The unit of damage: bytes in a sector of a volume or of a recovery file.
pub const SECTOR_LEN: usize = 4096;
/// Bytes of the checksum table in one checksum sector.
pub const CHECKSUMS_LEN: usize = 4024;
/// The most recovery data, in percent of the volume.
pub const MAX_PERCENT: u8 = 100;

/// Two, because even a short burst can cross a sector border.
const MIN_PARITY: u64 = 2;
/// A short section after a full one corrects at least the volume's last 64 KiB by itself.
const MIN_TAIL_PARITY: u64 = 32;

/// The Reed-Solomon code for one percentage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code {
    /// Parity sectors in a full codeword.
    pub rows: usize,
    /// Data sectors in a full codeword. It shares no factor with `depth`.
    pub columns: usize,
    /// Codewords in a full section. Neighbouring sectors belong to different ones.
    pub depth: usize,
}

impl Code {
    /// The code whose parity is about `percent` of the data.
    pub fn for_percent(percent: u8) -> Result<Self> {
        require((1..=MAX_PERCENT).contains(&percent), "the percentage is not between 1 and 100")?;
        let (rows, depth) = match percent {
            1 => (2, 576),
            2..=3 => (4, 576),
            4..=7 => (8, 288),
            8..=15 => (16, 144),
            _ => (32, 72),
        };
        let distance = |columns: &usize| (columns * usize::from(percent)).abs_diff(100 * rows);
        let coprime = (1..200).filter(|columns| columns % 2 != 0 && columns % 3 != 0);
        Ok(Self { rows, columns: coprime.min_by_key(distance).unwrap_or(1), depth })
    }

    /// Data sectors in a full section.
    pub fn section_len(&self) -> u64 {
        (self.columns * self.depth) as u64
    }

    /// The column of a data sector in its codeword.
    pub fn column(&self, sector: u64) -> u8 {
        (sector % self.columns as u64) as u8
    }

    /// The full section with this number.
    pub fn full_section(&self, number: u64) -> Section {
        self.section(number, self.section_len())
    }

    fn section(&self, number: u64, data_count: u64) -> Section {
        let least = if number == 0 { MIN_PARITY } else { MIN_TAIL_PARITY };
        let parity_count =
            (data_count * self.rows as u64).div_ceil(self.columns as u64).max(least) as usize;
        let fits = |depth: &usize| {
            self.depth.is_multiple_of(*depth)
                && (depth * self.columns) as u64 >= data_count
                && depth * self.rows >= parity_count
        };
        let first = number * self.section_len();
        let full_len = if number == 0 { 0 } else { self.full_section(0).file_len() };
        Section {
            number,
            data: first..first + data_count,
            depth: (1..self.depth).find(fits).unwrap_or(self.depth),
            parity_count,
            file_offset: number * full_len,
        }
    }
}

/// A run of a volume's sectors, with its own parity and checksums.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Section {
    /// Its number, from 0.
    pub number: u64,
    /// The sectors of the volume that it has checksums for.
    pub data: Range<u64>,
    /// Its codewords. Data sector `i` and parity sector `i` are in codeword `i % depth`.
    pub depth: usize,
    /// Its parity sectors. Number `i` is row `i / depth` of its codeword.
    pub parity_count: usize,
    /// Where it starts in the recovery file.
    pub file_offset: u64,
}

/// What a sector of a recovery file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SectorRole {
    /// The section's checksum sector with this index.
    Checksums(usize),
    /// The section's parity sector with this index.
    Parity(usize),
}

impl Section {
    /// The number of its data sectors.
    pub fn data_count(&self) -> usize {
        (self.data.end - self.data.start) as usize
    }

    /// How many checksum sectors the table fills. Any that many of them give the table back.
    pub fn table_count(&self) -> usize {
        (4 * (self.data_count() + self.parity_count)).div_ceil(CHECKSUMS_LEN)
    }

    /// The number of its checksum sectors: the table, and then parity over the table.
    pub fn checksum_count(&self) -> usize {
        2 * self.table_count() + 1
    }

    /// Its length in the recovery file.
    pub fn file_len(&self) -> u64 {
        (self.sector_count() * SECTOR_LEN) as u64
    }

    /// The offset of a checksum sector in the recovery file.
    pub fn checksum_offset(&self, index: usize) -> u64 {
        self.file_offset + (self.checksum_position(index) * SECTOR_LEN) as u64
    }

    /// What each of its sectors in the recovery file holds, in order.
    pub fn roles(&self) -> impl Iterator<Item = SectorRole> {
        let mut checksums_before = 0;
        (0..self.sector_count()).map(move |position| {
            if position == self.checksum_position(checksums_before) {
                checksums_before += 1;
                SectorRole::Checksums(checksums_before - 1)
            } else {
                SectorRole::Parity(position - checksums_before)
            }
        })
    }

    fn sector_count(&self) -> usize {
        self.checksum_count() + self.parity_count
    }

    /// They are spread evenly from the first sector to the last, so that a burst takes few.
    fn checksum_position(&self, index: usize) -> usize {
        index * (self.sector_count() - 1) / (self.checksum_count() - 1)
    }
}

/// The sections of one volume's recovery file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecoveryLayout {
    /// The code.
    pub code: Code,
    /// The length of the volume, from 1 to 2^62.
    pub volume_len: u64,
}

impl RecoveryLayout {
    /// The volume's sectors. The last counts as padded with zeros.
    pub fn sector_count(&self) -> u64 {
        self.volume_len.div_ceil(SECTOR_LEN as u64)
    }

    /// The number of sections.
    pub fn section_count(&self) -> u64 {
        self.sector_count().div_ceil(self.code.section_len())
    }

    /// The section with this number, which is below `section_count()`.
    pub fn section(&self, number: u64) -> Section {
        let rest = self.sector_count() - number * self.code.section_len();
        self.code.section(number, rest.min(self.code.section_len()))
    }

    /// The first of the *final* sections: the last full one, and a short one if that follows.
    /// The full one's parity covers both, so the volume's end survives as long a burst as the rest.
    pub fn first_final_section(&self) -> u64 {
        (self.sector_count() / self.code.section_len()).saturating_sub(1)
    }

    /// The length of the recovery file.
    pub fn file_len(&self) -> u64 {
        let last = self.section(self.section_count() - 1);
        last.file_offset + last.file_len()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn at_five_percent(volume_len: u64) -> RecoveryLayout {
        RecoveryLayout { code: Code::for_percent(5).unwrap(), volume_len }
    }

    #[test]
    fn five_percent_is_pinned() {
        let layout = at_five_percent(20_000_000);
        assert_eq!(layout.code, Code { rows: 8, columns: 161, depth: 288 });
        let only = layout.section(0);
        assert_eq!((only.depth, only.parity_count, only.checksum_count()), (32, 243, 13));
        assert_eq!(layout.file_len(), 1 << 20);
    }

    #[test]
    fn five_percent_costs_at_most_5_3_and_spans_the_promised_burst() {
        let full = Code::for_percent(5).unwrap().section_len();
        for sectors in (4000..3 * full).step_by(7).chain([full + 1, 250_000, 1 << 30]) {
            let layout = at_five_percent(sectors * 4096 - 4095);
            assert!(layout.file_len() * 1000 <= layout.volume_len * 53, "{sectors}");
            let last = layout.section(layout.first_final_section());
            let burst = (layout.volume_len / 50).min(8 << 20).div_ceil(4096) + 1;
            assert!((last.parity_count / last.depth * last.depth) as u64 >= burst, "{sectors}");
        }
    }

    #[test]
    fn every_code_fits_the_field_and_its_percentage() {
        for percent in 1..=MAX_PERCENT {
            let code = Code::for_percent(percent).unwrap();
            assert!(code.rows + code.columns < 256 && code.full_section(0).checksum_count() < 256);
            let actual = 100.0 * code.rows as f64 / code.columns as f64;
            assert!((actual / f64::from(percent) - 1.0).abs() < 0.07, "{percent}: {actual}");
        }
    }

    #[test]
    fn no_two_sectors_of_a_codeword_share_a_column() {
        for sectors in [1, 161, 162, 4883, 23_185, 46_368, 46_369, 60_000] {
            let layout = at_five_percent(sectors * 4096);
            let section = layout.section(layout.section_count() - 1);
            let key = |sector| (sector % section.depth as u64, layout.code.column(sector));
            let distinct: HashSet<_> = section.data.clone().map(key).collect();
            assert_eq!(distinct.len(), section.data_count());
            let is_parity = |role: &SectorRole| matches!(role, SectorRole::Parity(_));
            assert_eq!(section.roles().filter(is_parity).count(), section.parity_count);
        }
    }
}
