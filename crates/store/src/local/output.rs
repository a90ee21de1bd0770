//! An open file that is being written: through a mapping where that is safe, otherwise with
//! positioned writes. Finished ranges go to the disk at once, so that the final sync is short.

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use tercet_platform::{file, sync};

use super::mapping::Mapping;

/// A multiple of the mapping's window, so that no page is written back while it is mapped.
const WRITE_BACK_STEP: u64 = 4 << 20;

static OPEN_OUTPUTS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Where a positioned write is put together. It stays warm in this core's cache.
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// How to write where the file system leaves a choice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteMethod {
    Mapped,
    Positioned,
}

pub(super) struct Output {
    mapping: Option<Mapping>,
    file: File,
    /// Whether each write must start where the one before it ended.
    pub is_sequential: bool,
    written_back: AtomicU64,
    _counted: Counted,
}

/// Counts in `OPEN_OUTPUTS` while it lives.
struct Counted;

impl Output {
    pub fn new(file: File, method: WriteMethod) -> Self {
        OPEN_OUTPUTS.fetch_add(1, Ordering::Relaxed);
        let mapping = (method == WriteMethod::Mapped).then(|| Mapping::for_file(&file)).flatten();
        let is_sequential = mapping.is_none() && file::prefers_ordered_writes(&file);
        Self { mapping, file, is_sequential, written_back: AtomicU64::new(0), _counted: Counted }
    }

    /// How many there are in this process.
    pub fn open_count() -> usize {
        OPEN_OUTPUTS.load(Ordering::Relaxed)
    }

    /// Has `fill` set the bytes of `claimed`, which must come from the file's `Coverage`.
    pub fn write_with(
        &self,
        claimed: Range<u64>,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> io::Result<()> {
        if let Some(mapping) = &self.mapping
            && mapping.try_write(&self.file, claimed.clone(), fill)
        {
            return Ok(());
        }
        let len = (claimed.end - claimed.start) as usize;
        // Taken rather than borrowed, as `fill` may itself write to another file.
        let mut scratch = SCRATCH.take();
        if scratch.len() < len {
            scratch.try_reserve(len - scratch.len())?;
            scratch.resize(len, 0);
        }
        fill(&mut scratch[..len]);
        let outcome = self.write_at(&scratch[..len], claimed.start);
        SCRATCH.set(scratch);
        outcome
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        file::write_all_at(&self.file, bytes, offset)
    }

    /// Starts moving to the disk what lies before `written`, where the first gap is.
    pub fn write_back_before(&self, written: u64) {
        let end = written - written % WRITE_BACK_STEP;
        let start = self.written_back.fetch_max(end, Ordering::Relaxed);
        if start < end {
            if let Some(mapping) = &self.mapping {
                mapping.unmap_before(end);
            }
            file::start_write_back(&self.file, start..end);
        }
    }

    /// Makes the file durable, with a length of `len`, and closes it.
    pub fn finish(self, len: u64) -> io::Result<()> {
        if let Some(mapping) = self.mapping {
            mapping.close(&self.file, len)?;
        }
        sync::sync_file(&self.file)?;
        if len == 0 { file::close_empty(self.file) } else { file::close(self.file) }
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        OPEN_OUTPUTS.fetch_sub(1, Ordering::Relaxed);
    }
}
