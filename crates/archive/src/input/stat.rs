//! Turns what the file system says about one entry into an entry of a set.

use std::io;

use tercet_format::limits::MAX_XATTRS_LEN;
use tercet_format::{ArchivePath, Content, Entry, EntryKind, Metadata, ReadStatus, Xattr};
use tercet_platform::dir::Dir;
use tercet_platform::types::{FileId, FileKind, Stat, Timestamp};

use crate::input::inputs::{DirCache, Input};
use crate::left_out::{MIN_ROOM, is_reserved};

/// Changes whenever a file is written to or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ChangeKey {
    id: FileId,
    len: u64,
    modified: Timestamp,
    /// `None` where reading the file may move it.
    changed: Option<Timestamp>,
}

impl ChangeKey {
    pub fn of(stat: &Stat) -> Self {
        let changed = (!stat.is_placeholder).then_some(stat.changed);
        Self { id: stat.id, len: stat.len, modified: stat.modified, changed }
    }

    /// For an index: it differs after any later write. 0 if that is not sure, as the file was written
    /// to at or after the second `trusted_before`.
    pub fn stamp(self, trusted_before: i64) -> u32 {
        let Timestamp { seconds, nanos } = self.changed.unwrap_or(self.modified);
        let mut hasher = blake3::Hasher::new();
        hasher
            .update(&self.id.inode.to_le_bytes())
            .update(&seconds.to_le_bytes())
            .update(&nanos.to_le_bytes());
        let hash = hasher.finalize();
        let stamp = u32::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at]));
        if seconds < trusted_before { stamp.max(1) } else { 0 }
    }

    /// The ID does not count: FUSE and network file systems renumber files that have not changed.
    pub fn has_changed_since(self, earlier: Self) -> bool {
        Self { id: earlier.id, changed: earlier.changed.and(self.changed), ..self } != earlier
    }
}

pub(crate) struct SourceEntry<'a> {
    pub input: &'a Input,
    /// A regular file is one segment, with no extents yet. So is each further name of a file.
    pub entry: Entry,
    pub stat: Stat,
    /// Why the entry lacks its extended attributes.
    pub xattr_failure: Option<io::Error>,
}

impl SourceEntry<'_> {
    pub fn may_have_holes(&self) -> bool {
        self.stat.allocated < self.stat.len
    }

    pub fn has_other_names(&self) -> bool {
        self.stat.links > 1 && self.stat.kind != FileKind::Directory
    }

    /// Roughly what it adds to a set, with a file's bytes spread over its names.
    pub fn estimated_data_len(&self) -> u64 {
        let share = |file: &Content| file.size.min(self.stat.allocated) / self.stat.links.max(1);
        self.entry.content().map_or(0, share)
    }
}

impl<'a> DirCache<'a> {
    /// `None` unless a regular file has this path now.
    pub fn stat(&mut self, input: &'a Input, path: &ArchivePath) -> Option<SourceEntry<'a>> {
        let found = self.in_parent(input, path, |dir, name| stat_entry(input, dir, name, path));
        found.ok().flatten().filter(|found| found.stat.kind == FileKind::File)
    }
}

/// Describes `name` in `folder`, which has `path` in the set. A socket gives `None`.
pub(super) fn stat_entry<'a>(
    input: &'a Input,
    folder: &Dir,
    name: &[u8],
    path: &ArchivePath,
) -> io::Result<Option<SourceEntry<'a>>> {
    let stat = folder.stat(name)?;
    let kind = match stat.kind {
        FileKind::File => EntryKind::File(Content {
            size: stat.len,
            start: 0,
            end: stat.len,
            status: ReadStatus::Steady,
            extents: Vec::new(),
        }),
        FileKind::Directory => EntryKind::Directory,
        FileKind::Symlink => match folder.read_link(name)? {
            target if target.is_empty() => return Err(io::Error::other("the link has no target")),
            target => EntryKind::Symlink(target),
        },
        FileKind::Fifo => EntryKind::Fifo,
        FileKind::CharDevice(device) => EntryKind::CharDevice(device.major, device.minor),
        FileKind::BlockDevice(device) => EntryKind::BlockDevice(device.major, device.minor),
        FileKind::Socket => return Ok(None),
    };
    let mut metadata = Metadata {
        mode: stat.mode,
        uid: stat.uid,
        gid: stat.gid,
        mtime: stat.modified.seconds,
        mtime_nanos: stat.modified.nanos,
        xattrs: Vec::new(),
    };
    let mut xattr_failure = None;
    match folder.xattrs(name, &input.on_disk(path)) {
        Ok(xattrs) => {
            let xattrs = xattrs.into_iter().filter(|xattr| !is_reserved(&xattr.name));
            metadata.xattrs =
                xattrs.map(|xattr| Xattr { name: xattr.name, value: xattr.value }).collect();
        }
        Err(cause) => xattr_failure = Some(cause),
    }
    if metadata.xattrs_len() > MAX_XATTRS_LEN - MIN_ROOM {
        metadata.xattrs.clear();
        xattr_failure = Some(io::Error::other("together they are over 1 MiB"));
    }
    let entry = Entry { path: path.to_owned(), metadata, linked: false, kind };
    Ok(Some(SourceEntry { input, entry, stat, xattr_failure }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fetching_a_placeholder_is_no_change() {
        let local = tercet_platform::path::stat(".".as_ref()).unwrap();
        let fetched = Stat { changed: Timestamp { seconds: 1, nanos: 0 }, ..local };
        let has_changed =
            |earlier| ChangeKey::of(&fetched).has_changed_since(ChangeKey::of(&earlier));
        assert!(has_changed(local));
        assert!(!has_changed(Stat { is_placeholder: true, ..local }));
        assert!(has_changed(Stat { is_placeholder: true, len: local.len + 1, ..local }));
    }
}
