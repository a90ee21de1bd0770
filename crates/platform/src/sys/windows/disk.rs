//! Volumes, their free space and their disks.

use std::io;
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

use windows_sys::Win32::Storage::FileSystem::{
    FILE_READ_ATTRIBUTES, GetDiskFreeSpaceExW, GetVolumeInformationByHandleW,
    GetVolumeNameForVolumeMountPointW, GetVolumePathNameW, IOCTL_VOLUME_GET_VOLUME_DISK_EXTENTS,
};

use super::api::{self, check, from_wide, to_wide};
use super::dir::Dir;
use super::{path, prefix};
use crate::types::{FileSystem, Space};

const FAT_MAX_FILE_LEN: u64 = u32::MAX as u64;
const MAX_EXTENTS: usize = 64;

/// `path` is canonical.
pub fn file_system(path: &Path) -> io::Result<FileSystem> {
    let root = volume_root(path)?;
    let system_root = std::env::var_os("SystemRoot").and_then(|at| volume_root(at.as_ref()).ok());
    Ok(FileSystem {
        device: path::stat(path)?.id.device,
        is_root: system_root.as_ref() == Some(&root),
        max_file_len: is_fat(&root).then_some(FAT_MAX_FILE_LEN),
        mount_point: root,
    })
}

pub fn space(path: &Path) -> io::Result<Space> {
    // A quota is set for a folder, and the name of a share must end in a backslash.
    let folder = if path.is_dir() { prefix::verbatim(path)?.join("") } else { volume_root(path)? };
    let (folder, mut space) = (to_wide(folder), Space { available: 0, total: 0 });
    // SAFETY: the string ends in a zero, and the last result may be left out.
    check(unsafe {
        GetDiskFreeSpaceExW(folder.as_ptr(), &mut space.available, &mut space.total, null_mut())
    })?;
    Ok(space)
}

pub fn physical_disks(path: &Path) -> Vec<String> {
    let numbers = volume_root(path).and_then(|root| disk_numbers(&root)).unwrap_or_default();
    numbers.into_iter().map(|number| format!("PhysicalDrive{number}")).collect()
}

pub fn max_name_len(_: &Dir) -> Option<usize> {
    None
}

/// Such as `E:\` or `\\server\share\`.
fn volume_root(path: &Path) -> io::Result<PathBuf> {
    let path = to_wide(prefix::verbatim(path)?);
    let mut root = vec![0; path.len() + 260];
    // SAFETY: the string ends in a zero, and the buffer is as long as is stated.
    check(unsafe { GetVolumePathNameW(path.as_ptr(), root.as_mut_ptr(), root.len() as u32) })?;
    Ok(prefix::plain(from_wide(&root).into()).join(""))
}

fn is_fat(root: &Path) -> bool {
    let Ok(root) = api::open(root, FILE_READ_ATTRIBUTES) else { return false };
    let mut name = [0; 64];
    let (buffer, len, none) = (name.as_mut_ptr(), name.len() as u32, null_mut());
    // SAFETY: the handle is open, the buffer is as long as is stated, and the other results may be
    // left out.
    let outcome = check(unsafe {
        GetVolumeInformationByHandleW(
            root.as_raw_handle(),
            null_mut(),
            0,
            none,
            none,
            none,
            buffer,
            len,
        )
    });
    outcome.is_ok() && from_wide(&name).as_encoded_bytes().starts_with(b"FAT")
}

fn disk_numbers(root: &Path) -> io::Result<Vec<u32>> {
    let (root, mut name) = (to_wide(root), [0; 64]);
    // SAFETY: the string ends in a zero, and the buffer is as long as is stated.
    check(unsafe {
        GetVolumeNameForVolumeMountPointW(root.as_ptr(), name.as_mut_ptr(), name.len() as u32)
    })?;
    // With its backslash the name would open the volume's top folder, and not the volume.
    let name = from_wide(&name).to_string_lossy().trim_end_matches('\\').to_owned();
    let volume = api::open(name.as_ref(), 0)?;
    // VOLUME_DISK_EXTENTS: a count, then a disk number, an offset and a length for each extent.
    let mut words = [0; 1 + 3 * MAX_EXTENTS];
    api::control(&volume, IOCTL_VOLUME_GET_VOLUME_DISK_EXTENTS, &[], &mut words)?;
    let count = words[0] as u32 as usize;
    Ok(words[1..].chunks(3).take(count).map(|extent| extent[0] as u32).collect())
}
