//! Packs files or a stream, and says what a pack would do:
//!
//! ```text
//! tree -> shards -> read -> encoder -> publish
//! ```

use std::io::{self, Read};
use std::path::Path;

use tercet_codec::AlignedBuffer;
use tercet_format::limits::SHARD_LEN;
use tercet_format::{ArchivePathBuf, EntryKind, Params, RecordKind};

use crate::create::addresses::Addresses;
use crate::create::new_set::NewSet;
use crate::create::options::PackOptions;
use crate::create::replace::NewContents;
use crate::create::report::{PackPlan, PackReport};
use crate::create::space::SpaceEstimate;
use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::encoder::{RecordWriter, Shard, Written};
use crate::input::inputs::DirCache;
use crate::input::warnings::Problem;
use crate::ops::pack::one_by_one::media_address;
use crate::ops::pack::tree::InputTree;
use crate::publish::quorum::Quorum;
use crate::runtime::control::{Control, Stage};
use crate::runtime::workers::Pool;

pub(crate) mod add;
pub(crate) mod media;
pub(crate) mod one_by_one;
pub(crate) mod read;
pub(crate) mod shards;
pub(crate) mod tree;

/// Packs files and folders into a new set. Each input restores under its base name, with as many
/// of the folders above it as tell equal names apart.
///
/// An input that cannot be read or that changes does not stop the run: look at
/// [`PackReport::unreadable`] and [`PackReport::changed`] before you delete anything.
///
/// # Errors
///
/// The options are wrong, an input is missing or is a pipe or a device, a set of this name exists,
/// or a place fails. No part of the new set is then left, unless the message says so.
pub fn pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    pack_paths(inputs.iter().map(AsRef::as_ref).collect(), options, control)
}

fn pack_paths(paths: Vec<&Path>, options: &PackOptions, control: &Control) -> Result<PackReport> {
    let mut tree = InputTree::resolve(&paths, options)?;
    // A long list would otherwise add to the peak memory.
    drop(paths);
    let addresses = Addresses::parse(options, &tree.params)?;
    tree.warn(&addresses, options, control);
    pack_tree(&mut tree, addresses, options, control)
}

fn pack_tree(
    tree: &mut InputTree,
    addresses: Addresses,
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    let set = NewSet::lock(tree.params.clone(), addresses, options, control)?;
    tree.skip_own_files(&set.plan)?;

    let warnings = tree.warnings(control);
    let report = set.write(|writer| {
        let mut planner = tree.planner(&warnings, control);
        let (written, paths) = tree.write(writer, &mut planner, &warnings, control)?;
        let missing = tree.review(written.contents(), &planner.yields, &warnings, control)?;
        Ok((written, NewContents { missing, paths, ..NewContents::default() }))
    })?;
    Ok(PackReport { unreadable: warnings.unreadable(), changed: warnings.changed(), ..report })
}

/// Packs a stream of unknown length into a new set. It restores as a file with the set's name,
/// which is `stdin` by default.
///
/// # Errors
///
/// As for [`pack`], or reading `stream` fails.
pub fn pack_stream(
    mut stream: impl Read,
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    pack_reader(&mut stream, options, control)
}

fn pack_reader(
    stream: &mut dyn Read,
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    let params = options.params(STREAM_NAME)?;
    let addresses = Addresses::parse(options, &params)?;
    addresses.warn(&params, options, &[], control);
    NewSet::lock(params, addresses, options, control)?.write(|writer| {
        let (written, mut new) = (write_stream(writer, stream, control)?, NewContents::default());
        if written.totals.data_len == 0 {
            control
                .notice(NoticeKind::Other, "the stream is empty; check the program that writes it");
            new.missing.add(ArchivePathBuf::default(), "the stream is empty".to_owned());
        }
        Ok((written, new))
    })
}

/// Checks that a pack can start, so that a program can do this before it asks for a passphrase.
/// No `inputs` stands for a stream. It gives no warning.
///
/// # Errors
///
/// Those that [`pack`](crate::ops::pack::pack) has before it reads any file.
pub fn check_pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<()> {
    let (tree, params) = resolve(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options)?;
    let addresses = Addresses::parse(options, &params)?;
    let silent = control.silent();
    let set = NewSet::look(params, addresses, options, &silent)?;
    tree.map_or(Ok(()), |mut tree| tree.skip_own_files(&set))
}

/// The part of [`check_pack`] that touches no place, for [`pack_one_by_one`](crate::ops::pack::one_by_one::pack_one_by_one).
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
/// Those of [`pack`](crate::ops::pack::pack) that show without writing.
pub fn plan_pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<PackPlan> {
    plan_paths(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options, control)
}

fn resolve(paths: &[&Path], options: &PackOptions) -> Result<(Option<InputTree>, Params)> {
    if paths.is_empty() {
        return Ok((None, options.params(STREAM_NAME)?));
    }
    let tree = InputTree::resolve(paths, options)?;
    let params = tree.params.clone();
    Ok((Some(tree), params))
}

fn plan_paths(paths: &[&Path], options: &PackOptions, control: &Control) -> Result<PackPlan> {
    let (tree, params) = resolve(paths, options)?;
    let addresses = Addresses::parse(options, &params)?;
    if let Some(tree) = tree {
        tree.warn(&addresses, options, control);
        return plan_tree(tree, false, options, control);
    }
    addresses.warn(&params, options, &[], control);
    NewSet::look(params, addresses, options, control)?.dry_run(None)
}

fn plan_tree(
    mut tree: InputTree,
    is_one_by_one: bool,
    options: &PackOptions,
    control: &Control,
) -> Result<PackPlan> {
    let params = tree.params.clone();
    if !is_one_by_one {
        let set = NewSet::look(params, Addresses::parse(options, &tree.params)?, options, control)?;
        tree.skip_own_files(&set)?;
        return walk(&tree, &set, control);
    }
    let addresses = media_address(options, &params)?;
    let set = NewSet::plan(params, Vec::new(), Quorum::default(), addresses, options, control)?;
    let mut plan = walk(&tree, &set, control)?;
    plan.places.iter_mut().for_each(|place| (place.available, place.fits) = (None, None));
    Ok(plan)
}

/// As [`plan_pack`], for [`pack_one_by_one`](crate::pack_one_by_one). It looks at no medium.
///
/// # Errors
///
/// The options are wrong, or an input is missing or is a pipe or a device.
pub fn plan_pack_one_by_one(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<PackPlan> {
    let tree = InputTree::resolve(&Vec::from_iter(inputs.iter().map(AsRef::as_ref)), options)?;
    plan_tree(tree, true, options, control)
}

/// Plans every shard and opens every file, as a pack would.
fn walk(tree: &InputTree, set: &NewSet<'_>, control: &Control) -> Result<PackPlan> {
    control.observe(|observer| observer.begin(Stage::Scanning));
    let warnings = tree.warnings(control);
    let mut planner = tree.planner(&warnings, control);
    let mut estimate = SpaceEstimate::new(set)?;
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

/// The name of a stream that is given none.
const STREAM_NAME: &[u8] = b"stdin";

/// The last shard of a stream is the first that is not full, even if it is empty.
fn write_stream(
    writer: RecordWriter<'_>,
    stream: &mut dyn Read,
    control: &Control,
) -> Result<Written> {
    control.observe(|observer| observer.begin(Stage::Packing));
    let encoder = writer.encoder;
    let buffers = Pool::<AlignedBuffer>::default();
    let mut has_ended = false;
    writer.write(
        || {
            if has_ended {
                return Ok(None);
            }
            let mut plain = buffers.get();
            read_stream_shard(stream, &mut plain, control)?;
            has_ended = plain.len() < SHARD_LEN;
            Ok(Some(plain))
        },
        |mut plain, number| {
            let record = encoder.encode(number, RecordKind::Stream, &mut plain)?;
            Ok(Shard::of_stream(record, plain.len() as u64))
        },
    )
}

fn read_stream_shard(
    stream: &mut dyn Read,
    plain: &mut AlignedBuffer,
    control: &Control,
) -> Result<()> {
    plain.reset(SHARD_LEN);
    let mut filled = 0;
    while filled < SHARD_LEN {
        control.check()?;
        match stream.read(&mut plain[filled..]) {
            Ok(0) => break,
            Ok(count) => {
                filled += count;
                control.advance(count as u64);
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(Error::stream_io("read the input stream", cause)),
        }
    }
    plain.truncate(filled);
    Ok(())
}
