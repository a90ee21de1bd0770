//! Controls the file cache, and the cache in the drive.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr::null_mut;

use rustix::fs;
use rustix::io::{Errno, Result, retry_on_intr};

use crate::sys::unix::error::is_unsupported;
use crate::types::Stat;

const SYNC_VOLUME_FULLSYNC: i32 = 1;
const SYNC_VOLUME_WAIT: i32 = 2;

#[expect(unsafe_code)]
// SAFETY: this is the signature in <unistd.h>. The call takes no pointers.
unsafe extern "C" {
    safe fn fsync_volume_np(descriptor: i32, flags: i32) -> i32;
}

// macOS is left to its own read-ahead and write-back.
pub fn start_read_ahead(_: &File, _: Range<u64>) {}

pub fn start_write_back(_: &File, _: Range<u64>) {}

/// `F_NOCACHE` keeps new pages out of the cache, but reads still use those that are in it. These are
/// dropped through a mapping.
#[expect(unsafe_code)]
pub fn bypass_cache(file: &File, stat: &Stat) -> io::Result<()> {
    // Read-only media refuse this call, and have nothing to write.
    let _ = fs::fsync(file);
    fs::fcntl_nocache(file, true)?;
    let len = stat.len as usize;
    // SAFETY: the mapping is new, is never read or written, and is unmapped with its own length.
    unsafe {
        let start =
            libc::mmap(null_mut(), len, libc::PROT_READ, libc::MAP_SHARED, file.as_raw_fd(), 0);
        // An empty file cannot be mapped, nor can one on a file system that has no cache.
        if start != libc::MAP_FAILED {
            libc::msync(start, len, libc::MS_INVALIDATE);
            libc::munmap(start, len);
        }
    }
    Ok(())
}

/// A plain `fsync` leaves the data in the drive's cache. Network file systems have only that.
pub fn full_sync(file: &File) -> Result<()> {
    match retry_on_intr(|| fs::fcntl_fullfsync(file)) {
        Err(errno) if is_unsupported(errno) => retry_on_intr(|| fs::fsync(file)),
        outcome => outcome,
    }
}

/// Hands the file to the drive, and reports a failed write, which syncing the volume would not.
pub fn prepare_file_system_sync(file: &File) -> Result<()> {
    retry_on_intr(|| fs::fsync(file))
}

pub fn sync_file_system(dir: &File) -> Result<()> {
    // It returns the error number, and leaves `errno` alone.
    match fsync_volume_np(dir.as_raw_fd(), SYNC_VOLUME_FULLSYNC | SYNC_VOLUME_WAIT) {
        0 => Ok(()),
        code if is_unsupported(Errno::from_raw_os_error(code)) => Ok(()),
        code => Err(Errno::from_raw_os_error(code)),
    }
}
