//! Creates what one batch holds. This runs on the workers, with the batches in any order.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::error::{self, affects_whole_medium};
use tercet_platform::metadata::Node;
use tercet_platform::types::FileKind;

use crate::dir_cursor::DirCursor;
use crate::entry::file_kind;
use crate::error::Result;
use crate::extract::batch::Batch;
use crate::extract::segments::{final_size, has_changed};
use crate::ops::unpack::folders::Folders;
use crate::ops::unpack::metadata;
use crate::ops::unpack::metadata_warnings::Unrestored;
use crate::ops::unpack::options::IfExists;
use crate::ops::unpack::output_file::OutputFile;
use crate::ops::unpack::target::Target;
use crate::ops::unpack::temp_entry::TempEntry;
use crate::ops::unpack::unnamed_file::UnnamedFiles;

/// How far an entry has come.
pub(super) enum State<'a> {
    /// It has its real name.
    Published,
    /// It is complete under its temporary name.
    Staged(TempEntry<'a>),
    /// The rest must be done in order: a folder's metadata, a hard link, the end of a long file.
    Begun,
    /// Its name is taken, and it was not written.
    Exists,
    /// The target cannot hold such a thing.
    Unsupported,
    /// The bytes of this segment cannot be read from the set.
    SegmentLost,
    /// Bytes of the file are lost. `what` says which, and `rest` has the others.
    Incomplete {
        what: String,
        rest: Option<TempEntry<'a>>,
    },
    Failed(io::Error),
}

pub(super) struct Written<'a> {
    pub entry: Entry,
    pub is_selected: bool,
    pub data_len: u64,
    pub has_changed: bool,
    /// What it is to replace.
    pub replaces: Option<FileKind>,
    pub state: State<'a>,
}

impl Written<'_> {
    pub fn is_replacement(&self) -> bool {
        self.replaces.is_some() && matches!(self.state, State::Staged(_) | State::Begun)
    }
}

pub(super) struct FileWriter<'a> {
    target: &'a Target<'a>,
    folders: &'a Folders<'a>,
    /// The files that several batches write to.
    long_files: Mutex<HashMap<ArchivePathBuf, io::Result<Arc<OutputFile<'a>>>>>,
    unnamed_files: UnnamedFiles,
}

impl<'a> FileWriter<'a> {
    pub fn new(target: &'a Target<'a>, folders: &'a Folders<'a>) -> Self {
        Self {
            target,
            folders,
            long_files: Mutex::default(),
            unnamed_files: UnnamedFiles::default(),
        }
    }

    pub fn write(&self, Batch { items, plaintext }: Batch<'_>) -> Result<Vec<Written<'a>>> {
        let mut cursor = self.target.cursor();
        let mut written = Vec::with_capacity(items.len());
        for item in items {
            self.target.control.check()?;
            let data = item.data(plaintext.as_deref().map(Vec::as_slice));
            let mut replaces = None;
            let state = self.write_entry(&mut cursor, &item.entry, data, &mut replaces);
            let is_fatal = state.as_ref().is_err_and(affects_whole_medium);
            written.push(Written {
                is_selected: item.is_selected,
                data_len: data.map_or(0, |data| data.len() as u64),
                has_changed: item.entry.content().is_some_and(has_changed),
                entry: item.entry,
                replaces,
                state: state.unwrap_or_else(State::Failed),
            });
            if is_fatal {
                // The run ends when this entry's turn comes, so that those before it are counted.
                break;
            }
        }
        Ok(written)
    }

    /// Hands over a long file, once no batch will write to it any more.
    pub fn take_long_file(&self, path: &ArchivePath) -> Option<io::Result<OutputFile<'a>>> {
        let is_in_use = || io::Error::other("the set holds this path twice");
        let shared = self.long_files.lock().remove(path)?;
        Some(shared.and_then(|file| Arc::into_inner(file).ok_or_else(is_in_use)))
    }

    fn write_entry(
        &self,
        cursor: &mut DirCursor<&Dir>,
        entry: &Entry,
        data: Option<&[u8]>,
        existing: &mut Option<FileKind>,
    ) -> io::Result<State<'a>> {
        let path = &entry.path;
        if entry.kind == EntryKind::Directory {
            return self.folders.open(cursor, path).map(|_| State::Begun);
        }
        let dir = self.folders.open(cursor, path.parent())?;
        let is_in_new_folder = self.folders.is_new(path.parent());
        if !is_in_new_folder {
            *existing = self.target.in_use.kind_of(dir, path.name())?;
        }
        if existing.is_some() && self.target.if_exists != IfExists::Replace {
            return Ok(State::Exists);
        }
        let Some(data) = data else { return Ok(State::SegmentLost) };
        // An older folder may hold a killed run's temporary file, which only its namesake replaces.
        if is_in_new_folder && self.unnamed_files.try_restore(self.target, dir, entry, data) {
            return Ok(State::Published);
        }
        let mut temp_entry = match &entry.kind {
            EntryKind::Directory | EntryKind::HardLink(_) => return Ok(State::Begun),
            EntryKind::File(content) if content.is_whole() => {
                let file = OutputFile::create(self.target, dir, path)?;
                file.write(content, data)?;
                file.finish(final_size(content), entry)?
            }
            EntryKind::File(content) => {
                return self.long_file(dir, path)?.write(content, data).map(|()| State::Begun);
            }
            _ => match self.create_special(dir, entry)? {
                Some(temp_entry) => temp_entry,
                None => return Ok(State::Unsupported),
            },
        };
        if existing.is_some() {
            return Ok(State::Staged(temp_entry));
        }
        temp_entry.publish(dir, path.name()).map(|()| State::Published)
    }

    fn long_file(&self, dir: &Dir, path: &ArchivePath) -> io::Result<Arc<OutputFile<'a>>> {
        let create = || OutputFile::create(self.target, dir, path).map(Arc::new);
        let mut long_files = self.long_files.lock();
        let file = long_files.entry(path.to_owned()).or_insert_with(create);
        file.as_ref().map(Arc::clone).map_err(error::copy)
    }

    /// Makes a symbolic link, a pipe or a device. `None` if the target cannot hold one.
    fn create_special(&self, dir: &Dir, entry: &Entry) -> io::Result<Option<TempEntry<'a>>> {
        let make = |name: &[u8]| match &entry.kind {
            EntryKind::Symlink(link_target) => dir.symlink(link_target, name),
            // Asked for a pipe, exFAT's driver makes a plain file and reports a broken disk.
            _ if !self.folders.capabilities_in(entry.path.parent()).has_modes => {
                Err(io::ErrorKind::Unsupported.into())
            }
            kind => dir.make_node(name, file_kind(kind)),
        };
        match TempEntry::create(self.target, dir, &entry.path, make) {
            Ok((temp_entry, ())) => {
                metadata::apply_to_new(self.target, Node::Named(dir, &temp_entry.name), entry);
                Ok(Some(temp_entry))
            }
            Err(cause) if self.target.cannot_hold(&cause) => {
                let is_symlink = matches!(entry.kind, EntryKind::Symlink(_));
                let unrestored = if is_symlink { Unrestored::Symlink } else { Unrestored::Special };
                self.target.metadata_warnings.add(unrestored, &entry.path, cause);
                Ok(None)
            }
            Err(cause) => Err(cause),
        }
    }
}
