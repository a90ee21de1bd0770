//! Exclusive locks on files, which the system releases when their holder dies.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::sys;
use crate::types::LockAttempt;

/// Opens or creates a file to lock, without following a link.
pub fn open(path: &Path) -> io::Result<File> {
    sys::lock::open(path)
}

/// Tries to lock a file from [`open`], without waiting.
pub fn try_lock(file: &File) -> io::Result<LockAttempt> {
    sys::lock::try_lock(file)
}

/// Releases the lock, even if a child process still has a copy of the handle.
pub fn unlock(file: &File) -> io::Result<()> {
    sys::lock::unlock(file)
}
