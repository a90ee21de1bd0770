//! Locks with `flock`.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{self, FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use super::error::is_unsupported;
use crate::types::LockAttempt;

pub fn open(path: &Path) -> io::Result<File> {
    // NFS grants an exclusive lock only on a file that is open for writing.
    let flags =
        OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(fs::open(path, flags, Mode::from_raw_mode(0o666))?.into())
}

pub fn try_lock(file: &File) -> io::Result<LockAttempt> {
    interpret(fs::flock(file, FlockOperation::NonBlockingLockExclusive))
}

pub fn unlock(file: &File) -> io::Result<()> {
    file.unlock()
}

fn interpret(answer: rustix::io::Result<()>) -> io::Result<LockAttempt> {
    match answer {
        Ok(()) => Ok(LockAttempt::Taken),
        // SMB reports a held lock as EACCES. It cannot mean permissions, as the file is open.
        Err(Errno::WOULDBLOCK | Errno::ACCESS) => Ok(LockAttempt::Busy),
        Err(errno) if errno == Errno::NOLCK || is_unsupported(errno) => {
            Ok(LockAttempt::Unsupported)
        }
        Err(errno) => Err(errno.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_held_on_smb_is_busy() {
        assert_eq!(interpret(Err(Errno::ACCESS)).unwrap(), LockAttempt::Busy);
        assert_eq!(interpret(Err(Errno::NOLCK)).unwrap(), LockAttempt::Unsupported);
        assert!(interpret(Err(Errno::IO)).is_err());
    }
}
