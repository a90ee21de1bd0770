//! Decides which media a repair must write, when they take turns at one place.

use std::collections::BTreeSet;

use tercet_format::PieceEntry;

use crate::check::report::{FileReport, VerifyReport};
use crate::discover::volume::Volume;
use crate::error::Result;
use crate::media::changer::MediumUse;
use crate::media::drive::MediumContents;
use crate::media::medium::volumes_of;
use crate::media::reader::CopiedPlace;
use crate::read::inventory::Inventory;
use crate::read::recovery_check::{percent_in_place, percent_in_set};

/// A piece, and the number of one of its volumes.
pub(super) type VolumeKey = (usize, u32);

/// One medium to write.
pub(super) struct MediumJob {
    pub purpose: MediumUse,
    pub contents: MediumContents,
    /// All the volumes that belong on it.
    pub volumes: BTreeSet<VolumeKey>,
    /// Those that must be written even if the medium has them.
    pub damaged: BTreeSet<VolumeKey>,
    pub percent: Option<u8>,
}

pub(super) struct MediaPlanner<'a> {
    pub inventory: &'a Inventory,
    pub report: &'a VerifyReport,
    pub entries: &'a [PieceEntry],
    pub wanted_percent: Option<u8>,
}

/// The volume size that each piece was written with.
pub(super) fn volume_sizes(inventory: &Inventory) -> Vec<u64> {
    let in_marks = |volumes: &mut dyn Iterator<Item = &Volume>| {
        volumes.filter_map(Volume::mark).map(|mark| mark.volume_size).max()
    };
    let size_of = |piece: usize| {
        let own = in_marks(&mut inventory.pieces[piece].volumes.iter());
        let recorded = inventory.manifest().map(|manifest| manifest.pieces[piece].volume_size);
        own.filter(|size| *size > 0).or(recorded).or(own).or(in_marks(&mut volumes_of(inventory)))
    };
    inventory.layout.pieces().map(|piece| size_of(piece).unwrap_or(0)).collect()
}

impl MediaPlanner<'_> {
    /// The media that have damage, and then new ones for the volumes that were not found.
    pub fn plan(&self, copies: &[CopiedPlace]) -> Result<Vec<MediumJob>> {
        let mut jobs = Vec::new();
        for copy in copies {
            let address = tercet_store::Address::Local(copy.folder.clone()).absolute();
            if let Some(place) = self.inventory.search.index_of(&address) {
                jobs.extend(self.repair_of(place)?);
            }
        }
        let found: BTreeSet<VolumeKey> = volumes_of(self.inventory).map(key).collect();
        let percent = self.wanted_percent.or(percent_in_set(self.inventory)?);
        for (piece, entry) in self.entries.iter().enumerate() {
            let all = (1..=entry.volumes).map(|number| (piece, number));
            let lost: BTreeSet<VolumeKey> = all.filter(|key| !found.contains(key)).collect();
            let media = if self.has_one_volume_per_medium() {
                lost.into_iter().map(|key| BTreeSet::from([key])).collect()
            } else {
                vec![lost]
            };
            jobs.extend(media.into_iter().filter_map(|volumes| {
                let (contents, damaged) = (self.contents(&volumes)?, BTreeSet::new());
                Some(MediumJob { purpose: MediumUse::Write, contents, volumes, damaged, percent })
            }));
        }
        Ok(jobs)
    }

    fn repair_of(&self, place: usize) -> Result<Option<MediumJob>> {
        let (inventory, report) = (self.inventory, self.report);
        let here = volumes_of(inventory).filter(|volume| volume.file.place_index == place);
        let is_damaged = |volume: &&Volume| {
            let files = &report.pieces[volume.piece].files;
            files.iter().any(|file| file.problem.is_some() && file.path == volume.file.path())
        };
        let damaged: BTreeSet<VolumeKey> = here.clone().filter(is_damaged).map(key).collect();
        let folder = inventory.search.places[place].place.address().child_display("".as_ref());
        let is_faulty_here =
            |file: &FileReport| file.problem.is_some() && file.path.starts_with(&folder);
        let mut side_files = report.manifests.iter().chain(&report.recovery_files);
        let had = percent_in_place(inventory, place)?;
        let percent = self.wanted_percent.or(had);
        let lacks_manifest =
            inventory.manifest().is_some() && !inventory.manifest_places.contains(&place);
        if damaged.is_empty()
            && percent == had
            && !lacks_manifest
            && !side_files.any(is_faulty_here)
        {
            return Ok(None);
        }
        let volumes: BTreeSet<VolumeKey> = here.map(key).collect();
        let contents = self.contents(&volumes);
        Ok(contents.map(|contents| MediumJob {
            purpose: MediumUse::Repair,
            contents,
            volumes,
            damaged,
            percent,
        }))
    }

    fn has_one_volume_per_medium(&self) -> bool {
        let places: BTreeSet<usize> =
            volumes_of(self.inventory).map(|v| v.file.place_index).collect();
        places.len() == volumes_of(self.inventory).count()
    }

    fn contents(&self, volumes: &BTreeSet<VolumeKey>) -> Option<MediumContents> {
        let (piece, number) = *volumes.first()?;
        let is_whole = volumes.len() >= self.entries[piece].volumes as usize;
        Some(MediumContents::of(&self.inventory.layout, piece, (!is_whole).then_some(number)))
    }
}

pub(super) fn key(volume: &Volume) -> VolumeKey {
    (volume.piece, volume.number())
}
