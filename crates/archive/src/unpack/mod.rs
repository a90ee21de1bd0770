//! Unpacking:
//!
//! ```text
//! walk or select -> fetch -> decode -> place files -> settle, in order -> sync
//!                   '--------- workers ----------'
//! ```

mod allowance;
mod batch;
mod feed;
mod long_file;
mod metadata;
mod place;
mod rename;
mod select;
mod settle;
mod shortfalls;
mod stream;
mod target;

use std::io::Write;
use std::path::Path;

pub(crate) use batch::stream_entry;

use crate::patterns::Patterns;
use crate::text::count;
use crate::{Contents, Error, ErrorKind, Result, Set};
use batch::Batch;
use feed::Feed;
use place::{Placed, Placer};
use rename::Renamer;
use settle::Settler;
use stream::StreamSink;
use target::TargetFolder;

/// How to unpack. The default restores everything and overwrites nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackOptions {
    /// Globs for what to restore. One with a `/` matches a whole path, any other a name at any
    /// depth. A folder brings all that is in it.
    pub only: Vec<String>,
    /// Whether to replace existing files.
    pub force: bool,
}

/// An unpack in which every byte is right.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackReport {
    /// What was restored.
    pub contents: Contents,
    /// Files that changed while they were packed. A notice named each.
    pub changed: u64,
    /// Whether a piece was missing or damaged, so that the set should be repaired.
    pub needs_repair: bool,
}

/// What a worker hands on.
enum Progress<'a> {
    Placed(Vec<Placed>),
    /// Where names may clash, they must be given out in order before any file is made.
    Decoded(Batch<'a>),
}

impl Set {
    /// Restores the set below `folder`, which is created if its parent exists. Damage is mended on
    /// the way. All is durable when this returns.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, the target fails, or some files could not be restored. In the last
    /// case all others have been, a notice has named each, and what is left of a damaged file
    /// stands as `NAME.partial`.
    pub fn unpack(
        &self,
        folder: impl AsRef<Path>,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        self.unpack_into(folder.as_ref(), options)
    }

    fn unpack_into(&self, folder: &Path, options: &UnpackOptions) -> Result<UnpackReport> {
        let only = Patterns::for_selecting(&options.only)?;
        let reading = self.reading()?;
        let feed = Feed::new(self, &reading, &only, &options.only)?;
        let target = TargetFolder::open(folder, self, options.force, feed.is_stream)?;
        let placer = Placer::new(&target);
        let mut settler = Settler::new(&target, &placer, &self.control);
        let mut renamer = Renamer::new(target.limits, &self.control);
        let fed = feed.run(
            |batch| match target.limits.changes_names() {
                true => Ok(Progress::Decoded(batch)),
                false => placer.place(batch).map(Progress::Placed),
            },
            |progress| match progress {
                Progress::Placed(placed) => settler.settle(placed),
                Progress::Decoded(batch) => settler.settle(placer.place(renamer.rename(batch))?),
            },
        );
        let needs_repair = reading.fetcher.tell_faults(&self.control) > 0;
        let shortage = fed?;
        let outcome = settler.finish()?;
        target.finish(&self.control)?;

        let mut problems = Vec::new();
        if outcome.lost > 0 {
            let message = format!("{} could not be restored whole", count(outcome.lost, "file"));
            let advice = "if there are further pieces or copies, name them as sources too";
            problems.push(Error::new(ErrorKind::DataLost, format!("{message}; {advice}")));
        }
        problems.extend(shortage);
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
        match problems.into_iter().reduce(Error::and) {
            Some(problem) => Err(problem),
            None => Ok(UnpackReport {
                contents: outcome.contents,
                changed: outcome.changed,
                needs_repair,
            }),
        }
    }

    /// Writes the set's stream, or its one file, or the one file that `options.only` selects.
    ///
    /// # Errors
    ///
    /// There is not exactly one file, `output` fails, or some bytes are lost. What was written up
    /// to then is right.
    pub fn unpack_to_writer(
        &self,
        mut output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        self.write_out(&mut output, options)
    }

    fn write_out(&self, output: &mut dyn Write, options: &UnpackOptions) -> Result<UnpackReport> {
        let only = Patterns::for_selecting(&options.only)?;
        let reading = self.reading()?;
        let feed = Feed::new(self, &reading, &only, &options.only)?;
        feed.require_one_file()?;
        let mut sink = StreamSink::new(output, &self.control);
        let fed = feed.run(Ok, |batch| sink.write(&batch));
        let needs_repair = reading.fetcher.tell_faults(&self.control) > 0;
        let shortage = fed?;
        let report = sink.finish()?;
        shortage.map_or(Ok(UnpackReport { needs_repair, ..report }), Err)
    }
}
