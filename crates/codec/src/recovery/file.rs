//! Reads a recovery file, passing over the sectors of it that are damaged.

use std::ops::Range;
use std::sync::Arc;

use tercet_format::recovery::{
    ChecksumSector, Code, RecoveryHeader, RecoveryLayout, SECTOR_LEN, Section, SectorRole, VolumeId,
};

use crate::aligned_buffer::AlignedBuffer;
use crate::error::{Error, Result};
use crate::recovery::checksum_table::ChecksumTable;

/// Bytes in one read while a file is scanned.
const SCAN_LEN: usize = 1 << 20;

/// A file's stored bytes.
pub trait StoredFile: Send + Sync {
    fn stored_len(&self) -> u64;

    /// Fills `buffer` as far as the file goes, with zeros for bad sectors. The count is also
    /// short if the file can no longer be reached.
    fn read_stored(&self, offset: u64, buffer: &mut [u8]) -> Result<usize>;

    /// Says that `range` will be read soon.
    fn prefetch(&self, range: Range<u64>);

    /// Lets go of what was prefetched before `offset`.
    fn forget_before(&self, offset: u64);
}

/// Calls `each` with the number and the bytes of each of `sectors`, in order. Bytes that are not in
/// the file, or not before the offset `end`, count as zeros.
pub fn scan(
    file: &dyn StoredFile,
    sectors: Range<u64>,
    end: u64,
    mut each: impl FnMut(u64, &[u8]),
) -> Result<()> {
    let mut buffer = AlignedBuffer::default();
    for first in sectors.clone().step_by(SCAN_LEN / SECTOR_LEN) {
        let offset = first * SECTOR_LEN as u64;
        let len = ((sectors.end - first) * SECTOR_LEN as u64).min(SCAN_LEN as u64) as usize;
        buffer.reset(len);
        let count = file.read_stored(offset, &mut buffer[..len])?;
        buffer[end.saturating_sub(offset).min(count as u64) as usize..len].fill(0);
        for (sector, bytes) in (first..).zip(buffer[..len].chunks_exact(SECTOR_LEN)) {
            each(sector, bytes);
        }
    }
    Ok(())
}

/// The last intact checksum sector that starts within `search_len` of either end of `file`.
/// The last is wanted because only the final sections give the volume's length.
pub fn find_header(
    file: &dyn StoredFile,
    search_len: u64,
) -> Result<Option<tercet_format::Result<RecoveryHeader>>> {
    let count = file.stored_len() / SECTOR_LEN as u64;
    let reach = search_len.div_ceil(SECTOR_LEN as u64).min(count);
    let mut found = None;
    for range in [count - reach..count, 0..reach.min(count - reach)] {
        let mut end = range.end;
        while end > range.start && !matches!(found, Some(Ok(_))) {
            let start = end.saturating_sub((SCAN_LEN / SECTOR_LEN) as u64).max(range.start);
            scan(file, start..end, u64::MAX, |_, bytes| match ChecksumSector::decode(bytes) {
                Ok(sector) => found = Some(Ok(sector.header)),
                Err(tercet_format::Error::Damaged) => {}
                Err(refusal) => found = found.take().or(Some(Err(refusal))),
            })?;
            end = start;
        }
    }
    Ok(found)
}

pub struct RecoveryFile {
    file: Arc<dyn StoredFile>,
    pub volume: VolumeId,
    pub percent: u8,
    pub layout: RecoveryLayout,
}

impl RecoveryFile {
    /// `stored_len` is the length of the volume's file. It counts only if the recovery file has
    /// lost its final sections.
    pub fn new(
        file: Arc<dyn StoredFile>,
        header: &RecoveryHeader,
        stored_len: u64,
    ) -> Result<Self> {
        let code = Code::for_percent(header.percent).map_err(Error::internal)?;
        let volume_len = if header.volume_len > 0 { header.volume_len } else { stored_len.max(1) };
        let layout = RecoveryLayout { code, volume_len };
        Ok(Self { file, volume: header.volume, percent: header.percent, layout })
    }

    /// The section's checksums, unless more than half of its checksum sectors are damaged.
    pub fn table(&self, section: &Section) -> Result<Option<ChecksumTable>> {
        for offset in (0..section.table_count()).map(|index| section.checksum_offset(index)) {
            self.file.prefetch(offset..offset + SECTOR_LEN as u64);
        }
        let mut shares = vec![None; section.checksum_count()];
        let (mut bytes, mut intact) = ([0; SECTOR_LEN], 0);
        for (index, share) in shares.iter_mut().enumerate() {
            if intact < section.table_count() {
                let count = self.file.read_stored(section.checksum_offset(index), &mut bytes)?;
                *share = self.checksums_in(section, index, &bytes[..count]).map(<[u8]>::to_vec);
                intact += usize::from(share.is_some());
            }
        }
        self.file.forget_before(section.file_offset + section.file_len());
        Ok(ChecksumTable::decode(section, &shares))
    }

    /// Calls `each` with the index and the bytes of the section's intact parity sectors, and
    /// returns the number of the section's damaged sectors.
    pub fn read_parity(
        &self,
        section: &Section,
        table: &ChecksumTable,
        mut each: impl FnMut(usize, &[u8]),
    ) -> Result<u64> {
        let range = section.file_offset..section.file_offset + section.file_len();
        let sectors = range.start / SECTOR_LEN as u64..range.end / SECTOR_LEN as u64;
        let (mut roles, mut damaged) = (section.roles(), 0);
        self.file.prefetch(range.clone());
        scan(&*self.file, sectors, u64::MAX, |_, bytes| match roles.next() {
            Some(SectorRole::Parity(index)) if table.matches_parity(index, bytes) => {
                each(index, bytes);
            }
            Some(SectorRole::Checksums(i)) if self.checksums_in(section, i, bytes).is_some() => {}
            _ => damaged += 1,
        })?;
        self.file.forget_before(range.end);
        Ok(damaged)
    }

    /// Reads the whole file, and tells whether every byte of it is right.
    pub fn is_intact(&self) -> Result<bool> {
        if self.file.stored_len() != self.layout.file_len() {
            return Ok(false);
        }
        for section in (0..self.layout.section_count()).map(|number| self.layout.section(number)) {
            let Some(table) = self.table(&section)? else { return Ok(false) };
            if self.read_parity(&section, &table, |_, _| ())? > 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What a checksum sector holds, if it is intact and is the one that belongs at `index`.
    fn checksums_in<'a>(
        &self,
        section: &Section,
        index: usize,
        bytes: &'a [u8],
    ) -> Option<&'a [u8]> {
        let is_final = section.number >= self.layout.first_final_section();
        let expected = RecoveryHeader {
            volume: self.volume,
            percent: self.percent,
            volume_len: if is_final { self.layout.volume_len } else { 0 },
            section: section.number,
            index: index as u32,
        };
        let sector = ChecksumSector::decode(bytes).ok()?;
        (sector.header == expected).then_some(sector.checksums)
    }
}
