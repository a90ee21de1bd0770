//! Locks with `LockFileEx`.

use std::fs::{File, TryLockError};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::FILE_FLAG_OPEN_REPARSE_POINT;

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
