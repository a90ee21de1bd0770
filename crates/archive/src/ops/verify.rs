//! Verifies a set: all of it, the pieces at hand, or one medium at a time.
//!
//! Where media take turns, the first K − 1 pieces are copied, and every further medium is checked
//! against those. So each piece gets the full check, and where each medium holds a whole piece, the
//! copies never reach K.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::diagnostics::advice::{MediaAdvice, SetAdvice};
use crate::diagnostics::error::{Error, Result};
use crate::discover::inventory::Inventory;
use crate::discover::selection::Selection;
use crate::discover::whereabouts::Whereabouts;
use crate::health::page::judge_pages;
use crate::health::report::{
    FileReport, Health, NotRead, PieceReport, PieceState, PlaceReport, Scope, VerifyReport,
};
use crate::health::scrub::RecordVisitor;
use crate::health::verdict::{damaged_pieces, examine, verify_with};
use crate::media::drive::MediaChanger;
use crate::media::reader::{MediaOptions, MediaReader, Repeats};
use crate::media::scratch::Retention;
use crate::media::seen::SeenVolumes;
use crate::records::headers::covers_every_record;
use crate::records::set::Set;
use crate::runtime::control::Control;

impl Set {
    /// Reads every byte of every piece and manifest. It needs no passphrase.
    ///
    /// # Errors
    ///
    /// The set breaks the format, or the run is cancelled. Damage is no error: see
    /// [`VerifyReport::health`].
    pub fn verify(&self) -> Result<VerifyReport> {
        verify_with(self, RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) })
    }

    /// Judges only the pieces that were found, as [`Health::Sound`](crate::Health::Sound) or [`Health::Damaged`](crate::Health::Damaged). With
    /// fewer than K pieces of an encrypted set, that is by checksums alone.
    ///
    /// A folder must have all the volumes that were put there. Where a volume itself is the
    /// source, the others may be elsewhere. To keep a manifest from bringing
    /// in other media, open the set with [`Selection::sources_only`](crate::Selection::sources_only).
    ///
    /// # Errors
    ///
    /// As for [`verify`](Self::verify).
    pub fn verify_partial(&self) -> Result<VerifyReport> {
        let inventory = &self.inventory;
        let mut report = examine(self, self.decoder().ok(), Scope::AtHand)?;
        if report.needs_repair() {
            report.advice.push(match is_enough_to_repair_alone(&report) {
                true => MediaAdvice::RepairAlone.into(),
                false => {
                    advise_after_partial(inventory, &Whereabouts::of(inventory), &report).into()
                }
            });
        }
        Ok(report)
    }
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

/// Verifies a set whose media take turns at one place. It asks for media until it has seen every
/// volume, or there are no more. A path in the report ends in the number of its medium.
///
/// # Errors
///
/// No medium holds a piece, the scratch folder or `changer` fails, or the run is cancelled. Damage
/// is no error: see [`VerifyReport::health`].
pub fn verify_one_by_one(
    options: &MediaOptions,
    selection: &Selection,
    changer: &dyn MediaChanger,
    control: &Control,
) -> Result<VerifyReport> {
    verify_one_by_one_with(options, selection, changer, control, |set| set.verify())
}

/// Like [`verify_one_by_one`], and calls `verify` for the first media that may restore the set, and
/// again for as long as they do not. It can unlock the set, and [compare](Set::compare) it.
///
/// # Errors
///
/// As for [`verify_one_by_one`], or `verify` fails.
pub fn verify_one_by_one_with<E: From<Error>>(
    options: &MediaOptions,
    selection: &Selection,
    changer: &dyn MediaChanger,
    control: &Control,
    mut verify: impl FnMut(&mut Set) -> std::result::Result<VerifyReport, E>,
) -> std::result::Result<VerifyReport, E> {
    let mut reader = MediaReader::start(options, selection, Retention::ThisRun, changer, control)?;
    let mut report: Option<VerifyReport> = None;
    let (mut has_unchecked_copies, mut pages) = (true, Vec::new());
    // Returns whether `set` is restorable.
    let mut check = |reader: &MediaReader<'_>, mut set: Set, medium: Option<&Set>| {
        let mut found = match report.as_ref().and_then(|report| report.margin) {
            Some(_) => examine(&set, set.decoder().ok(), Scope::WholeSet)?,
            None => verify(&mut set)?,
        };
        reader.name_originals(&mut found, medium);
        Ok::<_, E>(merge(&mut report, found).margin.is_some())
    };
    while !reader.seen.is_complete() {
        reader.report(&format!("Not yet read: {}.", reader.seen.lacking().join("; ")));
        let Some(medium) = reader.next_medium(Repeats::Reject)? else { break };
        let label = medium
            .inventory
            .volumes()
            .next()
            .map(|it| medium.inventory.label_of(it.piece, it.number()));
        for page in judge_pages(&medium.inventory)? {
            let path =
                format!("{} on the medium {}", page.path, label.as_deref().unwrap_or_default());
            pages.push(FileReport { path, ..page });
        }
        if let Some(together) = open_if_worth_checking(&reader, &medium)? {
            let is_restorable = check(&reader, together, Some(&medium))?;
            has_unchecked_copies = false;
            if is_restorable {
                reader.seen.add(&medium.inventory);
                continue;
            }
        } else {
            has_unchecked_copies = true;
        }
        reader.keep(medium)?;
    }
    reader.drive.eject()?;
    if has_unchecked_copies && let Some(held) = reader.open_held()? {
        check(&reader, held, None)?;
    }
    let report = report.ok_or_else(|| reader.nothing_read())?;
    reader.finish()?;
    Ok(conclude(VerifyReport { pages, ..report }))
}

/// A piece that spans media is checked when all of it is at hand, and not once for each volume.
fn open_if_worth_checking(reader: &MediaReader<'_>, medium: &Set) -> Result<Option<Set>> {
    let on_medium = SeenVolumes::of(&medium.inventory).pieces;
    let has_whole_pieces =
        on_medium.iter().all(|piece| piece.volumes.is_empty() || piece.is_whole());
    let mut seen = reader.seen.clone();
    seen.add(&medium.inventory);
    if !seen.is_complete() && !has_whole_pieces {
        return Ok(None);
    }
    let together = reader.open_with(medium)?;
    Ok((seen.is_complete() || covers_every_record(&together)?).then_some(together))
}

/// Adds what a later check found. For a piece that both saw, the later one had more to go by.
fn merge(merged: &mut Option<VerifyReport>, mut later: VerifyReport) -> &VerifyReport {
    if let Some(earlier) = merged.take() {
        for (piece, before) in later.pieces.iter_mut().zip(earlier.pieces) {
            if piece.files.is_empty() {
                *piece = before;
            }
        }
        for (files, mut before) in [
            (&mut later.manifests, earlier.manifests),
            (&mut later.recovery_files, earlier.recovery_files),
            (&mut later.unrecognised, earlier.unrecognised),
        ] {
            files.retain(|file| before.iter().all(|known| known.path != file.path));
            before.append(files);
            *files = before;
        }
        if later.left_out_count < earlier.left_out_count {
            (later.left_out, later.left_out_count) = (earlier.left_out, earlier.left_out_count);
        }
        later.margin = later.margin.max(earlier.margin);
    }
    merged.insert(later)
}

fn conclude(mut report: VerifyReport) -> VerifyReport {
    for piece in report.pieces.iter_mut().filter(|piece| piece.files.is_empty()) {
        piece.not_read = Some(NotRead::NotNamed);
        piece.remark = Some("its medium was not inserted".to_owned());
    }
    // These speak of the copies.
    report.missing_copies.clear();
    report.advice.clear();
    // Each check saw only K pieces. Damage that recovery data corrects costs no redundancy.
    let is_usable = |piece: &&PieceReport| {
        matches!(piece.state, PieceState::Sound | PieceState::Damaged)
            && piece.bad_blocks == 0
            && piece.missing_files.is_empty()
            && piece.not_read.is_none()
    };
    let spare = report.pieces.iter().filter(is_usable).count().saturating_sub(report.set.need);
    report.margin = report.margin.map(|margin| margin.max(spare));
    describe_media(&mut report);
    report.conclude(Scope::WholeSet);
    if report.health == Health::Damaged && report.needs_repair() {
        // Only a repair of its own medium looks at a page.
        let has_bad_page = report.pages.iter().any(|page| page.problem.is_some());
        let has_more = VerifyReport { pages: Vec::new(), ..report.clone() }.needs_repair();
        report.advice.extend(has_more.then(|| MediaAdvice::RepairOneByOne.into()));
        report.advice.extend(has_bad_page.then(|| MediaAdvice::RepairAlone.into()));
    }
    report
}

/// Each medium is a place of its own, whichever disk its copy was on.
fn describe_media(report: &mut VerifyReport) {
    let mut media: BTreeMap<String, BTreeSet<usize>> = BTreeMap::new();
    for (index, piece) in report.pieces.iter().enumerate() {
        for file in &piece.files {
            let folder =
                || Path::new(&file.path).parent().unwrap_or(Path::new("")).display().to_string();
            let name = file.medium.map_or_else(folder, |number| format!("medium {number}"));
            media.entry(name).or_default().insert(index);
        }
    }
    let most = media.values().map(BTreeSet::len).max().unwrap_or(1);
    report.margin_places = report.margin.map(|margin| margin / most);
    report.margin_disks = None;
    let roles = |pieces: BTreeSet<usize>| {
        pieces.into_iter().map(|piece| report.pieces[piece].role.clone()).collect()
    };
    report.places = media
        .into_iter()
        .map(|(path, pieces)| PlaceReport { path, pieces: roles(pieces) })
        .collect();
}
