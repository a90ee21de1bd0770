//! Reads a local file with positioned reads. Under a mapping, a bad sector would kill the process.
//!
//! A set can have more volumes than a process may open. So readers share a bounded list of open
//! files, and one that has been pushed out of it opens its file again.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use tercet_platform::file::ReadOnlyFile;
use tercet_platform::types::{Caching, Stat};
use tercet_platform::{path, process};

use crate::error::{Error, ErrorKind, Result};
use crate::place::Reader;

static MAX_OPEN: LazyLock<usize> =
    LazyLock::new(|| (process::open_file_limit().unwrap_or(u64::MAX) / 4).clamp(1, 256) as usize);
/// The most recently used is last.
static OPEN_FILES: Mutex<VecDeque<OpenFile>> = Mutex::new(VecDeque::new());
static NEXT_READER_ID: AtomicU64 = AtomicU64::new(0);

struct OpenFile {
    reader_id: u64,
    file: Arc<ReadOnlyFile>,
}

pub(super) struct FileReader {
    id: u64,
    path: PathBuf,
    caching: Caching,
    /// The file when it was first opened.
    stat: Stat,
    /// The latest run of bytes that the system was asked to read ahead.
    prefetched: Mutex<Range<u64>>,
}

impl FileReader {
    pub fn open(path: PathBuf, caching: Caching) -> Result<Self> {
        let file = open_regular(&path, caching)?;
        let id = NEXT_READER_ID.fetch_add(1, Ordering::Relaxed);
        let reader = Self { id, path, caching, stat: *file.stat(), prefetched: Mutex::default() };
        reader.keep_open(file);
        Ok(reader)
    }

    fn file(&self) -> Result<Arc<ReadOnlyFile>> {
        if let Some(file) = self.file_if_open() {
            return Ok(file);
        }
        let file = open_regular(&self.path, self.caching)?;
        // The inode does not count, as FUSE and network file systems renumber their files.
        if (file.stat().len, file.stat().modified) != (self.stat.len, self.stat.modified) {
            let reason = "it changed while it was being read; try again";
            return Err(Error::cannot(ErrorKind::Other, "read", self.path.display(), reason));
        }
        *self.prefetched.lock() = 0..0;
        self.keep_open(Arc::clone(&file));
        Ok(file)
    }

    fn file_if_open(&self) -> Option<Arc<ReadOnlyFile>> {
        let mut open_files = OPEN_FILES.lock();
        let open = self.take_from(&mut open_files)?;
        let file = Arc::clone(&open.file);
        open_files.push_back(open);
        Some(file)
    }

    fn keep_open(&self, file: Arc<ReadOnlyFile>) {
        let mut open_files = OPEN_FILES.lock();
        // Another thread may have opened this reader's file meanwhile.
        let mut surplus = self.take_from(&mut open_files);
        open_files.push_back(OpenFile { reader_id: self.id, file });
        if open_files.len() > *MAX_OPEN {
            surplus = open_files.pop_front();
        }
        // Closing can wait for a server, so it is done outside the lock.
        drop(open_files);
        drop(surplus);
    }

    fn take_from(&self, open_files: &mut VecDeque<OpenFile>) -> Option<OpenFile> {
        open_files.remove(open_files.iter().rposition(|open| open.reader_id == self.id)?)
    }
}

impl Reader for FileReader {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let outcome = self.file()?.read_full_at(buffer, offset);
        outcome.map_err(|cause| Error::io("read", &self.path, cause))
    }

    fn prefetch(&self, range: Range<u64>) {
        let Some(file) = self.file_if_open() else { return };
        let mut asked = self.prefetched.lock();
        let new = if asked.contains(&range.start) { asked.end..range.end } else { range.clone() };
        *asked = range.start..range.end.max(new.start);
        drop(asked);
        file.prefetch(new);
    }

    /// The page cache holds what was prefetched, and the kernel reclaims it as needed.
    fn forget_before(&self, _offset: u64) {}
}

impl Drop for FileReader {
    fn drop(&mut self) {
        // Bound to a name, so that the file is closed after the lock is released.
        let _open = self.take_from(&mut OPEN_FILES.lock());
    }
}

/// Closes the readers' handles to the file at `path`, which is about to be replaced or removed.
/// Except on NTFS, Windows does neither to an open file.
pub(super) fn release(path: &Path) {
    if cfg!(windows)
        && let Ok(stat) = path::stat_no_follow(path)
    {
        OPEN_FILES.lock().retain(|open| open.file.stat().id != stat.id);
    }
}

fn open_regular(path: &Path, caching: Caching) -> Result<Arc<ReadOnlyFile>> {
    let opened =
        ReadOnlyFile::open(path, caching).map_err(|cause| Error::io("open", path, cause))?;
    opened.map(Arc::new).ok_or_else(|| not_regular(path))
}

pub(super) fn not_regular(path: &Path) -> Error {
    let reason = "it is not a regular file; copy its contents into one first";
    Error::cannot(ErrorKind::Invalid, "read", path.display(), reason)
}
