//! Reads a local file with positioned reads. Under a mapping, a bad sector would kill the process.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use rustix::fs::{Mode, OFlags};

use super::{file_system, not_regular};
use crate::{Error, Reader, Result};

pub(super) struct FileReader {
    file: File,
    path: PathBuf,
}

impl FileReader {
    pub fn open(path: PathBuf) -> Result<Self> {
        let failed = |cause: io::Error| Error::io("open", &path, cause);
        // A FIFO may have taken the name since it was listed, and opening one would wait.
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let file = rustix::fs::open(&path, flags, Mode::empty())
            .map(File::from)
            .map_err(|errno| failed(errno.into()))?;
        if !file.metadata().map_err(failed)?.is_file() {
            return Err(not_regular(&path));
        }
        // FUSE passes the flag on, and its reads must wait.
        rustix::fs::fcntl_setfl(&file, OFlags::empty()).map_err(|errno| failed(errno.into()))?;
        Ok(Self { file, path })
    }
}

impl Reader for FileReader {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        // No file reaches past this, but the system calls it an error to ask.
        let room = (i64::MAX as u64).saturating_sub(offset);
        let wanted = room.min(buffer.len() as u64) as usize;
        let mut done = 0;
        while done < wanted {
            let position = offset + done as u64;
            match self.file.read_at(&mut buffer[done..wanted], position) {
                Ok(0) => break,
                Ok(count) => done += count,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(Error::io("read", &self.path, cause)),
            }
        }
        Ok(done)
    }

    fn prefetch(&self, range: Range<u64>) {
        file_system::start_read_ahead(&self.file, range);
    }

    /// The page cache holds what was prefetched, and the kernel reclaims it as needed.
    fn forget_before(&self, _offset: u64) {}
}
