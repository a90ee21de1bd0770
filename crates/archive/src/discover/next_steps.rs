//! The errors and the advice for a set that is damaged, or cannot be read in full.

use std::collections::BTreeSet;
use std::ffi::OsString;

use tercet_codec::Shares;
use tercet_store::Address;
use tercet_text::{count, escape, join_and};

use crate::diagnostics::advice::{RepairAdvice, SetAdvice};
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::inventory::Inventory;
use crate::discover::recorded::RecordedPlace;
use crate::discover::search::Origin;
use crate::discover::whereabouts::{Absence, Whereabouts};

/// How many runs of missing volumes a message names for one piece.
const MAX_RUNS: usize = 20;

impl Inventory {
    /// The secret and all shares, or an error that says where the other pieces are.
    pub fn shares(&self) -> Result<&Shares> {
        let has_enough = self.preferred.len() >= self.layout.need();
        self.recovered.as_ref().filter(|_| has_enough).ok_or_else(|| self.too_few_pieces())
    }

    fn too_few_pieces(&self) -> Error {
        let (params, whereabouts) = (&self.layout.params, Whereabouts::of(self));
        let message = format!(
            "found {} of {} of set '{}'. Restoring needs {}.",
            self.has_share.iter().filter(|has| **has).count(),
            count(params.pieces, "piece"),
            escape(&params.name),
            params.need,
        );
        let missing = self.layout.pieces().filter(|piece| !self.has_share[*piece]);
        let missing = missing.map(|piece| params.role(piece)).collect();
        let mut error = Error::new(ErrorKind::TooFewPieces, message).with_missing_pieces(missing);
        for piece in self.layout.pieces() {
            let file = || self.pieces[piece].volumes[0].file.shown();
            let state = match &whereabouts.absences[piece] {
                Some(absence) => self.describe_absence(piece, absence),
                None if self.has_share[piece] => format!("was found: {}", file()),
                None => format!("has a false key share: {}", file()),
            };
            error = error.with_line(format_args!("  {} {state}", self.shown_name(piece, 1)));
        }
        match self.advise_more_sources(&whereabouts) {
            Some(advice) => error.with_advice(advice),
            None => error.with_line(
                "Connect the missing drives, or name the folders that hold those pieces.",
            ),
        }
    }

    /// Adds to an error about lost data which files were not at hand, since they may still exist.
    pub fn explain_loss(&self, error: Error) -> Error {
        let whereabouts = Whereabouts::of(self);
        let lines = self.files_to_fetch(&whereabouts);
        if lines.is_empty() {
            return error.with_line(
                "All pieces were read, and they are damaged in the same spots. If you have another \
                 copy of any piece, name it as a further source.",
            );
        }
        let error =
            error.with_line("The data may still be intact. Fetch these files and try again:");
        let error =
            lines.iter().fold(error, |error, line| error.with_line(format_args!("  {line}")));
        match self.advise_more_sources(&whereabouts) {
            Some(SetAdvice::AddSources(places)) => {
                error.with_advice(SetAdvice::ResumeWithSources(places))
            }
            _ => error,
        }
    }

    /// A line for each piece that is absent, or of which no copy has some volumes.
    pub fn files_to_fetch(&self, whereabouts: &Whereabouts) -> Vec<String> {
        let line = |piece: usize| match &whereabouts.absences[piece] {
            Some(absence) => Some(format!(
                "{} {}",
                self.shown_name(piece, 1),
                self.describe_absence(piece, absence)
            )),
            None => self.describe_incomplete(piece),
        };
        self.layout.pieces().filter_map(line).collect()
    }

    /// For a piece that was found: which of its volumes were not, or could not be accessed.
    pub fn describe_incomplete(&self, piece: usize) -> Option<String> {
        if let Some(error) = self.access_failure(piece) {
            return Some(format!("{} was not read in full: {error}", self.shown_name(piece, 1)));
        }
        let volumes: Vec<_> = self.pieces[piece].volumes.iter().collect();
        let runs = self.missing_volumes(&volumes);
        let is_one = matches!(runs[..], [run] if run.last == Some(run.first));
        let more = runs.len().saturating_sub(MAX_RUNS);
        let names =
            runs.iter().take(MAX_RUNS).map(|run| run.describe(|n| self.shown_name(piece, n)));
        let names = join_and(names.chain((more > 0).then(|| "others".to_owned())));
        let (verb, pronoun) = if is_one { ("was", "it was") } else { ("were", "they were") };
        let place = self.shown_place(piece).map(|at| format!("; {pronoun} put in {at}"));
        (!runs.is_empty()).then(|| format!("{names} {verb} not found{}", place.unwrap_or_default()))
    }
}

impl Inventory {
    /// The recorded places of the pieces that nobody has looked for.
    pub fn unnamed_places(&self, whereabouts: &Whereabouts) -> Vec<OsString> {
        let mut places = Vec::new();
        let unnamed = whereabouts.not_read().filter(|it| !matches!(it.1, Absence::Failed(_)));
        for place in unnamed.flat_map(|(piece, _)| self.recorded_addresses(piece)) {
            if !places.contains(&place.to_os_string()) {
                places.push(place.to_os_string());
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

    /// The repair that puts right the `damaged` pieces, the missing ones and the manifests.
    pub fn advise_repair(
        &self,
        whereabouts: &Whereabouts,
        damaged: &BTreeSet<usize>,
    ) -> RepairAdvice {
        let mut advice =
            RepairAdvice { more_sources: self.followed_places(), ..RepairAdvice::default() };
        let lost_copies = Vec::from_iter(whereabouts.lost_copies());
        let has_no_place = |(piece, absence)| self.vacant_place(piece, absence).is_none();
        if !lost_copies.is_empty() || whereabouts.missing().any(has_no_place) {
            let single = whereabouts
                .missing()
                .filter(|it| lost_copies.iter().all(|copy| copy.piece != it.0));
            advice.places.extend(single.map(|(piece, absence)| self.new_place(piece, absence)));
            let mut with_new_place = BTreeSet::new();
            for copy in &lost_copies {
                // A repair gives a piece all its recorded places, and only one that is new.
                match self.new_place(copy.piece, &copy.absence) {
                    None if !with_new_place.insert(copy.piece) => {}
                    place if place.is_some() && advice.places.contains(&place) => {}
                    place => advice.places.push(place),
                }
            }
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
            pieces.extend(lost_copies.iter().map(|copy| copy.piece));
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
    /// may be in that place, unless it was put there with them.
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
        let is_home = is_recorded && self.manifest_places.contains(&index);
        ((is_free && (is_remnant || is_home)) || (is_home && self.belongs_in(piece, index)))
            .then_some(index)
    }

    /// Where to suggest that a missing piece is rebuilt.
    fn new_place(&self, piece: usize, absence: &Absence) -> Option<OsString> {
        match absence {
            Absence::MissingFrom(index)
                if self.is_kept_together()
                    || self.belongs_in(piece, *index)
                    || (self.has_recorded_copies(piece)
                        && self.was_put_in(piece, &self.search.places[*index].absolute))
                    || !self.pieces_in_place.contains_key(index) =>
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

    pub fn recorded_addresses(&self, piece: usize) -> impl Iterator<Item = Address> {
        self.recorded_places(piece).filter_map(|it| RecordedPlace::parse(it).address().cloned())
    }
}
