//! Says what a repair could not put right, and which repair would.

use std::collections::BTreeSet;
use std::ffi::OsString;

use tercet_store::Address;

use crate::advice::set::{RepairAdvice, SetAdvice};
use crate::check::report::{PieceState, VerifyReport};
use crate::error::{Error, ErrorKind};
use crate::notice::{Notice, NoticeKind};
use crate::ops::repair::piece_repair::PieceRepair;
use crate::ops::repair::plan::Planner;
use crate::read::absence::Whereabouts;
use crate::read::inventory::Inventory;
use crate::runtime::control::Control;
use crate::text::show;

/// What is left once a plan is carried out.
pub(super) struct Remainder<'a> {
    planner: &'a Planner<'a>,
    whereabouts: Whereabouts,
    damaged: BTreeSet<usize>,
    /// The outputs that now hold a piece, which a further repair needs as sources.
    new_sources: Vec<OsString>,
}

impl<'a> Remainder<'a> {
    pub fn of(planner: &'a Planner<'a>, plan: &[PieceRepair]) -> Self {
        let (inventory, before) = (planner.inventory, planner.whereabouts);
        let absences = before.absences.iter().zip(plan);
        let absences = absences
            .map(|(absence, repair)| absence.clone().filter(|_| repair.new_place.is_none()));
        let mut incomplete_copies = before.incomplete_copies.clone();
        incomplete_copies.retain(|copy| {
            let place = inventory.search.places[copy.place].place.address();
            !plan[copy.piece].fills.iter().any(|fill| fill.place == *place)
        });
        let is_damaged = |piece: &usize| {
            let is_skipped = !planner.is_in_scope(*piece)
                && planner.report.pieces[*piece].state != PieceState::Sound;
            before.absences[*piece].is_none() && (is_skipped || !plan[*piece].unresolved.is_empty())
        };
        let is_source = |output: &&Address| {
            let index = inventory.search.index_of(&output.absolute());
            index.is_some_and(|index| inventory.search.places[index].origin.is_source())
        };
        let is_used = |output: &&Address| {
            let index = inventory.search.index_of(&output.absolute());
            plan.iter().any(|repair| repair.new_place.as_ref() == Some(output))
                || index.is_some_and(|index| inventory.pieces_in_place.contains_key(&index))
        };
        let new_sources =
            planner.outputs.iter().filter(is_used).filter(|output| !is_source(output));
        Self {
            planner,
            whereabouts: Whereabouts { absences: absences.collect(), incomplete_copies },
            damaged: inventory.layout.pieces().filter(is_damaged).collect(),
            new_sources: new_sources.map(Address::to_os_string).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.whereabouts.absent().next().is_none()
            && self.whereabouts.incomplete_copies.is_empty()
            && self.damaged.is_empty()
    }

    /// The repair that would go on from here.
    pub fn advice(&self) -> RepairAdvice {
        self.with_new_sources(
            self.planner.inventory.advise_repair(&self.whereabouts, &self.damaged),
        )
    }

    fn with_new_sources(&self, mut advice: RepairAdvice) -> RepairAdvice {
        advice.more_sources.extend_from_slice(&self.new_sources);
        advice
    }

    /// An error for each piece that should have been written and had nowhere to go. Those that the
    /// user left out get a notice.
    pub fn pieces_without_place(&self, control: &Control) -> Vec<Error> {
        let (inventory, mut errors) = (self.planner.inventory, Vec::new());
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
        errors
    }

    /// One error for all `problems`. It has the kind and cause of the first that has a cause.
    pub fn into_error(self, mut problems: Vec<Error>) -> Option<Error> {
        problems.sort_by_key(|error| error.kind() == ErrorKind::Incomplete);
        let first = problems.first()?.clone();
        let header = "the set can be restored, but the repair is not complete:";
        let lines = problems.iter().map(|problem| format!("  {problem}"));
        let mut error =
            lines.fold(first.clone().reworded(first.kind(), header.into()), Error::with_line);
        for advice in problems[1..].iter().flat_map(Error::advice) {
            error = error.with_advice(advice.clone());
        }
        let (inventory, advice) = (self.planner.inventory, self.advice());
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
