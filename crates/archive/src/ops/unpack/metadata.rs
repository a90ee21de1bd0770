//! Sets owner, extended attributes, mode and time, in that order: a change of owner clears
//! capabilities and set-ID bits, and a read-only mode would bar the attributes.

use std::os::fd::BorrowedFd;
use std::sync::LazyLock;

use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Result;
use tercet_format::{Entry, EntryKind, Xattr};

use crate::ops::unpack::metadata_warnings::Unrestored;
use crate::ops::unpack::target::TargetFolder;
use crate::tree::system;

static USER: LazyLock<Uid> = LazyLock::new(rustix::process::geteuid);

#[derive(Clone, Copy)]
pub(super) enum Node<'a> {
    Open(BorrowedFd<'a>),
    /// What must not be opened: a symbolic link, a FIFO or a device.
    Named(BorrowedFd<'a>, &'a [u8]),
}

impl Node<'_> {
    fn set_owner(self, user: Option<Uid>, group: Option<Gid>) -> Result<()> {
        match self {
            Self::Open(file) => fs::fchown(file, user, group),
            Self::Named(folder, name) => {
                fs::chownat(folder, name, user, group, AtFlags::SYMLINK_NOFOLLOW)
            }
        }
    }

    fn set_xattr(self, Xattr { name: key, value }: &Xattr) -> Result<()> {
        match self {
            Self::Open(file) => fs::fsetxattr(file, key, value, XattrFlags::empty()),
            Self::Named(folder, name) => {
                fs::lsetxattr(system::path_through(folder, name), key, value, XattrFlags::empty())
            }
        }
    }

    fn set_mode(self, mode: Mode) -> Result<()> {
        match self {
            Self::Open(file) => fs::fchmod(file, mode),
            Self::Named(folder, name) => system::chmod_no_follow(folder, name, mode),
        }
    }

    fn set_time(self, last_modification: Timespec) -> Result<()> {
        let last_access = Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW };
        let times = Timestamps { last_access, last_modification };
        match self {
            Self::Open(file) => fs::futimens(file, &times),
            Self::Named(folder, name) => {
                fs::utimensat(folder, name, &times, AtFlags::SYMLINK_NOFOLLOW)
            }
        }
    }
}

/// What cannot be set is counted for a warning: the contents matter more.
pub(super) fn apply(target: &TargetFolder, node: Node<'_>, entry: &Entry) {
    if target.holds_stream {
        return;
    }
    let metadata = &entry.metadata;
    let note = |unrestored, outcome: Result<()>| {
        outcome
            .map_err(|cause| target.metadata_warnings.add(unrestored, &entry.path, cause))
            .is_ok()
    };
    let mut mode = Mode::from_raw_mode(metadata.mode);
    if !target.limits.lacks_modes {
        // The largest ID means "no change" to the system.
        let user = (metadata.uid != u32::MAX).then(|| Uid::from_raw(metadata.uid));
        let group = (metadata.gid != u32::MAX).then(|| Gid::from_raw(metadata.gid));
        let (has_user, has_group) = if USER.is_root() {
            let is_set = note(Unrestored::Owner, node.set_owner(user, group));
            (is_set && user.is_some(), is_set && group.is_some())
        } else {
            (user == Some(*USER), group.is_some() && node.set_owner(None, group).is_ok())
        };
        // Set-ID bits must not pass to whoever happens to unpack.
        mode.set(Mode::SUID, mode.contains(Mode::SUID) && has_user);
        mode.set(
            Mode::SGID,
            mode.contains(Mode::SGID) && (has_group || entry.kind == EntryKind::Directory),
        );
    }
    let outcomes: Vec<Result<()>> =
        metadata.xattrs.iter().map(|xattr| node.set_xattr(xattr)).collect();
    note(Unrestored::Xattr, outcomes.into_iter().collect());
    if !target.limits.lacks_modes && !matches!(entry.kind, EntryKind::Symlink(_)) {
        note(Unrestored::Mode, node.set_mode(mode));
    }
    note(
        Unrestored::Time,
        node.set_time(Timespec { tv_sec: metadata.mtime, tv_nsec: metadata.mtime_nanos.into() }),
    );
}
