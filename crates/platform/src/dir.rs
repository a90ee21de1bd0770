//! An open folder. Its calls take one name, so no path is too long and no link is followed.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::sys;
use crate::types::{FileKind, Stat, Xattr};

/// An open folder.
///
/// A `name` is one entry in it, or `.` for the folder itself. A name that would lead elsewhere
/// fails as `InvalidName`: `..`, one with `/`, and on Windows one with `\` or `:`. No call follows
/// a symbolic link or a junction.
#[derive(Debug)]
pub struct Dir(pub(crate) sys::Dir);

impl Dir {
    /// Opens the folder at `path`, following links. On Linux this needs no right to list it.
    pub fn open(path: &Path) -> io::Result<Self> {
        sys::Dir::open(path).map(Self)
    }

    /// Opens a folder in this one. Anything else, a link included, fails as `NotDirectory`.
    pub fn open_dir(&self, name: &[u8]) -> io::Result<Self> {
        self.0.open_dir(checked(name)?).map(Self)
    }

    /// Another handle to the same folder.
    pub fn try_clone(&self) -> io::Result<Self> {
        self.0.try_clone().map(Self)
    }

    /// The names in the folder `name`, in no order and without `.` and `..`.
    pub fn list(
        &self,
        name: &[u8],
    ) -> io::Result<impl Iterator<Item = io::Result<Vec<u8>>> + use<>> {
        self.0.list(checked(name)?)
    }

    /// Describes an entry.
    pub fn stat(&self, name: &[u8]) -> io::Result<Stat> {
        self.0.stat(checked(name)?)
    }

    /// Describes this folder, even if it may not be entered.
    pub fn stat_self(&self) -> io::Result<Stat> {
        self.0.stat_self()
    }

    /// The target of a symbolic link, with `/` between names.
    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        self.0.read_link(checked(name)?)
    }

    /// The extended attributes of an entry, sorted by name. Empty where there is no such thing.
    ///
    /// `path` must lead to the same entry. Unix has these calls only for paths, and where `path`
    /// is short enough it is the fastest way there.
    pub fn xattrs(&self, name: &[u8], path: &Path) -> io::Result<Vec<Xattr>> {
        self.0.xattrs(checked(name)?, path)
    }

    /// Opens a file for reading. If a pipe or terminal has taken its name, this does not wait.
    /// It does wait for a file server to give up its lease.
    pub fn open_file(&self, name: &[u8]) -> io::Result<File> {
        self.0.open_file(checked(name)?)
    }

    /// Opens the folder `name` for use as [`Node::Open`](crate::metadata::Node::Open).
    pub fn open_dir_for_metadata(&self, name: &[u8]) -> io::Result<File> {
        self.0.open_dir_for_metadata(checked(name)?)
    }

    /// Creates a file for writing, or fails as `Exists`. The umask applies to `mode`. Windows
    /// ignores `mode`: the file inherits the folder's permissions.
    pub fn create_file(&self, name: &[u8], mode: u32) -> io::Result<File> {
        self.0.create_file(checked(name)?, mode)
    }

    /// Creates a file that has no name, and vanishes if it is closed before [`Dir::name_file`].
    /// `mode` is treated as in [`Dir::create_file`]. Only Linux can, and not on every file system.
    pub fn create_unnamed_file(&self, mode: u32) -> io::Result<File> {
        self.0.create_unnamed_file(mode)
    }

    /// Gives `name` to a file from [`Dir::create_unnamed_file`], or fails as `Exists`.
    pub fn name_file(&self, file: &File, name: &[u8]) -> io::Result<()> {
        self.0.name_file(file, checked(name)?)
    }

    /// Creates a folder. `mode` is treated as in [`Dir::create_file`].
    pub fn create_dir(&self, name: &[u8], mode: u32) -> io::Result<()> {
        self.0.create_dir(checked(name)?, mode)
    }

    /// Creates `name` as a symbolic link to `target`.
    ///
    /// Windows needs Developer Mode or an administrator for this. The link is one to a folder if
    /// that folder exists by now. A link to a network share is refused there as `Unsupported`:
    /// looking at it would send the user's credentials to that server.
    pub fn symlink(&self, target: &[u8], name: &[u8]) -> io::Result<()> {
        self.0.symlink(target, checked(name)?)
    }

    /// Creates `name` as a hard link to `original` in `original_dir`.
    pub fn hard_link(&self, original_dir: &Self, original: &[u8], name: &[u8]) -> io::Result<()> {
        self.0.hard_link(&original_dir.0, checked(original)?, checked(name)?)
    }

    /// Creates a pipe or a device node that only its owner can use.
    pub fn make_node(&self, name: &[u8], kind: FileKind) -> io::Result<()> {
        self.0.make_node(checked(name)?, kind)
    }

    /// Renames in one step, replacing a file called `to`. A file renamed onto a folder fails as
    /// `IsDirectory`.
    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        self.0.rename(checked(from)?, checked(to)?)
    }

    /// Renames, or fails as `Exists`.
    pub fn rename_no_replace(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        self.0.rename_no_replace(checked(from)?, checked(to)?)
    }

    /// Removes anything but a folder.
    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        self.0.remove_file(checked(name)?)
    }

    /// Removes an empty folder.
    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        self.0.remove_dir(checked(name)?)
    }
}

pub(crate) fn checked(name: &[u8]) -> io::Result<&[u8]> {
    if sys::is_single_name(name) {
        return Ok(name);
    }
    Err(io::Error::new(io::ErrorKind::InvalidFilename, "this system does not allow the name"))
}
