//! What the file system says about one input entry.

use std::os::fd::BorrowedFd;

use rustix::fs::{self, AtFlags, FileType, Stat};
use rustix::io::{Errno, Result};
use tercet_format::limits::MAX_XATTRS_LEN;
use tercet_format::{Content, Entry, EntryKind, Metadata, ReadStatus};

use crate::ops::pack::inputs::Input;
use crate::tree::system;
use crate::tree::xattrs;

/// Longer paths may be more than the kernel takes.
const LONG_PATH: usize = 4000;

/// Changes whenever a file is written to or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ChangeKey {
    /// Device and inode.
    pub identity: (u64, u64),
    size: u64,
    times: [i64; 4],
}

// The types of these fields differ between processors.
#[allow(clippy::unnecessary_cast)]
impl ChangeKey {
    pub fn of(stat: &Stat) -> Self {
        let nanos = [stat.st_mtime_nsec as i64, stat.st_ctime_nsec as i64];
        Self {
            identity: (stat.st_dev as u64, stat.st_ino as u64),
            size: stat.st_size as u64,
            times: [stat.st_mtime as i64, nanos[0], stat.st_ctime as i64, nanos[1]],
        }
    }

    /// The inode does not count, as FUSE and network file systems renumber files that stand still.
    pub fn has_changed_since(self, earlier: Self) -> bool {
        (self.size, self.times) != (earlier.size, earlier.times)
    }
}

pub(super) struct SourceEntry<'a> {
    pub input: &'a Input,
    /// A regular file is one stretch, with no extents yet.
    pub entry: Entry,
    pub change_key: ChangeKey,
    pub names: u64,
    /// The bytes that it takes on disk.
    allocated: u64,
    /// Why the entry goes without its extended attributes.
    pub xattr_failure: Option<Errno>,
}

impl SourceEntry<'_> {
    pub fn may_have_holes(&self) -> bool {
        self.allocated < self.change_key.size
    }

    /// Roughly what it adds to a set, with a file's bytes spread over its names.
    pub fn data_len_guess(&self) -> u64 {
        self.entry.content().map_or(0, |file| file.size.min(self.allocated) / self.names.max(1))
    }
}

/// Examines `name` in `folder`, which is `path` in the set. A socket gives `None`.
#[allow(clippy::unnecessary_cast)]
pub(super) fn stat_entry<'a>(
    input: &'a Input,
    folder: BorrowedFd<'_>,
    name: &[u8],
    path: &[u8],
) -> Result<Option<SourceEntry<'a>>> {
    let stat = fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?;
    let change_key = ChangeKey::of(&stat);
    let (size, device) = (change_key.size, stat.st_rdev as fs::Dev);
    let kind = match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => {
            let (status, extents) = (ReadStatus::Steady, Vec::new());
            EntryKind::File(Content { size, start: 0, end: size, status, extents })
        }
        FileType::Directory => EntryKind::Directory,
        FileType::Symlink => match fs::readlinkat(folder, name, Vec::new())?.into_bytes() {
            text if text.is_empty() => return Err(Errno::INVAL),
            text => EntryKind::Symlink(text),
        },
        FileType::Fifo => EntryKind::Fifo,
        FileType::CharacterDevice => EntryKind::CharDevice(fs::major(device), fs::minor(device)),
        FileType::BlockDevice => EntryKind::BlockDevice(fs::major(device), fs::minor(device)),
        FileType::Socket | FileType::Unknown => return Ok(None),
    };
    let mut metadata = Metadata {
        mode: stat.st_mode as u32 & 0o7777,
        uid: stat.st_uid,
        gid: stat.st_gid,
        mtime: change_key.times[0],
        mtime_nanos: change_key.times[1].clamp(0, 999_999_999) as u32,
        xattrs: Vec::new(),
    };
    let on_disk = Some(input.on_disk(path)).filter(|path| path.as_os_str().len() < LONG_PATH);
    let read = xattrs::read(&on_disk.unwrap_or_else(|| system::path_through(folder, name)));
    let mut xattr_failure = read.map(|xattrs| metadata.xattrs = xattrs).err();
    if metadata.xattrs_len() > MAX_XATTRS_LEN {
        (metadata.xattrs, xattr_failure) = (Vec::new(), Some(Errno::TOOBIG));
    }
    Ok(Some(SourceEntry {
        input,
        names: if kind == EntryKind::Directory { 1 } else { stat.st_nlink as u64 },
        entry: Entry { path: path.into(), metadata, linked: false, kind },
        change_key,
        allocated: (stat.st_blocks as u64).saturating_mul(512),
        xattr_failure,
    }))
}
