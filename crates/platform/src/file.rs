//! Reading and writing open files.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use crate::sys;
use crate::types::{Caching, Stat};

/// How far back [`start_write_back`] evicts.
const EVICTION_REACH: u64 = 256 << 20;

/// Describes an open file.
pub fn stat(file: &File) -> io::Result<Stat> {
    sys::file::stat(file)
}

/// Reads once at `offset`. Returns 0 at the end of the file. On Windows this moves the file's cursor.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    retry_interrupted(|| sys::file::read_at(file, buffer, offset))
}

/// Fills `buffer` from `offset`. The count is short only at the end of the file.
pub fn read_full_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    fill(buffer, offset, |rest, position| sys::file::read_at(file, rest, position))
}

/// Writes all of `bytes` at `offset`. On Windows this moves the file's cursor.
pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    sys::file::write_all_at(file, bytes, offset)
}

/// Opens the regular file at `path` to change bytes in it. A link is not followed. It fails as
/// `Unsupported` on FUSE, where a write to an old file can empty it, and on Windows, which does not
/// tell such a file system from others.
pub fn open_for_overwriting(path: &Path) -> io::Result<File> {
    sys::file::open_for_overwriting(path)
}

/// Closes a file. Network and FUSE file systems report failed writes only here, and dropping a
/// `File` discards that report.
pub fn close(file: File) -> io::Result<()> {
    sys::file::close(file)
}

/// Like [`close`], for a file that nothing was written to. `rclone mount` stores such a file only
/// on a second close, or else some time later, when it may have been removed or replaced.
pub fn close_empty(file: File) -> io::Result<()> {
    close(file.try_clone()?)?;
    close(file)
}

/// The first run of data within `range`, or `None` if all of it is a hole. A file system that
/// cannot tell has no holes, and on macOS no file has any. This moves the file's cursor.
pub fn next_data(file: &File, range: Range<u64>) -> Option<Range<u64>> {
    sys::file::next_data(file, range)
}

/// Lets the ranges of a new file that are never written become holes. Only Windows needs to be told.
pub fn allow_holes(file: &File) {
    sys::file::allow_holes(file);
}

/// Says that `range` will be read soon. Only Linux takes this advice.
pub fn start_read_ahead(file: &File, range: Range<u64>) {
    sys::file::start_read_ahead(file, range);
}

/// Starts writing `range` to the disk, so that the last sync has little to wait for, and evicts
/// what has already arrived there. A long file then cycles through the same few pages, which is
/// faster than fresh ones and spares the cache of other programs. Only Linux takes this advice.
pub fn start_write_back(file: &File, range: Range<u64>) {
    sys::file::start_write_back(file, range.start.saturating_sub(EVICTION_REACH)..range.end);
}

/// Whether writes to `file` should come in order. Some FUSE file systems refuse any other, and on
/// Windows a write past the end first fills the gap with zeros.
pub fn prefers_ordered_writes(file: &File) -> bool {
    sys::file::prefers_ordered_writes(file)
}

/// Whether a block that [`reserve`] has given is sure to take a later write. Copy-on-write, FUSE
/// and network file systems make no such promise.
pub fn honours_reservations(file: &File) -> bool {
    sys::file::honours_reservations(file)
}

/// Allocates blocks for `range`, lengthening the file if need be. Linux only.
pub fn reserve(file: &File, range: Range<u64>) -> io::Result<()> {
    sys::file::reserve(file, range)
}

/// A regular file that is open for positioned reads from any number of threads.
#[derive(Debug)]
pub struct ReadOnlyFile(sys::file::ReadOnlyFile);

impl ReadOnlyFile {
    /// Opens `path`, following links. Gives `None` for anything but a regular file, and never
    /// waits for the other end of a pipe.
    pub fn open(path: &Path, caching: Caching) -> io::Result<Option<Self>> {
        Ok(sys::file::ReadOnlyFile::open(path, caching)?.map(Self))
    }

    /// The file as it was when it was opened.
    pub fn stat(&self) -> &Stat {
        self.0.stat()
    }

    /// Fills `buffer` from `offset`. The count is short only at the end of the file.
    pub fn read_full_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        fill(buffer, offset, |rest, position| self.0.read_at(rest, position))
    }

    /// Says that `range` will be read soon. Only Linux takes this advice.
    pub fn prefetch(&self, range: Range<u64>) {
        self.0.prefetch(range.start..range.end.min(self.stat().len));
    }
}

fn fill(
    buffer: &mut [u8],
    offset: u64,
    read_at: impl Fn(&mut [u8], u64) -> io::Result<usize>,
) -> io::Result<usize> {
    // No file reaches past this, but the system calls it an error to ask.
    let room = (i64::MAX as u64).saturating_sub(offset);
    let wanted = room.min(buffer.len() as u64) as usize;
    let mut done = 0;
    while done < wanted {
        match retry_interrupted(|| read_at(&mut buffer[done..wanted], offset + done as u64))? {
            0 => break,
            count => done += count,
        }
    }
    Ok(done)
}

fn retry_interrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
