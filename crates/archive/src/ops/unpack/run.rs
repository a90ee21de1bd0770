//! Runs an unpack into a folder.

use std::collections::HashSet;
use std::path::Path;

use tercet_format::{ArchivePath, EntryKind};

use crate::error::Result;
use crate::extract::batch::Batch;
use crate::extract::extractor::Extractor;
use crate::ops::unpack::existing::filter_for;
use crate::ops::unpack::file_writer::{FileWriter, Written};
use crate::ops::unpack::finalize::Finalizer;
use crate::ops::unpack::folders::Folders;
use crate::ops::unpack::join_segments::SegmentJoiner;
use crate::ops::unpack::options::UnpackOptions;
use crate::ops::unpack::rename::{Renamer, names_can_clash, shorten_names};
use crate::ops::unpack::replace_queue::ReplaceQueue;
use crate::ops::unpack::report::UnpackReport;
use crate::ops::unpack::tally::Tally;
use crate::ops::unpack::target::{Target, require_local};
use crate::read::open_set::OpenSet;

/// What a worker hands to the main thread.
enum WorkerOutput<'a> {
    Written(Vec<Written<'a>>),
    /// The target needs its names given out, or its files written, in order.
    Unwritten(Batch<'a>),
}

pub(crate) fn unpack(
    set: &OpenSet,
    folder: &Path,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    require_local(folder)?;
    let if_exists = options.if_exists()?;
    let filter = filter_for(set, folder, options)?;
    let reader = set.reader()?;
    let extractor = Extractor::new(set, &reader, &filter)?;
    let target = Target::open(folder, set, &extractor, options)?;
    let folders = Folders::new(&target);
    let mut tally = Tally::new(folder, &set.control);
    filter.skipped_in_order().iter().for_each(|path| tally.kept(path, if_exists));
    let outcome = restore(&extractor, &target, &folders, &mut tally);
    tally.conclude(&extractor, outcome.and_then(|()| target.finish()))
}

/// The folders of its entries, and of what its hard links point to.
fn folders_of<'b>(batch: &'b Batch<'_>) -> impl Iterator<Item = &'b ArchivePath> {
    let mut folders = HashSet::new();
    for entry in batch.items.iter().map(|item| &item.entry) {
        folders.insert(entry.path.parent());
        if let EntryKind::HardLink(original) = &entry.kind {
            folders.insert(original.parent());
        }
    }
    folders.into_iter()
}

fn restore<'a>(
    extractor: &Extractor<'a>,
    target: &'a Target<'a>,
    folders: &'a Folders<'a>,
    tally: &mut Tally<'a>,
) -> Result<()> {
    let capabilities = target.capabilities;
    let needs_order = names_can_clash(&capabilities) || capabilities.sequential_writes_only;
    let file_writer = FileWriter::new(target, folders);
    let capabilities_in = |folder: &ArchivePath| folders.capabilities_in(folder);
    let mut renamer = Renamer::new(&capabilities_in, target.path, target.control);
    let mut joiner = SegmentJoiner::new(target, &file_writer);
    let mut queue = ReplaceQueue::new(target);
    let mut finalizer = Finalizer::new(target, folders, tally);
    let mut enqueue = |whole| queue.add(whole, |durable| finalizer.add(durable));
    extractor.run(
        |mut batch| {
            if needs_order || folders_of(&batch).any(|at| capabilities_in(at) != capabilities) {
                return Ok(WorkerOutput::Unwritten(batch));
            }
            shorten_names(&mut batch, capabilities.names, target.path, target.control);
            file_writer.write(batch).map(WorkerOutput::Written)
        },
        |output| {
            let written = match output {
                WorkerOutput::Written(written) => written,
                WorkerOutput::Unwritten(mut batch) => {
                    renamer.rename(&mut batch);
                    file_writer.write(batch)?
                }
            };
            written.into_iter().try_for_each(|segment| joiner.add(segment, &mut enqueue))
        },
    )?;
    joiner.finish(enqueue)?;
    queue.drain(|durable| finalizer.add(durable))?;
    finalizer.finish()
}
