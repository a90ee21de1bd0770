//! The files, folders and links in a set, as callers see them.

use std::ffi::OsString;
use std::path::PathBuf;

use tercet_format::index::{Header, Version};
use tercet_format::{Content, EntryKind as StoredKind, Metadata, ReadStatus};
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
    /// Its extended attributes, which include ACLs: each name with its value.
    pub xattrs: Vec<(OsString, Vec<u8>)>,
    /// The SHA-256 of a file, a stream or a hard link to a file, with [`ListOptions::checksums`](crate::ListOptions::checksums).
    pub sha256: Option<[u8; 32]>,
    /// The volumes of all pieces that hold its data, with [`ListOptions::volumes`](crate::ListOptions::volumes):
    /// the labels of their media, or else their file names.
    pub volumes: Vec<String>,
    /// Where it stands in its series, if it comes from one.
    pub history: Option<History>,
}

/// One version of a path in a series. The numbers are those of its sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct History {
    /// The set whose run found it.
    pub added: u32,
    /// The set whose run first found it gone.
    pub gone: Option<u32>,
    /// Whether that run found it under another path.
    pub moved: bool,
    /// The set that holds its content, if it has any.
    pub held_by: Option<u32>,
    /// Whether that set was given up as lost.
    pub is_lost: bool,
}

impl History {
    pub(crate) fn of(version: &Version, header: &Header) -> Self {
        let (gone, held_by) =
            (Some(version.gone).filter(|it| *it > 0), version.holder().map(|(set, _)| set));
        Self {
            added: version.added,
            gone,
            moved: version.moved,
            held_by,
            is_lost: held_by.is_some_and(|it| header.is_lost(it)),
        }
    }
}

impl EntryKind {
    pub(crate) fn of(kind: &StoredKind) -> Self {
        match kind {
            StoredKind::File(_) => Self::File,
            StoredKind::Directory => Self::Directory,
            StoredKind::Symlink(_) => Self::Symlink,
            StoredKind::HardLink(_) => Self::HardLink,
            StoredKind::Fifo => Self::Fifo,
            StoredKind::CharDevice(..) => Self::CharDevice,
            StoredKind::BlockDevice(..) => Self::BlockDevice,
        }
    }
}

pub(crate) fn to_path(bytes: &[u8]) -> PathBuf {
    from_bytes(bytes).into()
}

/// What an entry is on disk. A hard link counts as a regular file, whatever it points to.
pub(crate) fn file_kind(kind: &StoredKind) -> FileKind {
    match *kind {
        StoredKind::File(_) | StoredKind::HardLink(_) => FileKind::File,
        StoredKind::Directory => FileKind::Directory,
        StoredKind::Symlink(_) => FileKind::Symlink,
        StoredKind::Fifo => FileKind::Fifo,
        StoredKind::CharDevice(major, minor) => FileKind::CharDevice(DeviceNumber { major, minor }),
        StoredKind::BlockDevice(major, minor) => {
            FileKind::BlockDevice(DeviceNumber { major, minor })
        }
    }
}

impl Entry {
    pub(crate) fn of(entry: tercet_format::Entry) -> Self {
        let Metadata { mode, uid, gid, mtime, mtime_nanos, xattrs } = entry.metadata;
        let size = if let StoredKind::File(content) = &entry.kind { content.size } else { 0 };
        Self {
            path: to_path(&entry.path),
            kind: EntryKind::of(&entry.kind),
            size,
            mode,
            uid,
            gid,
            mtime,
            mtime_nanos,
            target: match &entry.kind {
                StoredKind::Symlink(text) => Some(to_path(text)),
                StoredKind::HardLink(path) => Some(to_path(path)),
                _ => None,
            },
            sha256: None,
            volumes: Vec::new(),
            history: None,
            changed: false,
            incomplete: false,
            xattrs: xattrs.into_iter().map(|it| (from_bytes(&it.name), it.value)).collect(),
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
        kind: StoredKind::File(content),
    }
}

/// What a hole reads as.
pub(crate) static ZEROS: [u8; 128 << 10] = [0; 128 << 10];

/// The offset in the file and the bytes of each extent.
pub(crate) fn extents<'d>(
    content: &Content,
    mut data: &'d [u8],
) -> impl Iterator<Item = (u64, &'d [u8])> {
    content
        .extents
        .iter()
        .map_while(move |extent| Some((extent.offset, data.split_off(..extent.len as usize)?)))
}

/// Whether this is the index of a series, which readers hide.
pub(crate) fn is_index(entry: &tercet_format::Entry) -> bool {
    entry.metadata.xattrs.iter().any(|xattr| xattr.name == tercet_format::index::ATTRIBUTE)
}
