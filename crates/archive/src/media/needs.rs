//! Which media it takes to restore some files of a set whose pieces span several: first those with
//! the catalogue, and then those with the files' shards.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use crate::diagnostics::error::Result;
use crate::discover::inventory::Inventory;
use crate::entries::Entries;
use crate::entries::event::{Event, Segment};
use crate::entries::filter::PathFilter;
use crate::records::set::Set;
use crate::records::volume_map::{MAX_LISTED_VOLUMES, Stretch};
use crate::series::ArchiveRef;
use crate::volume::marks::VolumeKey;

/// The runs of records that a restore reads, as far as the volumes at hand show them.
pub(super) struct Needs {
    stretches: Vec<Stretch>,
    /// Whether there are no others.
    pub is_complete: bool,
}

impl Needs {
    /// `None` if the whole set is needed anyway, or if nothing tells which volumes there are.
    pub fn of(set: &Set, filter: PathFilter) -> Result<Option<Self>> {
        let inventory = &set.inventory;
        let Some(manifest) =
            inventory.manifest().filter(|it| it.pieces.iter().any(|it| it.volumes > 1))
        else {
            return Ok(None);
        };
        let end = set.reader().ok().map(|reader| reader.end()).transpose()?.flatten();
        if filter.selects_all() || end.is_some_and(|end| end.stream) {
            return Ok(None);
        }
        let last_of = |piece: usize| manifest.pieces[piece].volumes;
        let held = |piece: usize, number| {
            inventory.pieces[piece].volumes.iter().find(|it| it.number() == number)
        };
        let has_ends =
            inventory.layout.pieces().filter(|it| held(*it, last_of(*it)).is_some()).count()
                >= inventory.layout.need();
        // The catalogue starts in the last volume, or as far before it as it takes.
        let tail = inventory.layout.pieces().map(|piece| {
            let start = end.map_or(0, |end| end.catalogue.offset(&inventory.layout.params, piece));
            let starts_later = |number: &u32| {
                has_ends && held(piece, *number).is_some_and(|it| it.range().start > start)
            };
            (1..=last_of(piece)).rev().find(|it| !starts_later(it)).unwrap_or(1)..=last_of(piece)
        });
        let mut needs = Self { stretches: vec![tail.collect()], is_complete: false };
        if end.is_none() || !needs.is_held_by(inventory) {
            return Ok(Some(needs));
        }
        let (entries, mut shards) = (Entries::selected(set, filter)?, BTreeSet::new());
        let Ok(Some(map)) = entries.volume_map() else {
            return set.control.check().map(|()| Some(needs));
        };
        entries.list(&mut |event| {
            if let Event::Data(Segment { shard, .. }) = event {
                shards.extend(shard.map(|position| position.number));
            }
            Ok(())
        })?;
        needs
            .stretches
            .extend(shards.into_iter().map(|it| map.stretch(&inventory.layout.params, &(it..=it))));
        needs.stretches.dedup();
        // The catalogue has been read, so any damage is in the shards.
        needs.stretches.rotate_left(1);
        Ok(Some(Self { is_complete: true, ..needs }))
    }

    pub fn of_stretches(stretches: Vec<Stretch>) -> Self {
        Self { stretches, is_complete: true }
    }

    pub fn is_held_by(&self, inventory: &Inventory) -> bool {
        self.lacking(keys_of(inventory), inventory.layout.need(), &|_| false).is_empty()
    }

    /// The volumes to fetch so that `pieces` pieces hold each stretch, if that can be done without
    /// those that are unavailable. The `known` ones are at hand.
    pub fn lacking(
        &self,
        mut known: BTreeSet<VolumeKey>,
        pieces: usize,
        is_unavailable: &dyn Fn(&VolumeKey) -> bool,
    ) -> Vec<VolumeKey> {
        let mut lacking = Vec::new();
        for stretch in &self.stretches {
            let of_piece = |(piece, numbers): (usize, &RangeInclusive<u32>)| {
                Vec::from_iter(
                    numbers
                        .clone()
                        .take(MAX_LISTED_VOLUMES as usize)
                        .map(|it| (piece, it))
                        .filter(|key| !known.contains(key)),
                )
            };
            let mut choices = Vec::from_iter(stretch.iter().enumerate().map(of_piece));
            choices.retain(|keys| !keys.iter().any(is_unavailable));
            choices.sort_by_key(Vec::len);
            let chosen = choices.into_iter().take(pieces).flatten();
            lacking.extend(chosen.filter(|key| known.insert(*key)));
        }
        lacking
    }

    /// Whether any of these volumes may be read.
    pub fn has_use_for(&self, volumes: &BTreeSet<VolumeKey>) -> bool {
        let is_in = |stretch: &Stretch| {
            volumes
                .iter()
                .any(|(piece, number)| stretch.get(*piece).is_some_and(|it| it.contains(number)))
        };
        !self.is_complete || self.stretches.iter().any(is_in)
    }
}

pub(super) fn keys_of(inventory: &Inventory) -> BTreeSet<VolumeKey> {
    inventory.volumes().map(|volume| volume.key()).collect()
}

/// The numbers of the sets from which something that `filter` selects cannot be read, with 0 for a set
/// by itself. Damage must show while another medium can still make up for it.
pub(super) fn damaged_sets(archive: ArchiveRef<'_>, filter: PathFilter) -> Result<BTreeSet<u32>> {
    let (entries, mut damaged, mut set) = (Entries::selected(archive, filter)?, BTreeSet::new(), 0);
    entries.read(&|items, _| Ok(Some(vec![(); items.len()])), &mut |event| {
        match event {
            Event::Data(segment) => set = segment.item.set_number(),
            Event::End(file) if !file.is_complete() && !file.was_unreadable => {
                damaged.extend([set])
            }
            _ => {}
        }
        Ok(())
    })?;
    damaged.extend(entries.has_lost_names().then_some(0));
    Ok(damaged)
}
