//! Runs a repair from start to end.

use std::ffi::{OsStr, OsString};

use tercet_store::Address;

use crate::advice::set::SetAdvice;
use crate::check::verify::examine;
use crate::detail::IoKind;
use crate::discover::select_set::Selection;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::TempKind;
use crate::ops::repair::destinations::{Destinations, Mode};
use crate::ops::repair::files::{FileList, volume_sizes};
use crate::ops::repair::manifests::{ManifestUpdate, places_after};
use crate::ops::repair::options::RepairOptions;
use crate::ops::repair::overwrite::{NewFile, check_overwrite};
use crate::ops::repair::partial::repair_partial;
use crate::ops::repair::piece_repair::PieceRepair;
use crate::ops::repair::plan::Planner;
use crate::ops::repair::publish::{Rename, publish};
use crate::ops::repair::recovery::{self, update_recovery};
use crate::ops::repair::report::{RepairReport, WrittenFile};
use crate::ops::repair::rewrite::rewrite;
use crate::ops::repair::unresolved::{Remainder, not_repairable};
use crate::placement::judge::Placement;
use crate::read::absence::Whereabouts;
use crate::read::fetcher::Fetcher;
use crate::read::open_set::OpenSet;
use crate::recovery::size::check_percent;
use crate::runtime::connect::parse_address;
use crate::runtime::control::{Control, Stage};
use crate::write::piece_writer::check_volume_size;
use crate::write::staging::Staging;

/// Repairs a set's pieces, rebuilds lost ones, and brings its manifests up to date. It needs no
/// passphrase, and writes only to the places of `sources` and `options.places`.
///
/// # Errors
///
/// The set cannot be opened or restored, a place fails, or something is left that needs a further
/// place. In the last case all else has been repaired, and [`Error::partial_report`] has a
/// [`RepairReport`].
pub fn repair(
    sources: &[impl AsRef<OsStr>],
    selection: &Selection,
    options: &RepairOptions,
    control: &Control,
) -> Result<RepairReport> {
    check_volume_size(options.volume_size)?;
    let sources: Vec<&OsStr> = sources.iter().map(AsRef::as_ref).collect();
    check_percent(options.recovery)?;
    if options.partial {
        return repair_partial(&sources, selection, options, control);
    }
    let outputs =
        options.places.iter().map(|text| parse_address(text)).collect::<Result<Vec<_>>>()?;
    let mode = if options.dry_run { Mode::DryRun } else { Mode::Write };
    let mut set = OpenSet::search(&sources, &outputs, selection, control)?;
    options.named_pieces(&set.inventory.layout)?;
    set.inventory.shares()?;
    let renames = publish(&set, mode)?;
    if mode == Mode::Write && !renames.is_empty() {
        let sources = renamed_sources(&sources, &renames);
        let sources: Vec<&OsStr> = sources.iter().map(AsRef::as_ref).collect();
        let selection =
            Selection { id: Some(set.inventory.layout.id.to_string()), ..selection.clone() };
        set = OpenSet::search(&sources, &outputs, &selection, control)?;
    }
    repair_set(&set, &outputs, options, renames.iter().map(Rename::final_path).collect())
}

/// A source may itself have been one of the temporary files.
fn renamed_sources(sources: &[&OsStr], renames: &[Rename]) -> Vec<OsString> {
    let named = renames.iter().filter(|rename| rename.file.is_named());
    let is_gone = |source: &OsStr| {
        let name = std::path::Path::new(source).file_name();
        named.clone().any(|rename| name == Some(&rename.file.listed.name))
    };
    let kept = sources.iter().filter(|source| !is_gone(source)).map(OsString::from);
    kept.chain(named.clone().map(|rename| rename.final_path().into())).collect()
}

fn repair_set(
    set: &OpenSet,
    outputs: &[Address],
    options: &RepairOptions,
    renamed: Vec<String>,
) -> Result<RepairReport> {
    let (inventory, control) = (&set.inventory, &set.control);
    let fetcher = Fetcher::new(inventory)?;
    let before = examine(set, None)?;
    if before.margin.is_none() {
        return Err(not_repairable(inventory, &before));
    }
    let planner = Planner {
        inventory,
        report: &before,
        whereabouts: &Whereabouts::of(inventory),
        outputs,
        named_pieces: &options.named_pieces(&inventory.layout)?,
        wanted_volume_size: recovery::volume_size(inventory, options)?,
    };
    let mut plan = planner.plan(control);
    let mode = if options.dry_run { Mode::DryRun } else { Mode::Write };
    let mut destinations = Destinations::new(set, mode);
    let (list, mut written) = claim_files(set, &fetcher, &mut plan, &mut destinations)?;

    let mut written_places: Vec<Address> = Vec::new();
    for file in list.volumes.values().flat_map(|volume| &volume.files) {
        if !written_places.contains(&file.place) {
            written_places.push(file.place.clone());
        }
    }
    let holders = places_after(inventory, &before, &plan);
    warn_of_layout(set, &holders, &plan);
    let manifests =
        ManifestUpdate::plan(inventory, &holders, list.entries.clone(), &written_places)?;
    if mode == Mode::Write && !written.is_empty() {
        write_volumes(set, &fetcher, &plan, &list, &destinations)?;
    }
    inventory.search.close_files();

    let volume_count = written.len();
    let remainder = Remainder::of(&planner, &plan);
    let mut problems: Vec<Error> = plan.into_iter().flat_map(|repair| repair.unresolved).collect();
    problems.extend(remainder.pieces_without_place(control));
    manifests.apply(set, &mut destinations, &remainder.advice(), &mut written, &mut problems)?;
    drop(destinations);
    let manifests_end = written.len();
    let has_faulty_recovery = before.recovery_files.iter().any(|file| file.problem.is_some());
    if has_faulty_recovery || options.recovery.is_some() || !written.is_empty() {
        update_recovery(set, outputs, options, &mut written, &mut problems)?;
    }
    if before.unfinished.len() > if options.dry_run { renamed.len() } else { 0 } {
        let message =
            "some files still have temporary names, in places that are not named as sources";
        problems.push(Error::new(ErrorKind::Incomplete, message));
    }
    let is_intact = problems.is_empty() && remainder.is_empty();
    let error = remainder.into_error(problems);
    let paths = |files: &[WrittenFile]| files.iter().map(|file| file.path.clone()).collect();
    let (volumes, manifests) =
        (paths(&written[..volume_count]), paths(&written[volume_count..manifests_end]));
    let report = RepairReport {
        set: set.description(),
        volumes,
        manifests,
        written,
        renamed,
        before,
        is_intact,
    };
    match error {
        Some(error) => Err(error.with_partial_report(report)),
        None => Ok(report),
    }
}

/// Warns as a pack does, if a piece is written to a place anew.
fn warn_of_layout(set: &OpenSet, holders: &[Vec<Address>], plan: &[PieceRepair]) {
    let (inventory, layout) = (&set.inventory, &set.inventory.layout);
    let new_places: Vec<Address> =
        plan.iter().filter_map(|repair| repair.new_place.clone()).collect();
    let as_given = |absolute: &Address| match inventory.search.index_of(absolute) {
        Some(index) => inventory.search.places[index].place.address().clone(),
        None => {
            new_places.iter().find(|new| new.absolute() == *absolute).unwrap_or(absolute).clone()
        }
    };
    // A place that has the manifest is known to be mounted.
    let has_manifest = |place: &&Address| {
        inventory
            .search
            .index_of(&place.absolute())
            .is_some_and(|at| inventory.manifest_places.contains(&at))
    };
    let unproven: Vec<Address> =
        new_places.iter().filter(|place| !has_manifest(place)).cloned().collect();
    if !new_places.is_empty() {
        let pieces = holders.iter().enumerate();
        let pieces =
            pieces.flat_map(|(piece, places)| places.iter().map(move |place| (piece, place)));
        let placement =
            Placement::new(layout.need(), pieces.map(|(piece, at)| (piece, as_given(at))));
        placement.warn(&layout.params.seal, &unproven, &[], &set.control);
    }
}

/// Locks the places, and checks that each file may be written. A piece that cannot be written is
/// taken out of the plan, so that it does not hold up the others.
fn claim_files(
    set: &OpenSet,
    fetcher: &Fetcher<'_>,
    plan: &mut [PieceRepair],
    destinations: &mut Destinations<'_>,
) -> Result<(FileList, Vec<WrittenFile>)> {
    'plan: loop {
        let (list, mut written) = (FileList::of(fetcher, plan)?, Vec::new());
        for ((piece, _), volume) in &list.volumes {
            for file in &volume.files {
                let (len, replaces_itself) = (volume.len(), file.replaces_itself);
                let new = NewFile { name: &file.name, len, bytes: None, replaces_itself };
                match destinations.take(&file.place).and_then(|at| check_overwrite(set, &at, &new))
                {
                    Ok(replaces) => {
                        written.push(WrittenFile {
                            path: file.place.child_display(&file.name),
                            len,
                            replaces,
                        });
                    }
                    Err(error)
                        if error.kind() == ErrorKind::Exists
                            || error.io_kind() == Some(IoKind::PermissionDenied) =>
                    {
                        let advice = set.inventory.advise_rebuilding([*piece].into_iter());
                        plan[*piece] = PieceRepair::leave_alone(&set.inventory, *piece);
                        plan[*piece]
                            .unresolved
                            .push(error.with_advice(SetAdvice::RebuildElsewhere(advice)));
                        continue 'plan;
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        return Ok((list, written));
    }
}

fn write_volumes(
    set: &OpenSet,
    fetcher: &Fetcher<'_>,
    plan: &[PieceRepair],
    list: &FileList,
    destinations: &Destinations<'_>,
) -> Result<()> {
    let control = &set.control;
    control.observe(|observer| observer.begin(Stage::Repairing));
    control
        .observe(|observer| observer.total(list.volumes.values().map(|volume| volume.len()).sum()));
    let staging = Staging::new(set.inventory.layout.id, TempKind::Repair);
    let open = |piece: usize, number: u32| {
        let files = list.volumes.get(&(piece, number)).into_iter().flat_map(|volume| &volume.files);
        files
            .map(|file| staging.create_volume(destinations.locked(&file.place)?, file.name.clone()))
            .collect()
    };
    rewrite(fetcher, &volume_sizes(plan), &open, control)?;
    destinations.confirm_locks()?;
    control.check()?;
    set.inventory.search.close_files();
    staging.rename_volumes(|| ())?;
    destinations.sync()
}
