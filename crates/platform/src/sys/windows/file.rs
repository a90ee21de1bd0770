//! Open files: positioned and unbuffered reads, holes, locks, and a `Stat` from a handle.

use std::fs::{File, TryLockError};
use std::io;
use std::ops::Range;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::{AsRawHandle, IntoRawHandle};
use std::path::Path;

use windows_sys::Win32::Foundation::{CloseHandle, ERROR_MORE_DATA};
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::Ioctl::{FSCTL_QUERY_ALLOCATED_RANGES, FSCTL_SET_SPARSE};

use super::api::{cause, check, control, has_code, lacks};
use crate::types::{
    Caching, Cause, DeviceNumber, FileId, FileKind, LockAttempt, NO_OWNER, Stat, Timestamp,
};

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

pub fn honours_reservations(_: &File) -> bool {
    false
}

pub fn reserve(_: &File, _: Range<u64>) -> io::Result<()> {
    Err(lacks("call to reserve a range"))
}

pub fn open_regular(path: &Path, caching: Caching) -> io::Result<Option<(File, Stat)>> {
    let buffering = if caching == Caching::Uncached { FILE_FLAG_NO_BUFFERING } else { 0 };
    let flags = FILE_FLAG_BACKUP_SEMANTICS | buffering;
    let file = File::options().read(true).custom_flags(flags).open(path)?;
    let stat = stat_file(&file)?;
    Ok((stat.kind == FileKind::File).then_some((file, stat)))
}

pub fn read_uncached_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let lead = (offset % LARGEST_SECTOR as u64) as usize;
    let len = (lead + buffer.len()).next_multiple_of(LARGEST_SECTOR).min(MAX_UNBUFFERED_READ);
    let mut room = vec![0; len + LARGEST_SECTOR];
    let start = room.as_ptr().addr().wrapping_neg() % LARGEST_SECTOR;
    let sectors = &mut room[start..start + len];
    let read = file.seek_read(sectors, offset - lead as u64)?;
    let count = read.saturating_sub(lead).min(buffer.len());
    buffer[..count].copy_from_slice(&sectors[lead..lead + count]);
    Ok(count)
}

pub fn open_lock(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(false);
    options.custom_flags(FILE_FLAG_OPEN_REPARSE_POINT).open(path)
}

pub fn try_lock(file: &File) -> io::Result<LockAttempt> {
    match file.try_lock() {
        Ok(()) => Ok(LockAttempt::Taken),
        Err(TryLockError::WouldBlock) => Ok(LockAttempt::Busy),
        Err(TryLockError::Error(error)) => match error.raw_os_error().and_then(cause) {
            Some(Cause::Unsupported) => Ok(LockAttempt::Unsupported),
            Some(Cause::Busy) => Ok(LockAttempt::Busy),
            _ => Err(error),
        },
    }
}

/// `File::unlock` unlocks twice, and Wine reports the second time as an error.
pub fn unlock(file: &File) -> io::Result<()> {
    // SAFETY: the handle is open. The range is the one that `File::try_lock` locks.
    check(unsafe { UnlockFile(file.as_raw_handle(), 0, 0, u32::MAX, u32::MAX) })
}

/// Windows counts time in ticks of 100 ns from 1601.
const TICKS_PER_SECOND: i64 = 10_000_000;
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;
/// Set in the tags of reparse points that stand for another path: links and junctions. Other tags
/// mark ordinary files that a driver serves, as OneDrive does.
const NAME_SURROGATE: u32 = 0x2000_0000;

/// An app alias, such as `python.exe` in `WindowsApps`, and the sockets, pipes and devices of WSL.
/// They have no contents, and no program can open them as files.
const TAGS_WITHOUT_CONTENTS: [u32; 5] =
    [0x8000_001b, 0x8000_0023, 0x8000_0024, 0x8000_0025, 0x8000_0026];

fn kind_of_tag(tag: u32) -> Option<FileKind> {
    let special = TAGS_WITHOUT_CONTENTS.contains(&tag).then_some(FileKind::Socket);
    special.or((tag & NAME_SURROGATE != 0).then_some(FileKind::Symlink))
}

pub fn stat_file(file: &File) -> io::Result<Stat> {
    // SAFETY: the handle is open.
    match unsafe { GetFileType(file.as_raw_handle()) } {
        FILE_TYPE_PIPE => return Ok(of_stream(FileKind::Fifo)),
        FILE_TYPE_CHAR => return Ok(of_stream(FileKind::CharDevice(DeviceNumber::default()))),
        _ => {}
    }
    let mut info = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and `info` is of the type that the call fills in.
    check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &mut info) })?;
    let has = |attribute: u32| info.dwFileAttributes & attribute != 0;
    let tag = match has(FILE_ATTRIBUTE_REPARSE_POINT) {
        true => query::<FILE_ATTRIBUTE_TAG_INFO>(file)?.ReparseTag,
        false => 0,
    };
    let (kind, mode) = if let Some(kind) = kind_of_tag(tag) {
        (kind, 0o777)
    } else if has(FILE_ATTRIBUTE_DIRECTORY) {
        (FileKind::Directory, 0o755)
    } else {
        (FileKind::File, if has(FILE_ATTRIBUTE_READONLY) { 0o444 } else { 0o644 })
    };
    let len = join(info.nFileSizeHigh, info.nFileSizeLow);
    // A file that a driver serves can look sparse while its data is elsewhere.
    let allocated = if has(FILE_ATTRIBUTE_SPARSE_FILE) && !has(FILE_ATTRIBUTE_REPARSE_POINT) {
        query::<FILE_STANDARD_INFO>(file)?.AllocationSize as u64
    } else {
        len
    };
    // ReFS needs 128 bits, and FAT answers only the older call.
    let inode = query::<FILE_ID_INFO>(file).map_or_else(
        |_| join(info.nFileIndexHigh, info.nFileIndexLow).into(),
        |id| u128::from_le_bytes(id.FileId.Identifier),
    );
    let times = query::<FILE_BASIC_INFO>(file)?;
    Ok(Stat {
        kind,
        id: FileId { device: info.dwVolumeSerialNumber.into(), inode },
        len,
        allocated,
        links: info.nNumberOfLinks.max(1).into(),
        mode,
        uid: NO_OWNER,
        gid: NO_OWNER,
        modified: from_ticks(times.LastWriteTime),
        changed: from_ticks(times.ChangeTime),
        is_placeholder: has(FILE_ATTRIBUTE_RECALL_ON_DATA_ACCESS | FILE_ATTRIBUTE_OFFLINE),
    })
}

fn of_stream(kind: FileKind) -> Stat {
    Stat {
        kind,
        id: FileId { device: 0, inode: 0 },
        len: 0,
        allocated: 0,
        links: 1,
        mode: 0o600,
        uid: NO_OWNER,
        gid: NO_OWNER,
        modified: Timestamp::default(),
        changed: Timestamp::default(),
        is_placeholder: false,
    }
}

fn join(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

fn from_ticks(ticks: i64) -> Timestamp {
    Timestamp {
        seconds: ticks.div_euclid(TICKS_PER_SECOND) - SECONDS_BEFORE_1970,
        nanos: ticks.rem_euclid(TICKS_PER_SECOND) as u32 * 100,
    }
}

/// `None` for a time that Windows cannot hold.
pub fn to_ticks(time: Timestamp) -> Option<i64> {
    let seconds = time.seconds.checked_add(SECONDS_BEFORE_1970)?;
    let ticks = seconds.checked_mul(TICKS_PER_SECOND)?.checked_add((time.nanos / 100).into())?;
    (ticks > 0).then_some(ticks)
}

/// A structure that `GetFileInformationByHandleEx` fills in.
trait Information: Default {
    const CLASS: FILE_INFO_BY_HANDLE_CLASS;
}

impl Information for FILE_ATTRIBUTE_TAG_INFO {
    const CLASS: FILE_INFO_BY_HANDLE_CLASS = FileAttributeTagInfo;
}

impl Information for FILE_BASIC_INFO {
    const CLASS: FILE_INFO_BY_HANDLE_CLASS = FileBasicInfo;
}

impl Information for FILE_ID_INFO {
    const CLASS: FILE_INFO_BY_HANDLE_CLASS = FileIdInfo;
}

impl Information for FILE_STANDARD_INFO {
    const CLASS: FILE_INFO_BY_HANDLE_CLASS = FileStandardInfo;
}

fn query<T: Information>(file: &File) -> io::Result<T> {
    let mut info = T::default();
    let (buffer, len) = ((&raw mut info).cast(), size_of::<T>() as u32);
    // SAFETY: the handle is open, and `info` is the structure of this class.
    check(unsafe { GetFileInformationByHandleEx(file.as_raw_handle(), T::CLASS, buffer, len) })?;
    Ok(info)
}

/// Nothing is mapped on Windows.
pub fn catch_bus_errors(_: &mut [u8], _: &mut dyn FnMut(&mut [u8])) -> io::Result<()> {
    Err(lacks("bus errors"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_app_alias_is_no_file_and_a_cloud_file_is_one() {
        let [alias, junction, one_drive] = [0x8000_001b, 0xa000_0003, 0x9000_601a].map(kind_of_tag);
        assert_eq!(
            [alias, junction, one_drive],
            [Some(FileKind::Socket), Some(FileKind::Symlink), None]
        );
    }
}
