//! Sets owner, extended attributes, ACLs, mode and time, in that order. A change of owner clears
//! capabilities and set-ID bits, and an ACL or a mode can take away the right to set attributes.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind, Metadata, Xattr};
use tercet_platform::metadata::{Node, is_acl};
use tercet_platform::process::user_id;
use tercet_platform::types::{NO_OWNER, Stat, Timestamp};
use tercet_text::{count, escape};

use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entry::to_path;
use crate::ops::unpack::target::Target;
use crate::runtime::control::Control;

const SET_USER_ID: u32 = 0o4000;
const SET_GROUP_ID: u32 = 0o2000;
const ROOT: u32 = 0;

static USER: LazyLock<Option<u32>> = LazyLock::new(user_id);

/// For what an unpack has made. An ACL that it inherited is removed, since that could open it to
/// users who could not read the original.
pub(super) fn apply_to_new(target: &Target<'_>, node: Node<'_>, entry: &Entry) {
    let can_have_acl = !target.holds_stream && !matches!(entry.kind, EntryKind::Symlink(_));
    if can_have_acl && target.inherits_acls.load(Ordering::Relaxed) {
        record(target, entry, Unrestored::InheritedAcl, node.remove_acls());
    }
    apply(target, node, entry);
}

/// Like [`apply_to_new`], for a file that is now as `stat` says. Most lack only their time.
pub(super) fn apply_what_differs(target: &Target<'_>, node: Node<'_>, stat: &Stat, entry: &Entry) {
    let Metadata { uid, gid, mode, ref xattrs, .. } = entry.metadata;
    let lacks_only_time = (stat.uid, stat.gid, stat.mode) == (uid, gid, mode)
        && xattrs.is_empty()
        && !target.inherits_acls.load(Ordering::Relaxed);
    if lacks_only_time {
        set_time(target, node, entry);
    } else {
        apply_to_new(target, node, entry);
    }
}

/// What cannot be set is counted for a warning: the contents matter more.
pub(super) fn apply(target: &Target<'_>, node: Node<'_>, entry: &Entry) {
    if target.holds_stream {
        return;
    }
    let metadata = &entry.metadata;
    let mode = target.capabilities.has_modes.then(|| set_owner(target, node, entry));
    record(target, entry, Unrestored::Xattr, set_xattrs(node, metadata));
    if let Some(mode) = mode.filter(|_| !matches!(entry.kind, EntryKind::Symlink(_))) {
        record(target, entry, Unrestored::Mode, node.set_mode(mode));
    }
    set_time(target, node, entry);
}

fn set_time(target: &Target<'_>, node: Node<'_>, entry: &Entry) {
    let modified = Timestamp { seconds: entry.metadata.mtime, nanos: entry.metadata.mtime_nanos };
    record(target, entry, Unrestored::Time, node.set_modified(modified));
}

/// Sets as much of the owner and group as this user may. Returns the mode to set: set-ID bits must
/// not pass to another user or group.
fn set_owner(target: &Target<'_>, node: Node<'_>, entry: &Entry) -> u32 {
    let Metadata { uid, gid, mut mode, .. } = entry.metadata;
    let is_root = *USER == Some(ROOT);
    let outcome = node.set_owner(is_root.then_some(uid), Some(gid));
    let has_user = uid != NO_OWNER && if is_root { outcome.is_ok() } else { *USER == Some(uid) };
    let has_group = gid != NO_OWNER && outcome.is_ok();
    if is_root {
        record(target, entry, Unrestored::Owner, outcome);
    }
    if !has_user {
        mode &= !SET_USER_ID;
    }
    if !has_group && entry.kind != EntryKind::Directory {
        mode &= !SET_GROUP_ID;
    }
    mode
}

/// Tries each one, and returns the first error.
fn set_xattrs(node: Node<'_>, metadata: &Metadata) -> io::Result<()> {
    let (acls, others): (Vec<&Xattr>, Vec<&Xattr>) =
        metadata.xattrs.iter().partition(|xattr| is_acl(&xattr.name));
    let set = |xattr: &Xattr| node.set_xattr(&xattr.name, &xattr.value);
    others.into_iter().chain(acls).map(set).reduce(Result::and).unwrap_or(Ok(()))
}

fn record(target: &Target<'_>, entry: &Entry, unrestored: Unrestored, outcome: io::Result<()>) {
    if let Err(cause) = outcome {
        target.metadata_warnings.add(unrestored, &entry.path, cause);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unrestored {
    Symlink,
    Special,
    HardLink,
    Owner,
    Mode,
    Xattr,
    InheritedAcl,
    Time,
}

struct Cases {
    count: u64,
    first_path: ArchivePathBuf,
    first_cause: io::Error,
}

/// Counts what the target could not hold, for one warning of each sort at the end.
#[derive(Default)]
pub(super) struct MetadataWarnings(Mutex<BTreeMap<Unrestored, Cases>>);

impl MetadataWarnings {
    pub fn add(&self, unrestored: Unrestored, path: &ArchivePath, cause: io::Error) {
        let first = || Cases { count: 0, first_path: path.to_owned(), first_cause: cause };
        self.0.lock().entry(unrestored).or_insert_with(first).count += 1;
    }

    pub fn report(&self, target: &Path, control: &Control) {
        for (unrestored, cases) in std::mem::take(&mut *self.0.lock()) {
            let items = count(cases.count, "item");
            let what = match unrestored {
                Unrestored::Symlink => format!("left out {}", count(cases.count, "symbolic link")),
                Unrestored::Special => format!("left out {}", count(cases.count, "special file")),
                Unrestored::HardLink => {
                    format!("made copies for {}", count(cases.count, "hard link"))
                }
                Unrestored::Owner => format!("could not set the owner of {items}"),
                Unrestored::Mode => format!("could not set the mode of {items}"),
                Unrestored::Xattr => format!("could not set extended attributes of {items}"),
                Unrestored::InheritedAcl => {
                    format!("could not remove the inherited ACL of {items}")
                }
                Unrestored::Time => format!("could not set the time of {items}"),
            };
            let Cases { first_path, first_cause, .. } = cases;
            let message = format!("{what}, such as {}: {first_cause}", escape(&first_path));
            let notice = Notice::new(NoticeKind::Unsupported, message);
            control.warn(
                notice.with_path(target.join(to_path(&first_path))).with_io_cause(first_cause),
            );
        }
    }
}
