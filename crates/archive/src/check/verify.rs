//! Reads everything, and reports on each piece and on how much more the set can take.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::alone::first_damage;
use super::compare::{Findings, compare_all};
use crate::coding::Decoder;
use crate::names::{self, MANIFEST, file_name};
use crate::read::{Fetcher, Holdings, Reach, SourceFile, Volume, is_complete};
use crate::text::{count, join_and};
use crate::{Description, Result, Set, Stage};

/// The verdict on a set, or with [`Set::verify_partial`] on the pieces given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Health {
    /// Every byte is as it was written.
    Sound,
    /// Something is damaged or missing. After a full check this means that all can be restored.
    Damaged,
    /// The pieces at hand do not restore all of the set.
    Unrestorable,
}

/// The verdict on one piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PieceState {
    /// All of it is there and right.
    Sound,
    /// Some of it is wrong or missing.
    Damaged,
    /// Some of it is wrong under right checksums, which accidents do not do.
    Altered,
    /// No file of it was found.
    Missing,
}

/// The verdict on one volume or manifest.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileReport {
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
    /// What is wrong with it, or `None` if it is sound.
    pub problem: Option<String>,
}

/// The verdict on one piece.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PieceReport {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// The verdict.
    pub state: PieceState,
    /// Blocks and headers that none of its files has right. Too few pieces show only the first of
    /// each file.
    pub bad_blocks: u64,
    /// Which volumes were not found, in words.
    pub missing_volumes: Option<String>,
    /// Its files.
    pub files: Vec<FileReport>,
}

/// What verifying found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VerifyReport {
    /// The set.
    pub set: Description,
    /// The verdict.
    pub health: Health,
    /// How many more pieces can be lost, whichever they are. `None` if the set is not restorable
    /// from the pieces at hand.
    pub margin: Option<usize>,
    /// All N pieces, in order.
    pub pieces: Vec<PieceReport>,
    /// The manifests, with those that should be there and are not.
    pub manifests: Vec<FileReport>,
    /// Files with one of the set's names that cannot be recognised at all.
    pub unrecognised: Vec<FileReport>,
}

impl Set {
    /// Reads every byte of every piece and manifest. It needs no passphrase.
    ///
    /// # Errors
    ///
    /// The set breaks the format, or the run is cancelled. Damage is no error: see
    /// [`VerifyReport::health`].
    pub fn verify(&self) -> Result<VerifyReport> {
        let mut report = self.examine(self.decoder().ok())?;
        report.manifests.extend(absent_manifests(&self.holdings));
        let is_sound = report.pieces.iter().all(|piece| piece.state == PieceState::Sound);
        report.health = match report.margin {
            None => Health::Unrestorable,
            Some(_) if is_sound && report.has_sound_files() => Health::Sound,
            Some(_) => Health::Damaged,
        };
        Ok(report)
    }

    /// Judges only the pieces that were found, as [`Health::Sound`] or [`Health::Damaged`]. With
    /// fewer than K pieces of a sealed set, that is by checksums alone.
    ///
    /// A piece that was found in a folder must have all its volumes. Where a volume itself is the
    /// source, as on one disc of many, the others may be elsewhere. To keep a manifest from bringing
    /// in other media, open the set with [`Selection::sources_only`](crate::Selection::sources_only).
    ///
    /// # Errors
    ///
    /// As for [`verify`](Self::verify).
    pub fn verify_partial(&self) -> Result<VerifyReport> {
        let mut report = self.examine(self.decoder().ok())?;
        let is_alone = |volume: &Volume| {
            self.holdings.search.place_of(&volume.file).is_some_and(|place| !place.is_listed)
        };
        let mut verdicts = Vec::new();
        for (piece, files) in report.pieces.iter_mut().zip(&self.holdings.pieces) {
            if files.is_found()
                && files.volumes.iter().all(is_alone)
                && piece.files.iter().all(|file| file.problem.is_none())
            {
                (piece.state, piece.bad_blocks) = (PieceState::Sound, 0);
            }
            verdicts.extend(files.is_found().then_some(piece.state == PieceState::Sound));
        }
        let is_sound =
            !verdicts.is_empty() && !verdicts.contains(&false) && report.has_sound_files();
        report.health = if is_sound { Health::Sound } else { Health::Damaged };
        Ok(report)
    }

    /// All of a report but the verdict.
    pub(super) fn examine(&self, decoder: Option<&Decoder>) -> Result<VerifyReport> {
        let (holdings, control) = (&self.holdings, &self.control);
        control.observe(|observer| observer.begin(Stage::Verifying));
        control.observe(|observer| observer.total(holdings.found_len));
        let fetcher = Fetcher::new(holdings).ok();
        let findings =
            fetcher.map(|fetcher| compare_all(&fetcher, decoder, control)).transpose()?;

        let spare_shares = holdings
            .has_share
            .iter()
            .filter(|has| **has)
            .count()
            .saturating_sub(holdings.blueprint.need());
        let restorable = findings.as_ref().filter(|findings| findings.lost_records == 0);
        let margin = restorable
            .map(|findings| findings.margin.map_or(spare_shares, |m| m.min(spare_shares)));
        let pieces =
            holdings.blueprint.pieces().map(|piece| self.judge_piece(piece, findings.as_ref()));

        let is_manifest =
            |file: &&Arc<SourceFile>| names::set_of_manifest(&file.listed.name).is_some();
        let wreck = |file: &Arc<SourceFile>| {
            FileReport::of(
                file,
                Some(
                    file.failure()
                        .map_or("it is damaged beyond recognition".into(), ToString::to_string),
                ),
            )
        };
        let manifests = holdings.manifests.iter().map(|found| {
            FileReport::of(
                &found.file,
                (!found.is_sound(holdings.macs())).then(|| "it was altered or added to".into()),
            )
        });
        Ok(VerifyReport {
            set: self.description(),
            health: Health::Damaged,
            margin,
            pieces: pieces.collect::<Result<_>>()?,
            manifests: manifests.chain(holdings.wrecks().filter(is_manifest).map(wreck)).collect(),
            unrecognised: holdings.wrecks().filter(|file| !is_manifest(file)).map(wreck).collect(),
        })
    }

    fn judge_piece(&self, index: usize, findings: Option<&Findings>) -> Result<PieceReport> {
        let (holdings, piece) = (&self.holdings, &self.holdings.pieces[index]);
        let mut bad_blocks =
            findings.and_then(|found| found.lacking.get(&index).copied()).unwrap_or(0);
        let (mut files, mut is_altered) = (Vec::new(), false);
        for (number, volume) in
            piece.volumes.iter().enumerate().filter(|(_, volume)| !volume.is_bystander)
        {
            let bad = findings
                .and_then(|found| found.of_volume.get(&(index, number)).copied())
                .unwrap_or_default();
            let mut problems: Vec<String> =
                volume.framing_fault(holdings.macs()).map(Into::into).into_iter().collect();
            problems.extend((bad.damaged > 0).then(|| count(bad.damaged, "bad block")));
            problems
                .extend((bad.altered > 0).then(|| {
                    format!("{} altered, checksums and all", count(bad.altered, "block"))
                }));
            // A comparison skips the records whose headers are lost everywhere.
            if problems.is_empty()
                && findings.is_none_or(|found| found.lost_records > 0)
                && let Some(at) = first_damage(holdings, volume, &self.control)?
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
        let home_volumes = holdings.home_volumes(index);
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
            role: holdings.blueprint.role(index),
            state,
            bad_blocks,
            missing_volumes,
            files,
        })
    }
}

impl FileReport {
    fn of(file: &SourceFile, problem: Option<String>) -> Self {
        Self { path: file.path(), len: file.len(), problem }
    }
}

impl VerifyReport {
    fn has_sound_files(&self) -> bool {
        self.manifests.iter().chain(&self.unrecognised).all(|file| file.problem.is_none())
    }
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
fn absent_manifests(holdings: &Holdings) -> Vec<FileReport> {
    let name = file_name(&holdings.blueprint.params.name, MANIFEST);
    let places = holdings
        .search
        .places
        .iter()
        .filter(|searched| searched.is_listed && searched.reach != Reach::Output);
    let absent = places.filter(|searched| {
        let is_here = |file: &Arc<SourceFile>| Arc::ptr_eq(&file.place, &searched.place);
        let is_recorded = |piece| holdings.was_put_in(piece, &searched.absolute);
        holdings.pieces.iter().flat_map(|piece| &piece.volumes).any(|volume| is_here(&volume.file))
            && !holdings.manifests.iter().any(|found| is_here(&found.file))
            && !holdings.wrecks().any(|file| is_here(file) && file.listed.name == name)
            && (holdings.manifest().is_none_or(|manifest| {
                !manifest.together && manifest.descriptor.params.hide_places
            }) || holdings.blueprint.pieces().any(is_recorded))
    });
    let path =
        |searched: &crate::read::SearchedPlace| searched.place.address().child_display(&name);
    absent
        .map(|searched| FileReport {
            path: path(searched),
            len: 0,
            problem: Some("it is missing".into()),
        })
        .collect()
}
