//! A folder as a verbatim path and an open handle.
//!
//! Each name on the path was checked not to be a link when it was entered. The handle keeps it so:
//! it bars renaming or removing the folder, and Windows renames no folder above an open file.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{MetadataExt, OpenOptionsExt, symlink_dir, symlink_file};
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};
use std::ptr::null;

use tercet_text::NameRules;
use windows_sys::Win32::Foundation::{FILETIME, GENERIC_READ, GENERIC_WRITE};
use windows_sys::Win32::Storage::FileSystem::*;

use super::api::{self, cause, check, lacks};
use super::file::{stat_file, to_ticks};
use super::path::{self, from_bytes, plain, stat_no_follow, verbatim};
use crate::types::{Cause, FileKind, NO_OWNER, Stat, Timestamp, Xattr};

#[derive(Debug)]
pub struct Dir {
    path: PathBuf,
    handle: File,
}

impl Dir {
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::open_with(verbatim(path)?, 0)
    }

    pub fn open_dir(&self, name: &[u8]) -> io::Result<Self> {
        self.refuse_short_name(name)?;
        if name == b"." {
            return self.try_clone();
        }
        let dir = Self::open_with(self.child(name), FILE_FLAG_OPEN_REPARSE_POINT)?;
        if dir.is_behind_hidden_link()? {
            return Err(ErrorKind::NotADirectory.into());
        }
        Ok(dir)
    }

    /// Wine follows a Unix link whatever it is asked, and reports it only for the path.
    fn is_behind_hidden_link(&self) -> io::Result<bool> {
        let path = api::to_wide(&self.path);
        // SAFETY: the string ends in a zero.
        let of_path = unsafe { GetFileAttributesW(path.as_ptr()) };
        let of_handle = self.handle.metadata()?.file_attributes();
        Ok(of_path != INVALID_FILE_ATTRIBUTES
            && of_path & !of_handle & FILE_ATTRIBUTE_REPARSE_POINT != 0)
    }

    fn open_with(path: PathBuf, flags: u32) -> io::Result<Self> {
        let handle = File::options()
            .access_mode(FILE_TRAVERSE | FILE_READ_ATTRIBUTES)
            .share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE)
            .custom_flags(FILE_FLAG_BACKUP_SEMANTICS | flags)
            .open(&path);
        // The right to traverse a file is the right to run it, which it may well lack.
        let is_file = || fs::symlink_metadata(&path).is_ok_and(|found| !found.is_dir());
        match handle {
            Ok(handle) if handle.metadata()?.is_dir() => Ok(Self { path, handle }),
            Err(error) if !is_file() => Err(error),
            _ => Err(ErrorKind::NotADirectory.into()),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn child(&self, name: &[u8]) -> PathBuf {
        if name == b"." { self.path.clone() } else { self.path.join(from_bytes(name)) }
    }

    /// A verbatim path could create `aux.c` or `notes.`, but few programs could open or delete it.
    fn new_child(&self, name: &[u8]) -> io::Result<PathBuf> {
        if !NameRules::WINDOWS.allows(name) {
            return Err(io::Error::new(
                ErrorKind::InvalidFilename,
                "Windows does not allow the name",
            ));
        }
        Ok(self.child(name))
    }

    /// `LONGFI~1.TXT` can be another name of `long file.txt`, which must not be taken for it.
    fn refuse_short_name(&self, name: &[u8]) -> io::Result<()> {
        let is_short_name = name.contains(&b'~')
            && fs::canonicalize(self.child(name)).is_ok_and(|real| {
                real.file_name().is_some_and(|real| !real.as_encoded_bytes().contains(&b'~'))
            })
            && self.stat(name)?.kind != FileKind::Symlink;
        if is_short_name {
            let reason = "Windows uses that name as the short name of another file";
            return Err(io::Error::new(ErrorKind::InvalidFilename, reason));
        }
        Ok(())
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { path: self.path.clone(), handle: self.handle.try_clone()? })
    }

    pub fn list(
        &self,
        name: &[u8],
    ) -> io::Result<impl Iterator<Item = io::Result<Vec<u8>>> + use<>> {
        let entries = fs::read_dir(self.open_dir(name)?.path())?;
        Ok(entries.map(|entry| Ok(entry?.file_name().into_encoded_bytes())))
    }

    pub fn stat(&self, name: &[u8]) -> io::Result<Stat> {
        if name == b"." { self.stat_self() } else { stat_no_follow(&self.child(name)) }
    }

    pub fn stat_self(&self) -> io::Result<Stat> {
        stat_file(&self.handle)
    }

    pub fn max_name_len(&self) -> Option<usize> {
        None
    }

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        let target = plain(fs::read_link(self.child(name))?);
        let bytes = target.into_os_string().into_encoded_bytes();
        Ok(bytes.into_iter().map(|byte| if byte == b'\\' { b'/' } else { byte }).collect())
    }

    pub fn xattrs(&self, _: &[u8], _: &Path) -> io::Result<Vec<Xattr>> {
        Ok(Vec::new())
    }

    pub fn open_file(&self, name: &[u8]) -> io::Result<File> {
        let file = api::open_no_follow(&self.child(name), GENERIC_READ)?;
        let metadata = file.metadata()?;
        if metadata.is_symlink() {
            return Err(ErrorKind::NotADirectory.into());
        }
        if metadata.file_attributes() & FILE_ATTRIBUTE_REPARSE_POINT != 0 {
            // This handle would bypass the driver that has the data, such as OneDrive's.
            return File::open(self.child(name));
        }
        Ok(file)
    }

    pub fn open_dir_for_metadata(&self, name: &[u8]) -> io::Result<File> {
        api::open(self.open_dir(name)?.path(), FILE_READ_ATTRIBUTES | FILE_WRITE_ATTRIBUTES)
    }

    pub fn create_file(&self, name: &[u8], _mode: u32) -> io::Result<File> {
        let created = File::options().write(true).create_new(true).open(self.new_child(name)?);
        // A folder in the way is reported as a denial.
        created.map_err(|error| self.stat(name).map_or(error, |_| ErrorKind::AlreadyExists.into()))
    }

    pub fn create_unnamed_file(&self, _mode: u32) -> io::Result<File> {
        Err(lacks("files without a name"))
    }

    pub fn name_file(&self, _file: &File, _name: &[u8]) -> io::Result<()> {
        Err(lacks("files without a name"))
    }

    pub fn create_dir(&self, name: &[u8], _mode: u32) -> io::Result<()> {
        fs::create_dir(self.new_child(name)?)
    }

    pub fn symlink(&self, target: &[u8], name: &[u8]) -> io::Result<()> {
        let link = self.new_child(name)?;
        let target: Vec<u8> =
            target.iter().map(|&byte| if byte == b'/' { b'\\' } else { byte }).collect();
        // `\??\` leads to shares and devices too.
        if target.starts_with(br"\\") || target.contains(&b'?') {
            let reason = "links to network shares and devices are not restored";
            return Err(io::Error::new(ErrorKind::Unsupported, reason));
        }
        let target = from_bytes(&target);
        if self.path.join(&target).is_dir() {
            symlink_dir(&target, &link)?;
        } else {
            symlink_file(&target, &link)?;
        }
        // Wine reports success and makes nothing.
        let missing = |_| io::Error::new(ErrorKind::Unsupported, "the system made no link");
        fs::symlink_metadata(link).map(drop).map_err(missing)
    }

    pub fn hard_link(&self, original_dir: &Self, original: &[u8], name: &[u8]) -> io::Result<()> {
        fs::hard_link(original_dir.child(original), self.new_child(name)?)
    }

    pub fn make_node(&self, _: &[u8], _: FileKind) -> io::Result<()> {
        Err(lacks("pipes or devices in folders"))
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        self.refuse_short_name(to)?;
        path::rename(&self.child(from), &self.new_child(to)?)
    }

    pub fn rename_no_replace(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        self.refuse_short_name(to)?;
        path::rename_no_replace(&self.child(from), &self.new_child(to)?)
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        self.refuse_short_name(name)?;
        path::remove_file(&self.child(name))
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        self.refuse_short_name(name)?;
        fs::remove_dir(self.child(name))
    }
}

/// Windows has two things in common with Unix: the time, and whether a file is read-only.
#[derive(Clone, Copy)]
pub enum Node<'a> {
    Open(&'a File),
    Named(&'a Dir, &'a [u8]),
}

impl Node<'_> {
    pub fn set_owner(self, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
        if [uid, gid].into_iter().flatten().all(|id| id == NO_OWNER) {
            return Ok(());
        }
        Err(lacks("numeric owners"))
    }

    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        self.with_handle(|file| {
            let metadata = file.metadata()?;
            let (mut permissions, is_read_only) = (metadata.permissions(), mode & 0o200 == 0);
            // On a folder the attribute means something else.
            if !metadata.is_file() || permissions.readonly() == is_read_only {
                return Ok(());
            }
            permissions.set_readonly(is_read_only);
            file.set_permissions(permissions)
        })
    }

    pub fn set_modified(self, time: Timestamp) -> io::Result<()> {
        let ticks = to_ticks(time).ok_or_else(|| lacks("dates before 1601 or after 30828"))?;
        let time = FILETIME { dwLowDateTime: ticks as u32, dwHighDateTime: (ticks >> 32) as u32 };
        self.with_handle(|file| {
            // SAFETY: the handle is open, and a null time is one that stays as it is.
            check(unsafe { SetFileTime(file.as_raw_handle(), null(), null(), &time) })
        })
    }

    pub fn set_xattr(self, _: &[u8], _: &[u8]) -> io::Result<()> {
        Err(lacks("extended attributes of this kind"))
    }

    pub fn remove_acls(self) -> io::Result<()> {
        Ok(())
    }

    fn with_handle(self, call: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let access = FILE_READ_ATTRIBUTES | FILE_WRITE_ATTRIBUTES;
        match self {
            Self::Open(file) => call(file),
            Self::Named(dir, name) => call(&api::open_no_follow(&dir.child(name), access)?),
        }
    }
}

pub fn has_default_acl(_: &Dir) -> bool {
    false
}

pub fn copy_permissions(from: &Path, to: &Path) -> io::Result<()> {
    let mut permissions = fs::metadata(to)?.permissions();
    permissions.set_readonly(fs::metadata(from)?.permissions().readonly());
    fs::set_permissions(to, permissions)
}

pub fn sync_file(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Windows flushes a file as it does a folder: through a handle for writing.
pub fn sync_file_at(path: &Path) -> io::Result<()> {
    sync_dir(path)
}

pub fn sync_dir(path: &Path) -> io::Result<()> {
    let cannot_be_flushed = |error: &io::Error| {
        let cause = error.raw_os_error().and_then(cause);
        error.kind() == io::ErrorKind::PermissionDenied
            || matches!(cause, Some(Cause::Unsupported | Cause::Busy))
    };
    match api::open(path, GENERIC_WRITE).and_then(|dir| dir.sync_all()) {
        Err(error) if !cannot_be_flushed(&error) => Err(error),
        _ => Ok(()),
    }
}

/// Flushes files and folders one by one: flushing a whole volume takes an administrator.
#[derive(Debug)]
pub struct TreeSync {
    root: PathBuf,
}

impl TreeSync {
    pub fn begin(root: &Dir) -> io::Result<Self> {
        Ok(Self { root: root.path().into() })
    }

    pub fn add_file(&self, file: &File) -> io::Result<()> {
        sync_file(file)
    }

    /// A volume that is mounted on a folder is a junction, and is never entered.
    pub fn add_existing_dir(&self, _: &Dir) -> io::Result<()> {
        Ok(())
    }

    pub fn flush(&self) -> io::Result<()> {
        sync_dir(&self.root)
    }
}
