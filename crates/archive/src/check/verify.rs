//! Reads everything, and gives the verdict on the set and the advice that follows from it.

use std::collections::BTreeSet;

use crate::advice::media::MediaAdvice;
use crate::advice::set::SetAdvice;
use crate::check::compare::compare_all;
use crate::check::margin::{spare_pieces, spare_places};
use crate::check::pieces::judge_piece;
use crate::check::places;
use crate::check::report::{Health, PieceReport, PieceState, Scope, VerifyReport};
use crate::check::visitor::RecordVisitor;
use crate::codec::decode::Decoder;
use crate::discover::search::Origin;
use crate::error::Result;
use crate::read::absence::Whereabouts;
use crate::read::fetcher::Fetcher;
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Stage;

pub(crate) fn verify(set: &OpenSet) -> Result<VerifyReport> {
    verify_with(set, RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) })
}

/// Like [`verify`], and shows `visitor` every record, if the set is unlocked.
pub(crate) fn verify_with<T: Send>(
    set: &OpenSet,
    visitor: RecordVisitor<'_, T>,
) -> Result<VerifyReport> {
    let inventory = &set.inventory;
    let mut report = examine_with(set, set.decoder().ok(), Scope::WholeSet, visitor)?;
    let whereabouts = Whereabouts::of(inventory);
    places::warn_unchecked_places(inventory, &whereabouts, &set.control);
    let more_sources = inventory.advise_more_sources(&whereabouts);
    let is_alone = more_sources.is_some() && inventory.preferred.len() < inventory.layout.need();
    let next = match report.margin {
        Some(_) if report.needs_repair() => {
            Some(SetAdvice::Repair(inventory.advise_repair(&whereabouts, &damaged_pieces(&report))))
        }
        Some(_) => None,
        None if is_alone => Some(SetAdvice::VerifyPartial),
        None => inventory.shares().is_ok().then_some(SetAdvice::Salvage),
    };
    report.advice = more_sources.into_iter().chain(next).map(Into::into).collect();
    Ok(report)
}

pub(crate) fn verify_partial(set: &OpenSet) -> Result<VerifyReport> {
    let inventory = &set.inventory;
    let mut report = examine(set, set.decoder().ok(), Scope::AtHand)?;
    if report.needs_repair() {
        report.advice.push(match is_enough_to_repair_alone(&report) {
            true => MediaAdvice::RepairAlone.into(),
            false => advise_after_partial(inventory, &Whereabouts::of(inventory), &report).into(),
        });
    }
    Ok(report)
}

/// Whether recovery data corrects all the damage that was found.
fn is_enough_to_repair_alone(report: &VerifyReport) -> bool {
    let needs_no_other = |piece: &PieceReport| {
        piece.state != PieceState::Missing
            && piece.missing_files.is_empty()
            && piece.files.iter().all(|file| file.reads_intact)
    };
    let mut others =
        report.manifests.iter().chain(&report.unrecognised).chain(&report.missing_copies);
    report.expected().all(needs_no_other)
        && others.all(|file| file.problem.is_none())
        && report.unfinished.is_empty()
}

fn advise_after_partial(
    inventory: &Inventory,
    whereabouts: &Whereabouts,
    report: &VerifyReport,
) -> SetAdvice {
    let mut advice = inventory.advise_repair(whereabouts, &damaged_pieces(report));
    if report.margin.is_none() {
        advice.more_sources = inventory.unnamed_places(whereabouts);
        if advice.more_sources.is_empty() {
            return SetAdvice::RepairWithOtherPieces;
        }
    }
    SetAdvice::Repair(advice)
}

pub(crate) fn damaged_pieces(report: &VerifyReport) -> BTreeSet<usize> {
    let is_damaged = |state| matches!(state, PieceState::Damaged | PieceState::Altered);
    (0..report.pieces.len()).filter(|piece| is_damaged(report.pieces[*piece].state)).collect()
}

/// The verdict that every command goes by. It has no advice, and gives no warning.
pub(crate) fn examine(
    set: &OpenSet,
    decoder: Option<&Decoder>,
    scope: Scope,
) -> Result<VerifyReport> {
    let visitor = RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) };
    examine_with(set, decoder, scope, visitor)
}

fn examine_with<T: Send>(
    set: &OpenSet,
    decoder: Option<&Decoder>,
    scope: Scope,
    visitor: RecordVisitor<'_, T>,
) -> Result<VerifyReport> {
    let (inventory, control) = (&set.inventory, &set.control);
    inventory.search.bypass_cache();
    control.begin(Stage::Verifying, inventory.found_len);
    let fetcher = Fetcher::new(inventory).ok();
    let findings =
        fetcher.map(|fetcher| compare_all(&fetcher, decoder, visitor, control)).transpose()?;

    let whereabouts = Whereabouts::of(inventory);
    let pieces = inventory.layout.pieces().map(|piece| {
        judge_piece(set, piece, whereabouts.absences[piece].as_ref(), findings.as_ref(), scope)
    });
    let pieces = pieces.collect::<Result<Vec<_>>>()?;
    let margin = findings.as_ref().and_then(|findings| spare_pieces(inventory, findings));
    let in_places = margin.map(|spare| spare_places(inventory, &pieces, spare));
    let left_out = findings.map(|findings| findings.left_out).unwrap_or_default();
    let recovery = pieces.iter().flat_map(|piece| &piece.files).flat_map(|file| &file.recovery);
    let mut report = VerifyReport {
        recovery_files: recovery.map(|recovery| recovery.file.clone()).collect(),
        set: set.description(),
        health: Health::Damaged,
        margin,
        margin_places: in_places.and_then(|margin| margin.places),
        margin_disks: in_places.and_then(|margin| margin.disks),
        places: places::holdings(inventory),
        left_out_count: left_out.count(),
        left_out: left_out.items,
        pieces,
        manifests: places::judge_manifests(inventory)?,
        unrecognised: places::unrecognised_volumes(inventory),
        missing_copies: places::incomplete_copies(inventory, &whereabouts),
        unfinished: places::unfinished_files(inventory),
        advice: Vec::new(),
    };
    report
        .manifests
        .extend(places::absent_manifests(inventory).filter(|_| scope == Scope::WholeSet));
    report.conclude(scope);
    // With no other piece to go by, a source that failed may have been the one that was meant.
    let mut failures = inventory.search.failures.iter();
    if scope == Scope::AtHand && failures.any(|failed| failed.origin == Origin::Argument) {
        report.health = Health::Damaged;
    }
    Ok(report)
}
