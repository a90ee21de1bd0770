//! Flushes files and folders one by one: flushing a whole volume takes an administrator.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use windows_sys::Win32::Foundation::GENERIC_WRITE;

use super::api;
use super::dir::Dir;
use super::error::cause;
use crate::types::Cause;

pub fn sync_file(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Windows flushes a file as it does a folder: through a handle for writing.
pub fn sync_file_at(path: &Path) -> io::Result<()> {
    sync_dir(path)
}

pub fn sync_dir(path: &Path) -> io::Result<()> {
    let cannot_be_flushed = |error: &io::Error| {
        let cause = error.raw_os_error().and_then(cause);
        error.kind() == io::ErrorKind::PermissionDenied
            || matches!(cause, Some(Cause::Unsupported | Cause::Busy))
    };
    match api::open(path, GENERIC_WRITE).and_then(|dir| dir.sync_all()) {
        Err(error) if !cannot_be_flushed(&error) => Err(error),
        _ => Ok(()),
    }
}

#[derive(Debug)]
pub struct TreeSync {
    root: PathBuf,
}

impl TreeSync {
    pub fn begin(root: &Dir) -> io::Result<Self> {
        Ok(Self { root: root.path().into() })
    }

    pub fn add_file(&self, file: &File) -> io::Result<()> {
        sync_file(file)
    }

    /// A volume that is mounted on a folder is a junction, and is never entered.
    pub fn add_existing_dir(&self, _: &Dir) -> io::Result<()> {
        Ok(())
    }

    pub fn flush(&self) -> io::Result<()> {
        sync_dir(&self.root)
    }
}
