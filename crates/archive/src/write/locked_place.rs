//! A place that is ready and locked. If it was made for a run that left nothing, it goes again.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use tercet_store::{Address, Lock, Medium, Place};

use crate::error::{Result, Stored};
use crate::file_names::lock_name;
use crate::text::show;

/// A place that this run alone may write a set of one name to.
pub(crate) struct LockedPlace {
    pub place: Arc<dyn Place>,
    pub medium: Medium,
    pub absolute: Address,
    lock: Option<Box<dyn Lock>>,
    is_new: bool,
}

impl LockedPlace {
    pub fn take(place: Arc<dyn Place>, set_name: &[u8]) -> Result<Self> {
        let is_new = place.prepare().stored()?;
        let absolute = place.address().absolute();
        let mut target = Self { place, medium: Medium::default(), absolute, lock: None, is_new };
        target.medium = target.place.medium().stored()?;
        target.lock = Some(target.place.lock(&lock_name(set_name)).stored()?);
        Ok(target)
    }

    pub fn confirm_lock(&self) -> Result<()> {
        self.lock.iter().try_for_each(|lock| lock.confirm().stored())
    }

    /// The wanted size, or less where the medium demands it. 0 means no limit.
    pub fn volume_size(&self, wanted: Option<u64>) -> u64 {
        wanted.into_iter().chain(self.medium.max_file_len).min().unwrap_or(0)
    }

    /// Device and inode of a local place.
    pub fn folder_id(&self) -> Option<(u64, u64)> {
        let Address::Local(path) = &self.absolute else { return None };
        path.metadata().ok().map(|folder| (folder.dev(), folder.ino()))
    }

    pub fn shown(&self) -> String {
        show(self.place.address().to_os_string())
    }
}

impl Drop for LockedPlace {
    fn drop(&mut self) {
        self.lock = None;
        if self.is_new {
            self.place.remove_if_empty();
        }
    }
}
