//! The calls that differ between systems. Linux is the one that is built so far.

use std::ffi::OsStr;
use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use rustix::fs::{self, Advice, AtFlags, FileType, Mode, OFlags, RenameFlags, SeekFrom};
use rustix::io::{Errno, Result};

const EVICTION_REACH: u64 = 256 << 20;

/// Opens a folder without needing the right to list it.
pub(crate) const SEARCH: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// Opens whatever has the name by now without following it, waiting or gaining a terminal.
pub(crate) const READ: OFlags =
    OFlags::NOFOLLOW.union(OFlags::NONBLOCK).union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

/// A short path to `name` in an open folder, for the calls that take nothing but paths.
pub(crate) fn path_through(folder: BorrowedFd<'_>, name: &[u8]) -> PathBuf {
    PathBuf::from(format!("/proc/self/fd/{}", folder.as_raw_fd())).join(OsStr::from_bytes(name))
}

/// The first run of data within `range`. A file system that cannot tell has no holes.
pub(crate) fn next_data(file: &File, range: Range<u64>) -> Option<Range<u64>> {
    let start = match fs::seek(file, SeekFrom::Data(range.start)) {
        Ok(start) => start.max(range.start),
        Err(Errno::NXIO) => return None,
        Err(_) => range.start,
    };
    let end = fs::seek(file, SeekFrom::Hole(start)).ok().filter(|end| *end > start);
    (start < range.end).then(|| start..end.map_or(range.end, |end| end.min(range.end)))
}

/// Starts writing a range to the disk, so that the last sync has little left to wait for, and evicts
/// what has arrived there before it. A long file then cycles through the same few pages, which is
/// faster than fresh ones and spares the cache of other programs.
pub(crate) fn start_write_back(file: &File, offset: u64, len: u64) {
    // Linux flushes dirty pages on this advice, and drops only clean ones. It is only advice.
    let start = offset.saturating_sub(EVICTION_REACH);
    let _ = fs::fadvise(file, start, (offset + len - start).try_into().ok(), Advice::DontNeed);
}

/// Makes everything on the file's file system durable, and reports failed write-back.
pub(crate) fn sync_file_system(file: impl AsFd) -> Result<()> {
    fs::syncfs(file)
}

/// Renames within a folder, and fails if `to` exists.
pub(crate) fn rename_if_free(folder: BorrowedFd<'_>, from: &[u8], to: &[u8]) -> Result<()> {
    match fs::renameat_with(folder, from, folder, to, RenameFlags::NOREPLACE) {
        // FUSE and network file systems lack the flag, so there a look has to do.
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {
            match fs::statat(folder, to, AtFlags::SYMLINK_NOFOLLOW) {
                Ok(_) => Err(Errno::EXIST),
                Err(Errno::NOENT) => fs::renameat(folder, from, folder, to),
                Err(other) => Err(other),
            }
        }
        result => result,
    }
}

/// Makes a FIFO or a device node that only its owner can use.
pub(crate) fn make_node(
    folder: BorrowedFd<'_>,
    name: &[u8],
    file_type: FileType,
    (major, minor): (u32, u32),
) -> Result<()> {
    fs::mknodat(folder, name, file_type, Mode::RUSR | Mode::WUSR, fs::makedev(major, minor))
}

/// Changes the mode of `name`, and never that of something it links to.
pub(crate) fn chmod_no_follow(folder: BorrowedFd<'_>, name: &[u8], mode: Mode) -> Result<()> {
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let node = fs::openat(folder, name, flags, Mode::empty())?;
    if FileType::from_raw_mode(fs::fstat(&node)?.st_mode) == FileType::Symlink {
        return Err(Errno::LOOP);
    }
    fs::chmod(format!("/proc/self/fd/{}", node.as_raw_fd()), mode)
}
