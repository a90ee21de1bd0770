//! Checks a pack without doing it: whether it can start, and what it would read, write and replace.

use std::path::Path;

use tercet_format::{EntryKind, Params};

use crate::create::new_set::NewSet;
use crate::create::old_data::NewContents;
use crate::create::options::PackOptions;
use crate::create::places::Addresses;
use crate::create::plan::PackPlan;
use crate::create::space::SpaceEstimate;
use crate::error::Result;
use crate::input::dir_cache::DirCache;
use crate::input::warnings::{InputWarnings, Problem};
use crate::ops::pack::stream::STREAM_NAME;
use crate::ops::pack::tree::Tree;
use crate::runtime::control::{Control, Stage};

/// Checks that a pack can start, so that a program can do this before it asks for a passphrase.
/// No `inputs` stands for a stream. It gives no warning about the inputs or the layout.
///
/// # Errors
///
/// Those that [`pack`](crate::ops::pack::run::pack) has before it reads any file.
pub fn check_pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<()> {
    let (tree, params) = resolve(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options)?;
    let addresses = Addresses::parse(options, &params)?;
    let set = NewSet::look(params, addresses, options, control)?;
    tree.map_or(Ok(()), |mut tree| tree.skip_own_files(&set))
}

/// The part of [`check_pack`] that touches no place, for [`pack_one_by_one`](crate::ops::pack::one_by_one::run::pack_one_by_one).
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
/// Those of [`pack`](crate::ops::pack::run::pack) that show without writing.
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
    let set = NewSet::look(params, addresses, options, control)?;
    let Some(mut tree) = tree else { return set.dry_run(None) };
    tree.skip_own_files(&set)?;
    walk(&tree, &set, control)
}

/// Plans every shard and opens every file, as a pack would.
fn walk(tree: &Tree, set: &NewSet<'_>, control: &Control) -> Result<PackPlan> {
    control.observe(|observer| observer.begin(Stage::Scanning));
    let warnings = InputWarnings::new(control);
    let mut planner = tree.planner(&warnings, control);
    let mut estimate = SpaceEstimate::new(&set.params, &set.options)?;
    let (mut dir_cache, mut new, mut folders) = (DirCache::default(), NewContents::default(), 0);
    while let Some(shard) = planner.next_shard()? {
        control.check()?;
        estimate.add_shard(shard.data_len, shard.table_len);
        new.paths.extend(tree.path_hashes(&shard));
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
            new.totals.count(entry);
            folders += u64::from(entry.kind == EntryKind::Directory);
        }
    }
    new.missing = tree.review(new.totals, &planner.yields, &warnings, control)?;
    Ok(PackPlan {
        folders,
        unreadable: warnings.unreadable(),
        ..set.dry_run(Some((new, estimate)))?
    })
}
