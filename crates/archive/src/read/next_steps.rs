//! Works out the advice for a set that is damaged or was read only in part.

use std::collections::BTreeSet;
use std::ffi::OsString;

use tercet_store::Address;

use crate::advice::set::{RepairAdvice, SetAdvice};
use crate::discover::piece::is_complete;
use crate::discover::recorded::RecordedPlace;
use crate::discover::search::Origin;
use crate::read::absence::{Absence, Whereabouts};
use crate::read::inventory::Inventory;
use crate::read::reach::covers_every_record;

impl Inventory {
    /// The recorded places of the pieces that nobody has looked for.
    pub fn unnamed_places(&self, whereabouts: &Whereabouts) -> Vec<OsString> {
        let mut places = Vec::new();
        for (piece, absence) in whereabouts.not_read() {
            if !matches!(absence, Absence::Failed(_))
                && let Some(place) = self.recorded_address(piece).map(|at| at.to_os_string())
                && !places.contains(&place)
            {
                places.push(place);
            }
        }
        places
    }

    /// `None` if every piece was looked for.
    pub fn advise_more_sources(&self, whereabouts: &Whereabouts) -> Option<SetAdvice> {
        let is_unnamed = |(_, absence): (usize, &Absence)| !matches!(absence, Absence::Failed(_));
        (whereabouts.not_read().any(is_unnamed))
            .then(|| SetAdvice::AddSources(self.unnamed_places(whereabouts)))
    }

    /// A repair needs every record, also those that this run had no need to read. `None` if no
    /// known place can supply them.
    pub fn advise_after_reading(
        &self,
        whereabouts: &Whereabouts,
        damaged: &BTreeSet<usize>,
    ) -> Option<SetAdvice> {
        let mut advice = self.advise_repair(whereabouts, damaged);
        let whole = self.pieces.iter().filter(|piece| is_complete(&piece.volumes)).count();
        if whole >= self.layout.need() || covers_every_record(self).unwrap_or(false) {
            return Some(SetAdvice::Repair(advice));
        }
        let unnamed = Some(self.unnamed_places(whereabouts)).filter(|places| !places.is_empty())?;
        advice.more_sources.extend(unnamed);
        Some(SetAdvice::RepairWithUnread(advice))
    }

    /// The repair that puts right the `damaged` pieces, the missing ones and the manifests.
    pub fn advise_repair(
        &self,
        whereabouts: &Whereabouts,
        damaged: &BTreeSet<usize>,
    ) -> RepairAdvice {
        let mut advice =
            RepairAdvice { more_sources: self.followed_places(), ..RepairAdvice::default() };
        if whereabouts.missing().any(|(piece, absence)| self.vacant_place(piece, absence).is_none())
        {
            let missing = whereabouts.missing();
            advice.places.extend(missing.map(|(piece, absence)| self.new_place(piece, absence)));
        }
        for copy in &whereabouts.incomplete_copies {
            let searched = &self.search.places[copy.place];
            let place = Some(searched.place.address().to_os_string());
            if !self.was_put_in(copy.piece, &searched.absolute) && !advice.places.contains(&place) {
                advice.places.push(place);
            }
        }
        // A repair of the whole set would fail for the pieces that it cannot read.
        let is_unread = |piece: usize| match &whereabouts.absences[piece] {
            Some(absence) => !absence.is_missing(),
            None => self.access_failure(piece).is_some(),
        };
        if self.layout.pieces().any(is_unread) {
            let mut pieces = damaged.clone();
            pieces.extend(whereabouts.missing().map(|(piece, _)| piece));
            pieces.extend(whereabouts.incomplete_copies.iter().map(|copy| copy.piece));
            pieces.retain(|piece| !is_unread(*piece));
            if pieces.is_empty() {
                pieces.extend(self.layout.pieces().filter(|piece| !is_unread(*piece)));
            }
            advice.pieces = pieces.into_iter().map(|piece| self.layout.role(piece)).collect();
        }
        advice
    }

    /// The repair that writes `pieces` to new places.
    pub fn advise_rebuilding(&self, pieces: impl Iterator<Item = usize>) -> RepairAdvice {
        let pieces: Vec<String> = pieces.map(|piece| self.layout.role(piece)).collect();
        let places = vec![None; pieces.len()];
        RepairAdvice { more_sources: self.followed_places(), pieces, places }
    }

    /// The index of the place that a missing piece can go back to without being told to.
    ///
    /// A manifest or a remnant of the piece must show that the medium is there, and no other piece
    /// may be in that place, unless all pieces are kept there.
    pub fn vacant_place(&self, piece: usize, absence: &Absence) -> Option<usize> {
        let Absence::MissingFrom(index) = *absence else { return None };
        let mut holders = self.pieces_in_place.keys();
        if self.is_kept_together() {
            return holders.all(|holder| *holder == index).then_some(index);
        }
        let is_remnant = self
            .unrecognised_files()
            .any(|found| found.piece() == Some(piece) && found.file.place_index == index);
        let is_recorded = self.was_put_in(piece, &self.search.places[index].absolute);
        let is_free = !self.pieces_in_place.contains_key(&index);
        (is_free && (is_remnant || (is_recorded && self.manifest_places.contains(&index))))
            .then_some(index)
    }

    /// Where to suggest that a missing piece is rebuilt.
    fn new_place(&self, piece: usize, absence: &Absence) -> Option<OsString> {
        match absence {
            Absence::MissingFrom(index)
                if self.is_kept_together() || !self.pieces_in_place.contains_key(index) =>
            {
                Some(self.search.places[*index].place.address().to_os_string())
            }
            Absence::PlaceGone(Address::Local(path))
                if self.recorded_place(piece).is_some()
                    && path.parent().is_some_and(|p| p.as_os_str().is_empty() || p.is_dir()) =>
            {
                Some(path.into())
            }
            _ => None,
        }
    }

    /// The places that hold something of the set and were reached only through a manifest.
    pub fn followed_places(&self) -> Vec<OsString> {
        let mut indices = self.manifest_places.clone();
        indices.extend(self.pieces_in_place.keys());
        indices.extend(self.unrecognised_files().map(|found| found.file.place_index));
        let places = indices.into_iter().map(|index| &self.search.places[index]);
        let followed = places.filter(|searched| searched.origin == Origin::Manifest);
        followed.map(|searched| searched.place.address().to_os_string()).collect()
    }

    fn recorded_address(&self, piece: usize) -> Option<Address> {
        RecordedPlace::parse(self.recorded_place(piece)?).address().cloned()
    }
}
