//! Syncs files, folders and whole file systems.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use super::dir::Dir;
use super::error::is_unsupported;
use super::os;

pub fn sync_file(file: &File) -> io::Result<()> {
    Ok(os::full_sync(file)?)
}

pub fn sync_file_at(path: &Path) -> io::Result<()> {
    sync_path(path, OFlags::NONBLOCK)
}

pub fn sync_dir(path: &Path) -> io::Result<()> {
    sync_path(path, OFlags::DIRECTORY)
}

fn sync_path(path: &Path, flags: OFlags) -> io::Result<()> {
    match fs::open(path, flags | OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()) {
        Ok(opened) => sync_if_supported(&opened.into()),
        // What may be written but not read offers no way to sync it.
        Err(Errno::ACCESS) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}

fn sync_if_supported(opened: &File) -> io::Result<()> {
    match os::full_sync(opened) {
        Err(errno) if !is_unsupported(errno) => Err(errno.into()),
        _ => Ok(()),
    }
}

/// Keeps one folder open on each file system that is written to.
#[derive(Debug, Default)]
pub struct TreeSync(Mutex<BTreeMap<u64, File>>);

impl TreeSync {
    pub fn begin(root: &Dir) -> io::Result<Self> {
        let sync = Self::default();
        sync.add_existing_dir(root)?;
        Ok(sync)
    }

    pub fn add_file(&self, file: &File) -> io::Result<()> {
        Ok(os::prepare_file_system_sync(file)?)
    }

    pub fn add_existing_dir(&self, dir: &Dir) -> io::Result<()> {
        let device = dir.stat_self()?.id.device;
        let mut dirs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Entry::Vacant(slot) = dirs.entry(device) {
            slot.insert(dir.open_dir_for_metadata(b".")?);
        }
        Ok(())
    }

    pub fn flush(&self) -> io::Result<()> {
        for dir in self.0.lock().unwrap_or_else(PoisonError::into_inner).values() {
            os::sync_file_system(dir)?;
            // A FUSE driver never hears of the call above. This one makes it flush its device.
            sync_if_supported(dir)?;
        }
        Ok(())
    }
}
