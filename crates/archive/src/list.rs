//! Lists a set from its catalogue, without reading its shards.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use tercet_format::{EntryKind as Stored, ReadStatus};

use crate::read::{Catalogue, Indexed};
use crate::{Error, ErrorKind, Result, Set};

/// What an [`Entry`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryKind {
    /// A regular file.
    File,
    /// The set's one stream. It has no mode, owner or time.
    Stream,
    /// A folder.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A further name of an earlier entry.
    HardLink,
    /// A named pipe.
    Fifo,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
}

/// One thing in a set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Where it restores, relative to the target. It can hold any bytes: [`escape`](crate::escape)
    /// it for a terminal.
    pub path: PathBuf,
    /// What it is.
    pub kind: EntryKind,
    /// The length of a file or stream; otherwise 0.
    pub size: u64,
    /// The twelve permission bits.
    pub mode: u32,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// When it was last modified, in seconds since 1970.
    pub mtime: i64,
    /// The nanoseconds past `mtime`.
    pub mtime_nanos: u32,
    /// What a symbolic or hard link points to.
    pub target: Option<PathBuf>,
    /// Whether the file changed while it was packed.
    pub changed: bool,
    /// Whether a part of the file could not be read when it was packed.
    pub incomplete: bool,
}

fn to_path(bytes: Vec<u8>) -> PathBuf {
    OsString::from_vec(bytes).into()
}

impl Entry {
    fn of(entry: tercet_format::Entry) -> Self {
        let (kind, size, target) = match entry.kind {
            Stored::File(content) => (EntryKind::File, content.size, None),
            Stored::Directory => (EntryKind::Directory, 0, None),
            Stored::Symlink(text) => (EntryKind::Symlink, 0, Some(to_path(text))),
            Stored::HardLink(path) => (EntryKind::HardLink, 0, Some(to_path(path))),
            Stored::Fifo => (EntryKind::Fifo, 0, None),
            Stored::CharDevice(..) => (EntryKind::CharDevice, 0, None),
            Stored::BlockDevice(..) => (EntryKind::BlockDevice, 0, None),
        };
        let tercet_format::Metadata { mode, uid, gid, mtime, mtime_nanos, .. } = entry.metadata;
        let (path, changed, incomplete) = (to_path(entry.path), false, false);
        Self { path, kind, size, mode, uid, gid, mtime, mtime_nanos, target, changed, incomplete }
    }

    fn note(&mut self, status: Option<ReadStatus>) {
        self.changed |= matches!(status, Some(ReadStatus::Changed | ReadStatus::Shrank(_)));
        self.incomplete |= status == Some(ReadStatus::Unreadable);
        if let Some(ReadStatus::Shrank(size)) = status {
            self.size = self.size.min(size);
        }
    }
}

impl Set {
    /// Calls `visit` for every entry, each folder before its contents.
    ///
    /// # Errors
    ///
    /// `visit` fails, the set cannot be opened, or some names are lost. All the others have then
    /// been visited.
    pub fn list(&self, mut visit: impl FnMut(&Entry) -> io::Result<()>) -> Result<()> {
        let mut visit =
            |entry: Entry| visit(&entry).map_err(|cause| Error::io("write", "the list", cause));
        let reading = self.reading()?;
        let end = reading.end()?;
        let mut is_whole = true;
        if self.is_stream(end)? {
            let stream = crate::unpack::stream_entry(&self.holdings.blueprint.params.name);
            let size = end.map_or(0, |end| end.totals.data_len);
            visit(Entry { kind: EntryKind::Stream, size, ..Entry::of(stream) })?;
            is_whole = end.is_some();
        } else {
            let (mut catalogue, mut current) = (Catalogue::new(&reading, end), None::<Entry>);
            while let Some(indexed) = catalogue.next()? {
                let Indexed::Shard(shard) = indexed else {
                    is_whole = false;
                    continue;
                };
                for stored in shard.table.entries {
                    let status = stored.content().map(|content| content.status);
                    let entry = Entry::of(stored);
                    current
                        .take_if(|current| current.path != entry.path)
                        .map_or(Ok(()), &mut visit)?;
                    current.get_or_insert(entry).note(status);
                }
            }
            current.map_or(Ok(()), &mut visit)?;
        }
        reading.fetcher.tell_faults(&self.control);
        let message = "the list is incomplete, as part of the set is beyond mending; name more \
                       pieces or copies as sources";
        is_whole.then_some(()).ok_or_else(|| Error::new(ErrorKind::DataLost, message))
    }
}
