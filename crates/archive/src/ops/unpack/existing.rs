//! What is already in the target.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use tercet_format::{ArchivePath, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::error::cause;
use tercet_platform::path::{stat, stat_no_follow};
use tercet_platform::types::{Cause, FileId, FileKind};

use crate::dir_cursor::DirCursor;
use crate::error::Result;
use crate::extract::extractor::Extractor;
use crate::extract::filter::PathFilter;
use crate::notice::{Notice, NoticeKind};
use crate::ops::unpack::options::UnpackOptions;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;
use tercet_text::show;

/// The files that this run reads, and the links that lead to them. None may be replaced.
pub(super) struct FilesInUse(HashSet<FileId>);

impl FilesInUse {
    pub fn of(set: &OpenSet, options: &UnpackOptions) -> Self {
        let inventory = &set.inventory;
        let volumes = inventory.pieces.iter().flat_map(|piece| &piece.volumes);
        let files = (volumes.map(|volume| &volume.file))
            .chain(inventory.manifests.iter().map(|found| &found.file))
            .chain(inventory.search.recovery_files.iter().map(|found| &found.file))
            .chain(inventory.texts());
        let paths = files.filter_map(|file| file.local_path());
        let mut ids = HashSet::new();
        for path in paths.chain(options.keep.iter().cloned()).filter(|_| options.force) {
            let found = path.ancestors().map(stat_no_follow).chain([stat(&path)]).flatten();
            ids.extend(found.filter(|stat| stat.kind != FileKind::Directory).map(|stat| stat.id));
        }
        Self(ids)
    }

    /// What has this name, if anything does. It is an error if that is one of these files.
    pub fn kind_of(&self, dir: &Dir, name: &[u8]) -> io::Result<Option<FileKind>> {
        match dir.stat(name) {
            Ok(stat) if self.0.contains(&stat.id) => {
                Err(io::Error::other("it is needed to read the set; restore into another folder"))
            }
            Ok(stat) => Ok(Some(stat.kind)),
            Err(error) if cause(&error) == Cause::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// Replacing a file is what the user asked for. Replacing a link by a folder may be a surprise.
pub(super) fn warn_of_replaced_kind(
    control: &Control,
    on_disk: PathBuf,
    old: FileKind,
    new: FileKind,
) {
    if noun(old) != noun(new) {
        let mut message =
            format!("{} was a {}, and is replaced by a {}", show(&on_disk), noun(old), noun(new));
        if old == FileKind::Symlink {
            message += "; what the link led to is unchanged";
        }
        control.warn(Notice::new(NoticeKind::Other, message).with_path(on_disk));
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

/// The selection of `options`, less the existing files that a missing hard link points to. They are
/// treated as if they were not selected, so that the link gets the set's bytes and not theirs.
pub(super) fn filter_for(
    set: &OpenSet,
    folder: &Path,
    options: &UnpackOptions,
) -> Result<PathFilter> {
    let mut filter = options.filter()?;
    let is_empty = folder.read_dir().is_ok_and(|mut names| names.next().is_none());
    let Some(root) = Dir::open(folder).ok().filter(|_| !options.force && !is_empty) else {
        return Ok(filter);
    };
    let mut cursor = DirCursor::new(root);
    let mut exists =
        |path: &ArchivePath| cursor.open_parent(path).and_then(|dir| dir.stat(path.name())).is_ok();
    let (mut targets, mut existing_links) = (HashSet::new(), Vec::new());
    let reader = set.reader()?;
    let extractor = Extractor::new(set, &reader, &filter)?;
    if extractor.may_have_hard_links() {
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
    }
    // Otherwise one of these would be chosen to get the bytes, and be skipped too.
    existing_links.retain(|(_, target)| targets.contains(target));
    targets.extend(existing_links.into_iter().map(|(link, _)| link));
    filter.skipped = targets;
    Ok(filter)
}
