//! Locks with `LockFileEx`.

use std::fs::{File, TryLockError};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_OPEN_REPARSE_POINT, UnlockFile};

use super::api::check;
use super::error::cause;
use crate::types::{Cause, LockAttempt};

pub fn open(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(false);
    options.custom_flags(FILE_FLAG_OPEN_REPARSE_POINT).open(path)
}

pub fn try_lock(file: &File) -> io::Result<LockAttempt> {
    match file.try_lock() {
        Ok(()) => Ok(LockAttempt::Taken),
        Err(TryLockError::WouldBlock) => Ok(LockAttempt::Busy),
        Err(TryLockError::Error(error)) => match error.raw_os_error().and_then(cause) {
            Some(Cause::Unsupported) => Ok(LockAttempt::Unsupported),
            Some(Cause::Busy) => Ok(LockAttempt::Busy),
            _ => Err(error),
        },
    }
}

/// `File::unlock` unlocks twice, and Wine reports the second time as an error.
pub fn unlock(file: &File) -> io::Result<()> {
    // SAFETY: the handle is open. The range is the one that `File::try_lock` locks.
    check(unsafe { UnlockFile(file.as_raw_handle(), 0, 0, u32::MAX, u32::MAX) })
}
