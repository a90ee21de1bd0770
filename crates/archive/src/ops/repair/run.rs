//! Writes damaged and lost volumes again, byte for byte. Each takes its name only when it is whole
//! and durable, so an interrupted repair leaves things no worse.

use std::cell::RefCell;
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use tercet_format::{PieceEntry, Position, Slot};

use crate::check::report::FileReport;
use crate::check::verify::examine;
use crate::discover::select_set::Selection;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{TempKind, volume_name};
use crate::ops::repair::destinations::{Target, Targets};
use crate::ops::repair::manifests;
use crate::ops::repair::plan::{PieceRepair, Plan, plan};
use crate::read::open_set::OpenSet;
use crate::read::record_iter::{RecordIter, Step};
use crate::read::record_reader::Fetcher;
use crate::report::Description;
use crate::runtime::connect::parse_address;
use crate::runtime::control::{Control, Stage};
use crate::runtime::pipeline::Pipeline;
use crate::runtime::pool::Pool;
use crate::text::show;
use crate::write::piece_writer::{PieceWriter, VolumeWrite, check_volume_size};
use crate::write::staging::Staging;

/// How to repair. The default mends pieces where they are.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RepairOptions {
    /// Places for the lost pieces, in piece order. Further ones take damaged pieces, as when their
    /// medium is read-only.
    pub places: Vec<OsString>,
    /// The volume size of rebuilt pieces. The default is the one that they had.
    pub volume_size: Option<u64>,
}

/// A repair after which the set is sound.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepairReport {
    /// The set.
    pub set: Description,
    /// The path or URL of each volume that was written.
    pub volumes: Vec<String>,
    /// The path or URL of each manifest that was written.
    pub manifests: Vec<String>,
}

/// Mends a set's pieces, rebuilds lost ones, and brings its manifests up to date. It needs no
/// passphrase, and writes only to the places of `sources` and `options.places`.
///
/// # Errors
///
/// The set cannot be opened or is beyond mending, a place fails, or something is left that needs a
/// further place. In the last case all else has been repaired.
pub fn repair(
    sources: &[impl AsRef<OsStr>],
    selection: &Selection,
    options: &RepairOptions,
    control: &Control,
) -> Result<RepairReport> {
    check_volume_size(options.volume_size)?;
    let sources: Vec<&OsStr> = sources.iter().map(AsRef::as_ref).collect();
    let outputs =
        options.places.iter().map(|text| parse_address(text)).collect::<Result<Vec<_>>>()?;
    repair_set(&OpenSet::search(&sources, &outputs, selection, control)?, &outputs, options)
}

fn repair_set(
    set: &OpenSet,
    outputs: &[tercet_store::Address],
    options: &RepairOptions,
) -> Result<RepairReport> {
    let fetcher = Fetcher::new(&set.inventory)?;
    let report = examine(set, None)?;
    if report.margin.is_none() {
        let files = report.pieces.iter().flat_map(|piece| &piece.files);
        let damaged = files
            .filter_map(|file| Some(format!("  {}: {}", show(&file.path), file.problem.as_ref()?)));
        return Err(damaged.fold(beyond_mending(), Error::with_line));
    }
    let mut targets = Targets::new(set);
    let Plan { pieces, mut leftovers } =
        plan(set, &report, outputs, options.volume_size, &mut targets)?;

    let staging = Staging::new(set.inventory.layout.id, TempKind::Repair);
    let volumes = RefCell::new(Vec::new());
    let entries = rewrite(set, &fetcher, &pieces, &staging, &volumes)?;
    targets.all().iter().try_for_each(|target| target.confirm_lock())?;
    set.control.check()?;
    staging.rename_volumes(|| ())?;
    targets.all().iter().try_for_each(|target| target.place.sync().stored())?;

    let manifests = manifests::update(set, &pieces, entries, &mut targets, &mut leftovers)?;
    let volumes = volumes.into_inner();
    let is_rewritten = |corrupt_file: &&FileReport| volumes.contains(&corrupt_file.path);
    let corrupt_files =
        report.unrecognised.iter().filter(|corrupt_file| !is_rewritten(corrupt_file));
    leftovers.extend(corrupt_files.map(|corrupt_file| {
        format!(
            "{} is beyond recognition; remove it, or name its place as a source",
            show(&corrupt_file.path)
        )
    }));
    if leftovers.is_empty() {
        return Ok(RepairReport { set: set.description(), volumes, manifests });
    }
    let done = volumes.iter().map(|path| format!("  wrote {}", show(path)));
    let lines = done.chain(leftovers.iter().map(|line| format!("  {line}")));
    Err(lines.fold(
        Error::new(ErrorKind::Incomplete, "the set restores, but is not yet sound:"),
        Error::with_line,
    ))
}

fn beyond_mending() -> Error {
    let message = "the damage is beyond mending, so nothing was changed; name further pieces or \
                   copies as sources, or run `tercet unpack` to salvage what is whole";
    Error::new(ErrorKind::DataLost, message)
}

/// Lays out every piece as its pack did, and writes the volumes that are wanted.
fn rewrite(
    set: &OpenSet,
    fetcher: &Fetcher<'_>,
    piece_repairs: &[PieceRepair],
    staging: &Staging,
    written: &RefCell<Vec<String>>,
) -> Result<Vec<PieceEntry>> {
    let (inventory, layout, control) = (&set.inventory, &set.inventory.layout, &set.control);
    let writers = piece_repairs.iter().enumerate().map(|(piece, piece_repair)| {
        let open = move |volume: u32| {
            let rewrites = piece_repair.rewrites.iter().filter(|rewrite| rewrite.0 == volume);
            let mut files: Vec<_> =
                rewrites.map(|(_, target, name)| (target, name.clone(), true)).collect();
            if let Some(home) = piece_repair
                .home
                .as_ref()
                .filter(|_| files.is_empty() && !piece_repair.kept.contains(&volume))
            {
                files.push((home, volume_name(&layout.params, piece, volume), false));
            }
            let create = |(target, name, is_rewrite): (&Arc<Target>, OsString, bool)| {
                target.check_name_is_free(set, &name, is_rewrite)?;
                written.borrow_mut().push(target.place.address().child_display(&name));
                staging.create_volume(target, name)
            };
            files.into_iter().map(create).collect()
        };
        PieceWriter::start(layout, fetcher.shares, piece, piece_repair.volume_size, Box::new(open))
    });
    let mut writers = writers.collect::<Result<Vec<_>>>()?;
    let mut record_iter = RecordIter::new(inventory, Position::default());
    let spares = Pool::<Vec<u8>>::default();
    let first = inventory.preferred[0];
    control.observe(|observer| observer.begin(Stage::Repairing));
    control.observe(|observer| {
        observer.total(inventory.pieces[first].volumes.iter().map(|v| v.file.len()).sum())
    });
    Pipeline::new(control, layout.record_memory(2 * layout.need() + 1))?.run(
        || match record_iter.next()? {
            None => Ok(None),
            Some(Step::Gap(_)) => Err(beyond_mending()),
            Some(Step::Record(slot)) => {
                let stretches = writers.iter_mut().map(|writer| writer.append(&slot));
                let stretches: Vec<VolumeWrite> =
                    stretches.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
                Ok(Some((slot, stretches)))
            }
        },
        |(slot, stretches)| {
            write_record(fetcher, &slot, stretches, &mut spares.get()).map(|()| slot)
        },
        |slot| {
            inventory.release(&slot);
            control.advance(slot.part_len(&layout.params, first) as u64);
            Ok(None)
        },
    )?;
    Ok(writers.iter().map(PieceWriter::entry).collect())
}

fn write_record(
    fetcher: &Fetcher<'_>,
    slot: &Slot,
    stretches: Vec<VolumeWrite>,
    spare: &mut Vec<u8>,
) -> Result<()> {
    if stretches.is_empty() {
        return Ok(());
    }
    let reconstructed = fetcher.fetch(slot)?.ok_or_else(beyond_mending)?;
    let mut stretches = stretches.into_iter().peekable();
    while let Some(piece) = stretches.peek().map(VolumeWrite::piece) {
        let (header, part) = fetcher.header_and_part(slot, &reconstructed, piece, spare)?;
        while let Some(stretch) = stretches.next_if(|stretch| stretch.piece() == piece) {
            stretch.write(&header, part)?;
        }
    }
    Ok(())
}
