//! A folder as a verbatim path and an open handle.
//!
//! Each name on the path was checked not to be a link when it was entered. The handle keeps it so:
//! it bars renaming or removing the folder, and Windows renames no folder above an open file.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{MetadataExt, OpenOptionsExt, symlink_dir, symlink_file};
use std::path::{Path, PathBuf};

use windows_sys::Win32::Foundation::GENERIC_READ;
use windows_sys::Win32::Storage::FileSystem::*;

use super::error::lacks;
use super::path::{from_bytes, stat_no_follow};
use super::{api, prefix, rename, stat};
use crate::types::{FileKind, Stat, Xattr};
use tercet_text::NameRules;

#[derive(Debug)]
pub struct Dir {
    path: PathBuf,
    handle: File,
}

impl Dir {
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::open_with(prefix::verbatim(path)?, 0)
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
        stat::of_handle(&self.handle)
    }

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        let target = prefix::plain(fs::read_link(self.child(name))?);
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
        rename::rename(&self.child(from), &self.new_child(to)?)
    }

    pub fn rename_no_replace(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        self.refuse_short_name(to)?;
        rename::rename_no_replace(&self.child(from), &self.new_child(to)?)
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        self.refuse_short_name(name)?;
        rename::remove_file(&self.child(name))
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        self.refuse_short_name(name)?;
        fs::remove_dir(self.child(name))
    }
}
