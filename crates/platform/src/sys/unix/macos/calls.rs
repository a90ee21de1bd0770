//! Calls on folders, pipes and processes.

use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

use rustix::event::Timespec;
use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::{Errno, Result};

use crate::types::{DeviceNumber, FileKind};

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
