//! A place that a run may come to change, first known and then locked, and the modes of its files.

use std::ffi::OsStr;
use std::io;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tercet_format::names::{set_of_volume, stem, volume_of_recovery};
use tercet_platform::dir::Dir;
use tercet_platform::metadata::{Node, copy_permissions};
use tercet_platform::path::{stat, to_bytes};
use tercet_platform::types::FileId;
use tercet_store::{Address, ErrorKind, Listed, Lock, Medium, Place, WritablePlace};
use tercet_text::show;

use crate::diagnostics::error::{Error, Result};
use crate::runtime::control::Control;
use crate::temporary::{Temporary, lock_name};

/// A place, which need not exist yet, and what it is made of.
pub(crate) struct KnownPlace {
    pub place: Arc<dyn Place>,
    pub medium: Medium,
    pub absolute: Address,
    /// The ID of a local folder that exists.
    pub folder_id: Option<FileId>,
}

impl KnownPlace {
    /// Changes nothing. It fails where the place could not be created, for lack of its parent.
    pub fn look(address: &Address, control: &Control) -> Result<Arc<Self>> {
        let place = control.connect(address)?;
        let medium = match address {
            Address::Local(path) if !path.exists() => {
                let parent = path.parent().unwrap_or(path).join(".");
                parent.metadata().map_err(|cause| Error::io("create the folder", path, cause))?;
                control.connect(&Address::Local(parent))?.medium()
            }
            _ => place.medium(),
        };
        Ok(Self::new(place, medium?))
    }

    fn new(place: Arc<dyn Place>, medium: Medium) -> Arc<Self> {
        let absolute = place.address().absolute();
        let folder = local_folder(&absolute).and_then(|it| tercet_platform::path::stat(it).ok());
        Arc::new(Self { place, medium, absolute, folder_id: folder.map(|folder| folder.id) })
    }

    pub fn address(&self) -> &Address {
        self.place.address()
    }

    /// Empty if the place does not exist yet.
    pub fn list(&self) -> Result<Vec<Listed>> {
        self.list_some(&|_| true)
    }

    /// A place may hold thousands of sets, and a run for each of them must not look at all.
    pub fn list_some(&self, is_wanted: &dyn Fn(&OsStr) -> bool) -> Result<Vec<Listed>> {
        match self.place.list_some(is_wanted) {
            Err(cause) if cause.kind() == ErrorKind::NotFound && self.folder_id.is_none() => {
                Ok(Vec::new())
            }
            listing => listing.map_err(Error::from),
        }
    }

    /// The wanted size, or less where the medium demands it. 0 means no limit.
    pub fn volume_size(&self, wanted: Option<u64>) -> u64 {
        wanted.into_iter().chain(self.medium.max_file_len).min().unwrap_or(0)
    }

    /// The path of a file in a local place.
    pub fn local_path(&self, name: &OsStr) -> Option<PathBuf> {
        Some(local_folder(self.address())?.join(name))
    }

    pub fn shown(&self) -> String {
        show(self.address().to_os_string())
    }
}

pub(crate) fn local_folder(address: &Address) -> Option<&Path> {
    if let Address::Local(path) = address { Some(path) } else { None }
}

/// A place that this run alone may write a set of one name to. If this run created it and left
/// nothing in it, it is removed again.
pub(crate) struct LockedPlace {
    pub known: Arc<KnownPlace>,
    pub(super) set_name: Vec<u8>,
    pub(super) writable: Arc<dyn WritablePlace>,
    /// Dropped before `_created`, since the lock is a file in the place.
    lock: Box<dyn Lock>,
    _created: Option<CreatedPlace>,
}

struct CreatedPlace(Arc<dyn WritablePlace>);

impl LockedPlace {
    pub fn take(
        address: &Address,
        name: &[u8],
        mmap: bool,
        control: &Control,
    ) -> Result<Arc<Self>> {
        let connected = tercet_store::connect(address, &control.store_settings(!mmap))?;
        let writable = control.interpose(connected);
        let created = writable.prepare()?.then(|| CreatedPlace(Arc::clone(&writable)));
        let known = KnownPlace::new(writable.clone(), writable.medium()?);
        let lock = writable.lock(&lock_name(name))?;
        Ok(Arc::new(Self { known, set_name: name.to_vec(), writable, lock, _created: created }))
    }

    pub(super) fn confirm_lock(&self) -> Result<()> {
        self.lock.confirm().map_err(Error::from)
    }

    pub fn sync(&self) -> Result<()> {
        self.writable.sync().map_err(Error::from)
    }

    /// Removes the temporary files that `is_useless` picks.
    pub fn remove_temporary_files(&self, is_useless: impl Fn(&Temporary) -> bool) -> Result<()> {
        let is_due = |name: &OsStr| Temporary::parse(name).is_some_and(|it| is_useless(&it));
        self.list_some(&is_due)?.into_iter().try_for_each(|file| self.remove(&file.name))
    }

    /// Fails if a drive was swapped for another. A server is not, and asking it would take a round trip.
    pub(super) fn confirm_medium(&self) -> Result<()> {
        if self.absolute.is_remote() { Ok(()) } else { self.confirm_lock() }
    }

    pub(super) fn remove(&self, name: &OsStr) -> Result<()> {
        self.confirm_medium()?;
        self.writable.remove(name).map_err(Error::from)
    }
}

impl Deref for LockedPlace {
    type Target = KnownPlace;

    fn deref(&self) -> &KnownPlace {
        &self.known
    }
}

impl Drop for CreatedPlace {
    fn drop(&mut self) {
        self.0.remove_if_empty();
    }
}

pub(super) const PRIVATE: u32 = 0o600;

/// Whether only its owner may read one of these files.
pub(crate) fn is_private(mut paths: impl Iterator<Item = PathBuf>) -> bool {
    paths.any(|path| stat(&path).is_ok_and(|file| file.mode & 0o077 == 0))
}

/// Any volume in a local place, of the set that it is locked for.
pub(super) fn any_volume(place: &LockedPlace) -> Option<PathBuf> {
    let (folder, stem) = (local_folder(place.address())?, stem(&place.set_name));
    let volumes = place.list_some(&|name| set_of_volume(name) == Some(stem.as_bytes())).ok()?;
    Some(folder.join(&volumes.first()?.name))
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
