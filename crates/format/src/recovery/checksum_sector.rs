//! A checksum sector. Each one names its volume, so any one of them identifies the file.

use serde::{Deserialize, Serialize};

use crate::checksum::crc32c;
use crate::error::{Error, Result, require};
use crate::identity::SetId;
use crate::limits::{MAX_OFFSET, MAX_PIECES};
use crate::recovery::layout::{CHECKSUMS_LEN, Code, RecoveryLayout, SECTOR_LEN};
use crate::wire;

const VERSION: u16 = 1;
const CHECKSUM_LEN: usize = 4;

/// The checksum of a data or parity sector.
pub fn sector_checksum(sector: &[u8]) -> u32 {
    crc32c(sector)
}

/// One volume of one piece of one set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct VolumeId {
    /// The set.
    pub set: SetId,
    /// The piece, from 0.
    pub piece: u8,
    /// The volume, from 1.
    pub volume: u32,
}

/// What a checksum sector says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecoveryHeader {
    /// The volume that the file corrects.
    pub volume: VolumeId,
    /// The percentage, which selects the code.
    pub percent: u8,
    /// The volume's length in the final sections. 0 in earlier ones, written before it was known.
    pub volume_len: u64,
    /// The section.
    pub section: u64,
    /// The sector's index among the section's checksum sectors.
    pub index: u32,
}

impl RecoveryHeader {
    fn validate(&self) -> Result<()> {
        let code = Code::for_percent(self.percent)?;
        require(usize::from(self.volume.piece) < MAX_PIECES, "a set has at most 64 pieces")?;
        require(self.volume.volume >= 1, "volumes count from 1")?;
        require(self.volume_len <= MAX_OFFSET, "the volume is longer than 2^62 bytes")?;
        let is_known = self.volume_len > 0;
        let volume_len = if is_known { self.volume_len } else { MAX_OFFSET };
        let layout = RecoveryLayout { code, volume_len };
        require(self.section < layout.section_count(), "the section lies beyond the volume")?;
        let is_final = self.section >= layout.first_final_section();
        require(is_final == is_known, "only the final sections give the volume's length")?;
        let count = layout.section(self.section).checksum_count();
        require((self.index as usize) < count, "the section has no such checksum sector")
    }
}

/// A header, and a share of the section's checksum table.
#[derive(Clone, Copy, Debug)]
pub struct ChecksumSector<'a> {
    /// The header.
    pub header: RecoveryHeader,
    /// [`CHECKSUMS_LEN`] bytes of the table, or of the parity over it.
    pub checksums: &'a [u8],
}

impl<'a> ChecksumSector<'a> {
    /// The bytes that every checksum sector starts with. They are not an envelope's.
    pub const MAGIC: &'static [u8; 8] = b"\x89TERCREC";

    /// Appends the sector's [`SECTOR_LEN`] bytes to `out`.
    pub fn append_to(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend(Self::MAGIC);
        out.extend(VERSION.to_le_bytes());
        wire::append(&self.header, out);
        out.extend(self.checksums);
        out.extend(sector_checksum(&out[start..]).to_le_bytes());
    }

    /// Decodes and checks one sector.
    pub fn decode(sector: &'a [u8]) -> Result<Self> {
        if sector.len() != SECTOR_LEN || !sector.starts_with(Self::MAGIC) {
            return Err(Error::Damaged);
        }
        let (covered, checksum) = sector.split_at(SECTOR_LEN - CHECKSUM_LEN);
        if sector_checksum(covered).to_le_bytes() != checksum {
            return Err(Error::Damaged);
        }
        let mut rest = &covered[Self::MAGIC.len()..];
        let version: u16 = wire::take(&mut rest)?;
        if version > VERSION {
            return Err(Error::Newer(version));
        }
        require(version == VERSION, "there is no format version 0")?;
        let header: RecoveryHeader = wire::take(&mut rest)?;
        header.validate()?;
        debug_assert_eq!(rest.len(), CHECKSUMS_LEN);
        Ok(Self { header, checksums: rest })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sector_comes_back_and_every_changed_byte_reads_as_damage() {
        let volume = VolumeId { set: SetId([1; 32]), piece: 2, volume: 3 };
        let header = RecoveryHeader { volume, percent: 5, volume_len: 9, section: 0, index: 2 };
        let mut bytes = Vec::new();
        ChecksumSector { header, checksums: &[7; CHECKSUMS_LEN] }.append_to(&mut bytes);
        let sector = ChecksumSector::decode(&bytes).unwrap();
        assert_eq!((sector.header, sector.checksums), (header, &[7; CHECKSUMS_LEN][..]));
        for position in 0..SECTOR_LEN {
            bytes[position] ^= 1;
            assert_eq!(ChecksumSector::decode(&bytes).unwrap_err(), Error::Damaged);
            bytes[position] ^= 1;
        }
    }
}
