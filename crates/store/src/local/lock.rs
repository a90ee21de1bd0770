//! A lock file under `flock`, which the kernel releases when its holder dies.
//!
//! Where a file system has no locks, a leftover cannot be told from a live holder. There the
//! newcomer replaces the file, and the earlier holder learns of it when it confirms.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, Mode, OFlags, flock};
use rustix::io::Errno;

use super::is_unsupported;
use crate::{Error, ErrorKind, Lock, Result};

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
            let mut file = open(&path).map_err(failed)?;
            match flock(&file, FlockOperation::NonBlockingLockExclusive) {
                Ok(()) => {}
                Err(Errno::WOULDBLOCK) => break,
                Err(errno) if errno == Errno::NOLCK || is_unsupported(errno) => {
                    drop(file);
                    fs::remove_file(&path).map_err(failed)?;
                    file = open(&path).map_err(failed)?;
                }
                Err(errno) => return Err(failed(errno.into())),
            }
            // The last holder may have unlinked this file between our open and our flock.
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
        let _ = flock(&self.file, FlockOperation::Unlock);
    }
}

fn open(path: &Path) -> io::Result<File> {
    // NFS grants an exclusive lock only on a file that is open for writing.
    let flags =
        OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(rustix::fs::open(path, flags, Mode::from_raw_mode(0o666))?.into())
}

fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    let same = fs::symlink_metadata(path).and_then(|named| {
        let held = file.metadata()?;
        Ok((held.dev(), held.ino()) == (named.dev(), named.ino()))
    });
    match same.as_ref().map_err(io::Error::kind) {
        Err(io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle) => Ok(false),
        _ => same,
    }
}
