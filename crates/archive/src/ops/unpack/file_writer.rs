//! Creates what one batch holds. This runs on the workers, with the batches in any order.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_format::{ArchivePath, ArchivePathBuf, Content, Entry, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::error::{self, affects_whole_medium};
use tercet_platform::metadata::Node;
use tercet_platform::types::FileKind;
use tercet_text::join_and;

use crate::diagnostics::error::Result;
use crate::dir_cursor::DirCursor;
use crate::entries::event::{Joined, UNKNOWN_SIZE, final_size};
use crate::entry::file_kind;
use crate::ops::unpack::IfExists;
use crate::ops::unpack::folders::Folders;
use crate::ops::unpack::metadata::{Unrestored, apply_to_new};
use crate::ops::unpack::output::{OutputFile, TempEntry, UnnamedFiles};
use crate::ops::unpack::target::Target;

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

    /// Bytes of the file are lost. `what` says which, and `rest` has the others.
    Incomplete {
        what: String,
        rest: Option<TempEntry<'a>>,
    },
    Failed(io::Error),
}

pub(super) struct Restoring<'a> {
    pub entry: Entry,
    pub is_selected: bool,
    pub data_len: u64,
    pub has_changed: bool,
    /// What it is to replace.
    pub replaces: Option<FileKind>,
    pub state: State<'a>,
}

impl Restoring<'_> {
    /// An error that the next file would meet too.
    pub fn fatal_error(&self) -> Option<&io::Error> {
        if let State::Failed(cause) = &self.state {
            Some(cause).filter(|it| affects_whole_medium(it))
        } else {
            None
        }
    }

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

    /// Writes an entry, or one segment of a file. `data` is `None` if that is lost.
    pub fn write(
        &self,
        cursor: &mut DirCursor<&Dir>,
        entry: Entry,
        is_selected: bool,
        data: Option<&[u8]>,
    ) -> Result<Restoring<'a>> {
        self.target.control.check()?;
        let mut replaces = None;
        let state =
            self.write_entry(cursor, &entry, data, &mut replaces).unwrap_or_else(State::Failed);
        Ok(Restoring { entry, is_selected, data_len: 0, has_changed: false, replaces, state })
    }

    /// Ends an entry once all its segments have been written.
    pub fn close(&self, mut file: Restoring<'a>, joined: &Joined) -> Result<Restoring<'a>> {
        (file.data_len, file.has_changed) = (joined.data_len, joined.has_changed);
        if joined.is_complete() && file.entry.content().is_none_or(Content::is_whole) {
            return Ok(file);
        }
        let output = self.long_files.lock().remove(&file.entry.path);
        if !matches!(file.state, State::Exists | State::Failed(_)) {
            let state =
                output.transpose().and_then(|output| finish_long_file(output, &file.entry, joined));
            file.state =
                self.target.stop_if_fatal(&file.entry.path, state)?.unwrap_or_else(State::Failed);
        }
        Ok(file)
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
        let Some(data) = data else { return Ok(State::Begun) };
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
            _ if !self
                .folders
                .capabilities_in(&mut self.target.cursor(), entry.path.parent())
                .has_modes =>
            {
                Err(io::ErrorKind::Unsupported.into())
            }
            kind => dir.make_node(name, file_kind(kind)),
        };
        match TempEntry::create(self.target, dir, &entry.path, make) {
            Ok((temp_entry, ())) => {
                apply_to_new(self.target, Node::Named(dir, &temp_entry.name), entry);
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

fn finish_long_file<'a>(
    output: Option<Arc<OutputFile<'a>>>,
    entry: &Entry,
    joined: &Joined,
) -> io::Result<State<'a>> {
    let cause = joined.cause_of_loss();
    let Some(output) = output.filter(|_| joined.is_complete() || joined.data_len > 0) else {
        let state = if joined.is_indexed { "not restored" } else { "lost" };
        return Ok(State::Incomplete { what: format!("is {state}: {cause}"), rest: None });
    };
    let output =
        Arc::into_inner(output).ok_or_else(|| io::Error::other("the set holds this path twice"))?;
    let temp_entry = output.finish(joined.size, entry)?;
    if joined.is_complete() {
        return Ok(State::Staged(temp_entry));
    }
    let what = format!("lacks bytes {} ({cause})", describe(&joined.missing));
    Ok(State::Incomplete { what, rest: Some(temp_entry) })
}

/// The first and last byte of each range, counted from 0.
fn describe(ranges: &[Range<u64>]) -> String {
    join_and(ranges.iter().map(|range| match range.end {
        UNKNOWN_SIZE => format!("from {} to its end", range.start),
        end => format!("{}-{}", range.start, end - 1),
    }))
}
