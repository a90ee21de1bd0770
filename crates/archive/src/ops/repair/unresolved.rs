//! Says what a repair could not put right, and which repair would.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;

use tercet_store::Address;
use tercet_text::{escape, show};

use crate::diagnostics::advice::{RepairAdvice, SetAdvice};
use crate::diagnostics::error::{Error, ErrorKind};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::inventory::Inventory;
use crate::discover::whereabouts::{AbsentCopy, Whereabouts};
use crate::health::report::{PieceState, VerifyReport};
use crate::ops::repair::plan::{RepairPlan, RepairPlanner, needs_new_place, needs_other_pieces};
use crate::publish::update::PlaceUpdate;

/// What is left once a plan is carried out.
pub(super) struct Remainder<'a> {
    planner: &'a RepairPlanner<'a>,
    whereabouts: Whereabouts,
    damaged: BTreeSet<usize>,
    problems: Vec<Error>,
    /// The outputs that now hold a piece, which a further repair needs as sources.
    new_sources: Vec<OsString>,
}

impl<'a> Remainder<'a> {
    /// `failures` has the places that were not brought up to date, by their absolute addresses.
    pub fn of(
        planner: &'a RepairPlanner<'a>,
        plan: &RepairPlan<'_>,
        failures: &HashMap<&Address, Error>,
        renamed: usize,
    ) -> Self {
        let (inventory, before) = (&planner.set.inventory, &planner.whereabouts);
        let absences = before.absences.iter().zip(&planner.new_places);
        let absences = absences.map(|(absence, place)| absence.clone().filter(|_| place.is_none()));
        let mut incomplete_copies = before.incomplete_copies.clone();
        incomplete_copies.retain(|it| {
            !plan.holders[it.piece].contains(&inventory.search.places[it.place].absolute)
        });
        let is_still_lost = |AbsentCopy { piece, place, .. }: &&AbsentCopy| {
            plan.recorded[*piece].contains(place) && !plan.holders[*piece].contains(place)
        };
        let absent_copies = before.lost_copies().filter(is_still_lost).cloned().collect();
        let is_new_source = |output: &&Address| {
            let index = inventory.search.index_of(&output.absolute());
            plan.holders.iter().flatten().any(|holder| *holder == output.absolute())
                && index.is_none_or(|index| !inventory.search.places[index].origin.is_source())
        };
        let is_skipped = |piece: &usize| {
            let verdict = &planner.before.pieces[*piece];
            !planner.is_in_scope(*piece)
                && verdict.state != PieceState::Sound
                && !verdict.files.is_empty()
        };
        let mut remainder = Self {
            planner,
            whereabouts: Whereabouts {
                absences: absences.collect(),
                incomplete_copies,
                absent_copies,
            },
            damaged: inventory.layout.pieces().filter(is_skipped).collect(),
            problems: Vec::new(),
            new_sources: planner
                .outputs()
                .iter()
                .filter(is_new_source)
                .map(Address::to_os_string)
                .collect(),
        };
        let in_places = plan.places.iter().flat_map(|(_, update)| &update.problems);
        for (piece, error) in plan.problems.iter().chain(in_places) {
            remainder.add(*piece, error.clone());
        }
        for (_, update) in &plan.places {
            failures
                .get(&update.place.absolute)
                .into_iter()
                .for_each(|it| remainder.add_failure(update, it));
        }
        if planner.options.partial {
            remainder.add_what_needs_other_pieces();
        } else {
            remainder.add_pieces_without_place();
        }
        if planner.before.unfinished.len() > renamed {
            let message = "some files still have temporary names; repair the whole set, with their places as sources";
            remainder.add(None, Error::new(ErrorKind::Incomplete, message));
        }
        remainder
    }

    fn add(&mut self, piece: Option<usize>, mut error: Error) {
        let is_elsewhere_better =
            error.kind() != ErrorKind::Incomplete && error.advice().is_empty();
        if let Some(piece) = piece.filter(|_| is_elsewhere_better && !self.planner.options.partial)
        {
            error = needs_new_place(self.planner.set, piece, error);
        }
        self.damaged.extend(piece.filter(|piece| self.whereabouts.absences[*piece].is_none()));
        self.problems.push(error);
    }

    /// A place whose side files are merely out of date gets a warning.
    fn add_failure(&mut self, update: &PlaceUpdate<'_>, cause: &Error) {
        let Some(file) = update.files.first().filter(|_| update.is_required) else {
            let message = format!(
                "the manifest, the note or the restore page in {} is out of date: {cause}",
                update.place.shown()
            );
            let mut notice = Notice::of_error(NoticeKind::Other, cause).reworded(message);
            if cause.kind() == ErrorKind::Incomplete {
                notice = notice.with_advice(SetAdvice::Repair(self.advice()));
            }
            return self.planner.set.control.warn(notice);
        };
        let pieces =
            update.volumes.iter().filter(|volume| volume.is_due).map(|volume| volume.key.0);
        let piece = pieces.clone().next();
        self.damaged.extend(pieces);
        let kind = if piece.is_some() { cause.kind() } else { ErrorKind::Incomplete };
        let what = if piece.is_some() {
            show(file.report().path)
        } else {
            format!("a file in {}", update.place.shown())
        };
        self.add(
            piece,
            cause.clone().reworded(kind, format!("{what} is damaged or missing: {cause}")),
        );
    }

    /// What the verdict on the sources has found, and recovery data cannot put right.
    fn add_what_needs_other_pieces(&mut self) {
        let RepairPlanner { set, before, .. } = *self.planner;
        let is_due =
            |piece: &usize| self.planner.is_in_scope(*piece) && before.pieces[*piece].was_expected;
        let due = Vec::from_iter(set.inventory.layout.pieces().filter(is_due));
        for (&piece, verdict) in due.iter().map(|piece| (piece, &before.pieces[*piece])) {
            let missing = verdict.missing_files.iter().map(|files| format!("not found: {files}"));
            let absent = self.whereabouts.absences[piece].iter().map(|it| {
                format!(
                    "{} {}",
                    set.inventory.shown_name(piece, 1),
                    set.inventory.describe_absence(piece, it)
                )
            });
            let errors =
                missing.chain(absent).map(|message| Error::new(ErrorKind::Incomplete, message));
            self.problems
                .extend(errors.map(|error| error.with_advice(SetAdvice::RepairWithOtherPieces)));
        }
        for file in before.unrecognised.iter().chain(&before.missing_copies) {
            let what = if file.is_missing {
                "is missing"
            } else {
                "is damaged, and has no usable recovery data"
            };
            self.problems.push(needs_other_pieces(&file.path, what));
        }
        self.problems
            .extend(set.inventory.search.failures.iter().map(|failed| failed.error.clone()));
        if due.is_empty() && self.problems.is_empty() {
            let message = format!(
                "the sources hold no such piece of the set '{}'",
                escape(&set.inventory.layout.params.name)
            );
            self.problems.push(Error::new(ErrorKind::NotFound, message));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.whereabouts.absent().next().is_none()
            && self.whereabouts.incomplete_copies.is_empty()
            && self.whereabouts.absent_copies.is_empty()
            && self.damaged.is_empty()
            && self.problems.is_empty()
            && !self.planner.options.partial
    }

    /// The repair that would go on from here.
    fn advice(&self) -> RepairAdvice {
        self.with_new_sources(
            self.planner.set.inventory.advise_repair(&self.whereabouts, &self.damaged),
        )
    }

    fn with_new_sources(&self, mut advice: RepairAdvice) -> RepairAdvice {
        advice.more_sources.extend_from_slice(&self.new_sources);
        advice
    }

    /// An error for each piece that should have been written and had nowhere to go. Those that the
    /// user left out get a notice.
    fn add_pieces_without_place(&mut self) {
        let (inventory, control, mut errors) =
            (&self.planner.set.inventory, &self.planner.set.control, Vec::new());
        for (piece, absence) in self.whereabouts.absent() {
            let message = format!(
                "{} {}",
                inventory.shown_name(piece, 1),
                inventory.describe_absence(piece, absence)
            );
            if self.planner.is_in_scope(piece) {
                errors.push(Error::new(ErrorKind::Incomplete, message));
            } else {
                let kind =
                    if absence.is_missing() { NoticeKind::Damage } else { NoticeKind::NotRead };
                control.notice(kind, message);
            }
        }
        for piece in self.damaged.iter().filter(|piece| !self.planner.is_in_scope(**piece)) {
            let message =
                format!("{} is damaged too, and was not repaired", inventory.shown_name(*piece, 1));
            control.warn(
                Notice::new(NoticeKind::Damage, message)
                    .with_advice(SetAdvice::Repair(self.advice())),
            );
        }
        for copy in self
            .whereabouts
            .incomplete_copies
            .iter()
            .filter(|copy| self.planner.is_in_scope(copy.piece))
        {
            let place = inventory.search.places[copy.place].place.address().to_os_string();
            let message = format!("{} lacks {}", show(&place), inventory.shown_name(copy.piece, 1));
            errors.push(Error::new(ErrorKind::Incomplete, message).with_path(place));
        }
        let lost = self
            .whereabouts
            .absent_further_copies()
            .filter(|it| self.planner.is_in_scope(it.piece));
        errors.extend(
            lost.map(|it| Error::new(ErrorKind::Incomplete, inventory.describe_absent_copy(it))),
        );
        self.problems.extend(errors);
    }

    /// One error for all problems. It has the kind and cause of the first that has a cause.
    pub fn into_error(mut self) -> Option<Error> {
        let mut problems = std::mem::take(&mut self.problems);
        if self.planner.options.partial {
            return problems.into_iter().reduce(Error::and);
        }
        problems.sort_by_key(|error| error.kind() == ErrorKind::Incomplete);
        let first = problems.first()?.clone();
        let header = "the set can be restored, but the repair is not complete:";
        let lines = problems.iter().map(|problem| format!("  {problem}"));
        let mut error =
            lines.fold(first.clone().reworded(first.kind(), header.into()), Error::with_line);
        for advice in problems[1..].iter().flat_map(Error::advice) {
            error = error.with_advice(advice.clone());
        }
        let (inventory, advice) = (&self.planner.set.inventory, self.advice());
        if !inventory.followed_places().is_empty() || !advice.places.is_empty() {
            error = error.with_advice(SetAdvice::Repair(advice));
        }
        let unread = || {
            self.whereabouts
                .not_read()
                .map(|(piece, _)| piece)
                .filter(|p| self.planner.is_in_scope(*p))
        };
        if unread().next().is_some() {
            let mut places = inventory.unnamed_places(&self.whereabouts);
            if !places.is_empty() {
                places.extend(inventory.followed_places());
                let advice = RepairAdvice { more_sources: places, ..RepairAdvice::default() };
                error =
                    error.with_advice(SetAdvice::RepairWithUnread(self.with_new_sources(advice)));
            }
            let advice = self.with_new_sources(inventory.advise_rebuilding(unread()));
            error = error.with_advice(SetAdvice::RebuildIfLost(advice));
        }
        Some(error)
    }
}

/// For a set that the pieces at hand do not restore.
pub(super) fn not_repairable(inventory: &Inventory, report: &VerifyReport) -> Error {
    let message = "the set cannot be repaired from these sources, so nothing was changed";
    let files = report.pieces.iter().flat_map(|piece| &piece.files);
    let damaged = files
        .filter_map(|file| Some(format!("  {}: {}", show(&file.path), file.problem.as_ref()?)));
    let error = damaged.fold(Error::new(ErrorKind::DataLost, message), Error::with_line);
    inventory.explain_loss(error).with_advice(SetAdvice::Salvage)
}
