//! What is already in the target.

use std::collections::HashSet;
use std::io;
use std::path::Path;

use tercet_format::{ArchivePath, ArchivePathBuf, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::error::cause;
use tercet_platform::types::{Cause, FileKind};

use crate::dir_cursor::DirCursor;
use crate::error::Result;
use crate::extract::extractor::Extractor;
use crate::notice::{Notice, NoticeKind};
use crate::ops::unpack::target::Target;
use crate::text::show;

/// What has this name, if anything does.
pub(super) fn kind_of(dir: &Dir, name: &[u8]) -> io::Result<Option<FileKind>> {
    match dir.stat(name) {
        Ok(stat) => Ok(Some(stat.kind)),
        Err(error) if cause(&error) == Cause::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// Replacing a file is what the user asked for. Replacing a link by a folder may be a surprise.
pub(super) fn warn_of_replaced_kind(
    target: &Target<'_>,
    path: &ArchivePath,
    old: FileKind,
    new: FileKind,
) {
    if noun(old) != noun(new) {
        let on_disk = target.on_disk(path);
        let mut message =
            format!("{} was a {}, and is replaced by a {}", show(&on_disk), noun(old), noun(new));
        if old == FileKind::Symlink {
            message += "; what the link led to is unchanged";
        }
        target.control.warn(Notice::new(NoticeKind::Other, message).with_path(on_disk));
    }
}

fn noun(kind: FileKind) -> &'static str {
    match kind {
        FileKind::File => "file",
        FileKind::Directory => "folder",
        FileKind::Symlink => "symbolic link",
        _ => "special file",
    }
}

pub(super) fn have_same_bytes(dir: &Dir, first: &[u8], second: &[u8]) -> io::Result<bool> {
    let hash = |name| {
        Ok::<_, io::Error>(blake3::Hasher::new().update_reader(dir.open_file(name)?)?.finalize())
    };
    Ok(dir.stat(first)?.len == dir.stat(second)?.len && hash(first)? == hash(second)?)
}

/// The files in `folder` that a missing hard link in the set points to. They are skipped as if they
/// were not selected, so that the link gets the set's bytes and not whatever they hold now.
pub(super) fn existing_link_targets(
    folder: &Path,
    extractor: &Extractor<'_>,
) -> Result<HashSet<ArchivePathBuf>> {
    let mut targets = HashSet::new();
    let Some(root) = Dir::open(folder).ok().filter(|_| extractor.may_have_hard_links()) else {
        return Ok(targets);
    };
    let mut cursor = DirCursor::new(root);
    let mut exists =
        |path: &ArchivePath| cursor.open_parent(path).and_then(|dir| dir.stat(path.name())).is_ok();
    let mut existing_links = Vec::new();
    extractor.preview(|item| {
        if let EntryKind::HardLink(target) = item.entry.kind
            && exists(&target)
        {
            if exists(&item.entry.path) {
                existing_links.push((item.entry.path, target));
            } else {
                targets.insert(target);
            }
        }
        Ok(())
    })?;
    // Otherwise one of these would be chosen to get the bytes, and be skipped too.
    existing_links.retain(|(_, target)| targets.contains(target));
    targets.extend(existing_links.into_iter().map(|(link, _)| link));
    Ok(targets)
}
