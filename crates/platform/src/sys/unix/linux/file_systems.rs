//! What depends on the type of file system.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use rustix::fs::{self, FallocateFlags};

use crate::types::Space;

pub const ROOT_FOLDERS: [&str; 1] = ["/"];

// The magic numbers of statfs(2).
const EXT4: u32 = 0xef53;
const FAT: u32 = 0x4d44;
const FUSE: u32 = 0x6573_5546;
const TMPFS: u32 = 0x0102_1994;
const XFS: u32 = 0x5846_5342;

pub fn is_fat(path: &Path) -> bool {
    fs::statfs(path).is_ok_and(|found| found.f_type as u32 == FAT)
}

pub fn is_fuse(file: &File) -> bool {
    is_one_of(file, &[FUSE])
}

pub fn may_refuse_seeks(file: &File) -> bool {
    is_fuse(file)
}

pub fn honours_reservations(file: &File) -> bool {
    is_one_of(file, &[EXT4, XFS, TMPFS])
}

fn is_one_of(file: &File, types: &[u32]) -> bool {
    fs::fstatfs(file).is_ok_and(|found| types.contains(&(found.f_type as u32)))
}

pub fn reserve(file: &File, range: Range<u64>) -> io::Result<()> {
    Ok(fs::fallocate(file, FallocateFlags::empty(), range.start, range.end - range.start)?)
}

pub fn space(path: &Path) -> io::Result<Space> {
    let found = fs::statvfs(path)?;
    Ok(Space {
        available: found.f_bavail.saturating_mul(found.f_frsize),
        total: found.f_blocks.saturating_mul(found.f_frsize),
    })
}
