//! Controls the page cache.

use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;

use rustix::fs::{self, Advice};
use rustix::io::{Result, retry_on_intr};

use super::disks::device_node;
use super::file_systems::is_fuse;
use crate::types::Stat;

/// Linux cuts each piece of this advice to the device's read-ahead size, which is 128 KiB by default.
pub fn start_read_ahead(file: &File, range: Range<u64>) {
    const STEP: u64 = 128 << 10;
    for start in range.clone().step_by(STEP as usize) {
        advise(file, start..range.end.min(start + STEP), Advice::WillNeed);
    }
}

/// On this advice Linux starts writing the dirty pages, and drops only the clean ones.
pub fn start_write_back(file: &File, range: Range<u64>) {
    advise(file, range, Advice::DontNeed);
}

fn advise(file: &File, range: Range<u64>, advice: Advice) {
    // A length of zero would mean the whole rest of the file.
    if let Some(len) = NonZeroU64::new(range.end.saturating_sub(range.start)) {
        // Advice that is not taken costs only time.
        let _ = fs::fadvise(file, range.start, Some(len), advice);
    }
}

/// Evicts the whole file. Unlike `O_DIRECT`, this works on every file system and keeps read-ahead.
pub fn bypass_cache(file: &File, stat: &Stat) -> io::Result<()> {
    evict(file)?;
    // A FUSE driver such as ntfs-3g reads its device through a second cache. Only a user who may
    // read the device can evict that.
    if is_fuse(file)
        && let Some(device) = device_node(stat.id.device).and_then(|node| File::open(node).ok())
    {
        evict(&device)?;
    }
    Ok(())
}

fn evict(file: &File) -> Result<()> {
    // Dirty pages cannot be evicted. Read-only media refuse this call, and have none.
    let _ = fs::fdatasync(file);
    fs::fadvise(file, 0, None, Advice::DontNeed)
}

pub fn full_sync(file: &File) -> Result<()> {
    retry_on_intr(|| fs::fsync(file))
}

/// `syncfs` needs no help.
pub fn prepare_file_system_sync(_: &File) -> Result<()> {
    Ok(())
}

pub fn sync_file_system(dir: &File) -> Result<()> {
    fs::syncfs(dir)
}
