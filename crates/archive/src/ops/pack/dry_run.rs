//! Checks a pack without doing it: whether it can start, and what it would read, write and replace.

use std::ffi::OsString;
use std::path::Path;

use tercet_format::{EntryKind, Params, Totals};
use tercet_store::Address;

use crate::create::existing::ExistingSet;
use crate::create::new_set::NewSet;
use crate::create::options::PackOptions;
use crate::create::places::{Addresses, Places};
use crate::create::report::ReplacedSet;
use crate::create::space::{FreeSpace, SpaceEstimate};
use crate::error::{Error, Result};
use crate::file_names::volume_name;
use crate::input::dir_cache::DirCache;
use crate::input::warnings::{InputWarnings, Problem};
use crate::ops::pack::stream::STREAM_NAME;
use crate::ops::pack::tree::Tree;
use crate::report::Contents;
use crate::runtime::control::{Control, Stage};
use crate::write::locked_place::KnownPlace;

/// What a pack would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackPlan {
    /// The set's name.
    pub name: OsString,
    /// K: this many pieces would restore it.
    pub need: usize,
    /// N: it would have this many pieces.
    pub total: usize,
    /// What it would hold. Unknown for a stream.
    pub contents: Option<Contents>,
    /// How many of its entries would be folders.
    pub folders: u64,
    /// Inputs that cannot be read. A notice named each.
    pub unreadable: u64,
    /// Its places, each once.
    pub places: Vec<PlannedPlace>,
    /// The sets that it would replace.
    pub replaced: Vec<ReplacedSet>,
}

/// What a pack would write to one place.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlannedPlace {
    /// The place, as given.
    pub place: OsString,
    /// The name of the first volume of each piece that goes there.
    pub files: Vec<OsString>,
    /// The most bytes that it needs, which is when nothing compresses. Unknown for a stream.
    pub max_len: Option<u64>,
    /// The bytes that are free there, if it is local. An old set stays until the new one is whole.
    pub available: Option<u64>,
    /// Whether `available` covers this place and the others on its file system, if that is known.
    pub fits: Option<bool>,
}

/// Checks that a pack can start, so that a program can do this before it asks for a passphrase.
/// No `inputs` stands for a stream. It gives no warning about the inputs or the layout.
///
/// # Errors
///
/// Those that [`pack`](crate::pack) has before it reads any file.
pub fn check_pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<()> {
    let (tree, params) = resolve(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options)?;
    let places = Places::lock(Addresses::parse(options, &params)?, &params.name, options, control)?;
    let set = NewSet::begin(params, &places, options, control)?;
    tree.map_or(Ok(()), |mut tree| tree.skip_own_files(&places.known(), &set.existing, options))
}

/// The part of [`check_pack`] that touches no place, for [`pack_one_by_one`](crate::pack_one_by_one).
///
/// # Errors
///
/// The options are wrong, or an input is missing or is a pipe or a device.
pub fn check_inputs(inputs: &[impl AsRef<Path>], options: &PackOptions) -> Result<()> {
    resolve(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options).map(drop)
}

/// Walks the inputs and looks at the places, and changes nothing. No `inputs` stands for a stream.
///
/// # Errors
///
/// Those of [`pack`](crate::pack) that show without writing.
pub fn plan_pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<PackPlan> {
    plan_paths(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options, control)
}

fn resolve(paths: &[&Path], options: &PackOptions) -> Result<(Option<Tree>, Params)> {
    if paths.is_empty() {
        return Ok((None, options.params(STREAM_NAME)?));
    }
    let tree = Tree::resolve(paths, options)?;
    let params = tree.params.clone();
    Ok((Some(tree), params))
}

fn plan_paths(paths: &[&Path], options: &PackOptions, control: &Control) -> Result<PackPlan> {
    let (tree, params) = resolve(paths, options)?;
    let addresses = Addresses::parse(options, &params)?;
    match &tree {
        Some(tree) => tree.warn(&addresses, options, control),
        None => addresses.warn(&params, options, &[], control),
    }
    let known = addresses.distinct.iter().map(|address| examine(address, control));
    let known = known.collect::<Result<Vec<_>>>()?;
    let known: Vec<&KnownPlace> = known.iter().flatten().collect();
    let existing = ExistingSet::find(&known, &params.name, control)?;
    existing.check_replaceable(&params.name, &addresses.distinct, options)?;

    let mut plan = PackPlan {
        name: tercet_platform::path::from_bytes(&params.name),
        need: params.need(),
        total: params.pieces(),
        contents: None,
        folders: 0,
        unreadable: 0,
        places: Vec::new(),
        replaced: existing.describe(),
    };
    let mut estimate = None;
    if let Some(mut tree) = tree {
        tree.skip_own_files(&known, &existing, options)?;
        let estimate = estimate.insert(SpaceEstimate::new(&params, options)?);
        walk(&tree, &existing, &mut plan, estimate, options, control)?;
    }
    plan.places = planned_places(&addresses, &params, estimate.as_ref());
    Ok(plan)
}

/// `None` for a folder that a pack would create.
fn examine(address: &Address, control: &Control) -> Result<Option<KnownPlace>> {
    if let Address::Local(path) = address
        && !path.exists()
    {
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let missing = parent.and_then(|parent| parent.metadata().err());
        return missing.map_or(Ok(None), |cause| Err(Error::io("create the folder", path, cause)));
    }
    let place = control.connect(address, false)?;
    if place.list().is_err_and(|cause| {
        address.is_remote() && cause.kind() == tercet_store::ErrorKind::NotFound
    }) {
        return Ok(None);
    }
    KnownPlace::examine(place).map(Some)
}

/// Plans every shard and opens every file, as a pack would.
fn walk(
    tree: &Tree,
    existing: &ExistingSet<'_>,
    plan: &mut PackPlan,
    estimate: &mut SpaceEstimate,
    options: &PackOptions,
    control: &Control,
) -> Result<()> {
    control.observe(|observer| observer.begin(Stage::Scanning));
    let warnings = InputWarnings::new(control);
    let mut planner = tree.planner(&warnings, control);
    let mut dir_cache = DirCache::default();
    let mut totals = Totals::default();
    while let Some(shard) = planner.next_shard()? {
        control.check()?;
        estimate.add_shard(shard.data_len, shard.table_len);
        control.advance(shard.data_len as u64);
        for planned in &shard.entries {
            let entry = &planned.entry;
            if entry.content().is_some()
                && planned.file.is_none()
                && let Err(cause) = dir_cache.open(planned.input, &entry.path)
            {
                warnings.report(planned.input, &entry.path, Problem::Unreadable(cause));
                continue;
            }
            if entry.content().is_none_or(|segment| segment.start == 0) {
                control.reach_entry(entry);
            }
            totals.count(entry);
            plan.folders += u64::from(entry.kind == EntryKind::Directory);
        }
    }
    let missing = tree.review(totals, &planner.yields, &warnings, control)?;
    existing.check_nothing_is_lost(&missing, options, control)?;
    plan.contents = Some(Contents::of(totals));
    plan.unreadable = warnings.unreadable();
    Ok(())
}

fn planned_places(
    addresses: &Addresses,
    params: &Params,
    estimate: Option<&SpaceEstimate>,
) -> Vec<PlannedPlace> {
    let max_len = |place| estimate.map(|estimate| estimate.max_len_of(&addresses.pieces_in(place)));
    let spaces: Vec<_> = addresses.distinct.iter().map(FreeSpace::at).collect();
    let plan = |(place, address): (usize, &Address)| {
        let fits = spaces[place].as_ref().and_then(|space| {
            let is_beside = |other: &usize| {
                spaces[*other]
                    .as_ref()
                    .is_some_and(|other| other.file_system.device == space.file_system.device)
            };
            let needed: Option<u64> = (0..spaces.len()).filter(is_beside).map(max_len).sum();
            Some(needed? <= space.available)
        });
        PlannedPlace {
            place: address.to_os_string(),
            files: addresses
                .pieces_in(place)
                .into_iter()
                .map(|piece| volume_name(params, piece, 1))
                .collect(),
            max_len: max_len(place),
            available: spaces[place].as_ref().map(|space| space.available),
            fits,
        }
    };
    addresses.distinct.iter().enumerate().map(plan).collect()
}
