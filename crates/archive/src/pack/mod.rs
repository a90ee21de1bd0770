//! Packing:
//!
//! ```text
//! walk -> plan shards -> fill -> encode -> offsets, in order -> write -> commit
//!                        '-- workers --'                       workers
//! ```

mod commit;
mod examine;
mod fill;
mod filter;
mod former;
mod inputs;
mod options;
mod places;
mod plan;
mod records;
mod spool;
mod troubles;
mod walk;

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_format::{Descriptor, Params, Totals};

pub use options::PackOptions;
pub(crate) use options::check_volume_size;

use crate::coding::{Blueprint, Cipher, Encoder, Shares};
use crate::names::{Author, volume_name};
use crate::pipeline::Pipeline;
use crate::write::{LockedPlace, PieceWriter, Staging};
use crate::{
    Contents, Control, Description, Error, ErrorKind, NoticeKind, Passphrase, Result, Stage,
};
use filter::Filter;
use former::Former;
use inputs::Input;
use places::Places;
use plan::Planner;
use records::Pieces;
use troubles::Troubles;
use walk::Walk;

/// A set that is complete and durable.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackReport {
    /// The set.
    pub set: Description,
    /// Its pieces, in order.
    pub pieces: Vec<PackedPiece>,
    /// What it holds.
    pub contents: Contents,
    /// Inputs that are not in the set, or only in part. A notice named each.
    pub unreadable: u64,
    /// Files that changed while they were read. A notice named each.
    pub changed: u64,
}

/// One piece of a new set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackedPiece {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// Its place, as given.
    pub place: OsString,
    /// The path or URL of its first volume.
    pub path: String,
    /// Where the file system of a local place is mounted.
    pub mount_point: Option<PathBuf>,
    /// The bytes in all its volumes.
    pub len: u64,
    /// How many volumes it has.
    pub volumes: u32,
}

/// Packs files and folders into a new set. Each input restores under its base name.
///
/// An input that cannot be read or that changes does not stop the run: look at
/// [`PackReport::unreadable`] and [`PackReport::changed`] before you delete anything.
///
/// # Errors
///
/// The options are wrong, an input is missing, a set of this name exists, or a place fails. No
/// part of the new set is then left, unless the message says so.
pub fn pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    pack_paths(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options, control)
}

fn pack_paths(paths: &[&Path], options: &PackOptions, control: &Control) -> Result<PackReport> {
    options.check()?;
    let mut filter = Filter::new(&options.exclude)?;
    let mut inputs = inputs::resolve(paths, control)?;
    let first = inputs.first().ok_or_else(|| Error::usage("there is no input; name a path"))?;
    let params = options.params(OsStr::from_bytes(&first.name))?;
    inputs::sort(&mut inputs)?;

    let devices: Vec<u64> = inputs.iter().map(|input| input.device).collect();
    let places = take_places(options, &params, &devices, control)?;
    filter.output_folders = places.targets.iter().filter_map(LockedPlace::folder_id).collect();
    filter.set_name.clone_from(&params.name);
    let troubles = Troubles::new(control);
    let mut report = write_set(params, &places, options, control, |pieces, pipeline, former| {
        filter.replaced = former.recognised_files().collect();
        let planner = Planner::new(Walk::new(&inputs, &filter, &troubles, control), &troubles);
        let totals = while_measuring(&inputs, &filter, control, || {
            pieces.write_tree(pipeline, planner, &troubles, control)
        })?;
        if totals.files == 0
            && troubles.unreadable.load(Ordering::Relaxed) > 0
            && !former.is_empty()
        {
            let message =
                "not one file could be read, so the old set is kept; check the input's permissions";
            return Err(Error::new(ErrorKind::Io, message));
        }
        Ok(totals)
    })?;
    report.unreadable = troubles.unreadable.into_inner();
    report.changed = troubles.changed.into_inner();
    Ok(report)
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
    let params = options.params(OsStr::new("stdin"))?;
    let places = take_places(options, &params, &[], control)?;
    write_set(params, &places, options, control, |pieces, pipeline, _| {
        pieces.write_stream(pipeline, &mut stream, control)
    })
}

fn take_places(
    options: &PackOptions,
    params: &Params,
    input_devices: &[u64],
    control: &Control,
) -> Result<Places> {
    let places = Places::take(options, params, control)?;
    if options.places.len() > 1 {
        places.warn(params.need(), options.passphrase.is_some(), input_devices, control);
    }
    Ok(places)
}

fn write_set(
    mut params: Params,
    places: &Places,
    options: &PackOptions,
    control: &Control,
    write_records: impl FnOnce(&mut Pieces<'_>, &Pipeline<'_>, &Former<'_>) -> Result<Totals>,
) -> Result<PackReport> {
    let former = Former::settle(places, &params.name, options.force, control)?;
    params.replaces = former.ids();
    if let Some(oddity) = options.passphrase.as_ref().and_then(Passphrase::oddity) {
        control.notice(NoticeKind::Other, format!("mind the passphrase: {oddity}"));
    }
    let encoder = new_encoder(params, options)?;
    let Encoder { blueprint, shares, .. } = &encoder;
    let pipeline = Pipeline::new(control, blueprint.record_memory(blueprint.params.pieces()))?;

    let staging = &Staging::new(blueprint.id, Author::Pack);
    let writers = blueprint.pieces().map(|piece| {
        let target = places.of_piece(piece);
        let open = move |volume| {
            let name = volume_name(&blueprint.params, piece, volume);
            Ok(vec![staging.create_volume(target, name)?])
        };
        let volume_size = target.volume_size(options.volume_size);
        PieceWriter::start(blueprint, shares, piece, volume_size, Box::new(open))
    });
    let mut pieces = Pieces::new(&encoder, writers.collect::<Result<_>>()?);
    control.observe(|observer| observer.begin(Stage::Packing));
    let totals = write_records(&mut pieces, &pipeline, &former)?;

    let entries = pieces.entries();
    commit::commit(&encoder, entries.clone(), places, &former, staging, control)?;

    let pieces = entries.iter().enumerate().map(|(piece, entry)| {
        let (target, name) = (places.of_piece(piece), volume_name(&blueprint.params, piece, 1));
        PackedPiece {
            role: blueprint.role(piece),
            place: target.place.address().to_os_string(),
            path: target.place.address().child_display(&name),
            mount_point: target.medium.mount_point.clone(),
            len: entry.len,
            volumes: entry.volumes,
        }
    });
    let (set, contents) = (Description::of(blueprint), Contents::of(totals));
    Ok(PackReport { set, pieces: pieces.collect(), contents, unreadable: 0, changed: 0 })
}

fn new_encoder(mut params: Params, options: &PackOptions) -> Result<Encoder> {
    let (mut shares, mut cipher) = (Shares::public(params.pieces()), Cipher::Unsealed);
    if options.seal {
        shares = Shares::deal(params.need(), params.pieces())?;
        (cipher, params.seal) =
            Cipher::create(shares.secret(), &params.salt, options.passphrase.as_ref())?;
    }
    let id = Descriptor::new(params.clone(), shares.all()).id();
    Ok(Encoder::new(Blueprint::new(id, params)?, shares, cipher, options.level))
}

/// Runs `work`, and beside it a second walk that adds up the sizes, if anyone wants the total.
fn while_measuring<T>(
    inputs: &[Input],
    filter: &Filter,
    control: &Control,
    work: impl FnOnce() -> T,
) -> T {
    if !control.observer.as_ref().is_some_and(|observer| observer.wants_total()) {
        return work();
    }
    let silent = Control { threads: 1.try_into().ok(), ..Control::default() };
    let stop: &AtomicBool = &silent.cancel;
    let measure = || -> Result<()> {
        let troubles = Troubles::new(&silent);
        let mut walk = Walk::new(inputs, filter, &troubles, &silent);
        let mut total = 0_u64;
        while let Some(found) = walk.next()? {
            total = total.saturating_add(found.data_len_guess());
        }
        control.observe(|observer| observer.total(total));
        Ok(())
    };
    std::thread::scope(|scope| {
        // Without this thread there is no total, and nothing worse.
        let _ = std::thread::Builder::new().spawn_scoped(scope, measure);
        let outcome = work();
        stop.store(true, Ordering::Relaxed);
        outcome
    })
}
