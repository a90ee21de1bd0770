//! The folder being unpacked into. Nothing below it is reached through a symbolic link, and
//! everything is made under a temporary name, so no incomplete file stands under its own.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::{Errno, Result as SystemResult};
use tercet_format::SetId;
use tercet_store::Address;

use crate::archive_path::split_path;
use crate::error::{Error, Result};
use crate::notice::NoticeKind;
use crate::ops::unpack::metadata_warnings::MetadataWarnings;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;
use crate::text::show;
use crate::tree::cursor::{Cursor, open_folder};
use crate::tree::system;
use crate::write::locked_place::LockedPlace;

/// What a file system such as exFAT cannot do, found by trying.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FsCapabilities {
    pub ignores_case: bool,
    pub refuses_characters: bool,
    pub lacks_modes: bool,
}

impl FsCapabilities {
    pub fn changes_names(self) -> bool {
        self.ignores_case || self.refuses_characters
    }
}

pub(super) struct TargetFolder {
    path: PathBuf,
    root: OwnedFd,
    id: SetId,
    pub force: bool,
    /// A stream has no metadata, and gets what any new file would.
    pub holds_stream: bool,
    pub limits: FsCapabilities,
    pub metadata_warnings: MetadataWarnings,
    new_folders: Mutex<HashSet<Vec<u8>>>,
    /// The lock keeps a second unpack of this set off the same temporary names.
    lock: LockedPlace,
}

impl TargetFolder {
    pub fn open(path: &Path, set: &OpenSet, force: bool, holds_stream: bool) -> Result<Self> {
        if matches!(Address::parse(path.as_os_str()), Ok(Address::Bucket(_))) {
            return Err(Error::usage("files cannot be restored into a bucket; give -o a folder"));
        }
        let id = set.inventory.layout.id;
        let place = set.control.connect(&Address::Local(path.into()), true)?;
        let lock = LockedPlace::take(place, format!("unpack-{}", id.short()).as_bytes())?;
        let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
        let root =
            fs::open(path, flags, Mode::empty()).map_err(|cause| Error::io("open", path, cause))?;
        let (path, limits, metadata_warnings) =
            (path.to_owned(), FsCapabilities::default(), MetadataWarnings::default());
        let mut target = Self {
            path,
            root,
            id,
            force,
            holds_stream,
            limits,
            metadata_warnings,
            new_folders: Mutex::default(),
            lock,
        };
        target.limits =
            target.probe().map_err(|cause| Error::io("write to", &target.path, cause))?;
        Ok(target)
    }

    fn probe(&self) -> SystemResult<FsCapabilities> {
        let root = self.root.as_fd();
        let (temporary, file) = self.create_file(root, b"")?;
        let mode = Mode::RUSR | Mode::WUSR | Mode::XGRP;
        let has_mode = fs::fchmod(&file, mode).is_ok()
            && Mode::from_raw_mode(fs::fstat(&file)?.st_mode) == mode;
        drop(file);
        let upper_case = temporary.name.to_ascii_uppercase();
        let ignores_case = fs::statat(root, upper_case, AtFlags::SYMLINK_NOFOLLOW).is_ok();
        let odd_name = [&temporary.name[..], b":?\x01\xff"].concat();
        let refuses_characters = fs::renameat(root, &temporary.name, root, &odd_name).is_err();
        let _ = fs::unlinkat(root, &odd_name, AtFlags::empty());
        Ok(FsCapabilities { ignores_case, refuses_characters, lacks_modes: !has_mode })
    }

    pub fn cursor(&self) -> Cursor<BorrowedFd<'_>> {
        Cursor::new(self.root.as_fd())
    }

    pub fn shown(&self, path: &[u8]) -> String {
        show(self.path.join(OsStr::from_bytes(path)))
    }

    /// Opens `folder`, and makes what is missing of it: a later shard may be ahead of the one
    /// that holds the folder's entry.
    pub fn make_folder<'c>(
        &self,
        cursor: &'c mut Cursor<BorrowedFd<'_>>,
        folder: &[u8],
    ) -> SystemResult<BorrowedFd<'c>> {
        cursor.folder_by(folder, |parent, path| self.enter(parent, path))
    }

    /// Whether a finished folder is to get the set's metadata: it is new, or may be overwritten.
    pub fn release_folder(&self, path: &[u8]) -> bool {
        self.new_folders.lock().remove(path) || self.force
    }

    fn enter(&self, parent: BorrowedFd<'_>, path: &[u8]) -> SystemResult<OwnedFd> {
        let name = split_path(path).1;
        match open_folder(parent, name) {
            Ok(folder) => {
                // An earlier unpack may have left it read-only. It gets its mode back at the end.
                if self.force
                    && let Ok(stat) = fs::fstat(&folder)
                    && stat.st_mode & 0o700 != 0o700
                {
                    let _ = system::chmod_no_follow(
                        parent,
                        name,
                        Mode::from_raw_mode(stat.st_mode) | Mode::RWXU,
                    );
                }
                return Ok(folder);
            }
            Err(Errno::NOENT) => {}
            // If another worker has got here first, this fails, and no harm is done.
            Err(Errno::NOTDIR | Errno::LOOP) if self.force => {
                let _ = fs::unlinkat(parent, name, AtFlags::empty());
            }
            Err(Errno::NOTDIR | Errno::LOOP) => return Err(Errno::EXIST),
            Err(cause) => return Err(cause),
        }
        match fs::mkdirat(parent, name, Mode::RWXU) {
            Ok(()) => self.new_folders.lock().extend([path.to_vec()]),
            Err(Errno::EXIST) => {}
            Err(cause) => return Err(cause),
        }
        open_folder(parent, name)
    }

    /// Has `make` create the future `path` under a temporary name in its `folder`.
    pub fn create<T>(
        &self,
        folder: BorrowedFd<'_>,
        path: &[u8],
        make: impl Fn(&[u8]) -> SystemResult<T>,
    ) -> SystemResult<(Temporary<'_>, T)> {
        // The name is the same in every run, so that a run replaces the litter of a killed one.
        let hash = blake3::keyed_hash(&self.id.0, path).to_hex();
        let name = format!(".tercet-{}.tmp", &hash[..24]).into_bytes();
        let made = match make(&name) {
            Err(Errno::EXIST) => {
                fs::unlinkat(folder, &name, AtFlags::empty()).and_then(|()| make(&name))
            }
            made => made,
        }?;
        Ok((Temporary { target: self, folder: split_path(path).0.to_vec(), name }, made))
    }

    pub fn create_file(
        &self,
        folder: BorrowedFd<'_>,
        path: &[u8],
    ) -> SystemResult<(Temporary<'_>, std::fs::File)> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let mode = Mode::from_raw_mode(if self.holds_stream { 0o666 } else { 0o600 });
        self.create(folder, path, |name| fs::openat(folder, name, flags, mode).map(Into::into))
    }

    /// An error that will meet the next file too ends the run. Any other costs only `path`.
    pub fn sort_error<T>(&self, path: &[u8], outcome: SystemResult<T>) -> Result<SystemResult<T>> {
        match outcome {
            Err(
                cause @ (Errno::NOSPC
                | Errno::DQUOT
                | Errno::IO
                | Errno::ROFS
                | Errno::NOTCONN
                | Errno::STALE),
            ) => Err(Error::io("write", self.path.join(OsStr::from_bytes(path)), cause)),
            outcome => Ok(outcome),
        }
    }

    pub fn finish(&self, control: &Control) -> Result<()> {
        if self.limits.lacks_modes && !self.holds_stream {
            let what = "has a file system without modes and owners, and may round times";
            control.notice(NoticeKind::Unsupported, format!("{} {what}", show(&self.path)));
        }
        self.metadata_warnings.tell(control);
        system::sync_file_system(&self.root)
            .map_err(|cause| Error::io("sync", &self.path, cause))?;
        crate::error::Stored::stored(self.lock.place.sync())
    }
}

/// Something under a temporary name. It is removed unless it is published.
pub(super) struct Temporary<'a> {
    target: &'a TargetFolder,
    folder: Vec<u8>,
    pub name: Vec<u8>,
}

impl Temporary<'_> {
    /// Gives it its name, which with `force` may be taken by a file or an empty folder.
    pub fn publish(
        &mut self,
        folder: BorrowedFd<'_>,
        name: &[u8],
        force: bool,
    ) -> SystemResult<()> {
        let replace = || fs::renameat(folder, &self.name, folder, name);
        match if force { replace() } else { system::rename_if_free(folder, &self.name, name) } {
            Err(Errno::ISDIR) if force => {
                fs::unlinkat(folder, name, AtFlags::REMOVEDIR).and_then(|()| replace())
            }
            outcome => outcome,
        }?;
        self.name.clear();
        Ok(())
    }
}

impl Drop for Temporary<'_> {
    fn drop(&mut self) {
        if !self.name.is_empty()
            && let Ok(folder) = self.target.cursor().folder(&self.folder)
        {
            // There is already an error to report, and the next run clears what stays.
            let _ = fs::unlinkat(folder, &self.name, AtFlags::empty());
        }
    }
}
