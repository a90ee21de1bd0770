//! One line of an index: a path as it stood from one run on.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::ByteBuf;

use crate::error::{Error, Result, require};
use crate::index::text::{Digest, Text, is_default, text};
use crate::index::{MAX_LINE_LEN, append_line};
use crate::limits::MAX_PIECES;
use crate::path::{ArchivePath, ArchivePathBuf};
use crate::table::{Content, Entry, EntryKind, Metadata, ReadStatus, Xattr};

/// What a version is. Each name of a hard-linked file is a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A regular file.
    #[default]
    File,
    /// A folder.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A named pipe.
    Fifo,
    /// A character device.
    CharDev,
    /// A block device.
    BlockDev,
}

/// The fields of the JSON object. Those that are empty, zero or false are left out where they can be.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    /// Where it restores.
    #[serde(serialize_with = "text")]
    pub path: ArchivePathBuf,
    /// What it is.
    #[serde(rename = "type")]
    pub kind: Kind,
    /// A symbolic link's text.
    #[serde(default, skip_serializing_if = "is_default", serialize_with = "text")]
    pub target: ArchivePathBuf,
    /// A device's major and minor number.
    #[serde(default, skip_serializing_if = "is_default")]
    pub device: [u32; 2],
    /// The twelve permission bits.
    pub mode: u32,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The time of the last change of content, in seconds since 1970.
    pub mtime: i64,
    /// The nanoseconds past `mtime`.
    pub nanos: u32,
    /// Extended attributes, sorted by name.
    #[serde(default, skip_serializing_if = "is_default")]
    #[serde(serialize_with = "write_xattrs", deserialize_with = "read_xattrs")]
    pub xattrs: Vec<Xattr>,
    /// A file's length.
    #[serde(default, skip_serializing_if = "is_default")]
    pub size: u64,
    /// The hash of a file's content. `None` if it is empty, or changed while it was read.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sha256: Option<Digest>,
    /// Whether the file changed while it was read.
    #[serde(default, skip_serializing_if = "is_default")]
    pub changed: bool,
    /// The same for all names of one file, if it has several. Otherwise 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub link: u64,
    /// A hash of the file's inode number and change time. 0 if those cannot be trusted.
    #[serde(default, skip_serializing_if = "is_default")]
    pub stamp: u32,
    /// The number of the set whose run found it.
    pub added: u32,
    /// The set that holds its content, if that is not `added`. Otherwise 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub set: u32,
    /// Its path in that set, if that is not `path`.
    #[serde(default, skip_serializing_if = "is_default", serialize_with = "text")]
    pub from: ArchivePathBuf,
    /// For each piece, the first and last volume with its content. Empty if all are volume 1.
    #[serde(default, skip_serializing_if = "is_default")]
    pub volumes: Vec<[u32; 2]>,
    /// The set whose run first found it gone. Otherwise 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub gone: u32,
    /// Whether that run found it under another path.
    #[serde(default, skip_serializing_if = "is_default")]
    pub moved: bool,
}

fn write_xattrs<S: Serializer>(xattrs: &[Xattr], out: S) -> std::result::Result<S::Ok, S::Error> {
    out.collect_seq(xattrs.iter().map(|it| [Text(&it.name), Text(&it.value)]))
}

fn read_xattrs<'de, D: Deserializer<'de>>(input: D) -> std::result::Result<Vec<Xattr>, D::Error> {
    let pairs = Vec::<[ByteBuf; 2]>::deserialize(input)?.into_iter();
    Ok(pairs
        .map(|[name, value]| Xattr { name: name.into_vec(), value: value.into_vec() })
        .collect())
}

impl Version {
    /// An entry's path, kind, size and metadata. A hard link gives an empty file.
    pub fn of(Entry { path, metadata, kind, .. }: Entry, added: u32) -> Self {
        let Metadata { mode, uid, gid, mtime, mtime_nanos: nanos, xattrs } = metadata;
        let version = Self { path, mode, uid, gid, mtime, nanos, xattrs, added, ..Self::default() };
        match kind {
            EntryKind::File(content) => Self { size: content.size, ..version },
            EntryKind::HardLink(_) => version,
            EntryKind::Directory => Self { kind: Kind::Directory, ..version },
            EntryKind::Symlink(text) => {
                Self { kind: Kind::Symlink, target: text.into(), ..version }
            }
            EntryKind::Fifo => Self { kind: Kind::Fifo, ..version },
            EntryKind::CharDevice(major, minor) => {
                Self { kind: Kind::CharDev, device: [major, minor], ..version }
            }
            EntryKind::BlockDevice(major, minor) => {
                Self { kind: Kind::BlockDev, device: [major, minor], ..version }
            }
        }
    }

    /// A file is one segment, with no word of where its data is.
    pub fn entry(&self) -> Entry {
        let Self { mode, uid, gid, mtime, size, device: [major, minor], .. } = *self;
        let status = if self.changed { ReadStatus::Changed } else { ReadStatus::Steady };
        let kind = match self.kind {
            Kind::File => {
                EntryKind::File(Content { size, start: 0, end: size, status, extents: Vec::new() })
            }
            Kind::Directory => EntryKind::Directory,
            Kind::Symlink => EntryKind::Symlink(self.target.to_vec()),
            Kind::Fifo => EntryKind::Fifo,
            Kind::CharDev => EntryKind::CharDevice(major, minor),
            Kind::BlockDev => EntryKind::BlockDevice(major, minor),
        };
        let metadata = Metadata {
            mode,
            uid,
            gid,
            mtime,
            mtime_nanos: self.nanos,
            xattrs: self.xattrs.clone(),
        };
        Entry { path: self.path.clone(), metadata, linked: false, kind }
    }

    /// The set and the path that its content has there. `None` if it has no content.
    pub fn holder(&self) -> Option<(u32, &ArchivePath)> {
        let set = if self.set == 0 { self.added } else { self.set };
        (self.size > 0).then(|| (set, if self.from.is_empty() { &*self.path } else { &*self.from }))
    }

    /// Lets it have the content of `other`, where that is.
    pub fn refer_to(&mut self, other: &Self) {
        (self.size, self.sha256, self.changed) = (other.size, other.sha256, other.changed);
        self.volumes.clone_from(&other.volumes);
        let Some((set, path)) = other.holder() else { return };
        self.set = if set == self.added { 0 } else { set };
        self.from = if *path == *self.path { ArchivePathBuf::default() } else { path.to_owned() };
    }

    /// Whether the two have the same kind, size and metadata, and the same other names.
    pub fn looks_like(&self, other: &Self) -> bool {
        let plain = |it: &Self| {
            (it.kind, it.device, it.mode, it.uid, it.gid, it.mtime, it.nanos, it.size, it.link)
        };
        plain(self) == plain(other) && self.target == other.target && self.xattrs == other.xattrs
    }

    /// Adds its line to `out`.
    pub fn append_to(&self, out: &mut Vec<u8>) {
        append_line(self, out);
    }

    /// Reads and checks whole lines, of a series whose newest set is `last`.
    pub fn decode_all(lines: &[u8], last: u32) -> Result<Vec<Self>> {
        const NO_VERSION: Error = Error::Invalid("a line of the index is not a version");
        let mut versions: Vec<Self> = Vec::with_capacity(lines.len() / 128);
        for line in str::from_utf8(lines).map_err(|_| NO_VERSION)?.lines() {
            require(line.len() < MAX_LINE_LEN, "a line is longer than 16 MiB")?;
            let version: Self = serde_json::from_str(line).map_err(|_| NO_VERSION)?;
            version.validate(last)?;
            versions.last().map_or(Ok(()), |previous| version.validate_after(previous))?;
            versions.push(version);
        }
        Ok(versions)
    }

    /// Checks that it has a later path than `previous`, or is a later version of the same.
    pub fn validate_after(&self, previous: &Self) -> Result<()> {
        let order = self.path.order(&previous.path).then(self.added.cmp(&previous.added));
        require(order.is_gt(), "the index repeats a version, or is out of order")
    }

    fn validate(&self, last: u32) -> Result<()> {
        self.entry().validate()?;
        if !self.from.is_empty() {
            Entry::validate_path(&self.from)?;
        }
        require(
            self.size == 0 || self.kind == Kind::File,
            "something other than a file has a size",
        )?;
        require(self.size == 0 || self.changed || self.sha256.is_some(), "a file has no hash")?;
        require((1..=last).contains(&self.added) && self.set <= last, "a version names no set")?;
        require(
            self.gone == 0 || (self.added + 1..=last).contains(&self.gone),
            "a version is gone before it came",
        )?;
        let are_ranges = self.volumes.iter().all(|[first, last]| (1..=*last).contains(first));
        require(
            are_ranges && self.volumes.len() <= MAX_PIECES,
            "the volumes of a version are no ranges",
        )
    }
}
