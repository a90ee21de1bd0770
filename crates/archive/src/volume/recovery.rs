//! Writes a volume and its recovery file in one pass, in memory that does not grow with either.

use std::collections::{BTreeMap, HashMap};

use parking_lot::Mutex;
use tercet_codec::{ChecksumTable, SectionParity, SetLayout, Sums};
use tercet_format::Cut;
use tercet_format::limits::{MAX_OFFSET, MIN_VOLUME_LEN};
use tercet_format::recovery::{
    CHECKSUMS_LEN, ChecksumSector, Code, MAX_PERCENT, RecoveryHeader, RecoveryLayout, SECTOR_LEN,
    Section, SectorRole, VolumeId, sector_checksum,
};
use tercet_store::Writer;

use crate::diagnostics::error::{Error, Result};

/// Bytes of the recovery file in one write.
const WRITE_LEN: usize = 256 << 10;

/// A sector that two or more writes share.
struct PartialSector {
    bytes: Vec<u8>,
    filled: usize,
}

/// The checksums of a section's data sectors, as far as those have arrived.
#[derive(Default)]
struct Arrived {
    checksums: Vec<u32>,
    count: u64,
}

/// Passes writes on to a volume, and writes the volume's recovery file as it goes.
pub(crate) struct RecoveryWriter {
    /// `None` where the volume exists, and only its recovery file is wanted.
    volume: Option<Box<dyn Writer>>,
    encoder: SectionWriter,
}

impl RecoveryWriter {
    pub fn new(
        volume: Option<Box<dyn Writer>>,
        recovery: Box<dyn Writer>,
        id: VolumeId,
        percent: u8,
    ) -> Result<Self> {
        let code = Code::for_percent(percent).map_err(Error::internal)?;
        let encoder = SectionWriter {
            output: recovery,
            id,
            percent,
            code,
            sums: Sums::new(code),
            partial: Mutex::default(),
            progress: Mutex::default(),
            next_section: Mutex::new(0),
        };
        Ok(Self { volume, encoder })
    }
}

impl Writer for RecoveryWriter {
    fn write_with(
        &self,
        offset: u64,
        len: usize,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> tercet_store::Result<()> {
        let mut fill_and_add = |bytes: &mut [u8]| {
            fill(bytes);
            self.encoder.add(offset, bytes);
        };
        match &self.volume {
            Some(volume) => volume.write_with(offset, len, &mut fill_and_add)?,
            None => fill_and_add(&mut vec![0; len]),
        }
        self.encoder.write_early_sections()
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> tercet_store::Result<()> {
        self.volume.iter().try_for_each(|volume| volume.write(offset, bytes))?;
        self.encoder.add(offset, bytes);
        self.encoder.write_early_sections()
    }

    fn finish(self: Box<Self>) -> tercet_store::Result<u64> {
        let written_len = self.encoder.progress.lock().len;
        let len = self.volume.map_or(Ok(written_len), |volume| volume.finish())?;
        self.encoder.finish(len)?;
        Ok(len)
    }
}

#[derive(Default)]
struct Progress {
    /// The end of the furthest write.
    len: u64,
    sections: BTreeMap<u64, Arrived>,
}

struct SectionWriter {
    output: Box<dyn Writer>,
    id: VolumeId,
    percent: u8,
    code: Code,
    sums: Sums,
    partial: Mutex<HashMap<u64, PartialSector>>,
    progress: Mutex<Progress>,
    /// The first section that is not in the file yet. Whoever holds the lock may write it.
    next_section: Mutex<u64>,
}

impl SectionWriter {
    fn add(&self, mut offset: u64, mut bytes: &[u8]) {
        let mut checksums = Vec::with_capacity(bytes.len() / SECTOR_LEN + 2);
        let mut add_sector = |sector: u64, bytes: &[u8]| {
            checksums.push((sector, sector_checksum(bytes)));
            self.sums.add(sector, bytes);
        };
        while !bytes.is_empty() {
            let (sector, start) = (offset / SECTOR_LEN as u64, offset % SECTOR_LEN as u64);
            let (front, rest) = bytes.split_at(bytes.len().min(SECTOR_LEN - start as usize));
            if front.len() == SECTOR_LEN {
                add_sector(sector, front);
            } else if let Some(whole) = self.complete_sector(sector, start as usize, front) {
                add_sector(sector, &whole);
            }
            offset += front.len() as u64;
            bytes = rest;
        }
        let mut progress = self.progress.lock();
        progress.len = progress.len.max(offset);
        for (sector, checksum) in checksums {
            let arrived = progress.sections.entry(sector / self.code.section_len()).or_default();
            let index = (sector % self.code.section_len()) as usize;
            arrived.checksums.resize(arrived.checksums.len().max(index + 1), 0);
            arrived.checksums[index] = checksum;
            arrived.count += 1;
        }
    }

    /// Keeps some bytes of a sector, and returns the sector once it has them all.
    fn complete_sector(&self, sector: u64, start: usize, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut partial = self.partial.lock();
        let empty = || PartialSector { bytes: vec![0; SECTOR_LEN], filled: 0 };
        let kept = partial.entry(sector).or_insert_with(empty);
        kept.bytes[start..start + bytes.len()].copy_from_slice(bytes);
        kept.filled += bytes.len();
        if kept.filled < SECTOR_LEN {
            return None;
        }
        partial.remove(&sector).map(|whole| whole.bytes)
    }

    /// Writes the sections that are complete and can no longer turn out to be final.
    fn write_early_sections(&self) -> tercet_store::Result<()> {
        let Some(mut next) = self.next_section.try_lock() else { return Ok(()) };
        let is_ready = |number: u64| {
            let progress = self.progress.lock();
            let so_far = RecoveryLayout { code: self.code, volume_len: progress.len };
            let count = progress.sections.get(&number).map(|arrived| arrived.count);
            number < so_far.first_final_section() && count == Some(self.code.section_len())
        };
        while is_ready(*next) {
            let parity = self.sums.take(*next, self.code.depth);
            self.write_section(&self.code.full_section(*next), &parity, 0)?;
            self.sums.recycle(parity);
            *next += 1;
        }
        Ok(())
    }

    fn finish(self, volume_len: u64) -> tercet_store::Result<()> {
        let padding = volume_len.next_multiple_of(SECTOR_LEN as u64) - volume_len;
        self.add(volume_len, &vec![0; padding as usize]);
        self.write_early_sections()?;

        let layout = RecoveryLayout { code: self.code, volume_len };
        let first = layout.section(layout.first_final_section());
        let mut parity = self.sums.take(first.number, first.depth);
        if first.number + 1 == layout.section_count() {
            self.write_section(&first, &parity, volume_len)?;
        } else {
            let tail = layout.section(first.number + 1);
            let of_tail = self.sums.take(tail.number, self.code.depth);
            parity.add(&of_tail);
            self.write_section(&first, &parity, volume_len)?;
            self.write_section(&tail, &of_tail.fold(tail.depth), volume_len)?;
        }
        self.output.finish().map(drop)
    }

    fn write_section(
        &self,
        section: &Section,
        parity: &SectionParity,
        volume_len: u64,
    ) -> tercet_store::Result<()> {
        let arrived = self.progress.lock().sections.remove(&section.number).unwrap_or_default();
        let of_parity = (0..section.parity_count).map(|i| sector_checksum(parity.sector(i)));
        let table = ChecksumTable::encode(section, arrived.checksums.into_iter().chain(of_parity));
        let header = |index: usize| RecoveryHeader {
            volume: self.id,
            percent: self.percent,
            volume_len,
            section: section.number,
            index: index as u32,
        };
        let (mut offset, mut bytes) = (section.file_offset, Vec::with_capacity(WRITE_LEN));
        let mut roles = section.roles().peekable();
        while let Some(role) = roles.next() {
            match role {
                SectorRole::Parity(index) => bytes.extend_from_slice(parity.sector(index)),
                SectorRole::Checksums(index) => {
                    let checksums = &table[index * CHECKSUMS_LEN..][..CHECKSUMS_LEN];
                    ChecksumSector { header: header(index), checksums }.append_to(&mut bytes);
                }
            }
            if bytes.len() == WRITE_LEN || roles.peek().is_none() {
                self.output.write(offset, &bytes)?;
                offset += bytes.len() as u64;
                bytes.clear();
            }
        }
        Ok(())
    }
}

/// Refuses a percentage that the format has no code for.
pub(crate) fn check_percent(percent: Option<u8>) -> Result<()> {
    percent.map_or(Ok(()), |percent| code(percent).map(drop))
}

fn code(percent: u8) -> Result<Code> {
    Code::for_percent(percent).map_err(|_| {
        Error::usage(format!("recovery data must be from 1% to {MAX_PERCENT}%, not {percent}%"))
    })
}

/// The length of the recovery file of a volume.
pub(crate) fn recovery_len(volume_len: u64, percent: u8) -> Result<u64> {
    Ok(RecoveryLayout { code: code(percent)?, volume_len }.file_len())
}

/// The longest volume that fits in `room` together with its recovery file and `other_len` bytes.
pub(crate) fn volume_size_within(room: u64, other_len: u64, percent: u8) -> Result<u64> {
    let code = code(percent)?;
    let total =
        |volume_len| volume_len + RecoveryLayout { code, volume_len }.file_len() + other_len;
    let least = total(MIN_VOLUME_LEN);
    if room < least {
        return Err(Error::usage(format!(
            "a volume size of {room} bytes is too small for a volume, {percent}% of recovery data, \
             the manifest and the note; it must be at least {least} bytes"
        )));
    }
    let (mut fits, mut too_long) = (MIN_VOLUME_LEN, room.min(MAX_OFFSET));
    while too_long - fits > 1 {
        let middle = fits.midpoint(too_long);
        if total(middle) <= room {
            fits = middle;
        } else {
            too_long = middle;
        }
    }
    Ok(fits)
}

/// The index of the core among the pieces of a set that is cut by channel.
pub(crate) const CORE: usize = 0;

/// The recovery data, in percent, for a core that is at most 2% of the data. It costs 0.1% of the data, or less.
pub(crate) fn small_core_percent(layout: &SetLayout) -> Option<u8> {
    let share = layout.codec.core_ratio().to_f64().powi(layout.codec.rounds() as i32);
    let percent = (0.1 / share).min(MAX_PERCENT.into()) as u8;
    (layout.params.cut == Cut::Channels && share <= 0.02).then_some(percent)
}

/// The recovery data of one piece, given that of all pieces and that of the core.
pub(crate) fn percent_for(piece: usize, all: Option<u8>, core: Option<u8>) -> Option<u8> {
    all.max(core.filter(|_| piece == CORE))
}

/// Whether a recovery file of this piece shows that the set's other pieces have them too.
pub(crate) fn stands_for_all(layout: &SetLayout, piece: usize) -> bool {
    piece != CORE || small_core_percent(layout).is_none()
}
