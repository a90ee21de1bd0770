//! Finds gaps in each copy of a set. What one named place lacks is not made up from another copy.

use std::collections::BTreeMap;
use std::ffi::OsString;

use tercet_format::names::{NOTE, file_name};
use tercet_platform::path::to_bytes;
use tercet_store::Address;

use crate::discover::inventory::{Inventory, UnrecognisedFile};
use crate::discover::search::Origin;
use crate::volume::marks::Volume;
use crate::volume::piece::is_complete;

/// Consecutive volume numbers that were not found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MissingVolumes {
    pub first: u32,
    /// `None` if the run goes to the piece's end, and it is not known where that is.
    pub last: Option<u32>,
}

impl Inventory {
    /// The groups of volumes that must each add up to the whole piece.
    ///
    /// Volumes that were dealt out to several folders form one group. But once there is a whole copy
    /// somewhere, the recorded place and each source with a manifest is a group of its own.
    pub fn volume_groups(&self, piece: usize) -> Vec<Vec<&Volume>> {
        let all = || self.pieces[piece].own_volumes().map(|(_, volume)| volume);
        let mut by_place: BTreeMap<usize, Vec<&Volume>> = BTreeMap::new();
        all().for_each(|volume| by_place.entry(volume.file.place_index).or_default().push(volume));
        let has_whole_place = by_place.values().any(|volumes| is_complete(volumes.iter().copied()));
        by_place.retain(|index, _| {
            self.was_put_in(piece, &self.search.places[*index].absolute)
                || self.is_source_with_manifest(*index)
        });
        let others = all().filter(|volume| !by_place.contains_key(&volume.file.place_index));
        if !by_place.is_empty() && (has_whole_place || is_complete(others)) {
            return by_place.into_values().collect();
        }
        Some(all().collect::<Vec<_>>()).into_iter().filter(|group| !group.is_empty()).collect()
    }

    /// The numbers that a group lacks, if it is not complete.
    pub fn missing_volumes(&self, group: &[&Volume]) -> Vec<MissingVolumes> {
        let last = group.iter().max_by_key(|volume| (volume.number(), volume.trailer.is_some()));
        let Some(last) = last.filter(|_| !is_complete(group.iter().copied())) else {
            return Vec::new();
        };
        let entry = self.manifest().map(|manifest| &manifest.pieces[last.piece]);
        let is_cut_alike =
            |size: u64| last.mark().is_none_or(|m| [0, size].contains(&m.volume_size));
        let count =
            entry.filter(|entry| is_cut_alike(entry.volume_size)).map(|entry| entry.volumes);
        let goes_on = match &last.trailer {
            Some(trailer) => !trailer.mark.ends_piece(),
            None => count.is_some_and(|count| count > last.number()),
        };
        let mut missing = gaps(group.iter().map(|volume| volume.number()).collect());
        if goes_on {
            let first = last.number().saturating_add(1);
            missing.push(MissingVolumes { first, last: count.filter(|count| *count >= first) });
        }
        missing
    }

    fn is_source_with_manifest(&self, index: usize) -> bool {
        self.search.places[index].origin.is_source() && self.manifest_places.contains(&index)
    }

    /// Whether a piece was found in the place, or in a folder below it that was searched for it.
    pub fn holds_a_piece(&self, index: usize) -> bool {
        let is_below = |other: &usize| {
            let (top, other) = (&self.search.places[index], &self.search.places[*other]);
            matches!((&top.absolute, &other.absolute), (Address::Local(top), Address::Local(below))
                if other.origin == Origin::Subfolder && below.starts_with(top))
        };
        self.pieces_in_place.contains_key(&index) || self.pieces_in_place.keys().any(is_below)
    }

    /// Whether the place is known to keep a manifest without a piece: by its about file, or because
    /// the user named a manifest that lies alone, where no piece was put.
    pub fn keeps_manifest_apart(&self, index: usize) -> bool {
        let searched = &self.search.places[index];
        let lies_alone = || {
            searched.origin == Origin::ManifestArgument
                && self.side_file(index, NOTE).is_none()
                && !self.layout.pieces().any(|piece| self.was_put_in(piece, &searched.absolute))
        };
        !self.holds_a_piece(index)
            && self.abouts().get(&index).map_or_else(lies_alone, |about| about.pieces.is_empty())
    }

    /// The sources that evidently held a piece and now hold none: they have the manifest, and either
    /// the note or the name of a recorded place. A manifest that is kept by itself has neither.
    pub fn emptied_places(&self) -> Vec<usize> {
        let note = file_name(&self.layout.params.name, NOTE);
        let is_emptied = |index: &usize| {
            let has_known_name =
                || self.layout.pieces().any(|piece| self.has_name_of_recorded(piece, *index));
            let is_unread = |it: UnrecognisedFile<'_>| {
                it.piece().is_some()
                    && it.file.place_index == *index
                    && it.file.access_failure().is_some()
            };
            self.is_source_with_manifest(*index)
                && !self.keeps_manifest_apart(*index)
                && !self.holds_a_piece(*index)
                && !self.unrecognised_files().any(is_unread)
                && (self.search.file(*index, &note).is_some() || has_known_name())
        };
        self.manifest_places.iter().copied().filter(is_emptied).collect()
    }

    /// Whether the place's last name is that of the piece's recorded place, as a copy's would be.
    pub fn has_name_of_recorded(&self, piece: usize, index: usize) -> bool {
        let name = last_name(&self.search.places[index].absolute);
        name.is_some_and(|name| self.recorded_name(piece) == Some(to_bytes(&name)))
    }

    /// The last name of the recorded place, which may be a path of another system.
    pub fn recorded_name(&self, piece: usize) -> Option<&[u8]> {
        self.recorded_place(piece).map(last_name_in)
    }
}

pub(crate) fn last_name_in(recorded: &[u8]) -> &[u8] {
    recorded.rsplit(|byte| matches!(byte, b'/' | b'\\')).next().unwrap_or(recorded)
}

pub(crate) fn last_name(address: &Address) -> Option<OsString> {
    address.parent_and_name().map(|(_, name)| name)
}

/// The runs between 1 and the highest of `numbers` that are not among them.
fn gaps(mut numbers: Vec<u32>) -> Vec<MissingVolumes> {
    numbers.sort_unstable();
    let (mut missing, mut expected) = (Vec::new(), 1);
    for number in numbers {
        if number > expected {
            missing.push(MissingVolumes { first: expected, last: Some(number - 1) });
        }
        expected = expected.max(number.saturating_add(1));
    }
    missing
}

impl MissingVolumes {
    /// "2", "2 to 4" or "2 and on", with each number worded by `name`.
    pub fn describe(self, name: impl Fn(u32) -> String) -> String {
        match self.last {
            Some(last) if last == self.first => name(last),
            Some(last) => format!("{} to {}", name(self.first), name(last)),
            None => format!("{} and on", name(self.first)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_named_as_runs() {
        let words = |numbers: &[u32]| {
            let runs = gaps(numbers.to_vec()).into_iter();
            runs.map(|run| run.describe(|number| number.to_string())).collect::<Vec<_>>()
        };
        assert_eq!(words(&[7, 2, 3, 3]), ["1", "4 to 6"]);
        assert!(words(&[1, 2]).is_empty());
        assert_eq!(words(&[0, u32::MAX]), ["1 to 4294967294"]);
    }
}
