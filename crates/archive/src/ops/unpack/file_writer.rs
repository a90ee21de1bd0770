//! Creates what one batch holds. This runs on the workers, in any order of batches.

use std::collections::HashMap;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::fs::{self, AtFlags, FileType};
use rustix::io::{Errno, Result as SystemResult};
use tercet_format::{Content, Entry, EntryKind, ReadStatus};

use crate::archive_path::split_path;
use crate::error::Result;
use crate::ops::unpack::batch::{Batch, extents};
use crate::ops::unpack::metadata::{Node, apply};
use crate::ops::unpack::metadata_warnings::Unrestored;
use crate::ops::unpack::target::{TargetFolder, Temporary};
use crate::tree::cursor::Cursor;
use crate::tree::system;

/// Smaller writes are left for the system to gather.
const EARLY_WRITE_BACK_FROM: usize = 256 << 10;

pub(super) enum Outcome {
    /// It stands under its name.
    Done,
    /// The target cannot hold such a thing.
    LeftOut,
    /// The rest must be done in order: a folder's metadata, a link, the end of a long file.
    Begun,
    /// The stretch's bytes are not in the set.
    Lost,
}

pub(super) struct Placed {
    pub entry: Entry,
    pub outcome: SystemResult<Outcome>,
}

/// A file that several batches write to.
pub(super) type SharedFile<'a> = SystemResult<(Temporary<'a>, Arc<File>)>;

pub(super) struct FileWriter<'a> {
    target: &'a TargetFolder,
    shared: Mutex<HashMap<Vec<u8>, SharedFile<'a>>>,
}

impl<'a> FileWriter<'a> {
    pub fn new(target: &'a TargetFolder) -> Self {
        Self { target, shared: Mutex::default() }
    }

    pub fn place(&self, batch: Batch<'_>) -> Result<Vec<Placed>> {
        let mut cursor = self.target.cursor();
        let outcomes = batch.items.iter().map(|item| {
            let outcome = self.place_entry(&mut cursor, &item.entry, batch.data(item));
            self.target.sort_error(&item.entry.path, outcome)
        });
        let outcomes = outcomes.collect::<Result<Vec<_>>>()?;
        let placed = batch.items.into_iter().zip(outcomes);
        Ok(placed.map(|(item, outcome)| Placed { entry: item.entry, outcome }).collect())
    }

    /// Hands over a long file, once no batch will write to it any more.
    pub fn take_shared(&self, path: &[u8]) -> Option<SharedFile<'a>> {
        self.shared.lock().remove(path)
    }

    fn place_entry(
        &self,
        cursor: &mut Cursor<BorrowedFd<'_>>,
        entry: &Entry,
        data: Option<&[u8]>,
    ) -> SystemResult<Outcome> {
        let Some(data) = data else { return Ok(Outcome::Lost) };
        let is_folder = entry.kind == EntryKind::Directory;
        let folder = if is_folder { &entry.path } else { split_path(&entry.path).0 };
        let folder = self.target.make_folder(cursor, folder)?;
        let node = |file_type, numbers| {
            // Asked for a FIFO, exFAT's driver makes a plain file and reports a broken disk.
            let make = |name: &[u8]| match self.target.limits.lacks_modes {
                true => Err(Errno::NOTSUP),
                false => system::make_node(folder, name, file_type, numbers),
            };
            self.place_special(folder, entry, Unrestored::Special, make)
        };
        match &entry.kind {
            EntryKind::Directory | EntryKind::HardLink(_) => Ok(Outcome::Begun),
            EntryKind::File(content) if content.is_whole() => {
                self.place_file(folder, entry, content, data)
            }
            EntryKind::File(content) => {
                write(&*self.shared_file(folder, &entry.path)?, content, data)
                    .map(|()| Outcome::Begun)
            }
            EntryKind::Symlink(text) => {
                let make = |name: &[u8]| fs::symlinkat(text, folder, name);
                self.place_special(folder, entry, Unrestored::Symlink, make)
            }
            EntryKind::Fifo => node(FileType::Fifo, (0, 0)),
            EntryKind::CharDevice(major, minor) => {
                node(FileType::CharacterDevice, (*major, *minor))
            }
            EntryKind::BlockDevice(major, minor) => node(FileType::BlockDevice, (*major, *minor)),
        }
    }

    fn place_file(
        &self,
        folder: BorrowedFd<'_>,
        entry: &Entry,
        content: &Content,
        data: &[u8],
    ) -> SystemResult<Outcome> {
        let (mut temporary, file) = self.target.create_file(folder, &entry.path)?;
        write(&file, content, data)?;
        let size = if let ReadStatus::Shrank(size) = content.status { size } else { content.size };
        if data.len() as u64 != size {
            fs::ftruncate(&file, size)?;
        }
        apply(self.target, Node::Open(file.as_fd()), entry);
        drop(file);
        temporary
            .publish(folder, split_path(&entry.path).1, self.target.force)
            .map(|()| Outcome::Done)
    }

    fn shared_file(&self, folder: BorrowedFd<'_>, path: &[u8]) -> SystemResult<Arc<File>> {
        let create = || {
            // Publishing checks this again. Here it saves writing a long file for nothing.
            let look = fs::statat(folder, split_path(path).1, AtFlags::SYMLINK_NOFOLLOW);
            if look.is_ok() && !self.target.force {
                return Err(Errno::EXIST);
            }
            self.target
                .create_file(folder, path)
                .map(|(temporary, file)| (temporary, Arc::new(file)))
        };
        let mut shared = self.shared.lock();
        let entry = shared.entry(path.to_vec()).or_insert_with(create);
        entry.as_ref().map(|(_, file)| Arc::clone(file)).map_err(|cause| *cause)
    }

    fn place_special(
        &self,
        folder: BorrowedFd<'_>,
        entry: &Entry,
        unrestored: Unrestored,
        make: impl Fn(&[u8]) -> SystemResult<()>,
    ) -> SystemResult<Outcome> {
        let mut temporary = match self.target.create(folder, &entry.path, make) {
            Err(cause) if is_unsupported(cause) => {
                self.target.metadata_warnings.add(unrestored, &entry.path, cause);
                return Ok(Outcome::LeftOut);
            }
            created => created?.0,
        };
        apply(self.target, Node::Named(folder, &temporary.name), entry);
        temporary
            .publish(folder, split_path(&entry.path).1, self.target.force)
            .map(|()| Outcome::Done)
    }
}

/// How file systems say that they have no such thing, or that it takes root.
pub(super) fn is_unsupported(cause: Errno) -> bool {
    matches!(cause, Errno::PERM | Errno::NOSYS | Errno::NOTSUP | Errno::INVAL)
}

pub(super) fn errno_of(cause: std::io::Error) -> Errno {
    Errno::from_io_error(&cause).unwrap_or(Errno::IO)
}

fn write(file: &File, content: &Content, data: &[u8]) -> SystemResult<()> {
    for (offset, bytes) in extents(content, data) {
        file.write_all_at(bytes, offset).map_err(errno_of)?;
        if bytes.len() >= EARLY_WRITE_BACK_FROM {
            system::start_write_back(file, offset, bytes.len() as u64);
        }
    }
    Ok(())
}
