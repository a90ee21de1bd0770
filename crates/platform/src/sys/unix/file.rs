//! Positioned reads and writes, holes and closing.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::IntoRawFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{self, Mode, OFlags, SeekFrom};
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

pub fn next_data(file: &File, range: Range<u64>) -> Option<Range<u64>> {
    let start = match fs::seek(file, SeekFrom::Data(range.start)) {
        Ok(start) => start.max(range.start),
        Err(Errno::NXIO) => return None,
        Err(_) => range.start,
    };
    let end = fs::seek(file, SeekFrom::Hole(start)).ok().filter(|end| *end > start);
    (start < range.end).then(|| start..end.map_or(range.end, |end| end.min(range.end)))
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
