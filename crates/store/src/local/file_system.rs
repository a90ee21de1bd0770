//! What differs between file systems and operating systems: limits, and advice to the page cache.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::Medium;

const FAT_MAX_FILE_LEN: u64 = u32::MAX as u64;

pub(super) fn describe(folder: &Path) -> io::Result<Medium> {
    let folder = folder.canonicalize()?;
    let device = fs::metadata(&folder)?.dev();
    let mount_point = folder
        .ancestors()
        .take_while(|ancestor| fs::metadata(ancestor).is_ok_and(|found| found.dev() == device))
        .last();
    Ok(Medium {
        can_rename: true,
        max_file_len: system::is_fat(&folder).then_some(FAT_MAX_FILE_LEN),
        device: Some(device),
        mount_point: mount_point.map(Into::into),
    })
}

pub(super) use system::*;

#[cfg(target_os = "linux")]
mod system {
    use std::num::NonZeroU64;

    use rustix::fs::{Advice, fadvise, fstatfs, statfs};

    use super::{File, Path, Range};

    // The magic numbers of statfs(2).
    const EXT4: u32 = 0xef53;
    const FAT: u32 = 0x4d44;
    const TMPFS: u32 = 0x0102_1994;
    const XFS: u32 = 0x5846_5342;

    pub fn is_fat(folder: &Path) -> bool {
        statfs(folder).is_ok_and(|found| found.f_type as u32 == FAT)
    }

    /// Whether a reserved block is sure to take a later write. Copy-on-write, FUSE and network file
    /// systems make no such promise, and an unknown one may be any of those.
    pub fn honours_reservations(file: &File) -> bool {
        fstatfs(file).is_ok_and(|found| [EXT4, XFS, TMPFS].contains(&(found.f_type as u32)))
    }

    pub fn start_read_ahead(file: &File, range: Range<u64>) {
        advise(file, range, Advice::WillNeed);
    }

    /// Starts writing the dirty pages, without waiting for the result, and drops the clean ones.
    pub fn flush_from_cache(file: &File, range: Range<u64>) {
        advise(file, range, Advice::DontNeed);
    }

    fn advise(file: &File, range: Range<u64>, advice: Advice) {
        // A length of zero would mean the whole rest of the file.
        if let Some(len) = NonZeroU64::new(range.end.saturating_sub(range.start)) {
            // Advice that is not taken costs only time.
            let _ = fadvise(file, range.start, Some(len), advice);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{File, Path, Range};

    #[cfg(any(target_vendor = "apple", target_os = "freebsd"))]
    pub fn is_fat(folder: &Path) -> bool {
        rustix::fs::statfs(folder).is_ok_and(|found| {
            let name = found.f_fstypename.map(|byte| byte as u8);
            name.starts_with(b"msdos")
        })
    }

    #[cfg(not(any(target_vendor = "apple", target_os = "freebsd")))]
    pub fn is_fat(_: &Path) -> bool {
        false
    }

    // These systems are left to their own read-ahead and write-back.
    pub fn start_read_ahead(_: &File, _: Range<u64>) {}

    pub fn flush_from_cache(_: &File, _: Range<u64>) {}
}
