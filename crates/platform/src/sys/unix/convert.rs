//! Converts the system's `stat`, and the error numbers that `io::ErrorKind` does not tell apart.

use rustix::fs::{self, FileType};
use rustix::io::Errno;

use crate::types::{Cause, DeviceNumber, FileId, FileKind, Stat, Timestamp};

/// Marks a file whose contents are fetched when it is read, as iCloud's are.
#[cfg(target_os = "macos")]
const SF_DATALESS: u32 = 0x4000_0000;

// The types of these fields differ between systems and processors.
#[allow(clippy::unnecessary_cast)]
pub fn convert(stat: fs::Stat) -> Stat {
    let rdev = stat.st_rdev as fs::Dev;
    let device = DeviceNumber { major: fs::major(rdev) as u32, minor: fs::minor(rdev) as u32 };
    let time =
        |seconds, nanos: i64| Timestamp { seconds, nanos: nanos.clamp(0, 999_999_999) as u32 };
    Stat {
        kind: match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => FileKind::File,
            FileType::Directory => FileKind::Directory,
            FileType::Symlink => FileKind::Symlink,
            FileType::Fifo => FileKind::Fifo,
            FileType::CharacterDevice => FileKind::CharDevice(device),
            FileType::BlockDevice => FileKind::BlockDevice(device),
            FileType::Socket | FileType::Unknown => FileKind::Socket,
        },
        id: FileId { device: stat.st_dev as u64, inode: stat.st_ino.into() },
        len: stat.st_size as u64,
        allocated: (stat.st_blocks as u64).saturating_mul(512),
        links: stat.st_nlink as u64,
        mode: stat.st_mode as u32 & 0o7777,
        uid: stat.st_uid,
        gid: stat.st_gid,
        modified: time(stat.st_mtime as i64, stat.st_mtime_nsec as i64),
        changed: time(stat.st_ctime as i64, stat.st_ctime_nsec as i64),
        #[cfg(target_os = "macos")]
        is_placeholder: stat.st_flags & SF_DATALESS != 0,
        #[cfg(not(target_os = "macos"))]
        is_placeholder: false,
    }
}

#[allow(clippy::unnecessary_cast)]
pub fn to_mode(mode: u32) -> fs::Mode {
    fs::Mode::from_raw_mode((mode & 0o7777) as fs::RawMode)
}

pub fn cause(code: i32) -> Option<Cause> {
    Some(match Errno::from_raw_os_error(code) {
        errno if is_unsupported(errno) => Cause::Unsupported,
        Errno::PERM => Cause::NotPermitted,
        Errno::LOOP => Cause::NotDirectory,
        Errno::ILSEQ => Cause::InvalidName,
        Errno::IO => Cause::Device,
        Errno::NODEV | Errno::HOSTDOWN => Cause::Disconnected,
        Errno::MFILE | Errno::NFILE => Cause::TooManyOpenFiles,
        _ => return None,
    })
}

/// Whether a file system answered that it lacks the call.
pub fn is_unsupported(errno: Errno) -> bool {
    [Errno::INVAL, Errno::NOSYS, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOTTY].contains(&errno)
}
