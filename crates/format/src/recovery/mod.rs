//! The recovery file, which corrects one volume with no other piece and no key.
//!
//! `docs/format-recovery.md` is its specification.

mod checksum_sector;
mod layout;

pub use checksum_sector::{ChecksumSector, RecoveryHeader, VolumeId, sector_checksum};
pub use layout::{
    CHECKSUMS_LEN, Code, MAX_PERCENT, RecoveryLayout, SECTOR_LEN, Section, SectorRole,
};
