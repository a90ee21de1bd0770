//! Positioned reads and writes, holes and unbuffered reads.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::IntoRawHandle;
use std::path::Path;

use windows_sys::Win32::Foundation::{CloseHandle, ERROR_MORE_DATA};
use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_BACKUP_SEMANTICS, FILE_FLAG_NO_BUFFERING};
use windows_sys::Win32::System::Ioctl::{FSCTL_QUERY_ALLOCATED_RANGES, FSCTL_SET_SPARSE};

use super::api::{check, control, has_code};
use super::error::lacks;
pub use super::stat::of_handle as stat;
use crate::types::{Caching, FileKind, Stat};

/// An unbuffered read's offset, length and address must be multiples of the sector size.
const LARGEST_SECTOR: usize = 4096;
const MAX_UNBUFFERED_READ: usize = 4 << 20;

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match file.seek_write(&bytes[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => done += count,
        }
    }
    Ok(())
}

pub fn open_for_overwriting(_: &Path) -> io::Result<File> {
    Err(lacks("way to tell whether a file can be overwritten safely"))
}

pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the handle is open, and `into_raw_handle` has given up its only owner.
    check(unsafe { CloseHandle(file.into_raw_handle()) })
}

pub fn next_data(file: &File, range: Range<u64>) -> Option<Range<u64>> {
    if range.is_empty() {
        return None;
    }
    // Each is a FILE_ALLOCATED_RANGE_BUFFER: an offset and a length.
    let wanted = [range.start as i64, (range.end - range.start) as i64];
    let mut first = [0; 2];
    match control(file, FSCTL_QUERY_ALLOCATED_RANGES, &wanted, &mut first) {
        Ok(0) => return None,
        Err(error) if !has_code(&error, ERROR_MORE_DATA) => return Some(range),
        _ => {}
    }
    let [start, len] = first.map(|number| number as u64);
    let data = start.max(range.start)..start.saturating_add(len).min(range.end);
    Some(if data.is_empty() { range } else { data })
}

pub fn allow_holes(file: &File) {
    // FAT and exFAT refuse, and then store zeros.
    let _ = control(file, FSCTL_SET_SPARSE, &[], &mut []);
}

pub fn start_read_ahead(_: &File, _: Range<u64>) {}

pub fn start_write_back(_: &File, _: Range<u64>) {}

pub fn may_refuse_seeks(_: &File) -> bool {
    true
}

pub fn prefers_ordered_writes(_: &File) -> bool {
    true
}

pub fn honours_reservations(_: &File) -> bool {
    false
}

pub fn reserve(_: &File, _: Range<u64>) -> io::Result<()> {
    Err(lacks("call to reserve a range"))
}

#[derive(Debug)]
pub struct ReadOnlyFile {
    file: File,
    stat: Stat,
    caching: Caching,
}

impl ReadOnlyFile {
    pub fn open(path: &Path, caching: Caching) -> io::Result<Option<Self>> {
        let buffering = if caching == Caching::Uncached { FILE_FLAG_NO_BUFFERING } else { 0 };
        let flags = FILE_FLAG_BACKUP_SEMANTICS | buffering;
        let file = File::options().read(true).custom_flags(flags).open(path)?;
        let stat = stat(&file)?;
        Ok((stat.kind == FileKind::File).then_some(Self { file, stat, caching }))
    }

    pub fn stat(&self) -> &Stat {
        &self.stat
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.caching {
            Caching::Cached => self.file.seek_read(buffer, offset),
            Caching::Uncached => self.read_whole_sectors(buffer, offset),
        }
    }

    fn read_whole_sectors(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let lead = (offset % LARGEST_SECTOR as u64) as usize;
        let len = (lead + buffer.len()).next_multiple_of(LARGEST_SECTOR).min(MAX_UNBUFFERED_READ);
        let mut room = vec![0; len + LARGEST_SECTOR];
        let start = room.as_ptr().addr().wrapping_neg() % LARGEST_SECTOR;
        let sectors = &mut room[start..start + len];
        let read = self.file.seek_read(sectors, offset - lead as u64)?;
        let count = read.saturating_sub(lead).min(buffer.len());
        buffer[..count].copy_from_slice(&sectors[lead..lead + count]);
        Ok(count)
    }

    pub fn prefetch(&self, _: Range<u64>) {}
}
