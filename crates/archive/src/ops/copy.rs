//! Copies volumes, and brings their place up to date. Each file takes its name when it is whole and
//! durable, so an interrupted copy can be run again to finish.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::sync::Arc;

use tercet_format::names::{OwnName, volume_name};
use tercet_platform::path::stat;
use tercet_store::Address;
use tercet_text::{escape, show};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::inventory::{Inventory, UnrecognisedFile};
use crate::discover::search::Origin;
use crate::discover::selection::Selection;
use crate::media::seen::SeenVolumes;
use crate::placement::{Placement, warn_if_unmounted};
use crate::publish::place::LockedPlace;
use crate::publish::side_files::{SealedManifest, SideFiles};
use crate::publish::staging::Staging;
use crate::publish::update::{Goal, PlaceUpdate, PlannedFile, Updater, VolumeUpdate, WrittenFile};
use crate::records::headers::covers_every_record;
use crate::records::set::{Description, Set};
use crate::runtime::control::{Control, Stage, parse_address};
use crate::volume::marks::{Volume, VolumeKey};

/// Volumes are published once they come to this many bytes, so that a stopped copy keeps them.
const BATCH_LEN: u64 = 256 << 20;

/// For each volume, the files that hold it, of which any intact one will do.
type Sources<'a> = BTreeMap<VolumeKey, Vec<&'a Volume>>;

/// Copies the pieces that `sources` hold to `place`, and reads the copies back. It needs no other
/// piece and no passphrase. It reads past bad sectors, and corrects what recovery data allows.
///
/// # Errors
///
/// The sources hold no piece, a name in `place` is taken by something else, `place` fails, or a
/// source or a volume in it cannot be read. In the last case all else has been copied, and
/// [`Error::partial_report`] has a [`CopyReport`]. Damage within a volume is no error: see
/// [`CopyOutcome::Damaged`].
pub fn copy(
    sources: &[impl AsRef<OsStr>],
    selection: &Selection,
    place: impl AsRef<OsStr>,
    control: &Control,
) -> Result<CopyReport> {
    copy_with(sources, selection, place, &CopyOptions::default(), control)
}

/// Says what [`copy`] would do if it met no damage in the sources, and changes nothing.
///
/// # Errors
///
/// Those of [`copy`] that show without writing.
pub fn plan_copy(
    sources: &[impl AsRef<OsStr>],
    selection: &Selection,
    place: impl AsRef<OsStr>,
    control: &Control,
) -> Result<CopyReport> {
    copy_with(
        sources,
        selection,
        place,
        &CopyOptions { dry_run: true, ..CopyOptions::default() },
        control,
    )
}

/// How to copy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// As [`plan_copy`].
    pub dry_run: bool,
    /// Write no restore page.
    pub no_page: bool,
}

/// Like [`copy`], with options.
///
/// # Errors
///
/// As for [`copy`].
pub fn copy_with(
    sources: &[impl AsRef<OsStr>],
    selection: &Selection,
    place: impl AsRef<OsStr>,
    options: &CopyOptions,
    control: &Control,
) -> Result<CopyReport> {
    copy_set(
        &Vec::from_iter(sources.iter().map(AsRef::as_ref)),
        selection,
        place.as_ref(),
        options,
        control,
    )
}

fn copy_set(
    sources: &[&OsStr],
    selection: &Selection,
    place: &OsStr,
    &CopyOptions { dry_run: is_dry, no_page }: &CopyOptions,
    control: &Control,
) -> Result<CopyReport> {
    let (address, set) = (&parse_address(place)?, &Set::search(sources, &[], selection, control)?);
    let inventory = &set.inventory;
    let updater = Updater {
        set,
        side_files: SideFiles::of_set(inventory, SealedManifest::found(inventory)),
        replaces_manifests: false,
        volume_sizes: inventory
            .layout
            .pieces()
            .map(|it| inventory.volume_size(it).unwrap_or(0))
            .collect(),
        recovery: None,
        no_page,
    };
    let mut sources = Sources::new();
    let is_usable = |it: &&Volume| !it.is_embedded && it.is_cut_at(updater.volume_sizes[it.piece]);
    inventory
        .volumes()
        .filter(is_usable)
        .for_each(|it| sources.entry(it.key()).or_default().push(it));
    let skipped = skipped(inventory, &sources);
    check_sources(inventory, &sources, address)
        .map_err(|error| skipped.iter().cloned().fold(error, Error::and))?;

    let here = Set::in_place(address, &inventory.layout, control)?;
    let goal = goal(inventory, &sources, here.as_ref())?;
    let update = updater.plan(address, &goal, &|key, _| Ok(sources[&key][0].file.len()))?;
    check_destination(&update, &goal, &sources)?;
    warn_if_unmounted(std::slice::from_ref(address), &[], control);
    let (outcomes, written) = match is_dry || update.files.is_empty() {
        true => (BTreeMap::new(), update.files.iter().map(PlannedFile::report).collect()),
        false => {
            let (place, staging) = (updater.lock(&update.place)?, updater.staging());
            let outcomes = write(&updater, &update, &sources, &place, &staging)?;
            let written = update
                .files
                .iter()
                .filter(|it| staging.has_published(&it.place.absolute(), &it.name));
            (outcomes, written.map(PlannedFile::report).collect())
        }
    };

    let intact = goal.judged.iter().filter(|(_, report)| report.problem.is_none());
    let intact = intact.map(|(it, _)| (it.key(), it.file.path(), CopyOutcome::AlreadyThere));
    let copied = update.volumes.iter().filter(|volume| volume.is_due).map(|it| {
        (
            it.key,
            address.child_display(&it.name),
            outcomes.get(&it.key).copied().unwrap_or(CopyOutcome::Copied),
        )
    });
    let mut volumes = Vec::from_iter(intact.chain(copied));
    volumes.sort_by_key(|(key, ..)| *key);
    let mut coverage = SeenVolumes::of(inventory);
    here.iter().for_each(|here| coverage.add(&here.inventory));
    let after = if is_dry { None } else { Set::in_place(address, &inventory.layout, control)? };
    let mut is_enough =
        coverage.pieces.iter().filter(|it| it.is_whole()).count() >= inventory.layout.need();
    if let Some(after) = &after {
        coverage = SeenVolumes::of(&after.inventory);
        coverage.learn_totals(inventory);
        is_enough = covers_every_record(after)?;
    }
    warn_if_gathered(inventory, &coverage, address, control);
    let report = CopyReport {
        set: set.description(),
        volumes: volumes
            .into_iter()
            .map(|(_, path, outcome)| CopiedVolume { path, outcome })
            .collect(),
        written,
        held: coverage.describe_held(),
        lacking: coverage.lacking(),
        needed: (!is_enough).then(|| coverage.describe_needed()),
    };
    match skipped.into_iter().reduce(Error::and) {
        Some(error) => {
            Err(error.with_line("The copy is not complete.").with_partial_report(report))
        }
        None => Ok(report),
    }
}

/// What the sources were meant to give, and do not.
fn skipped(inventory: &Inventory, sources: &Sources<'_>) -> Vec<Error> {
    let mut skipped = BTreeMap::new();
    let mut add = |key, path: String, failure: Option<&Error>, reason| {
        let error = || {
            Error::new(ErrorKind::Incomplete, format!("{} {reason}", show(&path))).with_path(&path)
        };
        if !sources.contains_key(&key) {
            skipped.entry(key).or_insert_with(|| failure.cloned().unwrap_or_else(error));
        }
    };
    for it in inventory.volumes() {
        add(it.key(), it.file.path(), None, "is more than a volume, or was cut at another size");
    }
    for UnrecognisedFile { file, name } in inventory.unrecognised_files() {
        if let OwnName::Volume { piece, number } = name {
            add((piece, number), file.path(), file.failure(), "is damaged beyond recognition");
        }
    }
    for (at, about) in
        inventory.abouts().iter().filter(|(at, _)| inventory.pieces_in_place.contains_key(at))
    {
        for (&piece, numbers) in about.pieces.range(..inventory.pieces.len()) {
            let count = inventory.manifest().map_or(1, |it| it.pieces[piece].volumes);
            // One gap is enough to tell, and the count comes from the medium.
            let mut due = (1..=count)
                .take(sources.len() + 1)
                .filter(|_| numbers.is_none())
                .chain(numbers.iter().flatten().copied());
            if let Some(number) = due.find(|number| !sources.contains_key(&(piece, *number))) {
                let name = volume_name(&inventory.layout.params, piece, number);
                add(
                    (piece, number),
                    inventory.search.places[*at].place.address().child_display(&name),
                    None,
                    "is missing",
                );
            }
        }
    }
    let failed = inventory.search.failures.iter().filter(|it| it.origin == Origin::Argument);
    failed.map(|failed| failed.error.clone()).chain(skipped.into_values()).collect()
}

fn check_sources(inventory: &Inventory, sources: &Sources<'_>, address: &Address) -> Result<()> {
    if sources.is_empty() {
        let name = escape(&inventory.layout.params.name);
        let message = format!("the sources hold no piece of the set '{name}' to copy");
        return Err(Error::new(ErrorKind::NotFound, message));
    }
    let index = inventory.search.index_of(&address.absolute());
    if inventory.pieces_in_place.keys().all(|place| Some(*place) == index) {
        let place = show(address.to_os_string());
        return Err(Error::usage(format!("{place} is the source itself; choose another place")));
    }
    Ok(())
}

/// A volume that a source has lost is missed in the copy too.
fn goal<'a>(
    inventory: &Inventory,
    sources: &Sources<'_>,
    here: Option<&'a Set>,
) -> Result<Goal<'a>> {
    let mut goal = Goal::to_hold(sources.keys().copied().collect::<BTreeSet<_>>(), here)?;
    for (place, pieces) in &inventory.pieces_in_place {
        goal.belonging
            .extend(pieces.iter().map(|piece| (*piece, inventory.volumes_due_in(*place, *piece))));
    }
    Ok(goal)
}

fn check_destination(
    update: &PlaceUpdate<'_>,
    goal: &Goal<'_>,
    sources: &Sources<'_>,
) -> Result<()> {
    let file_id = |it: &Volume| Some(stat(&it.file.local_path()?).ok()?.id);
    let location = |it: &Volume| (it.file.place.address().absolute(), it.file.listed.name.clone());
    for (held, _) in &goal.judged {
        if held.has_temporary_name() {
            let message = format!(
                "{} is from a pack that was interrupted; repair the set there, or choose another place",
                held.file.shown()
            );
            return Err(Error::new(ErrorKind::Exists, message).with_path(held.file.path()));
        }
        let is_link_to = |it: &&Volume| {
            file_id(it).is_some_and(|id| Some(id) == file_id(held))
                && location(it) != location(held)
        };
        if held.file.local_path().is_some_and(|path| path.is_symlink())
            || sources[&held.key()].iter().any(is_link_to)
        {
            let message = format!(
                "{} is a link to another file, and so is no copy; remove it, and copy again",
                held.file.shown()
            );
            return Err(Error::new(ErrorKind::Exists, message).with_path(held.file.path()));
        }
    }
    let limit = update.place.medium.max_file_len.unwrap_or(u64::MAX);
    if let Some(Volume { file, .. }) =
        sources.values().map(|files| files[0]).find(|it| it.file.len() > limit)
    {
        let message = format!(
            "{} is longer than the {limit} bytes that a file in {} can be",
            file.shown(),
            update.place.shown()
        );
        return Err(Error::new(ErrorKind::Io, message).with_path(file.path()));
    }
    update
        .problems
        .iter()
        .map(|(_, error)| error.clone())
        .take(10)
        .reduce(Error::and)
        .map_or(Ok(()), Err)
}

fn write(
    updater: &Updater<'_>,
    update: &PlaceUpdate<'_>,
    sources: &Sources<'_>,
    place: &Arc<LockedPlace>,
    staging: &Staging,
) -> Result<BTreeMap<VolumeKey, CopyOutcome>> {
    let due = update.volumes.iter().filter(|volume| volume.is_due);
    let len_of = |volume: &VolumeUpdate<'_>| sources[&volume.key][0].file.len();
    updater.set.control.begin(Stage::Copying, due.clone().map(len_of).sum());
    update.allow_replacing(staging);
    update.close_files();
    let (mut outcomes, mut staged_len) = (BTreeMap::new(), 0);
    for volume in due {
        outcomes.insert(
            volume.key,
            copy_volume(updater, volume, &sources[&volume.key], place, staging)?,
        );
        staged_len += len_of(volume);
        if staged_len >= BATCH_LEN {
            staging.publish()?;
            staged_len = 0;
        }
    }
    updater.set.inventory.search.close_files();
    updater.finish(update, place, staging).map(|()| outcomes)
}

fn copy_volume(
    updater: &Updater<'_>,
    volume: &VolumeUpdate<'_>,
    sources: &[&Volume],
    place: &Arc<LockedPlace>,
    staging: &Staging,
) -> Result<CopyOutcome> {
    let warn = |path: String, what: &str| {
        let message = format!("{} is damaged{what}", show(&path));
        updater.set.control.warn(Notice::new(NoticeKind::Damage, message).with_path(path));
    };
    for (index, source) in sources.iter().enumerate() {
        // A damaged copy is better than none, but must not replace one that may be less damaged.
        let keeps_damage = index + 1 == sources.len() && volume.old.is_none();
        let is_intact = updater.copy(source, volume, place, staging, keeps_damage)?;
        let failure = source.file.failure().map(ToString::to_string);
        let damage: Vec<String> = source.file.sector_damage().into_iter().chain(failure).collect();
        if !damage.is_empty() {
            warn(source.file.path(), &format!(": {}", damage.join("; ")));
        }
        if is_intact {
            return Ok(if damage.is_empty() {
                CopyOutcome::Copied
            } else {
                CopyOutcome::Corrected
            });
        }
    }
    warn(place.address().child_display(&volume.name), ", as its source is");
    Ok(CopyOutcome::Damaged)
}

/// Warns if pieces that were apart are now together.
fn warn_if_gathered(sources: &Inventory, held: &SeenVolumes, place: &Address, control: &Control) {
    if sources.pieces_in_place.values().all(|pieces| pieces.len() < held.started_count()) {
        let pieces =
            sources.layout.pieces().filter(|piece| !held.pieces[*piece].volumes.is_empty());
        let read =
            sources.volumes().map(|volume| (volume.piece, volume.file.place.address().clone()));
        let placement =
            Placement::new(sources.layout.need(), pieces.map(|it| (it, place.clone())).chain(read));
        placement.warn_shared_places(control);
        placement.warn_readable_alone(&sources.layout.params.seal, control);
    }
}

/// What a copy did, or in a dry run would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CopyReport {
    /// The set.
    pub set: Description,
    /// What became of each volume in the sources.
    pub volumes: Vec<CopiedVolume>,
    /// All the files that were written.
    pub written: Vec<WrittenFile>,
    /// The pieces that the place now holds, in words.
    pub held: String,
    /// The pieces and volumes that it lacks, in words.
    pub lacking: Vec<String>,
    /// What a restore from this place alone would still need, in words. `None` if its volumes are
    /// enough, should they all be intact.
    pub needed: Option<String>,
}

/// One volume in the place.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CopiedVolume {
    /// Its path or URL.
    pub path: String,
    /// How it came to be there.
    pub outcome: CopyOutcome,
}

/// What became of one volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CopyOutcome {
    /// It was copied, and is intact.
    Copied,
    /// Its source is damaged. The copy is intact, thanks to recovery data.
    Corrected,
    /// The place had it already, intact.
    AlreadyThere,
    /// The place has it with damage that only other pieces can repair.
    Damaged,
}
