//! Writes a local file from many threads.
//!
//! Writes usually go straight to the file. They are queued in two cases:
//!
//! - The file system takes only sequential writes, and an earlier range has not arrived.
//! - The file is not open yet. Small volumes are created hundreds at a time, long before their
//!   contents are ready, so only a few are kept open. Each of the others is opened when it gets more
//!   than a few bytes, or is finished.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tercet_platform::{file, path, process};

use super::output::{Output, WriteMethod};
use super::write_queue::WriteQueue;
use crate::coverage::Coverage;
use crate::error::{Error, Result};
use crate::place::Writer;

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
    coverage: Mutex<Coverage>,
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
            coverage: Mutex::default(),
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
        let claimed = self.coverage.lock().claim(offset, len, path.display())?;
        let outcome = match self.output.get() {
            Some(output) if !output.is_sequential => output.write_with(claimed, fill),
            _ => self.write_queued(offset, len, fill),
        };
        outcome.map_err(|cause| Error::io("write", path, cause))?;
        let written = self.coverage.lock().complete(offset);
        if let Some(output) = self.output.get() {
            output.write_back_before(written);
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<u64> {
        let path = &self.file.path;
        let failed = |cause| Error::io("write", path, cause);
        let len = self.coverage.get_mut().whole_len(path.display())?;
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
