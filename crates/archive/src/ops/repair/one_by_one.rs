//! Repairs a set one medium at a time: reads every medium into the scratch folder, and then asks for
//! each one that must be written.
//!
//! The copies reach K pieces, because rebuilding needs K while the drive holds the medium to write.

use std::ffi::OsStr;

use tercet_format::PieceEntry;

use crate::check::verify::examine;
use crate::discover::select_set::Selection;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::{set_of_manifest, set_of_volume};
use crate::media::changer::{Insertion, MediaChanger, MediumUse};
use crate::media::drive::Drive;
use crate::media::options::MediaOptions;
use crate::media::reader::{MediaReader, Repeats};
use crate::media::scratch::Lifetime;
use crate::ops::repair::media_plan::{MediaPlanner, MediumJob, volume_sizes};
use crate::ops::repair::medium_writer::MediumWriter;
use crate::ops::repair::options::RepairOptions;
use crate::ops::repair::report::{RepairReport, WrittenFile};
use crate::ops::repair::rewrite::lay_out;
use crate::read::fetcher::Fetcher;
use crate::recovery::size::check_percent;
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;

/// Repairs a set whose media take turns at one place. It asks for media until it has seen every
/// volume, or there are no more. It then asks again for each damaged medium, or a replacement, and
/// for a new medium for each piece or volume that it has not seen.
///
/// `options.places` may give one other place at which the new media appear.
///
/// # Errors
///
/// The media do not restore the set, the scratch folder or `changer` fails, or a medium that must be
/// written is not given. [`Error::partial_report`] then says what was written.
pub fn repair_one_by_one(
    media: &MediaOptions,
    selection: &Selection,
    options: &RepairOptions,
    changer: &dyn MediaChanger,
    control: &Control,
) -> Result<RepairReport> {
    check_options(media, options)?;
    let mut reader = MediaReader::start(media, selection, Lifetime::ThisRun, changer, control)?;
    while !reader.seen.is_complete() {
        reader.report(&format!("Not yet read: {}.", reader.seen.lacking().join("; ")));
        let Some(medium) = reader.next_medium(Repeats::Reject)? else { break };
        options.named_pieces(&medium.inventory.layout)?;
        reader.keep(medium)?;
    }
    reader.drive.eject()?;
    let set = reader.open_enough()?;
    let (inventory, named) = (&set.inventory, options.named_pieces(&set.inventory.layout)?);
    let mut before = examine(&set, None)?;
    if before.margin.is_none() {
        let needed = reader.seen.describe_needed();
        let message = format!(
            "the media that were read do not restore the set, so nothing was changed. Still needed: {needed}"
        );
        return Err(Error::new(ErrorKind::DataLost, message));
    }

    let (fetcher, sizes) = (Fetcher::new(inventory)?, volume_sizes(inventory));
    let entries = lay_out(&fetcher, &sizes, &|_, _| Ok(Vec::new()))?;
    let planner = MediaPlanner {
        inventory,
        report: &before,
        entries: &entries,
        wanted_percent: options.recovery,
    };
    let mut jobs = planner.plan(&reader.copied)?;
    let planned = jobs.len();
    jobs.retain(|job| {
        named.is_empty() || job.volumes.iter().any(|(piece, _)| named.contains(piece))
    });
    reader.name_originals(&mut before, None);

    let writer = MediumWriter { fetcher: &fetcher, volume_sizes: &sizes, control };
    let mut written = Vec::new();
    let outcome = jobs.iter().try_for_each(|job| {
        let new_place = options.places.first().filter(|_| job.purpose == MediumUse::Write);
        reader.drive.move_to(new_place.unwrap_or(&media.place));
        if options.dry_run {
            written.push(planned_medium(job, &entries));
        } else {
            written.extend(write_medium(&mut reader.drive, &writer, job)?);
        }
        Ok(())
    });
    let paths = |is_wanted: fn(&OsStr) -> bool| {
        let paths = written.iter().map(|file: &WrittenFile| file.path.clone());
        paths.filter(|path| is_wanted(path.as_ref())).collect()
    };
    let report = RepairReport {
        set: set.description(),
        volumes: paths(|path| set_of_volume(path).is_some()),
        manifests: paths(|path| set_of_manifest(path).is_some()),
        renamed: Vec::new(),
        is_intact: outcome.is_ok() && jobs.len() == planned,
        written,
        before,
    };
    drop(fetcher);
    drop(set);
    match outcome.and_then(|()| reader.finish()) {
        Ok(()) => Ok(report),
        Err(error) => Err(error.with_partial_report(report)),
    }
}

fn check_options(media: &MediaOptions, options: &RepairOptions) -> Result<()> {
    check_percent(options.recovery)?;
    let mistake = if !media.other_sources.is_empty() {
        "has only one source"
    } else if options.places.len() > 1 {
        "has at most one place for new media"
    } else if options.partial {
        "cannot be partial"
    } else if options.volume_size.is_some() {
        "cannot change the volume size"
    } else {
        return options.places.iter().try_for_each(|place| parse_address(place).map(drop));
    };
    Err(Error::usage(format!("a repair of one medium at a time {mistake}")))
}

/// Asks until a medium has taken the job. One that is wrong, full or failing is rejected.
fn write_medium(
    drive: &mut Drive<'_>,
    writer: &MediumWriter<'_>,
    job: &MediumJob,
) -> Result<Vec<WrittenFile>> {
    while drive.insert(job.purpose, Some(&job.contents))? == Insertion::Inserted {
        let address = parse_address(drive.place())?;
        match drive.check_mounted().and_then(|()| writer.write(job, &address)) {
            Ok(written) => {
                drive.accept(Some(&job.contents));
                drive.eject()?;
                return Ok(written);
            }
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::Io | ErrorKind::Exists | ErrorKind::NotFound
                ) =>
            {
                drive.reject(error)?;
            }
            Err(error) => return Err(error),
        }
    }
    let message = format!("the medium {} was not written", job.contents.label);
    Err(Error::new(ErrorKind::Incomplete, message))
}

/// A dry run does not ask for the medium, so it names that in place of its files.
fn planned_medium(job: &MediumJob, entries: &[PieceEntry]) -> WrittenFile {
    let len_of =
        |(piece, _): &(usize, u32)| entries[*piece].len / u64::from(entries[*piece].volumes);
    let path = format!("the medium {}", job.contents.label);
    let replaces = job.purpose == MediumUse::Repair;
    WrittenFile { path, len: job.volumes.iter().map(len_of).sum(), replaces }
}
