//! File systems and their free space.

use std::io;
use std::path::Path;

use rustix::fs;

use super::dir::Dir;
pub use super::os::physical_disks;
use super::{os, path};
use crate::types::{FileSystem, Space};

const FAT_MAX_FILE_LEN: u64 = u32::MAX as u64;

/// `path` is canonical.
pub fn file_system(path: &Path) -> io::Result<FileSystem> {
    let device = path::stat(path)?.id.device;
    let is_on_it = |other: &Path| path::stat(other).is_ok_and(|stat| stat.id.device == device);
    let mount_point = path.ancestors().take_while(|ancestor| is_on_it(ancestor)).last();
    Ok(FileSystem {
        device,
        mount_point: mount_point.unwrap_or(path).into(),
        is_root: os::ROOT_FOLDERS.iter().any(|root| is_on_it(Path::new(root))),
        max_file_len: os::is_fat(path).then_some(FAT_MAX_FILE_LEN),
    })
}

pub fn space(path: &Path) -> io::Result<Space> {
    os::space(path)
}

pub fn max_name_len(dir: &Dir) -> Option<usize> {
    fs::fstatvfs(dir).ok()?.f_namemax.try_into().ok()
}
