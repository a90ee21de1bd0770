//! A place that is ready for writing and locked. If this run created it and left nothing in it, it
//! is removed again.

use std::ffi::OsStr;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;

use tercet_platform::types::FileId;
use tercet_store::{Address, Lock, Medium, Place};

use crate::error::{Result, Stored};
use crate::file_names::lock_name;
use crate::text::show;

/// A place that exists, and what it is made of.
pub(crate) struct KnownPlace {
    pub place: Arc<dyn Place>,
    pub medium: Medium,
    pub absolute: Address,
    /// The ID of a local folder.
    pub folder_id: Option<FileId>,
}

impl KnownPlace {
    pub fn examine(place: Arc<dyn Place>) -> Result<Self> {
        let absolute = place.address().absolute();
        let folder_id = match &absolute {
            Address::Local(path) => tercet_platform::path::stat(path).ok().map(|folder| folder.id),
            _ => None,
        };
        Ok(Self { medium: place.medium().stored()?, place, absolute, folder_id })
    }

    /// The wanted size, or less where the medium demands it. 0 means no limit.
    pub fn volume_size(&self, wanted: Option<u64>) -> u64 {
        wanted.into_iter().chain(self.medium.max_file_len).min().unwrap_or(0)
    }

    /// The path of a file in a local place.
    pub fn local_path(&self, name: &OsStr) -> Option<PathBuf> {
        match self.place.address() {
            Address::Local(folder) => Some(folder.join(name)),
            _ => None,
        }
    }

    pub fn shown(&self) -> String {
        show(self.place.address().to_os_string())
    }
}

/// A place that this run alone may write a set of one name to.
pub(crate) struct LockedPlace {
    known: KnownPlace,
    /// Dropped before `_created`, since the lock is a file in the place.
    lock: Box<dyn Lock>,
    _created: Option<CreatedPlace>,
}

struct CreatedPlace(Arc<dyn Place>);

impl LockedPlace {
    pub fn take(place: Arc<dyn Place>, set_name: &[u8]) -> Result<Self> {
        let created = place.prepare().stored()?.then(|| CreatedPlace(Arc::clone(&place)));
        let known = KnownPlace::examine(place)?;
        let lock = known.place.lock(&lock_name(set_name)).stored()?;
        Ok(Self { known, lock, _created: created })
    }

    pub fn confirm_lock(&self) -> Result<()> {
        self.lock.confirm().stored()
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
