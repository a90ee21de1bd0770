//! Finds and rebuilds the damaged sectors of a section.
//!
//! The section is read once from start to end. Reading only the codewords that are damaged would
//! seek for every sector, which a disc or a hard drive does far more slowly.

use std::collections::BTreeMap;
use std::ops::Range;

use tercet_format::recovery::{RecoveryLayout, SECTOR_LEN, Section};

use super::checksum_table::ChecksumTable;
use super::file::{RecoveryFile, StoredFile, scan};
use super::reed_solomon::{self, Syndrome};
use super::sums::{Parity, Sums};
use crate::error::Result;

/// The damaged sectors among some sections.
#[derive(Default)]
pub(super) struct Corrections {
    pub rebuilt: BTreeMap<u64, Vec<u8>>,
    pub lost: Vec<u64>,
}

/// The sections that are decoded together with section `number`: the final ones share parity.
pub(super) fn sections_with(layout: &RecoveryLayout, number: u64) -> Range<u64> {
    if number < layout.first_final_section() {
        number..number + 1
    } else {
        layout.first_final_section()..layout.section_count()
    }
}

/// Decodes `sections`, which come from [`sections_with`].
pub(super) fn decode(
    volume: &dyn StoredFile,
    recovery: &RecoveryFile,
    sections: Range<u64>,
) -> Result<Corrections> {
    let (layout, sums) = (&recovery.layout, Sums::new(recovery.layout.code));
    let mut decoder = Decoder { recovery, tables: BTreeMap::new(), found: Corrections::default() };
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
        let mut folded = Parity::zero(layout.code, tail.depth);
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

struct Decoder<'a> {
    recovery: &'a RecoveryFile,
    tables: BTreeMap<u64, ChecksumTable>,
    found: Corrections,
}

impl Decoder<'_> {
    /// Rebuilds what it can of the lost sectors that the parity of `section` covers. `known` is
    /// the parity of all the others.
    fn rebuild(&mut self, section: &Section, known: &Parity) -> Result<()> {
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
                reed_solomon::add(&mut sum, known.sector(index));
                sums[codeword].push((row, sum));
            }
        })?;

        let code = self.recovery.layout.code;
        for (sectors, sums) in lost.iter().zip(sums).filter(|(lost, _)| !lost.is_empty()) {
            let columns: Vec<u8> = sectors.iter().map(|sector| code.column(*sector)).collect();
            let syndromes: Vec<Syndrome<'_>> =
                sums.iter().map(|(row, bytes)| Syndrome { row: *row, bytes }).collect();
            let solved = reed_solomon::solve(&columns, &syndromes).unwrap_or_default();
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
