//! Gives a volume's true bytes where its recovery data can, and the stored bytes elsewhere.
//!
//! A damaged section is read once from start to end. Reading only the codewords that are damaged
//! would seek for every sector, which a disc or a hard drive does far more slowly.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_format::recovery::{RecoveryLayout, SECTOR_LEN, Section};
use tercet_text::count;

use crate::error::Result;
use crate::recovery::checksum_table::ChecksumTable;
use crate::recovery::file::{RecoveryFile, StoredFile, scan};
use crate::recovery::reed_solomon::{Syndrome, add_sectors, solve_sectors};
use crate::recovery::sums::{SectionParity, Sums};

/// Readers work at one point of a volume, which can be a section's border, and at its end.
const CACHED_SECTIONS: usize = 3;

/// Values by section, of which the oldest is dropped.
struct Cache<T>(Mutex<VecDeque<(u64, Arc<T>)>>);

impl<T> Cache<T> {
    /// Other threads wait while a value is made, so that it is made once.
    fn get_or_make(&self, section: u64, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let mut values = self.0.lock();
        if let Some((_, value)) = values.iter().find(|(number, _)| *number == section) {
            return Ok(Arc::clone(value));
        }
        if values.len() == CACHED_SECTIONS {
            values.pop_front();
        }
        let value = Arc::new(make()?);
        values.push_back((section, Arc::clone(&value)));
        Ok(value)
    }

    fn forget_before(&self, section: u64) {
        self.0.lock().retain(|(number, _)| *number >= section);
    }
}

/// The damaged sectors that reading has met in a volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SectorDamage {
    pub corrected: u64,
    pub lost: u64,
}

impl SectorDamage {
    /// The damage in words, if there is any.
    pub fn describe(self) -> Option<String> {
        let bad = count(self.corrected + self.lost, "bad sector");
        match (self.corrected, self.lost) {
            (0, 0) => None,
            (_, 0) => Some(format!("{bad}, corrected by its recovery data")),
            (0, _) => Some(format!("{bad}, too many for its recovery data")),
            (corrected, _) => {
                Some(format!("{bad}, of which its recovery data corrects {corrected}"))
            }
        }
    }
}

pub struct Corrector {
    pub recovery: RecoveryFile,
    len: u64,
    tables: Cache<Option<ChecksumTable>>,
    corrections: Cache<Corrections>,
    /// By section, as one may be decoded twice.
    damage: Mutex<BTreeMap<u64, SectorDamage>>,
}

impl Corrector {
    pub fn new(volume: &dyn StoredFile, recovery: RecoveryFile) -> Result<Self> {
        let layout = recovery.layout;
        let mut corrector = Self {
            recovery,
            len: volume.stored_len(),
            tables: Cache(Mutex::default()),
            corrections: Cache(Mutex::default()),
            damage: Mutex::default(),
        };
        // A file that is short because bytes were deleted from it still ends in its trailer. That
        // would be hidden behind zeros, so the length grows only if the true end can be rebuilt.
        let last = layout.sector_count() - 1;
        if volume.stored_len() < layout.volume_len
            && corrector.table(last)?.is_some()
            && !corrector.corrections(volume, last)?.lost.contains(&last)
        {
            corrector.len = layout.volume_len;
        }
        Ok(corrector)
    }

    /// The length of the corrected volume.
    pub fn volume_len(&self) -> u64 {
        self.len
    }

    /// As [`StoredFile::read_stored`], on the corrected volume.
    pub fn read(&self, volume: &dyn StoredFile, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let count = volume.read_stored(offset, &mut buffer[..len])?;
        if (count as u64) < volume.stored_len().saturating_sub(offset).min(len as u64) {
            return Ok(count);
        }
        buffer[count..len].fill(0);

        let end = self.recovery.layout.volume_len.min(offset + len as u64);
        let mut position = offset;
        while position < end {
            let sector = position / SECTOR_LEN as u64;
            let next = end.min((sector + 1) * SECTOR_LEN as u64);
            let bytes = &mut buffer[(position - offset) as usize..(next - offset) as usize];
            self.correct(volume, sector, (position % SECTOR_LEN as u64) as usize, bytes)?;
            position = next;
        }
        Ok(len)
    }

    /// The damage in the sections that were read so far.
    pub fn damage(&self) -> SectorDamage {
        let damage = self.damage.lock();
        SectorDamage {
            corrected: damage.values().map(|section| section.corrected).sum(),
            lost: damage.values().map(|section| section.lost).sum(),
        }
    }

    /// The sections in which reading has met damage. Of those decoded together, only the first.
    pub fn damaged_sections(&self) -> Vec<u64> {
        let damage = self.damage.lock();
        let damaged = damage.iter().filter(|(_, found)| **found != SectorDamage::default());
        damaged.map(|(section, _)| *section).collect()
    }

    /// The offsets and true bytes of the bad sectors that are decoded with `section`, in order.
    pub fn patches(&self, volume: &dyn StoredFile, section: u64) -> Result<Vec<(u64, Vec<u8>)>> {
        let layout = &self.recovery.layout;
        let corrections = self.corrections(volume, section * layout.code.section_len())?;
        let mut patches: Vec<(u64, Vec<u8>)> = Vec::new();
        for (sector, bytes) in &corrections.rebuilt {
            let offset = sector * SECTOR_LEN as u64;
            let bytes = &bytes[..(layout.volume_len - offset).min(SECTOR_LEN as u64) as usize];
            match patches.last_mut() {
                Some((start, run)) if *start + run.len() as u64 == offset => run.extend(bytes),
                _ => patches.push((offset, bytes.to_vec())),
            }
        }
        Ok(patches)
    }

    /// Frees what is kept for the bytes before `offset`.
    pub fn forget_before(&self, offset: u64) {
        let layout = &self.recovery.layout;
        let first_kept = match offset < layout.volume_len {
            true => sections_with(layout, self.section_of(offset / SECTOR_LEN as u64)).start,
            false => u64::MAX,
        };
        self.tables.forget_before(first_kept);
        self.corrections.forget_before(first_kept);
    }

    /// Corrects `bytes`, which were read from `start` of one sector.
    fn correct(
        &self,
        volume: &dyn StoredFile,
        sector: u64,
        start: usize,
        bytes: &mut [u8],
    ) -> Result<()> {
        let table = self.table(sector)?;
        let Some(table) = &*table else { return Ok(()) };
        let wanted = start..start + bytes.len();
        if bytes.len() < SECTOR_LEN {
            let (offset, mut whole) = (sector * SECTOR_LEN as u64, [0; SECTOR_LEN]);
            let len = (self.recovery.layout.volume_len - offset).min(SECTOR_LEN as u64) as usize;
            volume.read_stored(offset, &mut whole[..len])?;
            if table.matches_data(sector, &whole) {
                bytes.copy_from_slice(&whole[wanted]);
                return Ok(());
            }
        } else if table.matches_data(sector, bytes) {
            return Ok(());
        }
        if let Some(rebuilt) = self.corrections(volume, sector)?.rebuilt.get(&sector) {
            bytes.copy_from_slice(&rebuilt[wanted]);
        }
        Ok(())
    }

    fn section_of(&self, sector: u64) -> u64 {
        sector / self.recovery.layout.code.section_len()
    }

    fn table(&self, sector: u64) -> Result<Arc<Option<ChecksumTable>>> {
        let number = self.section_of(sector);
        let read = || self.recovery.table(&self.recovery.layout.section(number));
        self.tables.get_or_make(number, read)
    }

    fn corrections(&self, volume: &dyn StoredFile, sector: u64) -> Result<Arc<Corrections>> {
        let sections = sections_with(&self.recovery.layout, self.section_of(sector));
        self.corrections.get_or_make(sections.start, || {
            let found = decode(volume, &self.recovery, sections.clone())?;
            let (corrected, lost) = (found.rebuilt.len() as u64, found.lost.len() as u64);
            self.damage.lock().insert(sections.start, SectorDamage { corrected, lost });
            Ok(found)
        })
    }
}

/// The damaged sectors among some sections.
#[derive(Default)]
pub struct Corrections {
    pub rebuilt: BTreeMap<u64, Vec<u8>>,
    pub lost: Vec<u64>,
}

/// The sections that are decoded together with section `number`: the final ones share parity.
pub fn sections_with(layout: &RecoveryLayout, number: u64) -> Range<u64> {
    if number < layout.first_final_section() {
        number..number + 1
    } else {
        layout.first_final_section()..layout.section_count()
    }
}

/// Decodes `sections`, which come from [`sections_with`].
pub fn decode(
    volume: &dyn StoredFile,
    recovery: &RecoveryFile,
    sections: Range<u64>,
) -> Result<Corrections> {
    let (layout, sums) = (&recovery.layout, Sums::new(recovery.layout.code));
    let mut decoder =
        Rebuilder { recovery, tables: BTreeMap::new(), found: Corrections::default() };
    for section in sections.clone().map(|number| layout.section(number)) {
        let table = recovery.table(&section)?;
        scan(volume, section.data.clone(), layout.volume_len, |sector, bytes| {
            // A sector without a checksum is taken as it is. If it is wrong, so is what is
            // rebuilt from it, and that fails its own checksum.
            if table.as_ref().is_none_or(|table| table.matches_data(sector, bytes)) {
                sums.add(sector, bytes);
            } else {
                decoder.found.lost.push(sector);
            }
        })?;
        decoder.tables.extend(table.map(|table| (section.number, table)));
    }

    let first = layout.section(sections.start);
    let mut known = sums.take(first.number, first.depth);
    if first.number + 1 < sections.end {
        let tail = layout.section(first.number + 1);
        let of_tail = sums.take(tail.number, layout.code.depth);
        let mut folded = SectionParity::zero(layout.code, tail.depth);
        folded.add(&of_tail);
        decoder.rebuild(&tail, &folded)?;
        known.add(&of_tail);
        for (sector, bytes) in &decoder.found.rebuilt {
            known.add_sector(*sector, bytes);
        }
    }
    decoder.rebuild(&first, &known)?;
    Ok(decoder.found)
}

struct Rebuilder<'a> {
    recovery: &'a RecoveryFile,
    tables: BTreeMap<u64, ChecksumTable>,
    found: Corrections,
}

impl Rebuilder<'_> {
    /// Rebuilds what it can of the lost sectors that the parity of `section` covers. `known` is
    /// the parity of all the others.
    fn rebuild(&mut self, section: &Section, known: &SectionParity) -> Result<()> {
        let Some(table) = self.tables.get(&section.number) else { return Ok(()) };
        let mut lost = vec![Vec::new(); section.depth];
        for sector in self.found.lost.iter().filter(|sector| **sector >= section.data.start) {
            lost[(sector % section.depth as u64) as usize].push(*sector);
        }
        if lost.iter().all(Vec::is_empty) {
            return Ok(());
        }
        let mut sums: Vec<Vec<(usize, Vec<u8>)>> = vec![Vec::new(); section.depth];
        self.recovery.read_parity(section, table, |index, stored| {
            let (row, codeword) = (index / section.depth, index % section.depth);
            if sums[codeword].len() < lost[codeword].len() {
                let mut sum = stored.to_vec();
                add_sectors(&mut sum, known.sector(index));
                sums[codeword].push((row, sum));
            }
        })?;

        let code = self.recovery.layout.code;
        for (sectors, sums) in lost.iter().zip(sums).filter(|(lost, _)| !lost.is_empty()) {
            let columns: Vec<u8> = sectors.iter().map(|sector| code.column(*sector)).collect();
            let syndromes: Vec<Syndrome<'_>> =
                sums.iter().map(|(row, bytes)| Syndrome { row: *row, bytes }).collect();
            let solved = solve_sectors(&columns, &syndromes).unwrap_or_default();
            for (sector, bytes) in sectors.iter().zip(solved.chunks_exact(SECTOR_LEN)) {
                if self.tables[&(sector / code.section_len())].matches_data(*sector, bytes) {
                    self.found.rebuilt.insert(*sector, bytes.to_vec());
                }
            }
        }
        self.found.lost.retain(|sector| !self.found.rebuilt.contains_key(sector));
        Ok(())
    }
}
