//! The mode and owner of a new file, so that it is no more open than the files of its set.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use tercet_format::names::{set_of_file, set_of_volume, volume_of_recovery};
use tercet_platform::dir::Dir;
use tercet_platform::metadata::{Node, copy_permissions};
use tercet_platform::path::{stat, to_bytes};

use crate::error::{Error, Result};
use crate::publish::place::{KnownPlace, local_folder};

pub(super) const PRIVATE: u32 = 0o600;

/// Whether only its owner may read one of these files.
pub(crate) fn is_private(mut paths: impl Iterator<Item = PathBuf>) -> bool {
    paths.any(|path| stat(&path).is_ok_and(|file| file.mode & 0o077 == 0))
}

/// Any volume in a local place, of the set that the file `name` belongs to.
pub(super) fn any_volume(place: &KnownPlace, name: &OsStr) -> Option<PathBuf> {
    let (folder, stem) = (local_folder(place.address())?, set_of_file(name)?);
    let volume = place.list().ok()?.into_iter().find(|it| set_of_volume(&it.name) == Some(stem))?;
    Some(folder.join(volume.name))
}

/// The file that `name` replaces. A recovery file gives away as much as its volume, and takes after that.
pub(super) fn own_model(place: &KnownPlace, name: &OsStr) -> Option<PathBuf> {
    let names = volume_of_recovery(name).into_iter().chain([name]);
    names.filter_map(|name| place.local_path(name)).find(|path| path.is_file())
}

/// Where this fails, the place has no modes.
pub(super) fn set_mode(place: &KnownPlace, name: &OsStr, mode: u32) {
    let folder = local_folder(place.address()).and_then(|folder| Dir::open(folder).ok());
    folder.map(|folder| Node::Named(&folder, to_bytes(name)).set_mode(mode));
}

/// Gives the file `name` beside `model` the same mode and owner.
pub(super) fn take_after(model: &Path, name: &OsStr) -> Result<()> {
    let path = model.with_file_name(name);
    match copy_permissions(model, &path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
            Err(Error::io("set the permissions of", path, cause))
        }
        _ => Ok(()),
    }
}
