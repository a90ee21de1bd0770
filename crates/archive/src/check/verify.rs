//! Reads everything, and reports on each piece and on how much more the set can take.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::check::compare::{Findings, compare_all};
use crate::check::report::{FileReport, Health, PieceReport, PieceState, VerifyReport};
use crate::check::visitor::RecordVisitor;
use crate::codec::decode::Decoder;
use crate::discover::piece::is_complete;
use crate::discover::search::Origin;
use crate::discover::source_file::SourceFile;
use crate::discover::volume::Volume;
use crate::error::Result;
use crate::file_names::{self, MANIFEST, file_name};
use crate::read::checksums::first_damage;
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::read::record_reader::Fetcher;
use crate::runtime::control::Stage;
use crate::text::{count, join_and};

pub(crate) fn verify(set: &OpenSet) -> Result<VerifyReport> {
    verify_with(set, RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) })
}

/// Like [`verify`], and shows `visitor` every record, if the set is unlocked.
pub(crate) fn verify_with<T: Send>(
    set: &OpenSet,
    visitor: RecordVisitor<'_, T>,
) -> Result<VerifyReport> {
    let mut report = examine_with(set, set.decoder().ok(), visitor)?;
    report.manifests.extend(absent_manifests(&set.inventory));
    let is_sound = report.pieces.iter().all(|piece| piece.state == PieceState::Sound);
    report.health = match report.margin {
        None => Health::Unrestorable,
        Some(_) if is_sound && report.has_sound_files() => Health::Sound,
        Some(_) => Health::Damaged,
    };
    Ok(report)
}

pub(crate) fn verify_partial(set: &OpenSet) -> Result<VerifyReport> {
    let mut report = examine(set, set.decoder().ok())?;
    let is_alone = |volume: &Volume| {
        set.inventory.search.place_of(&volume.file).is_some_and(|place| !place.is_listed)
    };
    let mut verdicts = Vec::new();
    for (piece, files) in report.pieces.iter_mut().zip(&set.inventory.pieces) {
        if files.is_found()
            && files.volumes.iter().all(is_alone)
            && piece.files.iter().all(|file| file.problem.is_none())
        {
            (piece.state, piece.bad_blocks) = (PieceState::Sound, 0);
        }
        verdicts.extend(files.is_found().then_some(piece.state == PieceState::Sound));
    }
    let is_sound = !verdicts.is_empty() && !verdicts.contains(&false) && report.has_sound_files();
    report.health = if is_sound { Health::Sound } else { Health::Damaged };
    Ok(report)
}

/// All of a report but the verdict.
pub(crate) fn examine(set: &OpenSet, decoder: Option<&Decoder>) -> Result<VerifyReport> {
    examine_with(set, decoder, RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) })
}

fn examine_with<T: Send>(
    set: &OpenSet,
    decoder: Option<&Decoder>,
    visitor: RecordVisitor<'_, T>,
) -> Result<VerifyReport> {
    let (inventory, control) = (&set.inventory, &set.control);
    control.observe(|observer| observer.begin(Stage::Verifying));
    control.observe(|observer| observer.total(inventory.found_len));
    let fetcher = Fetcher::new(inventory).ok();
    let findings =
        fetcher.map(|fetcher| compare_all(&fetcher, decoder, visitor, control)).transpose()?;

    let spare_shares = inventory
        .has_share
        .iter()
        .filter(|has| **has)
        .count()
        .saturating_sub(inventory.layout.need());
    let restorable = findings.as_ref().filter(|findings| findings.lost_records == 0);
    let margin =
        restorable.map(|findings| findings.margin.map_or(spare_shares, |m| m.min(spare_shares)));
    let pieces = inventory.layout.pieces().map(|piece| judge_piece(set, piece, findings.as_ref()));

    let is_manifest =
        |file: &&Arc<SourceFile>| file_names::set_of_manifest(&file.listed.name).is_some();
    let corrupt_file = |file: &Arc<SourceFile>| {
        FileReport::of(
            file,
            Some(
                file.failure()
                    .map_or("it is damaged beyond recognition".into(), ToString::to_string),
            ),
        )
    };
    let manifests = inventory.manifests.iter().map(|found| {
        FileReport::of(
            &found.file,
            (!found.is_sound(inventory.macs())).then(|| "it was altered or added to".into()),
        )
    });
    Ok(VerifyReport {
        set: set.description(),
        health: Health::Damaged,
        margin,
        pieces: pieces.collect::<Result<_>>()?,
        manifests: manifests
            .chain(inventory.corrupt_files().filter(is_manifest).map(corrupt_file))
            .collect(),
        unrecognised: inventory
            .corrupt_files()
            .filter(|file| !is_manifest(file))
            .map(corrupt_file)
            .collect(),
    })
}

fn judge_piece(set: &OpenSet, index: usize, findings: Option<&Findings>) -> Result<PieceReport> {
    let (inventory, piece) = (&set.inventory, &set.inventory.pieces[index]);
    let mut bad_blocks = findings.and_then(|found| found.lacking.get(&index).copied()).unwrap_or(0);
    let (mut files, mut is_altered) = (Vec::new(), false);
    for (number, volume) in
        piece.volumes.iter().enumerate().filter(|(_, volume)| !volume.is_redundant_copy)
    {
        let bad = findings
            .and_then(|found| found.of_volume.get(&(index, number)).copied())
            .unwrap_or_default();
        let mut problems: Vec<String> =
            volume.framing_fault(inventory.macs()).map(Into::into).into_iter().collect();
        problems.extend((bad.damaged > 0).then(|| count(bad.damaged, "bad block")));
        problems.extend(
            (bad.altered > 0)
                .then(|| format!("{} altered, checksums and all", count(bad.altered, "block"))),
        );
        // A comparison skips the records whose headers are lost everywhere.
        if problems.is_empty()
            && findings.is_none_or(|found| found.lost_records > 0)
            && let Some(at) = first_damage(inventory, volume, &set.control)?
        {
            problems.push(format!("damage begins at byte {at}"));
            bad_blocks += 1;
        }
        problems.extend(volume.file.failure().map(ToString::to_string));
        is_altered |= bad.altered > 0;
        files.push(FileReport::of(
            &volume.file,
            (!problems.is_empty()).then(|| problems.join("; ")),
        ));
    }
    let home_volumes = inventory.home_volumes(index);
    let missing_volumes = missing_volumes(&home_volumes);
    let is_sound = bad_blocks == 0
        && is_complete(home_volumes)
        && files.iter().all(|file| file.problem.is_none());
    let state = match () {
        () if !piece.is_found() => PieceState::Missing,
        () if is_altered => PieceState::Altered,
        () if is_sound => PieceState::Sound,
        () => PieceState::Damaged,
    };
    Ok(PieceReport {
        role: inventory.layout.role(index),
        state,
        bad_blocks,
        missing_volumes,
        files,
    })
}

fn missing_volumes(volumes: &[&Volume]) -> Option<String> {
    let numbers: BTreeSet<u32> = volumes.iter().map(|volume| volume.number()).collect();
    let mut missing = Vec::new();
    let mut expected = 1;
    for number in numbers {
        match number.saturating_sub(expected) {
            0 => {}
            1 => missing.push(expected.to_string()),
            _ => missing.push(format!("{expected} to {}", number - 1)),
        }
        expected = number.saturating_add(1);
    }
    let last = volumes.iter().max_by_key(|volume| (volume.number(), volume.trailer.is_some()))?;
    if last.trailer.as_ref().is_some_and(|trailer| !trailer.mark.ends_piece()) {
        missing.push(format!("{expected} and on"));
    }
    (!missing.is_empty() && !is_complete(volumes.iter().copied())).then(|| join_and(missing))
}

/// A place should have a manifest if the set was put there. Pieces that were moved by hand need
/// only one between them.
fn absent_manifests(inventory: &Inventory) -> Vec<FileReport> {
    let name = file_name(&inventory.layout.params.name, MANIFEST);
    let places = inventory
        .search
        .places
        .iter()
        .filter(|searched| searched.is_listed && searched.origin != Origin::Output);
    let absent = places.filter(|searched| {
        let is_here = |file: &Arc<SourceFile>| Arc::ptr_eq(&file.place, &searched.place);
        let is_recorded = |piece| inventory.was_put_in(piece, &searched.absolute);
        inventory.pieces.iter().flat_map(|piece| &piece.volumes).any(|volume| is_here(&volume.file))
            && !inventory.manifests.iter().any(|found| is_here(&found.file))
            && !inventory.corrupt_files().any(|file| is_here(file) && file.listed.name == name)
            && (inventory.manifest().is_none_or(|manifest| {
                !manifest.together && manifest.descriptor.params.hide_places
            }) || inventory.layout.pieces().any(is_recorded))
    });
    let path = |searched: &crate::discover::search::SearchedPlace| {
        searched.place.address().child_display(&name)
    };
    absent
        .map(|searched| FileReport {
            path: path(searched),
            len: 0,
            problem: Some("it is missing".into()),
        })
        .collect()
}
