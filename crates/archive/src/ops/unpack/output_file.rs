//! A regular file that is being restored.

use std::fs::File;
use std::io;

use parking_lot::Mutex;
use tercet_format::{ArchivePath, Content, Entry};
use tercet_platform::dir::Dir;
use tercet_platform::file;
use tercet_platform::metadata::{Node, copy_permissions};
use tercet_platform::types::FileKind;

use crate::extract::batch::extents;
use crate::extract::segments::final_size;
use crate::ops::unpack::metadata;
use crate::ops::unpack::target::Target;
use crate::ops::unpack::temp_entry::TempEntry;

/// Smaller writes are left for the system to gather.
const EARLY_WRITE_BACK_FROM: usize = 256 << 10;

pub(super) static ZEROS: [u8; 64 << 10] = [0; 64 << 10];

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
        metadata::apply_to_new(self.target, Node::Open(&self.file), entry);
        self.target.sync.add_file(&self.file)?;
        if size == 0 { file::close_empty(self.file) } else { file::close(self.file) }?;
        Ok(self.temp_entry)
    }
}

pub(super) fn write_and_start_write_back(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file::write_all_at(file, bytes, offset)?;
    if bytes.len() >= EARLY_WRITE_BACK_FROM {
        file::start_write_back(file, offset..offset + bytes.len() as u64);
    }
    Ok(())
}
