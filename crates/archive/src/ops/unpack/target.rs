//! The folder that is restored into, and what is already in it. Nothing below it is reached through
//! a symbolic link.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use tercet_format::{ArchivePath, Entry, EntryKind, SetId};
use tercet_platform::dir::Dir;
use tercet_platform::error::{affects_whole_medium, cause, is_unavailable};
use tercet_platform::metadata::has_default_acl;
use tercet_platform::path::{stat, stat_no_follow};
use tercet_platform::sync::{TreeSync, sync_dir};
use tercet_platform::types::FsCapabilities;
use tercet_platform::types::{Cause, FileId, FileKind};
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::dir_cursor::DirCursor;
use crate::entries::Entries;
use crate::entries::event::{Event, Joined};
use crate::entry::to_path;
use crate::ops::unpack::metadata::MetadataWarnings;
use crate::ops::unpack::{IfExists, UnpackOptions};
use crate::publish::place::LockedPlace;
use crate::runtime::control::Control;
use crate::series::ArchiveRef;

pub(super) struct Target<'a> {
    pub path: &'a Path,
    pub control: &'a Control,
    pub if_exists: IfExists,
    pub in_use: FilesInUse,
    /// A stream has no metadata, and gets what any new file would.
    pub holds_stream: bool,
    pub capabilities: FsCapabilities,
    pub device: u64,
    pub sync: TreeSync,
    pub metadata_warnings: MetadataWarnings,
    /// Whether an existing folder that was entered passes an ACL on to what is made in it.
    pub inherits_acls: AtomicBool,
    set_id: SetId,
    root: Dir,
    /// Keeps a second unpack of this set from using the same temporary names.
    lock: std::sync::Arc<LockedPlace>,
}

pub(super) fn require_local(path: &Path) -> Result<()> {
    if !path.as_os_str().is_empty()
        && !matches!(Address::parse(path.as_os_str()), Ok(Address::Local(_)))
    {
        let message = format!(
            "{} looks remote, and files can be restored only into a folder; for a \
             folder of that name, start it with ./",
            show(path)
        );
        return Err(Error::usage(message).with_path(path));
    }
    Ok(())
}

/// Makes the folder that several sets are to be restored below, durably, unless it exists.
///
/// # Errors
///
/// It is remote, or its parent is missing.
pub fn create_target(path: &Path) -> Result<()> {
    require_local(path)?;
    match std::fs::create_dir(path) {
        Err(_) if path.is_dir() => Ok(()),
        made => made
            .and_then(|()| sync_dir(&path.join("..")))
            .map_err(|it| Error::io("create the folder", path, it)),
    }
}

impl<'a> Target<'a> {
    pub fn open(
        path: &'a Path,
        set: ArchiveRef<'a>,
        entries: &Entries<'_>,
        options: &UnpackOptions,
    ) -> Result<Self> {
        let set_id = set.id();
        let (place, name) = (Address::Local(path.into()), format!("unpack-{}", set_id.short()));
        let lock = LockedPlace::take(&place, name.as_bytes(), false, set.control())?;
        let cannot_open = |cause| Error::io("open", path, cause);
        let root = Dir::open(path).map_err(cannot_open)?;
        let capabilities = FsCapabilities::probe(&root, &temporary_name(set_id, b""))
            .map_err(|cause| Error::io("write to", path, cause))?;
        Ok(Self {
            path,
            control: set.control(),
            if_exists: options.if_exists()?,
            in_use: FilesInUse::of(set, options),
            holds_stream: entries.is_stream,
            capabilities,
            device: root.stat_self().map_err(cannot_open)?.id.device,
            sync: TreeSync::begin(&root).map_err(cannot_open)?,
            metadata_warnings: MetadataWarnings::default(),
            inherits_acls: has_default_acl(&root).into(),
            set_id,
            root,
            lock,
        })
    }

    pub fn cursor(&self) -> DirCursor<&Dir> {
        DirCursor::new(&self.root)
    }

    pub fn on_disk(&self, path: &ArchivePath) -> PathBuf {
        self.path.join(to_path(path))
    }

    pub fn temporary_name(&self, path: &ArchivePath) -> Vec<u8> {
        temporary_name(self.set_id, path)
    }

    /// Whether `error`, from making a link or a node, means that the target has no such thing.
    pub fn cannot_hold(&self, error: &io::Error) -> bool {
        match cause(error) {
            Cause::CannotLink => true,
            // `rclone mount` answers so.
            Cause::Device => !self.capabilities.has_modes,
            _ => is_unavailable(error),
        }
    }

    /// Makes an error that the next file would meet too end the run. Any other costs only `path`.
    pub fn stop_if_fatal<T>(
        &self,
        path: &ArchivePath,
        outcome: io::Result<T>,
    ) -> Result<io::Result<T>> {
        match outcome {
            Err(cause) if affects_whole_medium(&cause) => {
                Err(Error::io("write", self.on_disk(path), cause))
            }
            outcome => Ok(outcome),
        }
    }

    /// Makes all that was written so far durable.
    pub fn flush(&self) -> Result<()> {
        self.sync.flush().map_err(|cause| Error::io("sync", self.path, cause))
    }

    pub fn finish(&self) -> Result<()> {
        // On Windows that is so everywhere, and no news.
        if !self.capabilities.has_modes && !self.holds_stream && !cfg!(windows) {
            let what = "has a file system without modes and owners, and may round times";
            let message = format!("{} {what}", show(self.path));
            self.control.warn(Notice::new(NoticeKind::Unsupported, message).with_path(self.path));
        }
        self.metadata_warnings.report(self.path, self.control);
        self.flush()?;
        self.lock.sync()
    }
}

/// It is the same in every run, so that a run replaces the temporary files of a killed one.
fn temporary_name(set_id: SetId, path: &[u8]) -> Vec<u8> {
    let hash = blake3::keyed_hash(&set_id.0, path).to_hex();
    [b".tercet-", &hash.as_bytes()[..24], b".tmp"].concat()
}

/// The files that this run reads, and the links that lead to them. None may be replaced.
pub(super) struct FilesInUse(HashSet<FileId>);

impl FilesInUse {
    pub fn of(set: ArchiveRef<'_>, options: &UnpackOptions) -> Self {
        let mut ids = HashSet::new();
        for path in set
            .local_files()
            .into_iter()
            .chain(options.keep.iter().cloned())
            .filter(|_| options.force)
        {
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

pub(super) fn have_same_contents(dir: &Dir, first: &[u8], second: &[u8]) -> io::Result<bool> {
    let hash = |name| {
        Ok::<_, io::Error>(blake3::Hasher::new().update_reader(dir.open_file(name)?)?.finalize())
    };
    Ok(dir.stat(first)?.len == dir.stat(second)?.len && hash(first)? == hash(second)?)
}

/// The selection of `options`, less the existing files that a missing hard link points to. They are
/// treated as if they were not selected, so that the link gets the set's bytes and not theirs.
pub(super) fn entries_for<'a>(
    set: ArchiveRef<'a>,
    folder: &Path,
    options: &UnpackOptions,
) -> Result<Entries<'a>> {
    let mut entries = Entries::selected(set, options.filter()?)?;
    let is_empty = folder.read_dir().is_ok_and(|mut names| names.next().is_none());
    let Some(root) = Dir::open(folder).ok().filter(|_| !options.force && !is_empty) else {
        return Ok(entries);
    };
    let mut cursor = DirCursor::new(root);
    let mut exists =
        |path: &ArchivePath| cursor.open_parent(path).and_then(|dir| dir.stat(path.name())).is_ok();
    let (mut targets, mut existing_links) = (HashSet::new(), Vec::new());
    if entries.recorded_totals().is_none_or(|totals| totals.hard_links > 0) {
        entries.list(&mut |event| {
            if let Event::End(Joined {
                entry: Entry { path, kind: EntryKind::HardLink(target), .. },
                ..
            }) = event
                && exists(&target)
            {
                if exists(&path) {
                    existing_links.push((path, target));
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
    entries.filter.skipped = targets;
    Ok(entries)
}
