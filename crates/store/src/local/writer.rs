//! Writes a local file from many threads.
//!
//! Writes usually go straight to the file. They are queued in two cases:
//!
//! - The file system takes only sequential writes, and an earlier range has not arrived.
//! - The file is not open yet. Small volumes are created hundreds at a time, long before their
//!   contents are ready, so only a few are kept open. Each of the others is opened when it gets more
//!   than a few bytes, or is finished.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{LazyLock, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tercet_platform::{file, path, process, sync};

use super::mapping::Mapping;
use super::paging::PagingCosts;
use crate::error::{Error, Result};
use crate::place::{Tiling, Writer};

/// A new file is kept open only while fewer than this many are.
static MAX_KEPT_OPEN: LazyLock<usize> =
    LazyLock::new(|| (process::open_file_limit().unwrap_or(u64::MAX) / 8).clamp(2, 128) as usize);
/// The most that waits for a file to be opened. It is enough for a volume's head and trailer.
const MAX_QUEUED_WHILE_CLOSED: usize = 32 << 10;
/// With more than this queued behind a gap, threads pause to let the slow one catch up.
const MAX_QUEUED: usize = 64 << 20;
/// A pause must end by itself, as the missing range may be the pausing thread's next write.
const MAX_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct FileWriter {
    output: OnceLock<Output>,
    method: WriteMethod,
    tiling: Mutex<Tiling>,
    /// Also held while the file is opened.
    queue: Mutex<WriteQueue>,
    queue_shrank: Condvar,
    /// Last, so that the file is closed first: FUSE and NFS keep an open file under a hidden name.
    file: RemoveUnlessFinished,
}

struct RemoveUnlessFinished {
    path: PathBuf,
    is_finished: bool,
}

impl FileWriter {
    pub fn create(path: PathBuf, method: WriteMethod) -> Result<Self> {
        let opened = File::create_new(&path).map_err(|cause| Error::io("create", &path, cause))?;
        let file = RemoveUnlessFinished { path, is_finished: false };
        let output = if Output::open_count() < *MAX_KEPT_OPEN {
            OnceLock::from(Output::new(opened, method))
        } else {
            file::close_empty(opened).map_err(|cause| Error::io("create", &file.path, cause))?;
            OnceLock::new()
        };
        Ok(Self {
            output,
            method,
            tiling: Mutex::default(),
            queue: Mutex::default(),
            queue_shrank: Condvar::new(),
            file,
        })
    }

    /// Opens the file if need be, and writes what it can take of the queue.
    fn open_and_drain(&self, queue: &mut WriteQueue) -> io::Result<()> {
        let output = match self.output.get() {
            Some(output) => output,
            None => {
                // The empty file only held the name. Making a new one cannot follow a link that has
                // taken its place, and works where files cannot be opened again for writing.
                path::remove_file(&self.file.path)?;
                let file = File::create_new(&self.file.path)?;
                self.output.get_or_init(|| Output::new(file, self.method))
            }
        };
        queue.drain_into(output)
    }

    fn write_queued(
        &self,
        offset: u64,
        len: usize,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> io::Result<()> {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len)?;
        bytes.resize(len, 0);
        fill(&mut bytes);
        let mut queue = self.queue.lock();
        queue.push(offset, bytes);
        if self.output.get().is_none() && queue.waiting_len() <= MAX_QUEUED_WHILE_CLOSED {
            return Ok(());
        }
        self.open_and_drain(&mut queue)?;
        self.queue_shrank.notify_all();
        let is_too_long = |queue: &mut WriteQueue| queue.waiting_len() > MAX_QUEUED;
        self.queue_shrank.wait_while_for(&mut queue, is_too_long, MAX_PAUSE);
        Ok(())
    }
}

impl Writer for FileWriter {
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        if len == 0 {
            fill(&mut []);
            return Ok(());
        }
        let path = &self.file.path;
        let claimed = self.tiling.lock().claim(offset, len, path.display())?;
        let outcome = match self.output.get() {
            Some(output) if !output.is_sequential => output.write_with(claimed, fill),
            _ => self.write_queued(offset, len, fill),
        };
        outcome.map_err(|cause| Error::io("write", path, cause))?;
        let written = self.tiling.lock().complete(offset);
        if let Some(output) = self.output.get() {
            output.write_back_before(written);
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<u64> {
        let path = &self.file.path;
        let failed = |cause| Error::io("write", path, cause);
        let len = self.tiling.get_mut().whole_len(path.display())?;
        self.open_and_drain(&mut self.queue.lock()).map_err(failed)?;
        self.output.take().map_or(Ok(()), |output| output.finish(len)).map_err(failed)?;
        self.file.is_finished = true;
        Ok(len)
    }
}

impl Drop for RemoveUnlessFinished {
    fn drop(&mut self) {
        if !self.is_finished {
            // The failure that led here is the one to report.
            let _ = path::remove_file(&self.path);
        }
    }
}

/// A multiple of the mapping's window, so that no page is written back while it is mapped.
const WRITE_BACK_STEP: u64 = 4 << 20;

/// With more open files than this, their mapped pages would be most of the process's memory.
const MAX_KEPT_MAPPED: usize = 6;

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

/// An open file that is being written: through a mapping where that is safe, otherwise with
/// positioned writes. Finished ranges go to the disk at once, so that the final sync is short.
struct Output {
    mapping: Option<Mapping>,
    costs: PagingCosts,
    file: File,
    /// Whether each write must start where the one before it ended.
    is_sequential: bool,
    written_back: AtomicU64,
    _counted: Counted,
}

/// Counts in `OPEN_OUTPUTS` while it lives.
struct Counted;

impl Output {
    fn new(file: File, method: WriteMethod) -> Self {
        OPEN_OUTPUTS.fetch_add(1, Ordering::Relaxed);
        let mapping = (method == WriteMethod::Mapped).then(|| Mapping::for_file(&file)).flatten();
        let is_sequential = mapping.is_none() && file::prefers_ordered_writes(&file);
        Self {
            mapping,
            costs: PagingCosts::default(),
            file,
            is_sequential,
            written_back: AtomicU64::new(0),
            _counted: Counted,
        }
    }

    /// How many there are in this process.
    fn open_count() -> usize {
        OPEN_OUTPUTS.load(Ordering::Relaxed)
    }

    /// Has `fill` set the bytes of `claimed`, which must come from the file's `Tiling`.
    fn write_with(&self, claimed: Range<u64>, fill: &mut dyn FnMut(&mut [u8])) -> io::Result<()> {
        let Some(mapping) = &self.mapping else { return self.write_unmapped(claimed, fill) };
        let (paging, start) = (self.costs.choose(claimed.start), Instant::now());
        let mapped = mapping.try_write(&self.file, claimed.clone(), paging, fill);
        if Self::open_count() > MAX_KEPT_MAPPED {
            mapping.unmap_before(u64::MAX);
        }
        let outcome = mapped.unwrap_or_else(|| self.write_unmapped(claimed.clone(), fill));
        self.costs.add(paging, start.elapsed(), claimed.end - claimed.start);
        outcome
    }

    fn write_unmapped(
        &self,
        claimed: Range<u64>,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> io::Result<()> {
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

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        file::write_all_at(&self.file, bytes, offset)
    }

    /// Starts moving to the disk what lies before `written`, where the first gap is.
    fn write_back_before(&self, written: u64) {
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
    fn finish(self, len: u64) -> io::Result<()> {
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

/// Holds writes in memory until the file can take them.
#[derive(Default)]
struct WriteQueue {
    /// The bytes for each offset.
    waiting: BTreeMap<u64, Vec<u8>>,
    waiting_len: usize,
    /// Where the last write from this queue ended.
    position: u64,
}

impl WriteQueue {
    fn push(&mut self, offset: u64, bytes: Vec<u8>) {
        self.waiting_len += bytes.len();
        self.waiting.insert(offset, bytes);
    }

    fn waiting_len(&self) -> usize {
        self.waiting_len
    }

    /// Writes all that `output` can take: everything, or up to the first gap if it is sequential.
    /// A write that fails stays queued, so the file cannot be finished without it.
    fn drain_into(&mut self, output: &Output) -> io::Result<()> {
        while let Some(first) = self.waiting.first_entry() {
            let offset = *first.key();
            if output.is_sequential && offset != self.position {
                break;
            }
            output.write_at(first.get(), offset)?;
            let len = first.remove().len();
            self.waiting_len -= len;
            self.position = offset + len as u64;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sequential(file: File) -> Output {
        let mut output = Output::new(file, WriteMethod::Positioned);
        output.is_sequential = true;
        output
    }

    #[test]
    fn a_sequential_file_gets_nothing_past_a_gap() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let output = sequential(file.reopen().unwrap());
        let mut queue = WriteQueue::default();
        for (offset, bytes, expected) in [(4, "ef", ""), (0, "ab", "ab"), (2, "cd", "abcdef")] {
            queue.push(offset, bytes.into());
            queue.drain_into(&output).unwrap();
            assert_eq!(std::fs::read_to_string(file.path()).unwrap(), expected);
        }
        assert_eq!(queue.waiting_len(), 0);
    }

    #[test]
    fn a_failed_write_stays_queued() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read_only = sequential(File::open(file.path()).unwrap());
        let mut queue = WriteQueue::default();
        queue.push(0, b"ab".into());
        assert!(queue.drain_into(&read_only).is_err());
        assert_eq!(queue.waiting_len(), 2);
    }
}
