//! Repairs a set. There is one plan, whether all media are attached, one is, or they take turns:
//!
//! ```text
//! verdict -> a goal for each place -> its files -> lock -> volumes -> side files -> unfinished names
//! ```
//!
//! Each file gets its name only when it is whole and durable, so an interrupted repair leaves
//! things no worse.

use std::collections::{BTreeSet, HashMap};
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use tercet_codec::SetLayout;
use tercet_store::Address;
use tercet_text::{join_and, show};

use crate::diagnostics::error::{Error, ErrorKind, IoKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::discover::search::Origin;
use crate::discover::selection::Selection;
use crate::health::report::{Scope, VerifyReport};
use crate::health::verdict::examine;
use crate::ops::repair::carry_out::{Work, plan_renames, rename_unfinished};
use crate::ops::repair::plan::{MediaAccess, RepairPlan, RepairPlanner};
use crate::ops::repair::unresolved::{Remainder, not_repairable};
use crate::placement::Placement;
use crate::publish::place::LockedPlace;
use crate::publish::update::{FileRole, WrittenFile};
use crate::records::set::{Description, Set};
use crate::runtime::control::{Control, parse_address};
use crate::temporary::volume_of_name;
use crate::volume::recovery::check_percent;
use crate::volume::writer::check_volume_size;

pub(crate) mod carry_out;
pub(crate) mod goals;
pub(crate) mod one_by_one;
pub(crate) mod plan;
pub(crate) mod unresolved;

/// How to repair. The default repairs every piece where it is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RepairOptions {
    /// Places for the lost pieces, in piece order. Further ones take damaged pieces, as when their
    /// medium is read-only.
    pub places: Vec<OsString>,
    /// Give `places` no damaged piece, and do not warn of one that nothing needs, as when they stand
    /// for a lost drive that many sets shared.
    pub outputs_are_for_absent_pieces: bool,
    /// The volume size of rebuilt pieces. The default is the one that they had.
    pub volume_size: Option<u64>,
    /// Repair only these pieces, such as `piece2` or `flag`. The others then need not be at hand.
    pub pieces: Vec<String>,
    /// Check the set and report what would be written, without changing anything.
    pub dry_run: bool,
    /// Repair each volume from its own recovery data, so that no other piece is needed.
    pub partial: bool,
    /// Give each volume this much recovery data, in percent of it: 1 to 100. The default keeps what
    /// each place has.
    pub recovery: Option<u8>,
    /// Write no restore page. The default gives one to each place that has a piece.
    pub no_page: bool,
}

impl RepairOptions {
    /// The numbers of `pieces`. A piece's file name is taken too.
    pub(crate) fn named_pieces(&self, layout: &SetLayout) -> Result<BTreeSet<usize>> {
        let number = |name: &String| {
            let by_role =
                layout.pieces().find(|piece| layout.role(*piece).eq_ignore_ascii_case(name));
            by_role.or_else(|| Some(volume_of_name(&layout.params, name.as_ref())?.0)).ok_or_else(
                || {
                    let roles = join_and(layout.pieces().map(|piece| layout.role(piece)));
                    Error::usage(format!(
                        "the set has no piece '{}'; its pieces are {roles}",
                        show(name)
                    ))
                },
            )
        };
        self.pieces.iter().map(number).collect()
    }
}

/// What a repair did, or in a dry run would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepairReport {
    /// The set.
    pub set: Description,
    /// The path or URL of each volume that was written.
    pub volumes: Vec<String>,
    /// The path or URL of each manifest that was written.
    pub manifests: Vec<String>,
    /// Those volumes and manifests in more detail, and all other files that were written.
    pub written: Vec<WrittenFile>,
    /// The final path of each file that an interrupted pack had left under a temporary name.
    pub renamed: Vec<String>,
    /// The files that were read, and their state before the repair.
    pub before: VerifyReport,
    /// Whether all pieces are now known to be intact. False if the repair failed in part, or was
    /// limited to some pieces and left others unread or damaged.
    pub is_intact: bool,
}

impl RepairReport {
    /// For a repair that has written nothing yet.
    pub(crate) fn new(before: &VerifyReport) -> Self {
        let (set, before) = (before.set.clone(), before.clone());
        let [volumes, manifests, renamed] = Default::default();
        Self { set, volumes, manifests, written: Vec::new(), renamed, before, is_intact: false }
    }

    pub(crate) fn add(&mut self, role: FileRole, file: WrittenFile) {
        self.volumes.extend((role == FileRole::Volume).then(|| file.path.clone()));
        self.manifests.extend((role == FileRole::Manifest).then(|| file.path.clone()));
        self.written.push(file);
    }

    pub(crate) fn unless(self, error: Option<Error>) -> Result<Self> {
        match error {
            Some(error) => Err(error.with_partial_report(self)),
            None => Ok(self),
        }
    }
}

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
    let set = Set::search(&sources, &outputs, &selection, control)?;
    options.named_pieces(&set.inventory.layout)?;
    if options.partial {
        let before = examine(&set, None, Scope::AtHand)?;
        return run(RepairPlanner::new(&set, &before, options, MediaAccess::Attached(&[]))?);
    }
    set.inventory.shares()?;
    let before = examine(&set, None, Scope::WholeSet)?;
    if before.margin.is_none() {
        return Err(not_repairable(&set.inventory, &before));
    }
    run(RepairPlanner::new(&set, &before, options, MediaAccess::Attached(&outputs))?)
}

fn run(mut planner: RepairPlanner<'_>) -> Result<RepairReport> {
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
    rename_unfinished(&renames, &work, &staging)?;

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
fn warn_of_layout(planner: &RepairPlanner<'_>, plan: &RepairPlan<'_>) {
    let Set { inventory, control, .. } = planner.set;
    for output in planner.unused.iter().filter(|_| !planner.options.outputs_are_for_absent_pieces) {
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
