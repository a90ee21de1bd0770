//! What macOS does in its own way.

use std::ffi::{CString, OsStr, c_char};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

use rustix::event::Timespec;
use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::{Errno, Result, retry_on_intr};

use super::convert::is_unsupported;
use super::macos_source;
use crate::types::{DeviceNumber, FileKind, Space, Stat};

pub const NO_SUCH_XATTR: Errno = Errno::NOATTR;
/// Longer paths may be more than the kernel takes.
pub const LONG_PATH: usize = 1000;
/// `OPEN_MAX`. A higher limit can be refused, whatever the hard limit says.
pub const MAX_OPEN_FILES: Option<u64> = Some(10240);

/// Has `open` open a folder. Since macOS 13 that can be done without the right to list it.
pub fn open_for_search(open: impl Fn(OFlags) -> Result<OwnedFd>) -> Result<OwnedFd> {
    let search = OFlags::from_bits_retain(libc::O_SEARCH as u32);
    match open(OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC) {
        Err(Errno::ACCESS) => open(search | OFlags::CLOEXEC),
        opened => opened,
    }
}

/// A path to `name` in an open folder, for the calls that take nothing but paths. It fails for
/// folders whose own path is over 1024 bytes long.
pub fn path_through(dir: BorrowedFd<'_>, name: &[u8]) -> Result<PathBuf> {
    let folder = fs::getpath(dir).map_err(|errno| match errno {
        // This call's word for a path that does not fit. It must not pass for a full disk.
        Errno::NOSPC => Errno::NAMETOOLONG,
        other => other,
    })?;
    Ok(Path::new(OsStr::from_bytes(folder.as_bytes())).join(OsStr::from_bytes(name)))
}

pub fn create_unnamed_file(_: BorrowedFd<'_>, _: Mode) -> Result<OwnedFd> {
    Err(Errno::NOTSUP)
}

pub fn name_file(_: BorrowedFd<'_>, _: &File, _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}

/// `mknodat` came only with macOS 13.
#[expect(unsafe_code)]
pub fn make_node(dir: BorrowedFd<'_>, name: &[u8], kind: FileKind) -> io::Result<()> {
    let (file_type, device) = match kind {
        FileKind::Fifo => (libc::S_IFIFO, DeviceNumber::default()),
        FileKind::CharDevice(device) => (libc::S_IFCHR, device),
        FileKind::BlockDevice(device) => (libc::S_IFBLK, device),
        _ => return Err(Errno::INVAL.into()),
    };
    let path = CString::new(path_through(dir, name)?.into_os_string().into_vec())?;
    // SAFETY: the string ends in a zero.
    let status = unsafe {
        match kind {
            FileKind::Fifo => libc::mkfifo(path.as_ptr(), 0o600),
            _ => libc::mknod(
                path.as_ptr(),
                file_type | 0o600,
                fs::makedev(device.major, device.minor),
            ),
        }
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

pub fn chmod_no_follow(dir: BorrowedFd<'_>, name: &[u8], mode: Mode) -> Result<()> {
    fs::chmodat(dir, name, mode, AtFlags::SYMLINK_NOFOLLOW)
}

/// Pipes grow by themselves here.
pub fn enlarge_pipe(_: &File) {}

/// With `select`, as `poll` does not work on terminals here.
#[expect(unsafe_code)]
pub fn wait_readable(file: &File, patience: &Timespec) -> io::Result<bool> {
    let descriptor = file.as_raw_fd();
    if descriptor as usize >= libc::FD_SETSIZE {
        return Ok(true);
    }
    let mut timeout =
        libc::timeval { tv_sec: patience.tv_sec, tv_usec: (patience.tv_nsec / 1000) as i32 };
    // SAFETY: zeros are an empty set, and the descriptor is open and within the set's size.
    let ready = unsafe {
        let mut readers: libc::fd_set = std::mem::zeroed();
        libc::FD_SET(descriptor, &mut readers);
        libc::select(descriptor + 1, &mut readers, null_mut(), null_mut(), &mut timeout)
    };
    if ready < 0 { Err(io::Error::last_os_error()) } else { Ok(ready > 0) }
}

pub fn process_id_scope() -> Option<Vec<u8>> {
    None
}

const SYNC_VOLUME_FULLSYNC: i32 = 1;
const SYNC_VOLUME_WAIT: i32 = 2;

#[expect(unsafe_code)]
// SAFETY: this is the signature in <unistd.h>. The call takes no pointers.
unsafe extern "C" {
    safe fn fsync_volume_np(descriptor: i32, flags: i32) -> i32;
}

// macOS is left to its own read-ahead and write-back.
pub fn start_read_ahead(_: &File, _: Range<u64>) {}

pub fn start_write_back(_: &File, _: Range<u64>) {}

/// `F_NOCACHE` keeps new pages out of the cache, but reads still use those that are in it. These are
/// dropped through a mapping.
#[expect(unsafe_code)]
pub fn bypass_cache(_: &Path, file: &File, stat: &Stat) -> io::Result<()> {
    // Read-only media refuse this call, and have nothing to write.
    let _ = fs::fsync(file);
    fs::fcntl_nocache(file, true)?;
    let len = stat.len as usize;
    // SAFETY: the mapping is new, is never read or written, and is unmapped with its own length.
    unsafe {
        let start =
            libc::mmap(null_mut(), len, libc::PROT_READ, libc::MAP_SHARED, file.as_raw_fd(), 0);
        // An empty file cannot be mapped, nor can one on a file system that has no cache.
        if start != libc::MAP_FAILED {
            libc::msync(start, len, libc::MS_INVALIDATE);
            libc::munmap(start, len);
        }
    }
    Ok(())
}

/// A plain `fsync` leaves the data in the drive's cache. Network file systems have only that.
pub fn full_sync(file: &File) -> Result<()> {
    match retry_on_intr(|| fs::fcntl_fullfsync(file)) {
        Err(errno) if is_unsupported(errno) => retry_on_intr(|| fs::fsync(file)),
        outcome => outcome,
    }
}

/// Syncing the volume would not report a failed write.
pub fn needs_sync_of_each_file(_: &File) -> bool {
    true
}

pub fn sync_file_system(dir: &File) -> Result<()> {
    // It returns the error number, and leaves `errno` alone.
    match fsync_volume_np(dir.as_raw_fd(), SYNC_VOLUME_FULLSYNC | SYNC_VOLUME_WAIT) {
        0 => Ok(()),
        code if is_unsupported(Errno::from_raw_os_error(code)) => Ok(()),
        code => Err(Errno::from_raw_os_error(code)),
    }
}

/// The system is on one volume, and `/Volumes` and the users' folders are on another.
pub const ROOT_FOLDERS: [&str; 2] = ["/", "/System/Volumes/Data"];

pub fn is_fat(path: &Path) -> bool {
    fs::statfs(path)
        .is_ok_and(|it| macos_source::is_fat(&text(&it.f_fstypename), &text(&it.f_mntfromname)))
}

/// `rclone mount` uses macFUSE, or a local NFS server.
pub fn may_refuse_seeks(file: &File) -> bool {
    let name = fs::fstatfs(file).map(|found| text(&found.f_fstypename));
    name.is_ok_and(|name| name.contains("fuse") || name == "nfs")
}

pub fn honours_reservations(_: &File) -> bool {
    false
}

pub fn reserve(_: &File, _: Range<u64>) -> io::Result<()> {
    Err(Errno::NOTSUP.into())
}

/// Not with `statvfs`, whose counts have only 32 bits here.
pub fn space(path: &Path) -> io::Result<Space> {
    let found = fs::statfs(path)?;
    Ok(Space {
        available: found.f_bavail.saturating_mul(found.f_bsize.into()),
        total: found.f_blocks.saturating_mul(found.f_bsize.into()),
    })
}

pub fn physical_disks(path: &Path) -> Vec<String> {
    let source = fs::statfs(path).map(|found| text(&found.f_mntfromname)).unwrap_or_default();
    macos_source::whole_disk(&source).into_iter().collect()
}

pub fn served_mount_points() -> Vec<PathBuf> {
    Vec::new()
}

fn text(field: &[c_char]) -> String {
    field.iter().take_while(|byte| **byte != 0).map(|byte| char::from(*byte as u8)).collect()
}
