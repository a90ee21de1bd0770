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
pub use sys::stat_file as stat;

/// Reads once at `offset`. Returns 0 at the end of the file. On Windows this moves the file's cursor.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    retry_interrupted(|| sys::read_at(file, buffer, offset))
}

/// Fills `buffer` from `offset`. The count is short only at the end of the file.
pub fn read_full_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    fill(buffer, offset, |rest, position| sys::read_at(file, rest, position))
}

/// Writes all of `bytes` at `offset`. On Windows this moves the file's cursor.
pub use sys::write_all_at;

/// Opens the regular file at `path` to change bytes in it. A link is not followed. It fails as
/// `Unsupported` on FUSE, where a write to an old file can empty it, and on Windows, which does not
/// tell such a file system from others.
pub use sys::open_for_overwriting;

/// Closes a file. Network and FUSE file systems report failed writes only here, and dropping a
/// `File` discards that report.
pub use sys::close;

/// Like [`close`], for a file that nothing was written to. `rclone mount` stores such a file only
/// on a second close, or else some time later, when it may have been removed or replaced.
pub fn close_empty(file: File) -> io::Result<()> {
    close(file.try_clone()?)?;
    close(file)
}

/// The first run of data within `range`, or `None` if all of it is a hole. A file system that
/// cannot tell has no holes, and on macOS no file has any. This moves the file's cursor.
pub use sys::next_data;

/// Lets the ranges of a new file that are never written become holes. Only Windows needs to be told.
pub use sys::allow_holes;

/// Says that `range` will be read soon. Only Linux takes this advice.
pub use sys::start_read_ahead;

/// Starts writing `range` to the disk, so that the last sync has little to wait for, and evicts
/// what has already arrived there. A long file then cycles through the same few pages, which is
/// faster than fresh ones and spares the cache of other programs. Only Linux takes this advice.
pub fn start_write_back(file: &File, range: Range<u64>) {
    sys::start_write_back(file, range.start.saturating_sub(EVICTION_REACH)..range.end);
}

/// Whether writes to `file` should come in order. Some FUSE file systems refuse any other, and on
/// Windows a write past the end first fills the gap with zeros.
pub use sys::may_refuse_seeks as prefers_ordered_writes;

/// Whether a block that [`reserve`] has given is sure to take a later write. Copy-on-write, FUSE
/// and network file systems make no such promise.
pub use sys::honours_reservations;

/// Allocates blocks for `range`, lengthening the file if need be. Linux only.
pub use sys::reserve;

/// Has `fill` write to `mapped`, a part of a mapped file, on this thread. If the file system refuses a
/// page meanwhile, this fails, where the process would have been killed. The mapping is then spoilt.
pub use sys::catch_bus_errors;

/// A regular file that is open for positioned reads from any number of threads.
#[derive(Debug)]
pub struct ReadOnlyFile {
    file: File,
    stat: Stat,
    caching: Caching,
}

impl ReadOnlyFile {
    /// Opens `path`, following links. Gives `None` for anything but a regular file, and never
    /// waits for the other end of a pipe.
    pub fn open(path: &Path, caching: Caching) -> io::Result<Option<Self>> {
        Ok(sys::open_regular(path, caching)?.map(|(file, stat)| Self { file, stat, caching }))
    }

    /// The file as it was when it was opened.
    pub fn stat(&self) -> &Stat {
        &self.stat
    }

    /// Fills `buffer` from `offset`. The count is short only at the end of the file.
    pub fn read_full_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        fill(buffer, offset, |rest, position| match self.caching {
            Caching::Cached => sys::read_at(&self.file, rest, position),
            Caching::Uncached => sys::read_uncached_at(&self.file, rest, position),
        })
    }

    /// Says that `range` will be read soon. Only Linux takes this advice.
    pub fn prefetch(&self, range: Range<u64>) {
        start_read_ahead(&self.file, range.start..range.end.min(self.stat.len));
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
