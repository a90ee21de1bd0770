//! Open files, their locks, and paths, which on Unix are bytes already.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{self, FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use super::convert::{convert, is_unsupported};
use super::os;
use crate::types::{Caching, FAT_MAX_FILE_LEN, FileKind, FileSystem, LockAttempt, Stat};

/// Linux takes a lease away after 45 s, unless it is set up otherwise.
const LONGEST_LEASE_BREAK: Duration = Duration::from_secs(120);

/// Repeats an `open` with `O_NONBLOCK`, which fails while Samba or an NFS server has a lease on the
/// file. The first attempt tells the holder to give it up.
pub(super) fn after_lease<T>(open: impl Fn() -> rustix::io::Result<T>) -> rustix::io::Result<T> {
    const PAUSE: Duration = Duration::from_millis(10);
    let mut pauses = 0..LONGEST_LEASE_BREAK.as_millis() / PAUSE.as_millis();
    loop {
        match open() {
            Err(Errno::WOULDBLOCK) if pauses.next().is_some() => std::thread::sleep(PAUSE),
            outcome => return outcome,
        }
    }
}

pub fn stat_file(file: &File) -> io::Result<Stat> {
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
    let open =
        |access| after_lease(|| fs::open(path, access | flags, Mode::empty())).map(File::from);
    let for_reading = open(OFlags::RDONLY)?;
    if stat_file(&for_reading)?.kind != FileKind::File || os::may_refuse_seeks(&for_reading) {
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
    } else if end.is_none() && stat_file(file).is_ok_and(|stat| stat.len <= start) {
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

pub fn open_regular(path: &Path, caching: Caching) -> io::Result<Option<(File, Stat)>> {
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let file = File::from(after_lease(|| fs::open(path, flags, Mode::empty()))?);
    let stat = stat_file(&file)?;
    if stat.kind != FileKind::File {
        return Ok(None);
    }
    // FUSE passes the flag on, and its reads must wait.
    fs::fcntl_setfl(&file, OFlags::empty())?;
    if caching == Caching::Uncached {
        os::bypass_cache(path, &file, &stat)?;
    }
    Ok(Some((file, stat)))
}

// Opening the file has dealt with the cache.
pub use read_at as read_uncached_at;

pub fn open_lock(path: &Path) -> io::Result<File> {
    // NFS grants an exclusive lock only on a file that is open for writing.
    let flags =
        OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(after_lease(|| fs::open(path, flags, Mode::from_raw_mode(0o666)))?.into())
}

pub fn try_lock(file: &File) -> io::Result<LockAttempt> {
    interpret(fs::flock(file, FlockOperation::NonBlockingLockExclusive))
}

pub fn unlock(file: &File) -> io::Result<()> {
    file.unlock()
}

fn interpret(answer: rustix::io::Result<()>) -> io::Result<LockAttempt> {
    match answer {
        Ok(()) => Ok(LockAttempt::Taken),
        // SMB reports a held lock as EACCES. It cannot mean permissions, as the file is open.
        Err(Errno::WOULDBLOCK | Errno::ACCESS) => Ok(LockAttempt::Busy),
        Err(errno) if errno == Errno::NOLCK || is_unsupported(errno) => {
            Ok(LockAttempt::Unsupported)
        }
        Err(errno) => Err(errno.into()),
    }
}

pub fn from_bytes(bytes: &[u8]) -> OsString {
    OsStr::from_bytes(bytes).into()
}

pub fn is_single_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

pub fn stat(path: &Path) -> io::Result<Stat> {
    Ok(convert(fs::stat(path)?))
}

pub fn stat_no_follow(path: &Path) -> io::Result<Stat> {
    Ok(convert(fs::lstat(path)?))
}

pub fn canonicalize(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize()
}

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::rename(from, to)
}

pub fn remove_file(path: &Path) -> io::Result<()> {
    std::fs::remove_file(path)
}

pub fn expand_wildcards(argument: &Path) -> Vec<PathBuf> {
    vec![argument.into()]
}

/// `path` is canonical.
pub fn file_system(path: &Path) -> io::Result<FileSystem> {
    let device = stat(path)?.id.device;
    let is_on_it = |other: &Path| stat(other).is_ok_and(|stat| stat.id.device == device);
    let mount_point = path.ancestors().take_while(|ancestor| is_on_it(ancestor)).last();
    Ok(FileSystem {
        device,
        mount_point: mount_point.unwrap_or(path).into(),
        is_root: os::ROOT_FOLDERS.iter().any(|root| is_on_it(Path::new(root))),
        max_file_len: os::is_fat(path).then_some(FAT_MAX_FILE_LEN),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_held_on_smb_is_busy() {
        assert_eq!(interpret(Err(Errno::ACCESS)).unwrap(), LockAttempt::Busy);
        assert_eq!(interpret(Err(Errno::NOLCK)).unwrap(), LockAttempt::Unsupported);
        assert!(interpret(Err(Errno::IO)).is_err());
    }
}
