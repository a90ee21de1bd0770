//! Repairs media alone: each volume from its own recovery data, with no other piece.

use std::collections::BTreeSet;
use std::ffi::OsStr;

use crate::advice::set::SetAdvice;
use crate::check::report::{FileReport, Health, NotRead, PieceReport, PieceState, VerifyReport};
use crate::discover::select_set::Selection;
use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::volume_of_recovery;
use crate::media::medium::volumes_of;
use crate::ops::repair::options::RepairOptions;
use crate::ops::repair::recovery::update_recovery;
use crate::ops::repair::report::{RepairReport, WrittenFile};
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::runtime::control::{Control, Stage};
use crate::text::{escape, show};
use crate::transfer::check_alone::{is_intact, reads_intact};
use crate::transfer::patch::{Patched, patch_volume};
use crate::transfer::side_files::remove_temporary_files;
use crate::transfer::volume_copy::{Copied, IfDamaged, copy_volume};
use crate::write::locked_place::LockedPlace;

pub(super) fn repair_partial(
    sources: &[&OsStr],
    selection: &Selection,
    options: &RepairOptions,
    control: &Control,
) -> Result<RepairReport> {
    if !options.places.is_empty() || options.volume_size.is_some() {
        return Err(Error::usage("a partial repair takes no further place and no volume size"));
    }
    let selection = Selection { sources_only: true, ..selection.clone() };
    let set = OpenSet::search(sources, &[], &selection, control)?;
    let (inventory, named) = (&set.inventory, options.named_pieces(&set.inventory.layout)?);
    let is_wanted = |volume: &&Volume| named.is_empty() || named.contains(&volume.piece);
    let volumes: Vec<&Volume> = volumes_of(inventory).filter(is_wanted).collect();
    inventory.search.bypass_cache();

    let (mut written, mut problems) = (Vec::new(), Vec::new());
    for volume in &volumes {
        // Adding recovery data checks the volume as it reads it.
        let is_checked_later = options.recovery.is_some()
            && !options.dry_run
            && inventory.search.recovery_files.is_empty();
        control.observe(|observer| observer.begin(Stage::Verifying));
        control.observe(|observer| observer.total(volume.file.len()));
        if !is_checked_later && !is_intact(inventory, volume, control)? {
            match correct(&set, volume, options) {
                Ok(file) => written.push(file),
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                Err(error) => problems.push(error.with_path(volume.file.path())),
            }
        }
    }
    let volume_paths = written.iter().map(|file: &WrittenFile| file.path.clone()).collect();
    inventory.search.close_files();
    update_recovery(&set, &[], options, &mut written, &mut problems)?;
    problems.extend(beyond_recovery_data(inventory, volumes.is_empty()));
    let failed = problems.iter().filter_map(Error::path).map(|path| path.to_string_lossy().into());
    let faulty = written.iter().map(|file| file.path.clone()).chain(failed).collect();
    let before = state_before(&set, &volumes, &faulty);
    let report = RepairReport {
        set: set.description(),
        volumes: volume_paths,
        manifests: Vec::new(),
        written,
        renamed: Vec::new(),
        before,
        is_intact: false,
    };
    match problems.into_iter().reduce(Error::and) {
        Some(error) => Err(error.with_partial_report(report)),
        None => Ok(report),
    }
}

/// Corrects a damaged volume where it lies, or else replaces it with a corrected copy.
fn correct(set: &OpenSet, volume: &Volume, options: &RepairOptions) -> Result<WrittenFile> {
    let (inventory, control, file) = (&set.inventory, &set.control, &volume.file);
    if let Some(error) = file.access_failure() {
        return Err(error.clone());
    }
    if file.corrector().is_none() || volume.is_embedded {
        return Err(needs_other_pieces(
            &file.path(),
            "is damaged, and has no usable recovery data",
        ));
    }
    let is_corrected = if options.dry_run {
        reads_intact(inventory, volume, control)?
    } else {
        let place = LockedPlace::take(file.place.clone(), &inventory.layout.params.name)?;
        remove_temporary_files(&place, inventory.layout.id)?;
        control.observe(|observer| observer.begin(Stage::Repairing));
        control.observe(|observer| observer.total(file.len()));
        let name = &file.listed.name;
        match patch_volume(inventory, volume, &place, control)? {
            Patched::Intact => true,
            Patched::TooDamaged => false,
            Patched::NeedsCopy => {
                control.observe(|observer| observer.begin(Stage::Repairing));
                control.observe(|observer| observer.total(file.len()));
                copy_volume(inventory, volume, &place, name, IfDamaged::Discard, control)?
                    == Copied::Intact
            }
        }
    };
    if !is_corrected {
        let what = "has more damage than its recovery data can correct, and is left as it is";
        return Err(needs_other_pieces(&file.path(), what));
    }
    Ok(WrittenFile { path: file.path(), len: file.len(), replaces: true })
}

/// What is wrong in the places and has no recovery data: manifests, and volumes that are gone.
fn beyond_recovery_data(inventory: &Inventory, has_no_volume: bool) -> Vec<Error> {
    let altered = inventory.manifests.iter().filter(|found| !found.is_intact(inventory.macs()));
    let files = inventory.unrecognised_files().map(|found| found.file);
    let mut errors: Vec<Error> = (files.chain(altered.map(|found| &found.file)))
        .map(|file| needs_other_pieces(&file.path(), "is damaged, and has no usable recovery data"))
        .collect();
    errors.extend(inventory.search.failures.iter().map(|failed| failed.error.clone()));
    for source in &inventory.search.recovery_files {
        let is_ours =
            source.header.as_ref().is_ok_and(|header| header.volume.set == inventory.layout.id);
        let volume_name = volume_of_recovery(&source.file.listed.name);
        let is_gone = |name: &OsStr| inventory.search.file(source.file.place_index, name).is_none();
        if let Some(name) =
            volume_name.filter(|name| is_ours && source.volume.is_none() && is_gone(name))
        {
            let path = source.file.place.address().child_display(&name);
            errors.push(needs_other_pieces(&path, "is missing"));
        }
    }
    if has_no_volume && errors.is_empty() {
        let name = escape(&inventory.layout.params.name);
        let message = format!("the sources hold no such piece of the set '{name}'");
        errors.push(Error::new(ErrorKind::NotFound, message));
    }
    errors
}

fn needs_other_pieces(path: &str, what: &str) -> Error {
    let error = Error::new(ErrorKind::Incomplete, format!("{} {what}", show(path)));
    error.with_path(path).with_advice(SetAdvice::RepairWithOtherPieces)
}

/// What was found of the `checked` volumes. `faulty` has the paths of all files that needed work.
fn state_before(set: &OpenSet, checked: &[&Volume], faulty: &BTreeSet<String>) -> VerifyReport {
    let layout = &set.inventory.layout;
    let file = |volume: &&Volume| {
        let problem = faulty.contains(&volume.file.path()).then(|| "it is damaged".to_owned());
        FileReport::of(&volume.file, problem)
    };
    let piece = |piece| {
        let files: Vec<_> =
            checked.iter().filter(|volume| volume.piece == piece).map(file).collect();
        let state = if files.is_empty() {
            PieceState::Missing
        } else if files.iter().any(|file| file.problem.is_some()) {
            PieceState::Damaged
        } else {
            PieceState::Sound
        };
        PieceReport {
            role: layout.role(piece),
            state,
            not_read: files.is_empty().then_some(NotRead::NotNamed),
            remark: None,
            was_expected: !files.is_empty(),
            bad_blocks: 0,
            missing_volumes: None,
            missing_files: Vec::new(),
            files,
        }
    };
    VerifyReport {
        set: set.description(),
        health: if faulty.is_empty() { Health::Sound } else { Health::Damaged },
        margin: None,
        margin_places: None,
        margin_disks: None,
        places: Vec::new(),
        left_out: Vec::new(),
        left_out_count: 0,
        pieces: layout.pieces().map(piece).collect(),
        manifests: Vec::new(),
        recovery_files: Vec::new(),
        unrecognised: Vec::new(),
        missing_copies: Vec::new(),
        unfinished: Vec::new(),
        advice: Vec::new(),
    }
}
