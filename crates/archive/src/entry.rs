//! The files, folders and links in a set, as callers see them.

use std::path::PathBuf;

use tercet_format::{Content, EntryKind as Stored, Metadata, ReadStatus};
use tercet_platform::path::from_bytes;
use tercet_platform::types::{DeviceNumber, FileKind};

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
    /// A hard link to an earlier entry.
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
    /// Where it restores, relative to the target. It can hold any bytes: [`escape`](tercet_text::escape)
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

impl EntryKind {
    pub(crate) fn of(kind: &Stored) -> Self {
        match kind {
            Stored::File(_) => Self::File,
            Stored::Directory => Self::Directory,
            Stored::Symlink(_) => Self::Symlink,
            Stored::HardLink(_) => Self::HardLink,
            Stored::Fifo => Self::Fifo,
            Stored::CharDevice(..) => Self::CharDevice,
            Stored::BlockDevice(..) => Self::BlockDevice,
        }
    }
}

pub(crate) fn to_path(bytes: &[u8]) -> PathBuf {
    from_bytes(bytes).into()
}

/// What an entry is on disk. A hard link counts as a regular file, whatever it points to.
pub(crate) fn file_kind(kind: &Stored) -> FileKind {
    match *kind {
        Stored::File(_) | Stored::HardLink(_) => FileKind::File,
        Stored::Directory => FileKind::Directory,
        Stored::Symlink(_) => FileKind::Symlink,
        Stored::Fifo => FileKind::Fifo,
        Stored::CharDevice(major, minor) => FileKind::CharDevice(DeviceNumber { major, minor }),
        Stored::BlockDevice(major, minor) => FileKind::BlockDevice(DeviceNumber { major, minor }),
    }
}

impl Entry {
    pub(crate) fn of(entry: tercet_format::Entry) -> Self {
        let Metadata { mode, uid, gid, mtime, mtime_nanos, .. } = entry.metadata;
        Self {
            path: to_path(&entry.path),
            kind: EntryKind::of(&entry.kind),
            size: entry.content().map_or(0, |content| content.size),
            mode,
            uid,
            gid,
            mtime,
            mtime_nanos,
            target: match &entry.kind {
                Stored::Symlink(text) => Some(to_path(text)),
                Stored::HardLink(path) => Some(to_path(path)),
                _ => None,
            },
            changed: false,
            incomplete: false,
        }
    }

    pub(crate) fn add_status(&mut self, status: Option<ReadStatus>) {
        self.changed |= matches!(status, Some(ReadStatus::Changed | ReadStatus::Shrank(_)));
        self.incomplete |= status == Some(ReadStatus::Unreadable);
        if let Some(ReadStatus::Shrank(size)) = status {
            self.size = self.size.min(size);
        }
    }
}

/// A stream is listed and restored as a file with the set's name.
pub(crate) fn stream_entry(name: &[u8]) -> tercet_format::Entry {
    let content =
        Content { size: 0, start: 0, end: 0, status: ReadStatus::Steady, extents: Vec::new() };
    tercet_format::Entry {
        path: name.into(),
        metadata: Metadata::default(),
        linked: false,
        kind: Stored::File(content),
    }
}
