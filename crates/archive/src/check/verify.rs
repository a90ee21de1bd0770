//! Reads everything, and gives the verdict on the set and the advice that follows from it.

use std::collections::BTreeSet;

use crate::advice::media::MediaAdvice;
use crate::advice::set::SetAdvice;
use crate::check::compare::compare_all;
use crate::check::margin::{spare_pieces, spare_places};
use crate::check::pieces::judge_piece;
use crate::check::places;
use crate::check::report::PieceReport;
use crate::check::report::{FileReport, Health, PieceState, VerifyReport};
use crate::check::visitor::RecordVisitor;
use crate::codec::decode::Decoder;
use crate::discover::piece::Piece;
use crate::discover::search::Origin;
use crate::discover::volume::Volume;
use crate::error::Result;
use crate::read::absence::{Absence, Whereabouts};
use crate::read::fetcher::Fetcher;
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::read::recovery_check::recovery_states;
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
    let mut report = examine_with(set, set.decoder().ok(), visitor)?;
    let whereabouts = Whereabouts::of(inventory);
    places::warn_unchecked_places(inventory, &whereabouts, &set.control);
    report.manifests.extend(places::absent_manifests(inventory));
    let are_pieces_intact = report.pieces.iter().all(|piece| piece.state == PieceState::Sound);
    report.health = match report.margin {
        None => Health::Unrestorable,
        Some(_) if are_pieces_intact && report.has_intact_side_files() => Health::Sound,
        Some(_) => Health::Damaged,
    };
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
    let mut report = examine(set, set.decoder().ok())?;
    let whereabouts = Whereabouts::of(inventory);
    for (piece, files) in report.pieces.iter_mut().zip(&inventory.pieces) {
        // Where a volume itself is the source, the others may be on other media.
        let is_alone = files.volumes.iter().all(|v| !inventory.search.place_of(&v.file).is_listed);
        let has_problem = piece.files.iter().any(|file| file.problem.is_some());
        if !piece.files.is_empty() && is_alone && !has_problem && piece.not_read.is_none() {
            (piece.state, piece.bad_blocks) = (PieceState::Sound, 0);
        }
    }
    for (piece, absence) in whereabouts.absent() {
        report.pieces[piece].was_expected = match absence {
            Absence::MissingFrom(place) => !inventory.holds_a_piece(*place),
            Absence::PlaceGone(_) | Absence::Failed(_) => true,
            Absence::NotNamed | Absence::NotContacted => false,
        };
    }
    let mut expected = report.pieces.iter().filter(|piece| piece.was_expected).peekable();
    let is_intact = expected.peek().is_some()
        && expected.all(|piece| piece.state == PieceState::Sound)
        && report.has_intact_side_files()
        && !inventory.search.failures.iter().any(|failed| failed.origin == Origin::Argument);
    report.health = if is_intact { Health::Sound } else { Health::Damaged };
    if !is_intact && report.needs_repair() {
        report.advice.push(match is_enough_to_repair_alone(inventory, &report) {
            true => MediaAdvice::RepairAlone.into(),
            false => advise_after_partial(inventory, &whereabouts, &report).into(),
        });
    }
    Ok(report)
}

/// Whether recovery data corrects all the damage that was found.
fn is_enough_to_repair_alone(inventory: &Inventory, report: &VerifyReport) -> bool {
    let is_corrected = |volume: &Volume| {
        volume.file.corrector().is_some_and(|corrector| corrector.damage().lost == 0)
            && volume.framing_fault(inventory.macs()).is_none()
    };
    let needs_no_other = |(piece, files): (&PieceReport, &Piece)| match piece.state {
        PieceState::Damaged => piece.bad_blocks == 0 && files.volumes.iter().all(is_corrected),
        state => state == PieceState::Sound || !piece.was_expected,
    };
    let mut others =
        report.manifests.iter().chain(&report.unrecognised).chain(&report.missing_copies);
    report.pieces.iter().zip(&inventory.pieces).all(needs_no_other)
        && report
            .pieces
            .iter()
            .all(|piece| piece.missing_files.is_empty() || piece.state == PieceState::Sound)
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

/// All of a report but the verdict and the advice.
pub(crate) fn examine(set: &OpenSet, decoder: Option<&Decoder>) -> Result<VerifyReport> {
    examine_with(set, decoder, RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) })
}

fn examine_with<T: Send>(
    set: &OpenSet,
    decoder: Option<&Decoder>,
    visitor: RecordVisitor<'_, T>,
) -> Result<VerifyReport> {
    let (inventory, control) = (&set.inventory, &set.control);
    inventory.search.bypass_cache();
    control.observe(|observer| observer.begin(Stage::Verifying));
    control.observe(|observer| observer.total(inventory.found_len));
    let fetcher = Fetcher::new(inventory).ok();
    let findings =
        fetcher.map(|fetcher| compare_all(&fetcher, decoder, visitor, control)).transpose()?;

    let whereabouts = Whereabouts::of(inventory);
    let pieces = inventory.layout.pieces().map(|piece| {
        judge_piece(set, piece, whereabouts.absences[piece].as_ref(), findings.as_ref())
    });
    let pieces = pieces.collect::<Result<Vec<_>>>()?;
    let margin = findings.as_ref().and_then(|findings| spare_pieces(inventory, findings));
    let in_places = margin.map(|spare| spare_places(inventory, &pieces, spare));
    let left_out = findings.map(|findings| findings.left_out).unwrap_or_default();
    Ok(VerifyReport {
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
        recovery_files: recovery_states(inventory)?
            .into_iter()
            .filter_map(FileReport::of_recovery)
            .collect(),
        unrecognised: places::unrecognised_volumes(inventory),
        missing_copies: places::incomplete_copies(inventory, &whereabouts),
        unfinished: places::unfinished_files(inventory),
        advice: Vec::new(),
    })
}
