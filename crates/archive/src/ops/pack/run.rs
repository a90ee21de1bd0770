//! Runs a pack from its inputs to its report.

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_format::recovery::VolumeId;
use tercet_format::{Descriptor, Params, Totals};

use crate::codec::cipher::Cipher;
use crate::codec::encode::Encoder;
use crate::codec::layout::SetLayout;
use crate::codec::shares::Shares;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::{TempKind, volume_name};
use crate::notice::NoticeKind;
use crate::ops::pack::commit;
use crate::ops::pack::existing::ExistingSet;
use crate::ops::pack::filter::Filter;
use crate::ops::pack::inputs::{self, Input};
use crate::ops::pack::options::PackOptions;
use crate::ops::pack::places::Places;
use crate::ops::pack::plan::Planner;
use crate::ops::pack::record_writer::RecordWriter;
use crate::ops::pack::walk::DirWalker;
use crate::ops::pack::warnings::InputWarnings;
use crate::passphrase::Passphrase;
use crate::report::{Contents, Description};
use crate::runtime::control::{Control, Stage};
use crate::runtime::pipeline::Pipeline;
use crate::write::locked_place::LockedPlace;
use crate::write::piece_writer::PieceWriter;
use crate::write::recovery_file::{create_volume_with_recovery, volume_size_with_recovery};
use crate::write::staging::Staging;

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
    let warnings = InputWarnings::new(control);
    let mut report = write_set(params, &places, options, control, |pieces, pipeline, existing| {
        filter.replaced = existing.recognised_files().collect();
        let planner = Planner::new(DirWalker::new(&inputs, &filter, &warnings, control), &warnings);
        let totals = while_measuring(&inputs, &filter, control, || {
            pieces.write_tree(pipeline, planner, &warnings, control)
        })?;
        if totals.files == 0
            && warnings.unreadable.load(Ordering::Relaxed) > 0
            && !existing.is_empty()
        {
            let message =
                "not one file could be read, so the old set is kept; check the input's permissions";
            return Err(Error::new(ErrorKind::Io, message));
        }
        Ok(totals)
    })?;
    report.unreadable = warnings.unreadable.into_inner();
    report.changed = warnings.changed.into_inner();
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
    write_records: impl FnOnce(&mut RecordWriter<'_>, &Pipeline<'_>, &ExistingSet<'_>) -> Result<Totals>,
) -> Result<PackReport> {
    let existing = ExistingSet::recover(places, &params.name, options.force, control)?;
    params.replaces = existing.ids();
    if let Some(whitespace_warning) =
        options.passphrase.as_ref().and_then(Passphrase::whitespace_warning)
    {
        control.notice(NoticeKind::Other, format!("mind the passphrase: {whitespace_warning}"));
    }
    let encoder = new_encoder(params, options)?;
    let Encoder { layout, shares, .. } = &encoder;
    let pipeline = Pipeline::new(control, layout.record_memory(layout.params.pieces()))?;

    let places_len = places.targets.iter().map(|place| place.absolute.to_os_string().len()).sum();
    let volume_size = volume_size_with_recovery(
        options.volume_size,
        options.recovery,
        layout,
        shares,
        places_len,
    )?;
    let staging = &Staging::new(layout.id, TempKind::Pack);
    let writers = layout.pieces().map(|piece| {
        let target = places.of_piece(piece);
        let open = move |volume| {
            let name = volume_name(&layout.params, piece, volume);
            let id = VolumeId { set: layout.id, piece: piece as u8, volume };
            Ok(vec![create_volume_with_recovery(staging, target, name, id, options.recovery)?])
        };
        let volume_size = target.volume_size(volume_size);
        PieceWriter::start(layout, shares, piece, volume_size, Box::new(open))
    });
    let mut pieces = RecordWriter::new(&encoder, writers.collect::<Result<_>>()?);
    control.observe(|observer| observer.begin(Stage::Packing));
    let totals = write_records(&mut pieces, &pipeline, &existing)?;

    let entries = pieces.entries();
    commit::commit(
        &encoder,
        entries.clone(),
        places,
        &existing,
        staging,
        options.recovery,
        control,
    )?;

    let pieces = entries.iter().enumerate().map(|(piece, entry)| {
        let (target, name) = (places.of_piece(piece), volume_name(&layout.params, piece, 1));
        PackedPiece {
            role: layout.role(piece),
            place: target.place.address().to_os_string(),
            path: target.place.address().child_display(&name),
            mount_point: target.medium.mount_point.clone(),
            len: entry.len,
            volumes: entry.volumes,
        }
    });
    let (set, contents) = (Description::of(layout), Contents::of(totals));
    Ok(PackReport { set, pieces: pieces.collect(), contents, unreadable: 0, changed: 0 })
}

fn new_encoder(mut params: Params, options: &PackOptions) -> Result<Encoder> {
    let (mut shares, mut cipher) = (Shares::public(params.pieces()), Cipher::Unsealed);
    if options.seal {
        shares = Shares::split(params.need(), params.pieces())?;
        (cipher, params.seal) =
            Cipher::create(shares.secret(), &params.salt, options.passphrase.as_ref())?;
    }
    let id = Descriptor::new(params.clone(), shares.all()).id();
    Ok(Encoder::new(SetLayout::new(id, params)?, shares, cipher, options.level))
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
        let warnings = InputWarnings::new(&silent);
        let mut walk = DirWalker::new(inputs, filter, &warnings, &silent);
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
