//! Reads everything, and gives the verdict on the set and the advice that follows from it.

use std::collections::BTreeSet;
use std::sync::Arc;

use tercet_format::SetId;
use tercet_store::{Listed, Place};
use tercet_text::show;

use crate::diagnostics::advice::SetAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::search::{Origin, Search};
use crate::discover::selection::take_set;
use crate::discover::whereabouts::Whereabouts;
use crate::health::page::judge_pages;
use crate::health::pieces::judge_piece;
use crate::health::places::{
    absent_manifests, holdings, incomplete_copies, judge_manifests, spare_pieces, spare_places,
    unfinished_files, unrecognised_volumes, warn_unchecked_places,
};
use crate::health::report::{Health, PieceState, Scope, VerifyReport};
use crate::health::scrub::{RecordVisitor, scrub};
use crate::payload::decoder::Decoder;
use crate::records::fetcher::Fetcher;
use crate::records::set::Set;
use crate::runtime::control::{Control, Stage};

/// The verdict with its advice and warnings. `visitor` sees every record, if the set is unlocked.
pub(crate) fn verify_with<T: Send>(
    set: &Set,
    visitor: RecordVisitor<'_, T>,
) -> Result<VerifyReport> {
    let inventory = &set.inventory;
    let mut report = examine_with(set, set.decoder().ok(), Scope::WholeSet, visitor)?;
    let whereabouts = Whereabouts::of(inventory);
    warn_unchecked_places(inventory, &whereabouts, &set.control);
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

pub(crate) fn damaged_pieces(report: &VerifyReport) -> BTreeSet<usize> {
    let is_damaged = |state| matches!(state, PieceState::Damaged | PieceState::Altered);
    (0..report.pieces.len()).filter(|piece| is_damaged(report.pieces[*piece].state)).collect()
}

/// The verdict that every command goes by. It has no advice, and gives no warning.
pub(crate) fn examine(set: &Set, decoder: Option<&Decoder>, scope: Scope) -> Result<VerifyReport> {
    let visitor = RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) };
    examine_with(set, decoder, scope, visitor)
}

fn examine_with<T: Send>(
    set: &Set,
    decoder: Option<&Decoder>,
    scope: Scope,
    visitor: RecordVisitor<'_, T>,
) -> Result<VerifyReport> {
    let (inventory, control) = (&set.inventory, &set.control);
    inventory.search.bypass_cache();
    control.begin(Stage::Verifying, inventory.found_len);
    let fetcher = Fetcher::new(set).ok();
    let findings = fetcher.map(|fetcher| scrub(&fetcher, decoder, visitor, control)).transpose()?;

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
        places: holdings(inventory),
        left_out_count: left_out.count(),
        left_out: left_out.items,
        pieces,
        manifests: judge_manifests(inventory)?,
        pages: judge_pages(inventory)?,
        unrecognised: unrecognised_volumes(inventory),
        missing_copies: incomplete_copies(inventory, &whereabouts),
        unfinished: unfinished_files(inventory),
        dating: inventory.dating(),
        leftovers: inventory.search.leftovers(),
        advice: Vec::new(),
    };
    report.manifests.extend(absent_manifests(inventory).filter(|_| scope == Scope::WholeSet));
    report.conclude(scope);
    // With no other piece to go by, a source that failed may have been the one that was meant.
    let mut failures = inventory.search.failures.iter();
    if scope == Scope::AtHand && failures.any(|failed| failed.origin == Origin::Argument) {
        report.health = Health::Damaged;
    }
    Ok(report)
}

/// Fails unless every file is an intact volume of the set `id`.
///
/// With K or more whole pieces, every byte is compared with what the others say it should be, and
/// a `decoder` also decrypts and decompresses every record. With fewer, checksums decide.
pub(crate) fn read_back(
    id: SetId,
    volumes: Vec<(&Arc<dyn Place>, Listed)>,
    decoder: Option<&Decoder>,
    control: &Control,
) -> Result<()> {
    let search = Search::of_files(volumes, control)?;
    if let Some(file) = search.files_outside(id).next() {
        let problem = file.failure().map_or("it is not what was written".into(), Error::to_string);
        return Err(mismatch(&file.path(), &problem));
    }
    let set = Set::of_selected(take_set(search, id)?, control)?;
    let report = examine(&set, decoder, Scope::AtHand)?;
    let files = report.pieces.iter().flat_map(|piece| &piece.files);
    let mut errors = files.filter_map(|file| Some(mismatch(&file.path, file.problem.as_ref()?)));
    match errors.next() {
        Some(first) => Err(errors.take(9).fold(first, Error::and)),
        None => Ok(()),
    }
}

pub(crate) fn mismatch(path: &str, problem: &str) -> Error {
    let message = format!(
        "{} was read back and is damaged: {problem}. The medium may be failing; use another",
        show(path)
    );
    Error::new(ErrorKind::Io, message).with_path(path)
}
