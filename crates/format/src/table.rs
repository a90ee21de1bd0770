//! A shard's table: the entries whose contents, or a segment of them, the shard holds.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, require};
use crate::identity::is_component;
use crate::limits::{
    MAX_DEPTH, MAX_FILE_LEN, MAX_PATH_LEN, MAX_TABLE_LEN, MAX_XATTRS_LEN, SHARD_LEN,
};
use crate::path::ArchivePathBuf;
use crate::wire;

/// An extended attribute.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Xattr {
    /// Its name, with the namespace.
    #[serde(with = "serde_bytes")]
    pub name: Vec<u8>,
    /// Its value.
    #[serde(with = "serde_bytes")]
    pub value: Vec<u8>,
}

/// What the file system says about an entry.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Metadata {
    /// The twelve permission bits.
    pub mode: u32,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The time of the last change of content, in seconds since 1970.
    pub mtime: i64,
    /// The nanoseconds past `mtime`.
    pub mtime_nanos: u32,
    /// Extended attributes, sorted by name.
    pub xattrs: Vec<Xattr>,
}

impl Metadata {
    /// The encoded length of the attributes.
    pub fn xattrs_len(&self) -> usize {
        self.xattrs.iter().map(|xattr| 16 + xattr.name.len() + xattr.value.len()).sum()
    }
}

/// A run of a file's bytes that the shard holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Extent {
    /// Where it starts in the file.
    pub offset: u64,
    /// Its length.
    pub len: u32,
}

/// How reading a segment of a file went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ReadStatus {
    /// The file did not change.
    Steady,
    /// The file changed while it was read.
    Changed,
    /// The file ended early, at this offset.
    Shrank(u64),
    /// The segment could not be read, and its bytes are unknown.
    Unreadable,
}

/// One shard's segment of a regular file. What no extent covers is a hole.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Content {
    /// The size of the whole file.
    pub size: u64,
    /// Where the segment starts in the file.
    pub start: u64,
    /// Where it ends.
    pub end: u64,
    /// How reading it went.
    pub status: ReadStatus,
    /// Its data, in order.
    pub extents: Vec<Extent>,
}

impl Content {
    /// Whether no segment follows.
    pub fn is_last(&self) -> bool {
        self.end == self.size
    }

    /// Whether the segment is the whole file.
    pub fn is_whole(&self) -> bool {
        self.start == 0 && self.is_last()
    }

    fn validate(&self) -> Result<()> {
        let mut reached = self.start;
        for extent in &self.extents {
            require(extent.offset >= reached && extent.len > 0, "extents overlap or are empty")?;
            reached = extent.offset.saturating_add(extent.len.into());
        }
        if let ReadStatus::Shrank(size) = self.status {
            require((reached..self.end).contains(&size), "a file ends outside its segment")?;
        }
        let nested = reached <= self.end && self.end <= self.size && self.size <= MAX_FILE_LEN;
        require(nested, "a segment lies outside its file")
    }
}

/// What an entry is.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum EntryKind {
    /// A regular file.
    File(Content),
    /// A folder.
    Directory,
    /// A symbolic link, with its text.
    Symlink(#[serde(with = "serde_bytes")] Vec<u8>),
    /// A hard link to the earlier entry with this path.
    HardLink(ArchivePathBuf),
    /// A named pipe.
    Fifo,
    /// A character device, with its major and minor number.
    CharDevice(u32, u32),
    /// A block device, with its major and minor number.
    BlockDevice(u32, u32),
}

/// One file, folder, link or device, or one segment of a file that spans shards.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Entry {
    /// Its relative path, with `/` between components.
    pub path: ArchivePathBuf,
    /// Its metadata.
    pub metadata: Metadata,
    /// Whether hard links to it may follow.
    pub linked: bool,
    /// What it is.
    pub kind: EntryKind,
}

impl Entry {
    /// The segment, if this is a regular file.
    pub fn content(&self) -> Option<&Content> {
        match &self.kind {
            EntryKind::File(content) => Some(content),
            _ => None,
        }
    }

    /// The bytes that it takes in the shard's data.
    pub fn data_len(&self) -> u64 {
        let extents = self.content().map_or(&[][..], |content| &content.extents);
        extents.iter().map(|extent| u64::from(extent.len)).sum()
    }

    /// An upper bound on its length in a table.
    pub fn max_encoded_len(&self) -> usize {
        let varying = match &self.kind {
            EntryKind::File(content) => 12 * content.extents.len(),
            EntryKind::Symlink(text) => text.len(),
            EntryKind::HardLink(target) => target.len(),
            _ => 0,
        };
        96 + self.path.len() + self.metadata.xattrs_len() + varying
    }

    /// Checks that it may follow `previous`: it continues the same file, or has a later path.
    /// Paths compare name by name, so that a folder's contents follow it at once.
    pub fn validate_after(&self, previous: &Self) -> Result<()> {
        let continues = self.content().zip(previous.content()).is_some_and(|(this, before)| {
            self.path == previous.path && !before.is_last() && before.end <= this.start
        });
        let is_later = self.path.order(&previous.path).is_gt();
        require(continues || is_later, "paths repeat or are out of order")
    }

    /// Checks that `path` stays below the folder that it is relative to, within the limits.
    pub fn validate_path(path: &[u8]) -> Result<()> {
        require(path.len() <= MAX_PATH_LEN, "a path is longer than 32 KiB")?;
        let components = || path.split(|byte| *byte == b'/');
        require(components().all(is_component), "a path is absolute or has a part such as `..`")?;
        require(components().count() <= MAX_DEPTH, "a path is more than 4096 levels deep")
    }

    pub(crate) fn validate(&self) -> Result<()> {
        Self::validate_path(&self.path)?;
        let metadata = &self.metadata;
        require(metadata.mode <= 0o7777, "a mode has more than twelve bits")?;
        require(metadata.mtime_nanos < 1_000_000_000, "a time has too many nanoseconds")?;
        require(metadata.xattrs_len() <= MAX_XATTRS_LEN, "extended attributes exceed 1 MiB")?;
        match &self.kind {
            EntryKind::File(content) => content.validate(),
            EntryKind::HardLink(target) => Self::validate_path(target),
            EntryKind::Symlink(text) => {
                let is_plain = (1..=MAX_PATH_LEN).contains(&text.len()) && !text.contains(&0);
                require(is_plain, "a symbolic link is empty, too long or holds a zero byte")
            }
            _ => Ok(()),
        }
    }
}

/// The entries of one shard, in the order of their data.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Table {
    /// The entries.
    pub entries: Vec<Entry>,
}

impl Table {
    /// Completes a shard whose data is in `plain`, and returns the encoded table.
    pub fn append_to(&self, plain: &mut Vec<u8>) -> Vec<u8> {
        let mut encoded = Vec::new();
        wire::append(self, &mut encoded);
        plain.extend(&encoded);
        plain.extend((encoded.len() as u32).to_le_bytes());
        encoded
    }

    /// Decodes and checks the table at the end of a shard. The data starts the shard.
    pub fn from_shard(plain: &[u8]) -> Result<Self> {
        let does_not_fit = Error::Invalid("a table does not fit its shard");
        let (front, len) = plain.split_last_chunk::<4>().ok_or(does_not_fit.clone())?;
        let len = u32::from_le_bytes(*len) as usize;
        let data_len =
            front.len().checked_sub(len).filter(|_| len <= MAX_TABLE_LEN).ok_or(does_not_fit)?;
        let table: Self = wire::decode(&front[data_len..])?;
        table.validate()?;
        require(table.data_len() == data_len as u64, "the extents do not add up to the data")?;
        Ok(table)
    }

    /// The bytes of data in the shard.
    pub fn data_len(&self) -> u64 {
        self.entries.iter().map(Entry::data_len).sum()
    }

    pub(crate) fn validate(&self) -> Result<()> {
        for (index, entry) in self.entries.iter().enumerate() {
            entry.validate()?;
            if let Some(content) = entry.content() {
                let at_shard_edges = (content.start == 0 || index == 0)
                    && (content.is_last() || index + 1 == self.entries.len());
                require(at_shard_edges, "a file is interrupted inside a shard")?;
            }
        }
        self.entries.windows(2).try_for_each(|pair| pair[1].validate_after(&pair[0]))?;
        require(self.data_len() <= SHARD_LEN as u64, "a shard holds more than 4 MiB of data")
    }
}
