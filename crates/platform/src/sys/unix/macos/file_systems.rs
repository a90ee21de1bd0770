//! What depends on the type of file system, and which disk holds one.

use std::ffi::c_char;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use rustix::fs;
use rustix::io::Errno;

use crate::types::Space;

/// The system is on one volume, and `/Volumes` and the users' folders are on another.
pub const ROOT_FOLDERS: [&str; 2] = ["/", "/System/Volumes/Data"];

pub fn is_fat(path: &Path) -> bool {
    fs::statfs(path).is_ok_and(|found| text(&found.f_fstypename) == "msdos")
}

/// `rclone mount` uses macFUSE, or a local NFS server.
pub fn may_refuse_seeks(file: &File) -> bool {
    let name = fs::fstatfs(file).map(|found| text(&found.f_fstypename));
    name.is_ok_and(|name| name.contains("fuse") || name == "nfs")
}

pub fn honours_reservations(_: &File) -> bool {
    false
}

pub fn reserve(_: &File, _: Range<u64>) -> io::Result<()> {
    Err(Errno::NOTSUP.into())
}

/// Not with `statvfs`, whose counts have only 32 bits here.
pub fn space(path: &Path) -> io::Result<Space> {
    let found = fs::statfs(path)?;
    Ok(Space {
        available: found.f_bavail.saturating_mul(found.f_bsize.into()),
        total: found.f_blocks.saturating_mul(found.f_bsize.into()),
    })
}

/// `/dev/disk4s2` is on `disk4`. An APFS container counts as a disk of its own.
pub fn physical_disks(path: &Path) -> Vec<String> {
    let device = fs::statfs(path).map(|found| text(&found.f_mntfromname)).unwrap_or_default();
    let number = device.strip_prefix("/dev/disk").and_then(|rest| rest.split('s').next());
    number.map(|number| format!("disk{number}")).into_iter().collect()
}

fn text(field: &[c_char]) -> String {
    field.iter().take_while(|byte| **byte != 0).map(|byte| char::from(*byte as u8)).collect()
}
