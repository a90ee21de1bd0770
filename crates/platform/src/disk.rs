//! Which file system and which disks hold a path, and how much room there is.

use std::io;
use std::path::Path;

use crate::path;
use crate::sys;
use crate::types::FileSystem;

/// The file system that holds `path`, which must exist.
pub fn file_system(path: &Path) -> io::Result<FileSystem> {
    sys::file_system(&path::canonicalize(path)?)
}

/// Whether `path` is the top folder of a mounted file system.
pub fn is_mount_point(path: &Path) -> io::Result<bool> {
    let path = path::canonicalize(path)?;
    Ok(sys::file_system(&path)?.mount_point == path)
}

/// The size of the file system that holds `path`.
pub use sys::space;

/// The system's names for the whole disks under `path`, sorted: `sda`, `disk2`, `PhysicalDrive1`.
///
/// Two partitions of one disk give the same name, and RAID or LVM may give several. The list is
/// empty where the system does not tell, as for a network share.
pub fn physical_disks(path: &Path) -> Vec<String> {
    let path = path::canonicalize(path);
    let mut disks = path.map(|path| sys::physical_disks(&path)).unwrap_or_default();
    disks.sort_unstable();
    disks.dedup();
    disks
}
