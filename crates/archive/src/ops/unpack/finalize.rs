//! The part of restoring that depends on order: giving long files and replacements their names,
//! making hard links, and giving a folder its metadata once all is in it.

use std::collections::HashMap;
use std::io;

use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::file::read_full_at;
use tercet_platform::types::FileKind;
use tercet_text::show;

use crate::diagnostics::error::Result;
use crate::dir_cursor::DirCursor;
use crate::entries::select::MemoryBudget;
use crate::entry::file_kind;
use crate::ops::unpack::file_writer::{Restoring, State};
use crate::ops::unpack::folders::{FilledFolder, Folders};
use crate::ops::unpack::metadata::Unrestored;
use crate::ops::unpack::output::{OutputFile, TempEntry};
use crate::ops::unpack::report::Tally;
use crate::ops::unpack::target::{Target, have_same_contents, warn_of_replaced_kind};

const OWNER_MAY_ENTER: u32 = 0o100;

/// What waits until the entries have left a folder.
enum Waiting<'a> {
    Folder(FilledFolder),
    /// A file that does not get its real name. It is named last, so that it cannot take the name of
    /// a real `NAME.partial`.
    SideFile {
        path: ArchivePathBuf,
        temp_entry: TempEntry<'a>,
        reason: SideReason,
    },
}

enum SideReason {
    /// With the words for what it lacks.
    Partial(String),
    /// It changed while it was packed, and would replace a file.
    Changed,
}

pub(super) struct Finalizer<'a, 't> {
    target: &'a Target<'a>,
    folders: &'a Folders<'a>,
    tally: &'t mut Tally<'a>,
    cursor: DirCursor<&'a Dir>,
    waiting: Vec<Waiting<'a>>,
    /// Folders whose mode bars their owner. They are finished last, as a hard link may lead into one.
    barred_folders: Vec<FilledFolder>,
    budget: MemoryBudget,
    link_targets: LinkTargets,
}

impl<'a, 't> Finalizer<'a, 't> {
    pub fn new(target: &'a Target<'a>, folders: &'a Folders<'a>, tally: &'t mut Tally<'a>) -> Self {
        Self {
            target,
            folders,
            tally,
            cursor: target.cursor(),
            waiting: Vec::new(),
            barred_folders: Vec::new(),
            budget: MemoryBudget::default(),
            link_targets: LinkTargets::default(),
        }
    }

    pub fn add(&mut self, mut written: Restoring<'a>) -> Result<()> {
        self.leave_folders_for(&written.entry.path)?;
        let state = std::mem::replace(&mut written.state, State::Published);
        let path = &written.entry.path;
        match state {
            State::Published => self.count_restored(&written),
            State::Staged(temp_entry) => self.publish(&written, temp_entry)?,
            State::Begun => match &written.entry.kind {
                EntryKind::HardLink(original) => self.link(&written, original)?,
                _ => {
                    self.budget.take(&written.entry)?;
                    let Restoring { entry, is_selected, .. } = written;
                    self.waiting.push(Waiting::Folder(FilledFolder { entry, is_selected }));
                }
            },
            State::Exists => self.tally.kept(path, self.target.if_exists),
            State::Unsupported => self.link_targets.add(&written.entry, LinkTarget::Unsupported),

            State::Incomplete { what, rest: None } => self.tally.lost(path, &what),
            State::Incomplete { what, rest: Some(temp_entry) } => {
                let reason = SideReason::Partial(what);
                self.waiting.push(Waiting::SideFile { path: path.clone(), temp_entry, reason });
            }
            State::Failed(cause) => self.tally.cannot_create(path, cause),
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        while let Some(waiting) = self.waiting.pop() {
            self.complete(waiting)?;
        }
        let barred_folders = std::mem::take(&mut self.barred_folders);
        barred_folders.into_iter().try_for_each(|folder| self.finish_folder(&folder))
    }

    fn count_restored(&mut self, written: &Restoring<'_>) {
        self.tally.restored(&written.entry, written.data_len);
        self.link_targets.add(&written.entry, LinkTarget::Restored);
        if written.has_changed {
            self.tally.changed(&written.entry.path);
        }
    }

    /// Runs `action` in the folder of `path`. A failure is counted, and gives `None`.
    fn try_in_parent<T>(
        &mut self,
        path: &ArchivePath,
        action: impl FnOnce(&Dir) -> io::Result<T>,
    ) -> Result<Option<T>> {
        let outcome = self.cursor.open_parent(path).and_then(action);
        let outcome = self.target.stop_if_fatal(path, outcome)?;
        Ok(outcome.map_err(|cause| self.tally.cannot_create(path, cause)).ok())
    }

    fn publish(&mut self, written: &Restoring<'_>, mut temp_entry: TempEntry<'a>) -> Result<()> {
        let path = &written.entry.path;
        if written.has_changed && written.replaces == Some(FileKind::File) {
            let dir = self.cursor.open_parent(path);
            if !dir
                .and_then(|dir| have_same_contents(dir, &temp_entry.name, path.name()))
                .unwrap_or(false)
            {
                let reason = SideReason::Changed;
                self.waiting.push(Waiting::SideFile { path: path.clone(), temp_entry, reason });
                return Ok(());
            }
        }
        let published = self.try_in_parent(path, |dir| match written.replaces {
            Some(_) => temp_entry.publish_over(dir, path.name()),
            None => temp_entry.publish(dir, path.name()),
        })?;
        if published.is_none() {
            return Ok(());
        }
        if let Some(old_kind) = written.replaces {
            self.tally.report.replaced += 1;
            if !matches!(written.entry.kind, EntryKind::HardLink(_)) {
                let (on_disk, kind) = (self.target.on_disk(path), file_kind(&written.entry.kind));
                warn_of_replaced_kind(self.target.control, on_disk, old_kind, kind);
            }
        }
        self.count_restored(written);
        Ok(())
    }

    fn link(&mut self, written: &Restoring<'_>, original: &ArchivePath) -> Result<()> {
        let (target, link) = (self.target, &written.entry);
        match self.link_targets.get(original) {
            Some(LinkTarget::Restored) => {
                let create = |dir: &Dir| create_hard_link(target, dir, link, original);
                if let Some(temp_entry) = self.try_in_parent(&link.path, create)? {
                    self.publish(written, temp_entry)?;
                }
            }
            Some(LinkTarget::Unsupported) => {
                let cause = io::ErrorKind::Unsupported.into();
                target.metadata_warnings.add(Unrestored::Special, &link.path, cause);
            }
            None => {
                let original = show(target.on_disk(original));
                let what = format!("is a hard link to {original}, which was not restored");
                self.tally.lost(&link.path, &what);
            }
        }
        Ok(())
    }

    fn leave_folders_for(&mut self, path: &ArchivePath) -> Result<()> {
        let is_left = |waiting: &mut Waiting<'_>| match waiting {
            Waiting::Folder(folder) => !path.is_below(&folder.entry.path),
            Waiting::SideFile { path: file, .. } => !path.is_below(file.parent()),
        };
        while let Some(waiting) = self.waiting.pop_if(is_left) {
            self.complete(waiting)?;
        }
        Ok(())
    }

    fn complete(&mut self, waiting: Waiting<'_>) -> Result<()> {
        match waiting {
            Waiting::Folder(folder) if folder.entry.metadata.mode & OWNER_MAY_ENTER == 0 => {
                self.barred_folders.push(folder);
                Ok(())
            }
            Waiting::Folder(folder) => self.finish_folder(&folder),
            Waiting::SideFile { path, temp_entry, reason } => {
                self.name_side_file(&path, temp_entry, reason)
            }
        }
    }

    fn finish_folder(&mut self, folder: &FilledFolder) -> Result<()> {
        let folders = self.folders;
        self.budget.give_back(&folder.entry);
        if self
            .try_in_parent(&folder.entry.path, |parent| folders.finish(parent, folder))?
            .is_some()
        {
            self.tally.restored(&folder.entry, 0);
        }
        Ok(())
    }

    fn name_side_file(
        &mut self,
        path: &ArchivePath,
        mut temp_entry: TempEntry<'_>,
        reason: SideReason,
    ) -> Result<()> {
        let (extension, subject) = match reason {
            SideReason::Partial(_) => ("partial", "the rest"),
            SideReason::Changed => ("changed", "the set's copy"),
        };
        let dir = self.cursor.open_parent(path);
        let name = dir.and_then(|dir| temp_entry.publish_beside(dir, path.name(), extension));
        let whereabouts = match self.target.stop_if_fatal(path, name)? {
            Ok(name) => {
                format!("{subject} is in {}", show(self.target.on_disk(&path.parent().join(&name))))
            }
            Err(cause) => format!("{subject} cannot be written: {cause}"),
        };
        match reason {
            SideReason::Partial(what) => self.tally.lost(path, &format!("{what}; {whereabouts}")),
            SideReason::Changed => self.tally.kept_over_changed_copy(path, &whereabouts),
        }
        Ok(())
    }
}

/// The most file data that waits beside the old files.
const MAX_DATA_LEN: u64 = 256 << 20;
/// The most memory that the waiting entries take.
const MAX_ENTRIES_LEN: usize = 8 << 20;

/// Holds a replacement back until it is durable. Otherwise a power cut could leave an empty file
/// where a good one was. One sync serves many files, and the entries after them wait too, to keep
/// the order.
pub(super) struct ReplaceQueue<'a> {
    target: &'a Target<'a>,
    waiting: Vec<Restoring<'a>>,
    data_len: u64,
    max_data_len: u64,
    entries_len: usize,
}

impl<'a> ReplaceQueue<'a> {
    pub fn new(target: &'a Target<'a>) -> Self {
        let space = tercet_platform::disk::space(target.path);
        let max_data_len =
            space.map_or(MAX_DATA_LEN, |space| MAX_DATA_LEN.min(space.available / 4));
        Self { target, waiting: Vec::new(), data_len: 0, max_data_len, entries_len: 0 }
    }

    /// Takes the next entry, and calls `deliver` for each that need wait no longer.
    pub fn add(
        &mut self,
        written: Restoring<'a>,
        mut deliver: impl FnMut(Restoring<'a>) -> Result<()>,
    ) -> Result<()> {
        if self.waiting.is_empty() && !written.is_replacement() {
            return deliver(written);
        }
        // Even a tiny file takes a block.
        self.data_len += written.data_len.next_multiple_of(4096);
        self.entries_len += size_of::<Restoring<'_>>() + written.entry.max_encoded_len();
        self.waiting.push(written);
        let is_full = self.data_len >= self.max_data_len || self.entries_len >= MAX_ENTRIES_LEN;
        if is_full { self.drain(deliver) } else { Ok(()) }
    }

    pub fn drain(&mut self, deliver: impl FnMut(Restoring<'a>) -> Result<()>) -> Result<()> {
        if !self.waiting.is_empty() {
            self.target.flush()?;
        }
        (self.data_len, self.entries_len) = (0, 0);
        self.waiting.drain(..).try_for_each(deliver)
    }
}

const COPY_LEN: usize = 1 << 20;

/// What became of an entry that hard links may point to.
#[derive(Clone, Copy)]
pub(super) enum LinkTarget {
    Restored,
    /// The target folder cannot hold such a thing.
    Unsupported,
}

/// A link may point only to what this run has restored. Paths are kept as hashes, as one can be 32 KiB.
#[derive(Default)]
pub(super) struct LinkTargets(HashMap<blake3::Hash, LinkTarget>);

impl LinkTargets {
    pub fn add(&mut self, entry: &Entry, link_target: LinkTarget) {
        if entry.linked {
            self.0.insert(blake3::hash(&entry.path), link_target);
        }
    }

    pub fn get(&self, path: &ArchivePath) -> Option<LinkTarget> {
        self.0.get(&blake3::hash(path)).copied()
    }
}

/// Makes `link`, whose folder is `dir`, under its temporary name.
fn create_hard_link<'a>(
    target: &'a Target<'a>,
    dir: &Dir,
    link: &Entry,
    original: &ArchivePath,
) -> io::Result<TempEntry<'a>> {
    let mut cursor = target.cursor();
    let (original_dir, original_name) = (cursor.open_parent(original)?, original.name());
    let make = |name: &[u8]| dir.hard_link(original_dir, original_name, name);
    let refusal = match TempEntry::create(target, dir, &link.path, make) {
        Ok((temp_entry, ())) => return Ok(temp_entry),
        Err(error) if target.cannot_hold(&error) => error,
        Err(error) => return Err(error),
    };
    if original_dir.stat(original_name)?.kind != FileKind::File {
        return Err(refusal);
    }
    let source = original_dir.open_file(original_name)?;
    let copy = OutputFile::create(target, dir, &link.path)?;
    let (mut buffer, mut size) = (vec![0; COPY_LEN], 0);
    while let len @ 1.. = read_full_at(&source, &mut buffer, size)? {
        copy.write_at(&buffer[..len], size)?;
        size += len as u64;
    }
    let temp_entry = copy.finish(size, link)?;
    if dir.stat(link.path.name()).is_ok() {
        // It is about to replace a file, and was not there for the last sync.
        target.sync.flush()?;
    }
    target.metadata_warnings.add(Unrestored::HardLink, &link.path, refusal);
    Ok(temp_entry)
}
