//! A folder on a mounted file system as a place.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tercet_platform::types::{Caching, LockAttempt};
use tercet_platform::{disk, file, lock, path, sync};

use crate::address::{Address, check_name, parent_folder};
use crate::error::{Error, ErrorKind, Result};
use crate::local::paced::{Pace, Paced};
use crate::local::reader::{FileReader, not_regular};
use crate::local::writer::{FileWriter, WriteMethod};
use crate::place::{Listed, Lock, Medium, Place, Reader, Settings, WritablePlace, Writer};

mod mapping;
mod paced;
mod paging;
mod reader;
mod writer;

pub(crate) struct LocalPlace {
    address: Address,
    path: PathBuf,
    write_method: WriteMethod,
    pace: Option<Pace>,
}

impl LocalPlace {
    pub fn new(path: &Path, settings: &Settings) -> Self {
        let write_method =
            if settings.no_mmap { WriteMethod::Positioned } else { WriteMethod::Mapped };
        Self {
            address: Address::Local(path.into()),
            path: path.into(),
            write_method,
            pace: Pace::of(settings),
        }
    }

    fn reader(&self, file: &Listed, caching: Caching) -> Result<Box<dyn Reader>> {
        let file: Box<dyn Reader> = Box::new(FileReader::open(self.child(&file.name)?, caching)?);
        Ok(match self.pace.clone() {
            Some(pace) => Box::new(Paced(file, pace)),
            None => file,
        })
    }

    fn child(&self, name: &OsStr) -> Result<PathBuf> {
        check_name(&self.address, name)?;
        if !path::is_single_name(path::to_bytes(name)) {
            let reason = "this system does not allow that name for a file";
            return Err(Error::cannot(ErrorKind::Invalid, "use", name.display(), reason));
        }
        Ok(self.path.join(name))
    }
}

impl Place for LocalPlace {
    fn address(&self) -> &Address {
        &self.address
    }

    fn medium(&self) -> Result<Medium> {
        let file_system = disk::file_system(&self.path)
            .map_err(|cause| Error::io("examine", &self.path, cause))?;
        Ok(Medium {
            can_rename: true,
            renames_by_copying: false,
            max_file_len: file_system.max_file_len,
            device: Some(file_system.device),
            mount_point: Some(file_system.mount_point),
        })
    }

    fn list(&self) -> Result<Vec<Listed>> {
        self.list_some(&|_| true)
    }

    fn list_some(&self, is_wanted: &dyn Fn(&OsStr) -> bool) -> Result<Vec<Listed>> {
        let failed = |cause| Error::io("list", &self.path, cause);
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.path).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            let name = entry.file_name();
            // A dangling link or an entry on a bad sector must not hide the other files.
            if is_wanted(&name)
                && let Ok(metadata) = fs::metadata(entry.path())
                && metadata.is_file()
            {
                files.push(Listed { name, len: metadata.len() });
            }
        }
        files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(files)
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        self.reader(file, Caching::Cached)
    }

    fn open_uncached(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        self.reader(file, Caching::Uncached)
    }
}

impl WritablePlace for LocalPlace {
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

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        let file: Box<dyn Writer> =
            Box::new(FileWriter::create(self.child(name)?, self.write_method)?);
        Ok(match self.pace.clone() {
            Some(pace) => Box::new(Paced(file, pace)),
            None => file,
        })
    }

    fn overwrite(&self, listed: &Listed, patches: &[(u64, Vec<u8>)]) -> Result<()> {
        let path = self.child(&listed.name)?;
        overwrite(&path, listed.len, patches).map_err(|cause| Error::io("write", &path, cause))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> Result<()> {
        let (from, to) = (self.child(from)?, self.child(to)?);
        reader::release(&to);
        path::rename(&from, &to)
            .map_err(|cause| Error::io(&format!("rename {} to", from.display()), &to, cause))
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        let path = self.child(name)?;
        reader::release(&path);
        match path::remove_file(&path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                Err(Error::io("remove", &path, cause))
            }
            _ => Ok(()),
        }
    }

    fn sync_file(&self, name: &OsStr) -> Result<()> {
        let path = self.child(name)?;
        sync::sync_file_at(&path).map_err(|cause| Error::io("sync", &path, cause))
    }

    fn sync(&self) -> Result<()> {
        sync_folder(&self.path)
    }

    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>> {
        Ok(Box::new(FileLock::take(self.child(name)?)?))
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

fn overwrite(path: &Path, len: u64, patches: &[(u64, Vec<u8>)]) -> io::Result<()> {
    let opened = file::open_for_overwriting(path)?;
    if file::stat(&opened)?.len != len {
        return Err(io::Error::other("it changed while it was being read; try again"));
    }
    patches.iter().try_for_each(|(offset, bytes)| file::write_all_at(&opened, bytes, *offset))?;
    sync::sync_file(&opened)?;
    file::close(opened)
}

fn sync_folder(path: &Path) -> Result<()> {
    sync::sync_dir(path).map_err(|cause| Error::io("sync", path, cause))
}

/// Each further attempt means that another run took and released the lock meanwhile.
const ATTEMPTS: usize = 8;

/// A lock file, whose lock the system releases when its holder dies.
///
/// Where a file system has no locks, a leftover cannot be told from a live holder. There the
/// newcomer replaces the file, and the earlier holder learns of it when it confirms.
struct FileLock {
    file: File,
    path: PathBuf,
}

impl FileLock {
    fn take(path: PathBuf) -> Result<Self> {
        let failed = |cause: io::Error| Error::io("lock", &path, cause);
        for _ in 0..ATTEMPTS {
            let mut file = lock::open(&path).map_err(failed)?;
            match lock::try_lock(&file).map_err(failed)? {
                LockAttempt::Taken => {}
                LockAttempt::Busy => break,
                LockAttempt::Unsupported => {
                    drop(file);
                    fs::remove_file(&path).map_err(failed)?;
                    file = lock::open(&path).map_err(failed)?;
                }
            }
            // The last holder may have unlinked this file between our open and our lock.
            if is_at(&file, &path).map_err(failed)? {
                return Ok(Self { file, path });
            }
        }
        let reason = "another run is writing there under the same name; wait for it to finish";
        let path = path.display();
        Err(Error::cannot(ErrorKind::Busy, "lock", path, reason))
    }
}

impl Lock for FileLock {
    fn confirm(&self) -> Result<()> {
        if is_at(&self.file, &self.path).map_err(|cause| Error::io("check", &self.path, cause))? {
            return Ok(());
        }
        Err(Error::lock_lost(self.path.display()))
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        // Unlinked while still held, so that it is never another run's file that goes.
        if self.confirm().is_ok() {
            let _ = fs::remove_file(&self.path);
        }
        // A child process between fork and exec would otherwise keep the lock alive.
        let _ = lock::unlock(&self.file);
    }
}

/// Whether `path` still names the open file.
fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    let same = path::stat_no_follow(path).and_then(|named| Ok(file::stat(file)?.id == named.id));
    match same.as_ref().map_err(io::Error::kind) {
        Err(io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle) => Ok(false),
        _ => same,
    }
}
