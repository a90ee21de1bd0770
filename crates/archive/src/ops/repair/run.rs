//! Runs a repair from start to end.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::sync::Arc;

use tercet_store::Address;

use crate::check::report::Scope;
use crate::check::verify::examine;
use crate::detail::IoKind;
use crate::discover::search::Origin;
use crate::discover::select_set::Selection;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::NoticeKind;
use crate::ops::repair::carry_out::Work;
use crate::ops::repair::options::RepairOptions;
use crate::ops::repair::plan::{Media, Plan, Planner};
use crate::ops::repair::report::RepairReport;
use crate::ops::repair::unfinished::{plan_renames, rename};
use crate::ops::repair::unresolved::{Remainder, not_repairable};
use crate::placement::judge::Placement;
use crate::publish::place::LockedPlace;
use crate::read::open_set::OpenSet;
use crate::recovery::size::check_percent;
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;
use crate::write::piece_writer::check_volume_size;
use tercet_text::show;

/// For each place that is to change, by its absolute address: its lock, or why it must be left. A
/// dry run takes no lock.
type Access = HashMap<Address, Result<Option<Arc<LockedPlace>>>>;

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
    if options.partial && (!options.places.is_empty() || options.volume_size.is_some()) {
        return Err(Error::usage("a partial repair takes no further place and no volume size"));
    }
    let outputs =
        options.places.iter().map(|text| parse_address(text)).collect::<Result<Vec<_>>>()?;
    let selection =
        Selection { sources_only: selection.sources_only || options.partial, ..selection.clone() };
    let set = OpenSet::search(&sources, &outputs, &selection, control)?;
    options.named_pieces(&set.inventory.layout)?;
    if options.partial {
        let before = examine(&set, None, Scope::AtHand)?;
        return carry_out(Planner::new(&set, &before, options, Media::Attached(&[]))?);
    }
    set.inventory.shares()?;
    let before = examine(&set, None, Scope::WholeSet)?;
    if before.margin.is_none() {
        return Err(not_repairable(&set.inventory, &before));
    }
    carry_out(Planner::new(&set, &before, options, Media::Attached(&outputs))?)
}

fn carry_out(mut planner: Planner<'_>) -> Result<RepairReport> {
    let (mut access, is_dry) = (Access::new(), planner.options.dry_run);
    let (plan, renames) = loop {
        let plan = planner.plan()?;
        let mut renames = Vec::new();
        for (goal, update) in &plan.places {
            renames.extend(plan_renames(&plan, goal, update)?);
        }
        for (goal, update) in &plan.places {
            let is_due = !update.files.is_empty()
                || renames.iter().any(|it| Arc::ptr_eq(&it.place, &update.place));
            if !is_due || access.contains_key(&update.place.absolute) {
                continue;
            }
            let outcome = match goal.found.map(|(found, at)| found.search.places[at].origin) {
                Some(Origin::Manifest) => {
                    let message = format!(
                        "{} is written to only if it is named as a source",
                        update.place.shown()
                    );
                    Err(Error::new(ErrorKind::Incomplete, message)
                        .with_path(update.place.address().to_os_string()))
                }
                _ if is_dry => Ok(None),
                _ => match plan.updater.lock(&update.place) {
                    Err(error)
                        if update.is_required
                            && error.io_kind() != Some(IoKind::PermissionDenied) =>
                    {
                        return Err(error);
                    }
                    outcome => outcome.map(Some),
                },
            };
            access.insert(update.place.absolute.clone(), outcome);
        }
        let mut new_places = planner.new_places.iter().enumerate();
        match new_places.find_map(|(piece, it)| {
            Some((piece, access.get(&it.as_ref()?.absolute())?.clone().err()?))
        }) {
            Some((piece, error)) => planner.refuse(piece, error),
            None => break (plan, renames),
        }
    };
    warn_of_layout(&planner, &plan);

    let (staging, control) = (plan.updater.staging(), &planner.set.control);
    let lock_of = |absolute| access.get(absolute)?.clone().ok()?;
    let work = plan.places.iter().filter_map(|(_, it)| Some((it, lock_of(&it.place.absolute)?)));
    let work: Vec<Work<'_>> = work.collect();
    plan.rebuild(&work, &staging)?;
    let mut failures = HashMap::new();
    failures.extend(access.iter().filter_map(|(place, it)| Some((place, it.clone().err()?))));
    for one in &work {
        // A place that fails does not hold up the others.
        failures
            .extend(plan.finish(one, &staging).err().map(|error| (&one.0.place.absolute, error)));
        staging.roll_back();
        control.check()?;
    }
    rename(&renames, &work, &staging)?;

    let mut report = RepairReport::new(planner.before);
    let is_done = |place: &Address, file_place: &Address, name: &OsStr| match is_dry {
        true => !failures.contains_key(place),
        false => staging.has_published(&file_place.absolute(), name),
    };
    for (_, update) in &plan.places {
        let files =
            update.files.iter().filter(|it| is_done(&update.place.absolute, &it.place, &it.name));
        files.for_each(|file| report.add(file.role, file.report()));
    }
    let renamed =
        renames.iter().filter(|it| is_done(&it.place.absolute, it.place.address(), &it.final_name));
    report.renamed = renamed.map(|it| it.final_path()).collect();
    let remainder = Remainder::of(&planner, &plan, &failures, report.renamed.len());
    report.is_intact = remainder.is_empty();
    report.unless(remainder.into_error())
}

/// Warns as a pack does, if a piece is written to a place anew.
fn warn_of_layout(planner: &Planner<'_>, plan: &Plan<'_>) {
    let OpenSet { inventory, control, .. } = planner.set;
    for output in &planner.unused {
        let message =
            format!("nothing is written to {}, as no piece needs it", show(output.to_os_string()));
        control.notice(NoticeKind::Layout, message);
    }
    let new_places = || planner.new_places.iter().flatten();
    let as_given = |absolute: &Address| {
        let mut places = plan.places.iter().map(|(_, update)| &update.place);
        places.find(|it| it.absolute == *absolute).map_or(absolute, |it| it.address()).clone()
    };
    // A place that has the manifest is known to be mounted.
    let has_manifest = |place: &&Address| {
        inventory
            .search
            .index_of(&place.absolute())
            .is_some_and(|at| inventory.manifest_places.contains(&at))
    };
    let unproven: Vec<Address> =
        new_places().filter(|place| !has_manifest(place)).cloned().collect();
    if new_places().next().is_some() {
        let pieces = plan.holders.iter().enumerate();
        let pieces = pieces.flat_map(|(piece, places)| places.iter().map(move |it| (piece, it)));
        let placement = Placement::new(
            inventory.layout.need(),
            pieces.map(|(piece, it)| (piece, as_given(it))),
        );
        placement.warn(&inventory.layout.params.seal, &unproven, &[], control);
    }
}
