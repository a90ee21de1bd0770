//! Makes and enters the folders of the target, and gives each its metadata once it is filled.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::Ordering;

use parking_lot::{Mutex, RwLock};
use tercet_format::{ArchivePath, ArchivePathBuf, Entry};
use tercet_platform::dir::Dir;
use tercet_platform::error::cause;
use tercet_platform::metadata::{Node, has_default_acl};
use tercet_platform::process::user_id;
use tercet_platform::types::FsCapabilities;
use tercet_platform::types::{Cause, FileKind};

use crate::dir_cursor::DirCursor;
use crate::ops::unpack::IfExists;
use crate::ops::unpack::metadata::{apply, apply_to_new};
use crate::ops::unpack::target::{Target, warn_of_replaced_kind};

/// The mode of a folder until it is filled: private, with the sticky bit, which does nothing on a
/// private folder. By that mark a later run tells a folder that a killed run left from a user's.
const UNFINISHED_MODE: u32 = 0o1700;
const OWNER_BITS: u32 = 0o700;
/// A new folder inherits this bit from its parent.
const SET_GROUP_ID: u32 = 0o2000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum FolderState {
    /// This run made it, so it holds only what this run has put there.
    Created,
    /// An earlier run made it and did not finish.
    Unfinished,
    Existing,
    /// It existed, and has been made writable for the time being.
    Unlocked {
        mode: u32,
    },
}

/// The folders that have been entered and not yet finished.
pub(super) struct Folders<'a> {
    target: &'a Target<'a>,
    states: RwLock<HashMap<ArchivePathBuf, FolderState>>,
    /// What each file system that is mounted below the target can hold, by its device.
    mounts: Mutex<HashMap<u64, FsCapabilities>>,
}

impl<'a> Folders<'a> {
    pub fn new(target: &'a Target<'a>) -> Self {
        Self { target, states: RwLock::default(), mounts: Mutex::default() }
    }

    /// Opens `folder`, and makes what is missing of it: a later shard may be ahead of the one that
    /// has the folder's entry.
    pub fn open<'c>(
        &self,
        cursor: &'c mut DirCursor<&Dir>,
        folder: &ArchivePath,
    ) -> io::Result<&'c Dir> {
        cursor.open_with(folder, |parent, path| self.enter(parent, path))
    }

    pub fn is_new(&self, folder: &ArchivePath) -> bool {
        self.states.read().get(folder) == Some(&FolderState::Created)
    }

    /// What `folder` can hold, whether or not it has been made yet.
    pub fn capabilities_in(
        &self,
        cursor: &mut DirCursor<&Dir>,
        folder: &ArchivePath,
    ) -> FsCapabilities {
        // This ends at the first folder that was not there. Nothing is mounted below that.
        let _ = cursor.open_with(folder, |parent, path| match self.is_new(path) {
            true => Err(io::ErrorKind::NotFound.into()),
            // A mount is probed at its top, as a folder below may not be writable.
            false => parent.open_dir(path.name()).inspect(|dir| _ = self.probe_if_mounted(dir)),
        });
        cursor
            .deepest()
            .and_then(|dir| self.probe_if_mounted(dir))
            .unwrap_or(self.target.capabilities)
    }

    /// `None` on the target's own file system, and in a folder that cannot be written to.
    fn probe_if_mounted(&self, dir: &Dir) -> Option<FsCapabilities> {
        let device = dir.stat_self().ok()?.id.device;
        let mut mounts = (device != self.target.device).then(|| self.mounts.lock())?;
        let scratch_name = || self.target.temporary_name(ArchivePath::new(b""));
        let known = mounts.get(&device).copied();
        let found = known.or_else(|| FsCapabilities::probe(dir, &scratch_name()).ok())?;
        mounts.insert(device, found);
        Some(found)
    }

    fn enter(&self, parent: &Dir, path: &ArchivePath) -> io::Result<Dir> {
        let name = path.name();
        if self.states.read().contains_key(path) {
            return parent.open_dir(name);
        }
        if !self.is_new(path.parent()) {
            match parent.open_dir(name) {
                Ok(dir) => return self.adopt(parent, path, dir),
                Err(error) if cause(&error) == Cause::NotFound => {}
                Err(error) if self.may_remove_obstacle(&error) => {
                    self.remove_obstacle(parent, path)?
                }
                Err(error) => return Err(error),
            }
        }
        match parent.create_dir(name, UNFINISHED_MODE) {
            Ok(()) => drop(self.states.write().insert(path.to_owned(), FolderState::Created)),
            // Another worker was faster.
            Err(error) if cause(&error) == Cause::Exists => return parent.open_dir(name),
            Err(error) => return Err(error),
        }
        if cfg!(not(target_os = "linux")) && self.target.capabilities.has_modes {
            // Only Linux takes the sticky bit from `mkdir`. Without it, nothing is lost but the mark.
            let _ = Node::Named(parent, name).set_mode(UNFINISHED_MODE);
        }
        parent.open_dir(name)
    }

    fn may_remove_obstacle(&self, error: &io::Error) -> bool {
        cause(error) == Cause::NotDirectory && self.target.if_exists == IfExists::Replace
    }

    /// If another worker was faster, the removal fails and does no harm.
    fn remove_obstacle(&self, parent: &Dir, path: &ArchivePath) -> io::Result<()> {
        if let Some(kind) = self.target.in_use.kind_of(parent, path.name())?
            && parent.remove_file(path.name()).is_ok()
        {
            let on_disk = self.target.on_disk(path);
            warn_of_replaced_kind(self.target.control, on_disk, kind, FileKind::Directory);
        }
        Ok(())
    }

    /// Prepares to write in a folder that was there.
    fn adopt(&self, parent: &Dir, path: &ArchivePath, dir: Dir) -> io::Result<Dir> {
        let stat = dir.stat_self()?;
        let is_unfinished =
            stat.mode & !SET_GROUP_ID == UNFINISHED_MODE && Some(stat.uid) == user_id();
        let is_locked = stat.mode & OWNER_BITS != OWNER_BITS;
        let state = if is_unfinished {
            FolderState::Unfinished
        } else if is_locked && self.target.if_exists == IfExists::Replace {
            FolderState::Unlocked { mode: stat.mode }
        } else {
            FolderState::Existing
        };
        // The state is stored first, so that no other worker takes the changed mode for the old one.
        let state = *self.states.write().entry(path.to_owned()).or_insert(state);
        if let FolderState::Unlocked { mode } = state {
            // If this fails, so does each file, with the real cause.
            let _ = Node::Named(parent, path.name()).set_mode(mode | OWNER_BITS);
        }
        if has_default_acl(&dir) {
            self.target.inherits_acls.store(true, Ordering::Relaxed);
        }
        match self.target.sync.add_existing_dir(&dir) {
            Err(error) if cause(&error) != Cause::AccessDenied => Err(error),
            _ => Ok(dir),
        }
    }

    /// Gives a folder the set's metadata, if it is new, or if it is selected and may be replaced.
    /// `parent` holds it.
    pub fn finish(&self, parent: &Dir, folder: &FilledFolder) -> io::Result<()> {
        let FilledFolder { entry, is_selected } = folder;
        let name = entry.path.name();
        let state = self.states.write().remove(&entry.path);
        if matches!(state, Some(FolderState::Created | FolderState::Unfinished)) {
            let dir = parent.open_dir_for_metadata(name)?;
            apply_to_new(self.target, Node::Open(&dir), entry);
        } else if *is_selected && self.target.if_exists == IfExists::Replace {
            apply(self.target, Node::Open(&parent.open_dir_for_metadata(name)?), entry);
        } else if let Some(FolderState::Unlocked { mode }) = state {
            Node::Named(parent, name).set_mode(mode)?;
        }
        Ok(())
    }
}

/// A folder whose entries have all been restored.
pub(super) struct FilledFolder {
    pub entry: Entry,
    /// False if it is only above something selected.
    pub is_selected: bool,
}

/// A run that stops early leaves existing folders with the modes that they had.
impl Drop for Folders<'_> {
    fn drop(&mut self) {
        let mut unlocked: Vec<(ArchivePathBuf, u32)> = Vec::new();
        for (path, state) in self.states.get_mut().drain() {
            if let FolderState::Unlocked { mode } = state {
                unlocked.push((path, mode));
            }
        }
        unlocked.sort_unstable_by_key(|(path, _)| std::cmp::Reverse(path.len()));
        let mut cursor = self.target.cursor();
        for (path, mode) in unlocked {
            let parent = cursor.open_parent(&path);
            let _ = parent.and_then(|parent| Node::Named(parent, path.name()).set_mode(mode));
        }
    }
}
