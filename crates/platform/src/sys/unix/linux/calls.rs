//! Calls on folders, pipes and processes.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::{Errno, Result};

use crate::types::{DeviceNumber, FileKind};

pub const NO_SUCH_XATTR: Errno = Errno::NODATA;
/// Longer paths may be more than the kernel takes.
pub const LONG_PATH: usize = 4000;
pub const MAX_OPEN_FILES: Option<u64> = None;

/// Has `open` open a folder without needing the right to list it.
pub fn open_for_search(open: impl Fn(OFlags) -> Result<OwnedFd>) -> Result<OwnedFd> {
    open(OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC)
}

/// A short path to `name` in an open folder, for the calls that take nothing but paths.
pub fn path_through(dir: BorrowedFd<'_>, name: &[u8]) -> Result<PathBuf> {
    Ok(PathBuf::from(format!("/proc/self/fd/{}", dir.as_raw_fd())).join(OsStr::from_bytes(name)))
}

pub fn create_unnamed_file(dir: BorrowedFd<'_>, mode: Mode) -> Result<OwnedFd> {
    fs::openat(dir, c".", OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC, mode)
}

pub fn name_file(dir: BorrowedFd<'_>, file: &File, name: &[u8]) -> Result<()> {
    match fs::linkat(file, c"", dir, name, AtFlags::EMPTY_PATH) {
        // Before Linux 6.10, only root may link a descriptor.
        Err(Errno::NOENT) => {
            let path = format!("/proc/self/fd/{}", file.as_raw_fd());
            fs::linkat(fs::CWD, path, dir, name, AtFlags::SYMLINK_FOLLOW)
        }
        outcome => outcome,
    }
}

pub fn make_node(dir: BorrowedFd<'_>, name: &[u8], kind: FileKind) -> io::Result<()> {
    let (file_type, device) = match kind {
        FileKind::Fifo => (FileType::Fifo, DeviceNumber::default()),
        FileKind::CharDevice(device) => (FileType::CharacterDevice, device),
        FileKind::BlockDevice(device) => (FileType::BlockDevice, device),
        _ => return Err(Errno::INVAL.into()),
    };
    let device = fs::makedev(device.major, device.minor);
    Ok(fs::mknodat(dir, name, file_type, Mode::RUSR | Mode::WUSR, device)?)
}

/// Before Linux 6.6, `fchmodat` always follows a link.
pub fn chmod_no_follow(dir: BorrowedFd<'_>, name: &[u8], mode: Mode) -> Result<()> {
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let node = fs::openat(dir, name, flags, Mode::empty())?;
    if FileType::from_raw_mode(fs::fstat(&node)?.st_mode) == FileType::Symlink {
        return Err(Errno::LOOP);
    }
    fs::chmod(format!("/proc/self/fd/{}", node.as_raw_fd()), mode)
}

pub fn enlarge_pipe(file: &File) {
    // This fails for anything but a pipe.
    let _ = rustix::pipe::fcntl_setpipe_size(file, 1 << 20);
}

pub fn wait_readable(file: &File, patience: &Timespec) -> Result<bool> {
    Ok(poll(&mut [PollFd::new(file, PollFlags::IN)], Some(patience))? > 0)
}

pub fn process_id_scope() -> Option<Vec<u8>> {
    let boot = std::fs::read("/proc/sys/kernel/random/boot_id").ok()?;
    let namespace = std::fs::read_link("/proc/self/ns/pid").ok()?;
    Some([&boot, namespace.as_os_str().as_bytes()].concat())
}
