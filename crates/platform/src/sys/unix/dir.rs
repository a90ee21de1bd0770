//! A folder as a descriptor, with the `*at` calls: its entries, their metadata, and syncing them.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use rustix::fs::{
    self, AtFlags, Gid, Mode, OFlags, RenameFlags, Timespec, Timestamps, Uid, XattrFlags,
};
use rustix::io::{Errno, retry_on_intr};

use super::convert::{convert, is_unsupported, to_mode};
use super::file::after_lease;
use super::os;
use crate::types::{FileKind, NO_OWNER, Stat, Timestamp, Xattr};

/// Opens whatever has the name by now without following it, waiting or gaining a terminal.
const READ: OFlags =
    OFlags::NOFOLLOW.union(OFlags::NONBLOCK).union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

#[derive(Debug)]
pub struct Dir(OwnedFd);

impl AsFd for Dir {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Dir {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(os::open_for_search(|flags| fs::open(path, flags, Mode::empty()))?))
    }

    pub fn open_dir(&self, name: &[u8]) -> io::Result<Self> {
        let open = |flags| fs::openat(self, name, flags | OFlags::NOFOLLOW, Mode::empty());
        Ok(Self(os::open_for_search(open)?))
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        self.0.try_clone().map(Self)
    }

    pub fn list(
        &self,
        name: &[u8],
    ) -> io::Result<impl Iterator<Item = io::Result<Vec<u8>>> + use<>> {
        let entries = fs::Dir::new(self.open_dir_for_metadata(name)?)?;
        let names = entries.map(|entry| Ok(entry?.file_name().to_bytes().to_vec()));
        Ok(names.filter(|name| !matches!(name.as_deref(), Ok(b"." | b".."))))
    }

    pub fn stat(&self, name: &[u8]) -> io::Result<Stat> {
        Ok(convert(fs::statat(self, name, AtFlags::SYMLINK_NOFOLLOW)?))
    }

    pub fn stat_self(&self) -> io::Result<Stat> {
        Ok(convert(fs::fstat(self)?))
    }

    pub fn max_name_len(&self) -> Option<usize> {
        fs::fstatvfs(self).ok()?.f_namemax.try_into().ok()
    }

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(self, name, Vec::new())?.into_bytes())
    }

    pub fn xattrs(&self, name: &[u8], path: &Path) -> io::Result<Vec<Xattr>> {
        let xattrs = match path.as_os_str().len() < os::LONG_PATH {
            true => read_xattrs(path),
            false => read_xattrs(&os::path_through(self.as_fd(), name)?),
        };
        match xattrs {
            // On FAT and SMB, macOS keeps the attributes of `NAME` in `._NAME`, which can have none.
            Err(Errno::PERM) if name.starts_with(b"._") => Ok(Vec::new()),
            xattrs => Ok(xattrs?),
        }
    }

    pub fn open_file(&self, name: &[u8]) -> io::Result<File> {
        Ok(after_lease(|| fs::openat(self, name, READ, Mode::empty()))?.into())
    }

    pub fn open_dir_for_metadata(&self, name: &[u8]) -> io::Result<File> {
        Ok(fs::openat(self, name, READ | OFlags::DIRECTORY, Mode::empty())?.into())
    }

    pub fn create_file(&self, name: &[u8], mode: u32) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        Ok(fs::openat(self, name, flags, to_mode(mode))?.into())
    }

    pub fn create_unnamed_file(&self, mode: u32) -> io::Result<File> {
        Ok(os::create_unnamed_file(self.as_fd(), to_mode(mode))?.into())
    }

    pub fn name_file(&self, file: &File, name: &[u8]) -> io::Result<()> {
        Ok(os::name_file(self.as_fd(), file, name)?)
    }

    pub fn create_dir(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(fs::mkdirat(self, name, to_mode(mode))?)
    }

    pub fn symlink(&self, target: &[u8], name: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, self, name)?)
    }

    pub fn hard_link(&self, original_dir: &Self, original: &[u8], name: &[u8]) -> io::Result<()> {
        Ok(fs::linkat(original_dir, original, self, name, AtFlags::empty())?)
    }

    pub fn make_node(&self, name: &[u8], kind: FileKind) -> io::Result<()> {
        os::make_node(self.as_fd(), name, kind)
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(self, from, self, to)?)
    }

    pub fn rename_no_replace(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        match fs::renameat_with(self, from, self, to, RenameFlags::NOREPLACE) {
            // FUSE and network file systems lack the flag, so there a look has to do.
            Err(errno) if is_unsupported(errno) => {
                match fs::statat(self, to, AtFlags::SYMLINK_NOFOLLOW) {
                    Ok(_) => Err(Errno::EXIST.into()),
                    Err(Errno::NOENT) => self.rename(from, to),
                    Err(other) => Err(other.into()),
                }
            }
            outcome => Ok(outcome?),
        }
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(self, name, AtFlags::empty())?)
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(self, name, AtFlags::REMOVEDIR)?)
    }
}

/// Enough for most values and lists of names; for all on Linux; for more than a set can hold.
const BUFFER_LENS: [usize; 3] = [512, (64 << 10) + 1, 16 << 20];

/// The attributes of `path` itself, sorted by name.
fn read_xattrs(path: &Path) -> rustix::io::Result<Vec<Xattr>> {
    let names = match fetch(|buffer| fs::llistxattr(path, buffer)) {
        Err(Errno::NOTSUP | Errno::NOSYS) => Vec::new(),
        names => names?,
    };
    let mut xattrs = Vec::new();
    for name in names.split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        match fetch(|buffer| fs::lgetxattr(path, name, buffer)) {
            Ok(value) => xattrs.push(Xattr { name: name.to_vec(), value }),
            // It was removed since the listing.
            Err(os::NO_SUCH_XATTR) => {}
            Err(other) => return Err(other),
        }
    }
    xattrs.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    Ok(xattrs)
}

fn fetch(call: impl Fn(&mut [u8]) -> rustix::io::Result<usize>) -> rustix::io::Result<Vec<u8>> {
    for room in BUFFER_LENS {
        let mut buffer = vec![0; room];
        match call(&mut buffer) {
            // macOS cuts a resource fork to fit, so a full buffer may not hold all of it.
            Ok(len) if len < room => return Ok(buffer[..len].to_vec()),
            Ok(_) | Err(Errno::RANGE) => {}
            Err(other) => return Err(other),
        }
    }
    Err(Errno::TOOBIG)
}

const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
const HAS_POSIX_ACLS: bool = cfg!(target_os = "linux");

#[derive(Clone, Copy)]
pub enum Node<'a> {
    Open(&'a File),
    Named(&'a Dir, &'a [u8]),
}

impl Node<'_> {
    pub fn set_owner(self, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
        let user = uid.filter(|id| *id != NO_OWNER).map(Uid::from_raw);
        let group = gid.filter(|id| *id != NO_OWNER).map(Gid::from_raw);
        match self {
            Self::Open(file) => fs::fchown(file, user, group)?,
            Self::Named(dir, name) => {
                fs::chownat(dir, name, user, group, AtFlags::SYMLINK_NOFOLLOW)?
            }
        }
        Ok(())
    }

    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        match self {
            Self::Open(file) => fs::fchmod(file, to_mode(mode))?,
            Self::Named(dir, name) => os::chmod_no_follow(dir.as_fd(), name, to_mode(mode))?,
        }
        Ok(())
    }

    pub fn set_modified(self, time: Timestamp) -> io::Result<()> {
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW },
            last_modification: Timespec { tv_sec: time.seconds, tv_nsec: time.nanos.into() },
        };
        match self {
            Self::Open(file) => fs::futimens(file, &times)?,
            Self::Named(dir, name) => fs::utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW)?,
        }
        Ok(())
    }

    pub fn set_xattr(self, key: &[u8], value: &[u8]) -> io::Result<()> {
        match self {
            Self::Open(file) => fs::fsetxattr(file, key, value, XattrFlags::empty())?,
            Self::Named(dir, name) => {
                fs::lsetxattr(
                    os::path_through(dir.as_fd(), name)?,
                    key,
                    value,
                    XattrFlags::empty(),
                )?;
            }
        }
        Ok(())
    }

    pub fn remove_acls(self) -> io::Result<()> {
        if !HAS_POSIX_ACLS {
            return Ok(());
        }
        for key in [ACCESS_ACL, DEFAULT_ACL] {
            allow_absence(match self {
                Self::Open(file) => fs::fremovexattr(file, key),
                Self::Named(dir, name) => {
                    fs::lremovexattr(os::path_through(dir.as_fd(), name)?, key)
                }
            })?;
        }
        Ok(())
    }
}

pub fn has_default_acl(dir: &Dir) -> bool {
    let has_it = |path| fs::getxattr_query(path, DEFAULT_ACL).is_ok_and(|len| len > 0);
    HAS_POSIX_ACLS && os::path_through(dir.as_fd(), b"").is_ok_and(has_it)
}

pub fn copy_permissions(from: &Path, to: &Path) -> io::Result<()> {
    let from = from.canonicalize()?;
    let old = convert(fs::stat(&from)?);
    let (user, group) = (Some(Uid::from_raw(old.uid)), Some(Gid::from_raw(old.gid)));
    // Only root may give a file away, but an owner may choose among their own groups.
    let has_group = fs::chown(to, user, group).or_else(|_| fs::chown(to, None, group)).is_ok();
    if HAS_POSIX_ACLS {
        let acl = read_xattrs(&from)?.into_iter().find(|xattr| xattr.name == ACCESS_ACL);
        allow_absence(match acl {
            Some(acl) => fs::setxattr(to, ACCESS_ACL, &acl.value, XattrFlags::empty()),
            None => fs::removexattr(to, ACCESS_ACL),
        })
        .or_else(|errno| if errno == Errno::PERM { Ok(()) } else { Err(errno) })?;
    }
    let group_bits = if has_group { 0o070 } else { (old.mode & 0o007) << 3 };
    match fs::chmod(to, to_mode(old.mode & (0o707 | group_bits))) {
        Err(errno) if errno != Errno::PERM && !is_unsupported(errno) => Err(errno.into()),
        _ => Ok(()),
    }
}

fn allow_absence(outcome: rustix::io::Result<()>) -> rustix::io::Result<()> {
    match outcome {
        Err(errno) if errno == os::NO_SUCH_XATTR || is_unsupported(errno) => Ok(()),
        outcome => outcome,
    }
}

pub fn sync_file(file: &File) -> io::Result<()> {
    Ok(os::full_sync(file)?)
}

pub fn sync_file_at(path: &Path) -> io::Result<()> {
    sync_path(path, OFlags::NONBLOCK)
}

pub fn sync_dir(path: &Path) -> io::Result<()> {
    sync_path(path, OFlags::DIRECTORY)
}

fn sync_path(path: &Path, flags: OFlags) -> io::Result<()> {
    match after_lease(|| fs::open(path, flags | OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty())) {
        Ok(opened) => sync_if_supported(&opened.into()),
        // What may be written but not read offers no way to sync it.
        Err(Errno::ACCESS) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}

fn sync_if_supported(opened: &File) -> io::Result<()> {
    match os::full_sync(opened) {
        Err(errno) if !is_unsupported(errno) => Err(errno.into()),
        _ => Ok(()),
    }
}

/// Keeps one folder open on each file system that is written to.
#[derive(Debug, Default)]
pub struct TreeSync {
    dirs: Mutex<BTreeMap<u64, File>>,
    syncs_each_file: AtomicBool,
}

impl TreeSync {
    pub fn begin(root: &Dir) -> io::Result<Self> {
        let sync = Self::default();
        sync.add_existing_dir(root)?;
        Ok(sync)
    }

    pub fn add_file(&self, file: &File) -> io::Result<()> {
        if !self.syncs_each_file.load(Ordering::Relaxed) {
            return Ok(());
        }
        match retry_on_intr(|| fs::fsync(file)) {
            Err(errno) if !is_unsupported(errno) => Err(errno.into()),
            _ => Ok(()),
        }
    }

    pub fn add_existing_dir(&self, dir: &Dir) -> io::Result<()> {
        let device = dir.stat_self()?.id.device;
        let mut dirs = self.dirs.lock().unwrap_or_else(PoisonError::into_inner);
        if let Entry::Vacant(slot) = dirs.entry(device) {
            let dir = slot.insert(dir.open_dir_for_metadata(b".")?);
            self.syncs_each_file.fetch_or(os::needs_sync_of_each_file(dir), Ordering::Relaxed);
        }
        Ok(())
    }

    pub fn flush(&self) -> io::Result<()> {
        for dir in self.dirs.lock().unwrap_or_else(PoisonError::into_inner).values() {
            os::sync_file_system(dir)?;
            // A FUSE driver never hears of the call above. This one makes it flush its device.
            sync_if_supported(dir)?;
        }
        Ok(())
    }
}
