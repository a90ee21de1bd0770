//! Restores a set into a folder, or writes it out as one file or as a tar:
//!
//! ```text
//! entries -> rename -> file_writer | replace_queue -> finalize -> sync
//!              workers             |           main thread
//! ```

use std::cell::RefCell;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

use tercet_format::{ArchivePath, EntryKind};
use tercet_platform::error;

use crate::diagnostics::error::{Error, Result};
use crate::entries::Entries;
use crate::entries::event::{Event, Item, Segment};
use crate::entries::filter::PathFilter;
use crate::entries::rename::{Renamer, names_can_clash, shorten_name};
use crate::ops::unpack::file_writer::{FileWriter, Restoring, State};
use crate::ops::unpack::finalize::{Finalizer, ReplaceQueue};
use crate::ops::unpack::folders::Folders;
use crate::ops::unpack::report::{Tally, UnpackReport};
use crate::ops::unpack::target::{Target, entries_for, require_local};
use crate::records::set::Set;
use crate::series::{Archive, ArchiveRef};

pub(crate) mod dry_run;
pub(crate) mod file_writer;
pub(crate) mod finalize;
pub(crate) mod folders;
pub(crate) mod metadata;
pub(crate) mod output;
pub(crate) mod report;
pub(crate) mod stream;
pub(crate) mod tar;
pub(crate) mod tar_header;
pub(crate) mod target;

/// How to unpack. The default restores everything and overwrites nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackOptions {
    /// Globs for what to restore. One with a `/` matches a whole path, any other a name at any
    /// depth. A folder brings all that is in it.
    pub only: Vec<String>,
    /// Globs for what to leave out, even if `only` selects it. Each matches the end of a path.
    pub exclude: Vec<String>,
    /// Whether to replace existing files.
    pub force: bool,
    /// Whether to keep existing files and not count that as a failure. Not with `force`.
    pub skip_existing: bool,
    /// Files that `force` must not replace, such as the one that holds the passphrase. The set's
    /// own files need not be named.
    pub keep: Vec<PathBuf>,
}

/// What to do where a name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IfExists {
    Fail,
    Skip,
    Replace,
}

impl UnpackOptions {
    pub(crate) fn filter(&self) -> Result<PathFilter> {
        PathFilter::new(&self.only, &self.exclude)
    }

    pub(crate) fn if_exists(&self) -> Result<IfExists> {
        if self.force && self.skip_existing {
            Err(Error::usage("existing files cannot be both replaced and skipped"))
        } else if self.force {
            Ok(IfExists::Replace)
        } else if self.skip_existing {
            Ok(IfExists::Skip)
        } else {
            Ok(IfExists::Fail)
        }
    }
}

impl Set {
    /// Restores the set below `folder`, which is created if its parent exists. Damage is corrected
    /// while reading. All is durable when this returns.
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
        unpack(self.into(), folder.as_ref(), options)
    }
}

impl Archive {
    /// As [`Set::unpack`]. A set of a series that is absent costs only its own content.
    pub fn unpack(
        &self,
        folder: impl AsRef<Path>,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        unpack(self.by_ref(), folder.as_ref(), options)
    }
}

fn unpack(set: ArchiveRef<'_>, folder: &Path, options: &UnpackOptions) -> Result<UnpackReport> {
    require_local(folder)?;
    let if_exists = options.if_exists()?;
    let entries = entries_for(set, folder, options)?;
    let target = Target::open(folder, set, &entries, options)?;
    let folders = Folders::new(&target);
    let mut tally = Tally::new(folder, set.control());
    entries.filter.skipped_in_order().iter().for_each(|path| tally.kept(path, if_exists));
    let outcome = restore(&entries, &target, &folders, &mut tally);
    tally.conclude(&entries, outcome.and_then(|()| target.finish()))
}

/// The folders of its entries, and of what its hard links point to.
/// Each once, in the order of the items.
fn folders_of(items: &[Item]) -> impl Iterator<Item = &ArchivePath> {
    let originals = items.iter().filter_map(|item| match &item.entry.kind {
        EntryKind::HardLink(original) => Some(original),
        _ => None,
    });
    let (paths, mut seen) = (items.iter().map(|item| &item.entry.path), HashSet::new());
    paths.chain(originals).map(|path| path.parent()).filter(move |folder| seen.insert(*folder))
}

fn restore<'a>(
    entries: &Entries<'_>,
    target: &'a Target<'a>,
    folders: &'a Folders<'a>,
    tally: &mut Tally<'a>,
) -> Result<()> {
    let capabilities = target.capabilities;
    let needs_order = names_can_clash(&capabilities) || capabilities.sequential_writes_only;
    let file_writer = FileWriter::new(target, folders);
    let probing = RefCell::new(target.cursor());
    let capabilities_in =
        |folder: &ArchivePath| folders.capabilities_in(&mut probing.borrow_mut(), folder);
    let mut renamer = Renamer::new(&capabilities_in, target.path, target.control);
    let (mut queue, mut finalizer) =
        (ReplaceQueue::new(target), Finalizer::new(target, folders, tally));
    let (mut cursor, mut current) = (target.cursor(), None::<Restoring<'a>>);
    let on_worker = |items: &[Item], plaintext: Option<&[u8]>| {
        // Such a target needs its names given out, or its files written, in order.
        let mut probing = target.cursor();
        if needs_order
            || folders_of(items).any(|at| folders.capabilities_in(&mut probing, at) != capabilities)
        {
            return Ok(None);
        }
        let (mut cursor, mut written) = (target.cursor(), Vec::with_capacity(items.len()));
        for item in items {
            let entry =
                shorten_name(item.entry.clone(), capabilities.names, target.path, target.control);
            written.push(file_writer.write(
                &mut cursor,
                entry,
                item.is_selected,
                item.data(plaintext),
            )?);
            if written.last().is_some_and(|it| it.fatal_error().is_some()) {
                // The run ends when this entry's turn comes, so that those before it are counted.
                break;
            }
        }
        Ok(Some(written))
    };
    entries.read(&on_worker, &mut |event| match event {
        Event::Data(Segment { item, bytes, work, .. }) => {
            let mut write = || {
                file_writer.write(
                    &mut cursor,
                    renamer.rename(item.entry.clone()),
                    item.is_selected,
                    bytes,
                )
            };
            let next = work.map_or_else(&mut write, Ok)?;
            if let Some(cause) = next.fatal_error() {
                return Err(Error::io(
                    "write",
                    target.on_disk(&next.entry.path),
                    error::copy(cause),
                ));
            }
            match &mut current {
                // The first segment stands for the file, and the first failure stays.
                Some(Restoring { state: State::Exists | State::Failed(_), .. }) => {}
                Some(file) => file.state = next.state,
                None if matches!(next.state, State::Exists) => current = Some(next),
                None => target.control.reach_entry(&current.insert(next).entry),
            }
            Ok(())
        }
        Event::End(joined) => {
            let Some(file) = current.take() else { return Ok(()) };
            queue.add(file_writer.close(file, &joined)?, |durable| finalizer.add(durable))
        }
        _ => Ok(()),
    })?;
    queue.drain(|durable| finalizer.add(durable))?;
    finalizer.finish()
}
