//! The part of restoring that depends on order: giving long files and replacements their names,
//! making hard links, and giving a folder its metadata once all is in it.

use std::io;

use tercet_format::{ArchivePath, ArchivePathBuf, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::types::FileKind;

use crate::dir_cursor::DirCursor;
use crate::entry::file_kind;
use crate::error::Result;
use crate::extract::memory_budget::MemoryBudget;
use crate::ops::unpack::existing::{have_same_bytes, warn_of_replaced_kind};
use crate::ops::unpack::file_writer::{State, Written};
use crate::ops::unpack::folders::{FilledFolder, Folders};
use crate::ops::unpack::hard_links::{self, LinkTarget, LinkTargets};
use crate::ops::unpack::metadata_warnings::Unrestored;
use crate::ops::unpack::tally::Tally;
use crate::ops::unpack::target::Target;
use crate::ops::unpack::temp_entry::TempEntry;
use tercet_text::show;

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

    pub fn add(&mut self, mut written: Written<'a>) -> Result<()> {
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
                    let Written { entry, is_selected, .. } = written;
                    self.waiting.push(Waiting::Folder(FilledFolder { entry, is_selected }));
                }
            },
            State::Exists => self.tally.kept(path, self.target.if_exists),
            State::Unsupported => self.link_targets.add(&written.entry, LinkTarget::Unsupported),
            State::SegmentLost => self.tally.lost(path, "is lost"),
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

    fn count_restored(&mut self, written: &Written<'_>) {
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

    fn publish(&mut self, written: &Written<'_>, mut temp_entry: TempEntry<'a>) -> Result<()> {
        let path = &written.entry.path;
        if written.has_changed && written.replaces == Some(FileKind::File) {
            let dir = self.cursor.open_parent(path);
            if !dir
                .and_then(|dir| have_same_bytes(dir, &temp_entry.name, path.name()))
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

    fn link(&mut self, written: &Written<'_>, original: &ArchivePath) -> Result<()> {
        let (target, link) = (self.target, &written.entry);
        match self.link_targets.get(original) {
            Some(LinkTarget::Restored) => {
                let create = |dir: &Dir| hard_links::create(target, dir, link, original);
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
