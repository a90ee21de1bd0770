//! A folder on a mounted file system as a place.

mod file_system;
mod lock;
#[cfg(target_os = "linux")]
mod mapping;
mod reader;
mod writer;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::address::{check_name, parent_folder};
use crate::{
    Address, Error, ErrorKind, Listed, Lock, Medium, Place, Reader, Result, Settings, Writer,
};

pub(crate) struct Folder {
    address: Address,
    path: PathBuf,
    no_mmap: bool,
}

impl Folder {
    pub fn new(path: &Path, settings: &Settings) -> Self {
        Self { address: Address::Local(path.into()), path: path.into(), no_mmap: settings.no_mmap }
    }

    fn child(&self, name: &OsStr) -> Result<PathBuf> {
        check_name(&self.address, name)?;
        Ok(self.path.join(name))
    }
}

impl Place for Folder {
    fn address(&self) -> &Address {
        &self.address
    }

    fn prepare(&self) -> Result<bool> {
        let parent = parent_folder(&self.path);
        let refuse = |kind, reason: &str| {
            Error::cannot(kind, "create the folder", self.path.display(), reason)
        };
        match fs::create_dir(&self.path) {
            // The files in a new folder are only as durable as its own entry.
            Ok(()) => sync_folder(parent).map(|()| true).inspect_err(|_| self.remove_if_empty()),
            Err(_) if self.path.is_dir() => Ok(false),
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Err(refuse(
                ErrorKind::Exists,
                "something that is not a folder has that name; choose another place",
            )),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Err(refuse(
                ErrorKind::NotFound,
                &format!(
                    "its parent {} does not exist; mount the drive, or create the parent first",
                    parent.display()
                ),
            )),
            Err(cause) => Err(Error::io("create the folder", &self.path, cause)),
        }
    }

    fn remove_if_empty(&self) {
        // This fails for a folder with files in it, as it should.
        let _ = fs::remove_dir(&self.path);
    }

    fn medium(&self) -> Result<Medium> {
        file_system::describe(&self.path).map_err(|cause| Error::io("examine", &self.path, cause))
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let failed = |cause| Error::io("list", &self.path, cause);
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.path).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            // A dangling link or an entry on a bad sector must not hide the other files.
            if let Ok(metadata) = fs::metadata(entry.path())
                && metadata.is_file()
            {
                files.push(Listed { name: entry.file_name(), len: metadata.len() });
            }
        }
        files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(files)
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        Ok(Box::new(reader::FileReader::open(self.child(&file.name)?)?))
    }

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        let writer = writer::FileWriter::create(self.child(name)?, self.no_mmap)?;
        Ok(Box::new(writer))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> Result<()> {
        let (from, to) = (self.child(from)?, self.child(to)?);
        fs::rename(&from, &to)
            .map_err(|cause| Error::io(&format!("rename {} to", from.display()), &to, cause))
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        let path = self.child(name)?;
        match fs::remove_file(&path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                Err(Error::io("remove", &path, cause))
            }
            _ => Ok(()),
        }
    }

    fn sync(&self) -> Result<()> {
        sync_folder(&self.path)
    }

    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>> {
        Ok(Box::new(lock::FileLock::take(self.child(name)?)?))
    }
}

/// The length of the regular file at `path`, or `None` for a folder.
pub(crate) fn file_len(path: &Path) -> Result<Option<u64>> {
    let metadata = fs::metadata(path).map_err(|cause| Error::io("open", path, cause))?;
    if metadata.is_dir() {
        Ok(None)
    } else if metadata.is_file() {
        Ok(Some(metadata.len()))
    } else {
        Err(not_regular(path))
    }
}

fn not_regular(path: &Path) -> Error {
    let reason = "it is not a regular file; copy its contents into one first";
    Error::cannot(ErrorKind::Invalid, "read", path.display(), reason)
}

fn sync_folder(path: &Path) -> Result<()> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let folder = match rustix::fs::open(path, flags, Mode::empty()) {
        Ok(folder) => File::from(folder),
        // A folder that may be written but not read offers no way to sync it.
        Err(Errno::ACCESS) => return Ok(()),
        Err(cause) => return Err(Error::io("sync", path, cause)),
    };
    match folder.sync_all() {
        // Some FUSE and network file systems cannot sync folders; they order such changes themselves.
        Err(cause) if !Errno::from_io_error(&cause).is_some_and(is_unsupported) => {
            Err(Error::io("sync", path, cause))
        }
        _ => Ok(()),
    }
}

/// Whether a file system answered that it lacks the call.
fn is_unsupported(errno: Errno) -> bool {
    [Errno::INVAL, Errno::NOSYS, Errno::NOTSUP, Errno::OPNOTSUPP].contains(&errno)
}
