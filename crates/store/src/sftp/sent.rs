//! A temporary copy of what was sent to rclone. rclone cannot continue an upload that has broken
//! off, so the file is sent again from this.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

const MAX_LEN: u64 = 2 << 30;
/// A copy takes at most one in this many of the free bytes, as other files need that disk too.
const SHARE_OF_DISK: u64 = 4;

/// The file has no name, so it goes with the process.
pub struct SentBytes {
    file: File,
    len: u64,
    max_len: u64,
}

impl SentBytes {
    pub fn new() -> Option<Self> {
        let folder = std::env::temp_dir();
        let available = tercet_platform::disk::space(&folder).ok()?.available;
        let file = tempfile::tempfile_in(folder).ok()?;
        Some(Self { file, len: 0, max_len: MAX_LEN.min(available / SHARE_OF_DISK) })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// The copy is given up if the bytes do not fit.
    pub fn with(mut self, bytes: &[u8]) -> Option<Self> {
        let end = Some(self.len + bytes.len() as u64).filter(|end| *end <= self.max_len)?;
        self.file.seek(SeekFrom::Start(self.len)).and_then(|_| self.file.write_all(bytes)).ok()?;
        Some(Self { len: end, ..self })
    }

    /// Up to `len` bytes from `offset`.
    pub fn read(&mut self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (self.len - offset).min(len as u64) as usize];
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(&mut bytes).map(|()| bytes)
    }
}
