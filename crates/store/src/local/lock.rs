//! A lock file, whose lock the system releases when its holder dies.
//!
//! Where a file system has no locks, a leftover cannot be told from a live holder. There the
//! newcomer replaces the file, and the earlier holder learns of it when it confirms.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tercet_platform::types::LockAttempt;
use tercet_platform::{file, lock, path};

use crate::error::{Error, ErrorKind, Result};
use crate::place::Lock;

/// Each further attempt means that another run took and released the lock meanwhile.
const ATTEMPTS: usize = 8;

pub(super) struct FileLock {
    file: File,
    path: PathBuf,
}

impl FileLock {
    pub fn take(path: PathBuf) -> Result<Self> {
        let failed = |cause: io::Error| Error::io("lock", &path, cause);
        for _ in 0..ATTEMPTS {
            let mut file = lock::open(&path).map_err(failed)?;
            match lock::try_lock(&file).map_err(failed)? {
                LockAttempt::Taken => {}
                LockAttempt::Busy => break,
                LockAttempt::Unsupported => {
                    drop(file);
                    fs::remove_file(&path).map_err(failed)?;
                    file = lock::open(&path).map_err(failed)?;
                }
            }
            // The last holder may have unlinked this file between our open and our lock.
            if is_at(&file, &path).map_err(failed)? {
                return Ok(Self { file, path });
            }
        }
        let reason = "another run is writing there under the same name; wait for it to finish";
        let path = path.display();
        Err(Error::cannot(ErrorKind::Busy, "lock", path, reason))
    }
}

impl Lock for FileLock {
    fn confirm(&self) -> Result<()> {
        if is_at(&self.file, &self.path).map_err(|cause| Error::io("check", &self.path, cause))? {
            return Ok(());
        }
        let reason = "it was removed or taken over; make sure no other run writes there, and retry";
        let path = self.path.display();
        Err(Error::cannot(ErrorKind::Busy, "keep the lock", path, reason))
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        // Unlinked while still held, so that it is never another run's file that goes.
        if self.confirm().is_ok() {
            let _ = fs::remove_file(&self.path);
        }
        // A child process between fork and exec would otherwise keep the lock alive.
        let _ = lock::unlock(&self.file);
    }
}

/// Whether `path` still names the open file.
fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    let same = path::stat_no_follow(path).and_then(|named| Ok(file::stat(file)?.id == named.id));
    match same.as_ref().map_err(io::Error::kind) {
        Err(io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle) => Ok(false),
        _ => same,
    }
}
