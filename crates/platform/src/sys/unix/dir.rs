//! A folder as a descriptor, with the `*at` calls.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{self, AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::error::is_unsupported;
use super::stat::{convert, to_mode};
use super::{os, xattrs};
use crate::types::{FileKind, Stat, Xattr};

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

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(self, name, Vec::new())?.into_bytes())
    }

    pub fn xattrs(&self, name: &[u8], path: &Path) -> io::Result<Vec<Xattr>> {
        if path.as_os_str().len() < os::LONG_PATH {
            return Ok(xattrs::read_all(path)?);
        }
        Ok(xattrs::read_all(&os::path_through(self.as_fd(), name)?)?)
    }

    pub fn open_file(&self, name: &[u8]) -> io::Result<File> {
        Ok(fs::openat(self, name, READ, Mode::empty())?.into())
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
