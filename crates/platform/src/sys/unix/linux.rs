//! What Linux does in its own way.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;

use std::path::{Path, PathBuf};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{self, Advice, AtFlags, FallocateFlags, FileType, Mode, OFlags};
use rustix::io::{Errno, Result, retry_on_intr};

use super::linux_disks::{container_files, device_node};
pub use super::linux_disks::{physical_disks, served_mount_points};
use crate::types::{DeviceNumber, FileKind, Space, Stat};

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

/// Linux cuts each piece of this advice to the device's read-ahead size, which is 128 KiB by default.
pub fn start_read_ahead(file: &File, range: Range<u64>) {
    const STEP: u64 = 128 << 10;
    for start in range.clone().step_by(STEP as usize) {
        advise(file, start..range.end.min(start + STEP), Advice::WillNeed);
    }
}

/// On this advice Linux starts writing the dirty pages, and drops only the clean ones.
pub fn start_write_back(file: &File, range: Range<u64>) {
    advise(file, range, Advice::DontNeed);
}

fn advise(file: &File, range: Range<u64>, advice: Advice) {
    // A length of zero would mean the whole rest of the file.
    if let Some(len) = NonZeroU64::new(range.end.saturating_sub(range.start)) {
        // Advice that is not taken costs only time.
        let _ = fs::fadvise(file, range.start, Some(len), advice);
    }
}

/// Evicts the whole file. Unlike `O_DIRECT`, this works on every file system and keeps read-ahead.
pub fn bypass_cache(path: &Path, file: &File, stat: &Stat) -> io::Result<()> {
    evict(file)?;
    // A FUSE driver such as ntfs-3g reads its device through a second cache, and a loop device reads
    // its file through one. Only a user who may read these can evict them.
    let device = is_one_of(file, &[FUSE]).then(|| device_node(stat.id.device)).flatten();
    for below in device.into_iter().chain(container_files(path)).flat_map(File::open) {
        evict(&below)?;
    }
    Ok(())
}

fn evict(file: &File) -> Result<()> {
    // Dirty pages cannot be evicted. Read-only media refuse this call, and have none.
    let _ = fs::fdatasync(file);
    fs::fadvise(file, 0, None, Advice::DontNeed)
}

pub fn full_sync(file: &File) -> Result<()> {
    retry_on_intr(|| fs::fsync(file))
}

/// `syncfs` does not reach the server of these file systems. Before Linux 5.8 it reports no failed write.
pub fn needs_sync_of_each_file(dir: &File) -> bool {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map(|it| it.parse().unwrap_or(0));
    (numbers.next(), numbers.next()) < (Some(5_u32), Some(8))
        || is_one_of(dir, &[CIFS, FUSE, PLAN9, SMB2, VIRTUALBOX])
}

pub fn sync_file_system(dir: &File) -> Result<()> {
    fs::syncfs(dir)
}

pub const ROOT_FOLDERS: [&str; 1] = ["/"];

// The magic numbers of statfs(2).
const CIFS: u32 = 0xff53_4d42;
const EXT4: u32 = 0xef53;
const FAT: u32 = 0x4d44;
const FUSE: u32 = 0x6573_5546;
const PLAN9: u32 = 0x0102_1997;
const SMB2: u32 = 0xfe53_4d42;
const TMPFS: u32 = 0x0102_1994;
const VIRTUALBOX: u32 = 0x786f_4256;
const XFS: u32 = 0x5846_5342;

pub fn is_fat(path: &Path) -> bool {
    fs::statfs(path).is_ok_and(|found| found.f_type as u32 == FAT)
}

pub fn may_refuse_seeks(file: &File) -> bool {
    is_one_of(file, &[FUSE])
}

pub fn honours_reservations(file: &File) -> bool {
    is_one_of(file, &[EXT4, XFS, TMPFS])
}

fn is_one_of(file: &File, types: &[u32]) -> bool {
    fs::fstatfs(file).is_ok_and(|found| types.contains(&(found.f_type as u32)))
}

pub fn reserve(file: &File, range: Range<u64>) -> io::Result<()> {
    Ok(fs::fallocate(file, FallocateFlags::empty(), range.start, range.end - range.start)?)
}

pub fn space(path: &Path) -> io::Result<Space> {
    let found = fs::statvfs(path)?;
    Ok(Space {
        available: found.f_bavail.saturating_mul(found.f_frsize),
        total: found.f_blocks.saturating_mul(found.f_frsize),
    })
}
