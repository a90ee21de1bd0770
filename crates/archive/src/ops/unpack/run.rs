//! Runs an unpack into a folder or a writer.

use std::io::Write;
use std::path::Path;

use crate::error::{Error, ErrorKind, Result};
use crate::ops::unpack::batch::Batch;
use crate::ops::unpack::extractor::Extractor;
use crate::ops::unpack::file_writer::{FileWriter, Placed};
use crate::ops::unpack::finalize::Finalizer;
use crate::ops::unpack::options::UnpackOptions;
use crate::ops::unpack::rename::Renamer;
use crate::ops::unpack::report::UnpackReport;
use crate::ops::unpack::stream::StreamSink;
use crate::ops::unpack::target::TargetFolder;
use crate::patterns::Patterns;
use crate::read::open_set::OpenSet;
use crate::text::count;

/// What a worker hands on.
enum Progress<'a> {
    Placed(Vec<Placed>),
    /// Where names may clash, they must be given out in order before any file is made.
    Decoded(Batch<'a>),
}

pub(crate) fn unpack(
    set: &OpenSet,
    folder: impl AsRef<Path>,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    unpack_into(set, folder.as_ref(), options)
}

fn unpack_into(set: &OpenSet, folder: &Path, options: &UnpackOptions) -> Result<UnpackReport> {
    let only = Patterns::for_selecting(&options.only)?;
    let reader = set.reader()?;
    let extractor = Extractor::new(set, &reader, &only, &options.only)?;
    let target = TargetFolder::open(folder, set, options.force, extractor.is_stream)?;
    let file_writer = FileWriter::new(&target);
    let mut finalizer = Finalizer::new(&target, &file_writer, &set.control);
    let mut renamer = Renamer::new(target.limits, &set.control);
    let fed = extractor.run(
        |batch| match target.limits.changes_names() {
            true => Ok(Progress::Decoded(batch)),
            false => file_writer.place(batch).map(Progress::Placed),
        },
        |progress| match progress {
            Progress::Placed(placed) => finalizer.settle(placed),
            Progress::Decoded(batch) => finalizer.settle(file_writer.place(renamer.rename(batch))?),
        },
    );
    let needs_repair = reader.fetcher.report_damage(&set.control) > 0;
    let data_loss = fed?;
    let outcome = finalizer.finish()?;
    target.finish(&set.control)?;

    let mut problems = Vec::new();
    if outcome.lost > 0 {
        let message = format!("{} could not be restored whole", count(outcome.lost, "file"));
        let advice = "if there are further pieces or copies, name them as sources too";
        problems.push(Error::new(ErrorKind::DataLost, format!("{message}; {advice}")));
    }
    problems.extend(data_loss);
    if outcome.failed > 0 {
        let message = format!("{} could not be created", count(outcome.failed, "item"));
        problems.push(Error::new(ErrorKind::Io, format!("{message}; try another target")));
    }
    if outcome.existing > 0 {
        let message = format!(
            "{} not restored because the name is taken; use --force to overwrite, or unpack \
                 into an empty folder",
            count(outcome.existing, "item")
        );
        problems.push(Error::new(ErrorKind::Exists, message));
    }
    let report =
        UnpackReport { contents: outcome.contents, changed: outcome.changed, needs_repair };
    match problems.into_iter().reduce(Error::and) {
        Some(problem) => Err(problem.with_partial_report(report)),
        None => Ok(report),
    }
}

pub(crate) fn unpack_to_writer(
    set: &OpenSet,
    mut output: impl Write,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    write_out(set, &mut output, options)
}

fn write_out(
    set: &OpenSet,
    output: &mut dyn Write,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    let only = Patterns::for_selecting(&options.only)?;
    let reader = set.reader()?;
    let extractor = Extractor::new(set, &reader, &only, &options.only)?;
    extractor.require_one_file()?;
    let mut sink = StreamSink::new(output, &set.control);
    let fed = extractor.run(Ok, |batch| sink.write(&batch));
    let needs_repair = reader.fetcher.report_damage(&set.control) > 0;
    let data_loss = fed?;
    let report = sink.finish()?;
    data_loss.map_or(Ok(UnpackReport { needs_repair, ..report }), Err)
}
