//! Makes one file or link, so that no incomplete one ever has its real name.

use std::fs::File;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tercet_format::{ArchivePath, ArchivePathBuf, Content, Entry, ReadStatus};
use tercet_platform::dir::Dir;
use tercet_platform::error::cause;
use tercet_platform::file;
use tercet_platform::metadata::{Node, copy_permissions};
use tercet_platform::types::{Cause, FileKind};

use crate::entries::event::final_size;
use crate::entry::{ZEROS, extents};
use crate::ops::unpack::metadata::{apply_to_new, apply_what_differs};
use crate::ops::unpack::target::Target;

/// The most numbers that [`TempEntry::publish_beside`] tries.
const MAX_ATTEMPTS: u32 = 1000;

/// A file, link or node under a temporary name. It is removed unless it is published.
pub(super) struct TempEntry<'a> {
    target: &'a Target<'a>,
    folder: ArchivePathBuf,
    /// Empty once it is published.
    pub name: Vec<u8>,
}

impl<'a> TempEntry<'a> {
    /// Calls `make` with the temporary name for `path`, whose folder is `dir`.
    pub fn create<T>(
        target: &'a Target<'a>,
        dir: &Dir,
        path: &ArchivePath,
        make: impl Fn(&[u8]) -> io::Result<T>,
    ) -> io::Result<(Self, T)> {
        let name = target.temporary_name(path);
        let made = match make(&name) {
            Err(error) if cause(&error) == Cause::Exists => {
                dir.remove_file(&name).and_then(|()| make(&name))
            }
            made => made,
        }?;
        Ok((Self { target, folder: path.parent().to_owned(), name }, made))
    }

    /// Gives it `name`, or fails if that is taken.
    pub fn publish(&mut self, dir: &Dir, name: &[u8]) -> io::Result<()> {
        dir.rename_no_replace(&self.name, name).map(|()| self.name.clear())
    }

    /// Gives it `name`, in place of anything but a folder that is not empty.
    pub fn publish_over(&mut self, dir: &Dir, name: &[u8]) -> io::Result<()> {
        match dir.rename(&self.name, name) {
            Err(error) if cause(&error) == Cause::IsDirectory => {
                dir.remove_dir(name).and_then(|()| dir.rename(&self.name, name))
            }
            outcome => outcome,
        }
        .map(|()| self.name.clear())
    }

    /// Gives it the first free name of `NAME.EXTENSION`, `NAME.2.EXTENSION` and so on, and returns that.
    pub fn publish_beside(
        &mut self,
        dir: &Dir,
        name: &[u8],
        extension: &str,
    ) -> io::Result<Vec<u8>> {
        for attempt in 1..=MAX_ATTEMPTS {
            let number = if attempt == 1 { String::new() } else { format!(".{attempt}") };
            let ending = format!("{number}.{extension}");
            let candidate = self.target.capabilities.names.adapt_with_ending(name, &ending);
            match self.publish(dir, &candidate) {
                Err(error) if cause(&error) == Cause::Exists => {}
                outcome => return outcome.map(|()| candidate),
            }
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }
}

impl Drop for TempEntry<'_> {
    fn drop(&mut self) {
        if !self.name.is_empty()
            && let Ok(dir) = self.target.cursor().open(&self.folder)
        {
            // There is already an error to report, and the next run removes what stays.
            let _ = dir.remove_file(&self.name);
        }
    }
}

/// Smaller writes are left for the system to gather.
const EARLY_WRITE_BACK_FROM: usize = 256 << 10;

pub(super) struct OutputFile<'a> {
    /// Dropped first: Windows cannot always remove an open file.
    file: File,
    temp_entry: TempEntry<'a>,
    target: &'a Target<'a>,
    lengths: Mutex<Lengths>,
}

#[derive(Clone, Copy)]
struct Lengths {
    /// The end of the furthest write.
    written: u64,
    /// Where the file was found to end when it was packed. Later segments may have data beyond it.
    limit: u64,
}

impl<'a> OutputFile<'a> {
    pub fn create(target: &'a Target<'a>, dir: &Dir, path: &ArchivePath) -> io::Result<Self> {
        // A stream has no mode of its own, and must not be more public than the file it replaces.
        let is_file = |dir: &Dir| dir.stat(path.name()).is_ok_and(|old| old.kind == FileKind::File);
        let keeps_old_mode = target.holds_stream && is_file(dir);
        let mode = if target.holds_stream && !keeps_old_mode { 0o666 } else { 0o600 };
        let (temp_entry, file) =
            TempEntry::create(target, dir, path, |name| dir.create_file(name, mode))?;
        if keeps_old_mode && target.capabilities.has_modes {
            let temp_path = target.on_disk(&path.parent().join(&temp_entry.name));
            copy_permissions(&target.on_disk(path), &temp_path)?;
        }
        let lengths = Mutex::new(Lengths { written: 0, limit: u64::MAX });
        Ok(Self { file, temp_entry, target, lengths })
    }

    /// Writes one segment. Segments may come in any order, unless the target takes only sequential writes.
    pub fn write(&self, content: &Content, data: &[u8]) -> io::Result<()> {
        if (data.len() as u64) < content.end - content.start {
            file::allow_holes(&self.file);
        }
        let limit = self.lengths.lock().limit;
        for (offset, bytes) in extents(content, data).filter(|(offset, _)| *offset < limit) {
            self.write_at(bytes, offset)?;
        }
        let mut lengths = self.lengths.lock();
        lengths.limit = lengths.limit.min(final_size(content));
        Ok(())
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        if self.target.capabilities.sequential_writes_only {
            self.fill_with_zeros_to(offset)?;
        }
        write_and_start_write_back(&self.file, bytes, offset)?;
        let mut lengths = self.lengths.lock();
        lengths.written = lengths.written.max(offset + bytes.len() as u64);
        Ok(())
    }

    fn fill_with_zeros_to(&self, offset: u64) -> io::Result<()> {
        let written = &mut self.lengths.lock().written;
        while *written < offset {
            self.target.control.check().map_err(io::Error::other)?;
            let len = (offset - *written).min(ZEROS.len() as u64);
            file::write_all_at(&self.file, &ZEROS[..len as usize], *written)?;
            *written += len;
        }
        Ok(())
    }

    /// Sets its size and metadata, and closes it. Network file systems report failed writes only now.
    pub fn finish(self, size: u64, entry: &Entry) -> io::Result<TempEntry<'a>> {
        if self.target.capabilities.sequential_writes_only {
            self.fill_with_zeros_to(size)?;
        }
        if self.lengths.lock().written != size {
            self.file.set_len(size)?;
        }
        apply_to_new(self.target, Node::Open(&self.file), entry);
        self.target.sync.add_file(&self.file)?;
        if size == 0 { file::close_empty(self.file) } else { file::close(self.file) }?;
        Ok(self.temp_entry)
    }
}

fn write_and_start_write_back(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file::write_all_at(file, bytes, offset)?;
    if bytes.len() >= EARLY_WRITE_BACK_FROM {
        file::start_write_back(file, offset..offset + bytes.len() as u64);
    }
    Ok(())
}

const PERMISSION_BITS: u32 = 0o777;

/// Restores a small file with no temporary name: it gets its only name once it is complete. That
/// takes a third less of the kernel's time than creating and renaming.
#[derive(Default)]
pub(super) struct UnnamedFiles {
    /// Most often because the system or the file system has no such files.
    has_failed: AtomicBool,
    /// That of the first file, if a write there fails at once or not at all.
    local_device: OnceLock<Option<u64>>,
}

impl UnnamedFiles {
    /// Tells whether the file now has its name in `dir`. If not, nothing is left of the attempt,
    /// and the way with a temporary name either works or gives the error to report.
    pub fn try_restore(&self, target: &Target<'_>, dir: &Dir, entry: &Entry, data: &[u8]) -> bool {
        let is_all_data = |content: &Content| {
            content.is_whole()
                && content.status == ReadStatus::Steady
                && content.size == data.len() as u64
        };
        if self.has_failed.load(Ordering::Relaxed) || !entry.content().is_some_and(is_all_data) {
            return false;
        }
        restore_unnamed(target, dir, entry, data, &self.local_device)
            .inspect_err(|_| self.has_failed.store(true, Ordering::Relaxed))
            .is_ok()
    }
}

fn restore_unnamed(
    target: &Target<'_>,
    dir: &Dir,
    entry: &Entry,
    data: &[u8],
    local_device: &OnceLock<Option<u64>>,
) -> io::Result<()> {
    // Nobody can open it before it has a name, so it can start with its final mode. Attributes can
    // be set only on a writable file.
    let has_xattrs = !entry.metadata.xattrs.is_empty();
    let mode = if has_xattrs { 0o600 } else { entry.metadata.mode & PERMISSION_BITS };
    let file = dir.create_unnamed_file(mode)?;
    write_and_start_write_back(&file, data, 0)?;
    let stat = file::stat(&file)?;
    apply_what_differs(target, Node::Open(&file), &stat, entry);
    target.sync.add_file(&file)?;
    // Network file systems report failed writes on a close, which must come before the name.
    if local_device.get_or_init(|| file::honours_reservations(&file).then_some(stat.id.device))
        != &Some(stat.id.device)
    {
        file::close(file.try_clone()?)?;
    }
    dir.name_file(&file, entry.path.name())
}
