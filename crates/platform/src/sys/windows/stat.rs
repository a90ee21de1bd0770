//! Builds a `Stat` from an open handle.

use std::fs::File;
use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Storage::FileSystem::*;

use super::api::check;
use crate::types::{DeviceNumber, FileId, FileKind, NO_OWNER, Stat, Timestamp};

/// Windows counts time in ticks of 100 ns from 1601.
const TICKS_PER_SECOND: i64 = 10_000_000;
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;
/// Set in the tags of reparse points that stand for another path: links and junctions. Other tags
/// mark ordinary files that a driver serves, as OneDrive does.
const NAME_SURROGATE: u32 = 0x2000_0000;

pub fn of_handle(file: &File) -> io::Result<Stat> {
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
    let is_link = has(FILE_ATTRIBUTE_REPARSE_POINT)
        && query::<FILE_ATTRIBUTE_TAG_INFO>(file)?.ReparseTag & NAME_SURROGATE != 0;
    let (kind, mode) = if is_link {
        (FileKind::Symlink, 0o777)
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
