//! Positioned reads and writes, holes and closing.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use super::os;
pub use super::os::{
    honours_reservations, may_refuse_seeks, reserve, start_read_ahead, start_write_back,
};
use super::stat::convert;
use crate::types::{Caching, FileKind, Stat};

pub fn stat(file: &File) -> io::Result<Stat> {
    Ok(convert(fs::fstat(file)?))
}

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

pub fn open_for_overwriting(path: &Path) -> io::Result<File> {
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let open = |access| fs::open(path, access | flags, Mode::empty()).map(File::from);
    let for_reading = open(OFlags::RDONLY)?;
    if stat(&for_reading)?.kind != FileKind::File || may_refuse_seeks(&for_reading) {
        return Err(Errno::NOTSUP.into());
    }
    Ok(open(OFlags::WRONLY)?)
}

#[expect(unsafe_code)]
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is open, and `into_raw_fd` has given up its only owner.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 {
        return Ok(());
    }
    Err(io::Error::last_os_error())
}

/// Asks for the next hole first: from inside a run of data, `SEEK_DATA` may go to the next run, as
/// on macOS. There the calls are not used at all, as gnulib, too, has stopped trusting them.
pub fn next_data(file: &File, range: Range<u64>) -> Option<Range<u64>> {
    let next_hole = |offset| seek(file, offset, libc::SEEK_HOLE).ok();
    let mut start = range.start;
    let mut end = if cfg!(target_os = "macos") { None } else { next_hole(start) };
    if end == Some(start) {
        match seek(file, start, libc::SEEK_DATA) {
            Ok(data) => start = start.max(data),
            Err(error) if error.raw_os_error() == Some(libc::ENXIO) => return None,
            Err(_) => {}
        }
        end = next_hole(start);
    } else if end.is_none() && stat(file).is_ok_and(|stat| stat.len <= start) {
        return None;
    }
    let end = end.filter(|end| *end > start).map_or(range.end, |end| end.min(range.end));
    (start < end).then_some(start..end)
}

/// Through the C library, so that a test can put another system's `lseek` in its place.
#[expect(unsafe_code)]
fn seek(file: &File, offset: u64, whence: libc::c_int) -> io::Result<u64> {
    let offset = libc::off_t::try_from(offset).map_err(io::Error::other)?;
    // SAFETY: the descriptor is open while `file` is borrowed, and the call takes no pointer.
    let found = unsafe { libc::lseek(file.as_raw_fd(), offset, whence) };
    u64::try_from(found).map_err(|_| io::Error::last_os_error())
}

pub fn allow_holes(_: &File) {}

pub fn prefers_ordered_writes(file: &File) -> bool {
    may_refuse_seeks(file)
}

#[derive(Debug)]
pub struct ReadOnlyFile {
    file: File,
    stat: Stat,
}

impl ReadOnlyFile {
    pub fn open(path: &Path, caching: Caching) -> io::Result<Option<Self>> {
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let file = File::from(fs::open(path, flags, Mode::empty())?);
        let stat = stat(&file)?;
        if stat.kind != FileKind::File {
            return Ok(None);
        }
        // FUSE passes the flag on, and its reads must wait.
        fs::fcntl_setfl(&file, OFlags::empty())?;
        if caching == Caching::Uncached {
            os::bypass_cache(&file, &stat)?;
        }
        Ok(Some(Self { file, stat }))
    }

    pub fn stat(&self) -> &Stat {
        &self.stat
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    pub fn prefetch(&self, range: Range<u64>) {
        start_read_ahead(&self.file, range);
    }
}
