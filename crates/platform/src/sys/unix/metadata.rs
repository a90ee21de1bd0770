//! Sets owners, modes, times and extended attributes.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use rustix::fs::{self, AtFlags, Gid, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Errno;

use super::dir::Dir;
use super::error::is_unsupported;
use super::stat::{convert, to_mode};
use super::{os, xattrs};
use crate::types::{NO_OWNER, Timestamp};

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
        let acl = xattrs::read_all(&from)?.into_iter().find(|xattr| xattr.name == ACCESS_ACL);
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
