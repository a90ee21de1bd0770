//! Writes a local file from many threads: through a mapping where that is safe, otherwise with
//! positioned writes. Finished stretches go to the disk at once, so that the final sync is short.

use std::cell::Cell;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::file_system;
#[cfg(target_os = "linux")]
use super::mapping::Mapping;
use crate::coverage::Coverage;
use crate::{Error, Result, Writer};

/// A multiple of the mapping's window, so that no page is written back while it is mapped.
const WRITE_BACK_STEP: u64 = 4 << 20;
/// Each step also evicts what has reached the disk, this far back. So the same few pages are used
/// over and over, which spares the cache of other programs and is faster: a virtual machine has
/// to fetch each fresh huge page from its host.
const EVICTION_REACH: u64 = 256 << 20;

thread_local! {
    /// Where a positioned write is put together. It stays warm in this core's cache.
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

pub(super) struct FileWriter {
    #[cfg(target_os = "linux")]
    mapping: Option<Mapping>,
    file: File,
    coverage: Mutex<Coverage>,
    written_back: AtomicU64,
    /// Last, so that the file is closed first: FUSE and NFS keep an open file under a hidden name.
    name: Name,
}

/// Removes the file when dropped, unless it was finished.
struct Name {
    path: PathBuf,
    finished: bool,
}

impl FileWriter {
    pub fn create(
        path: PathBuf,
        #[cfg_attr(not(target_os = "linux"), expect(unused))] no_mmap: bool,
    ) -> Result<Self> {
        let file = File::create_new(&path).map_err(|cause| Error::io("create", &path, cause))?;
        Ok(Self {
            #[cfg(target_os = "linux")]
            mapping: (!no_mmap && file_system::honours_reservations(&file)).then(Mapping::default),
            file,
            coverage: Mutex::default(),
            written_back: AtomicU64::new(0),
            name: Name { path, finished: false },
        })
    }

    fn write_positioned(
        &self,
        offset: u64,
        len: usize,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> io::Result<()> {
        // Taken rather than borrowed, as `fill` may itself write to another file.
        let mut scratch = SCRATCH.take();
        if scratch.len() < len {
            scratch.try_reserve(len - scratch.len())?;
            scratch.resize(len, 0);
        }
        fill(&mut scratch[..len]);
        let result = self.file.write_all_at(&scratch[..len], offset);
        SCRATCH.set(scratch);
        result
    }

    fn write_back_before(&self, settled: u64) {
        let end = settled - settled % WRITE_BACK_STEP;
        let start = self.written_back.fetch_max(end, Ordering::Relaxed);
        if start < end {
            #[cfg(target_os = "linux")]
            if let Some(mapping) = &self.mapping {
                mapping.unmap_before(end);
            }
            file_system::flush_from_cache(&self.file, start.saturating_sub(EVICTION_REACH)..end);
        }
    }
}

impl Writer for FileWriter {
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        if len == 0 {
            fill(&mut []);
            return Ok(());
        }
        let path = &self.name.path;
        let claimed = self.coverage.lock().claim(offset, len, path.display())?;
        #[cfg(target_os = "linux")]
        let mapped = (self.mapping.as_ref())
            .is_some_and(|mapping| mapping.try_write(&self.file, claimed, fill));
        #[cfg(not(target_os = "linux"))]
        let (mapped, _) = (false, claimed);
        if !mapped {
            self.write_positioned(offset, len, fill)
                .map_err(|cause| Error::io("write", path, cause))?;
        }
        let settled = self.coverage.lock().settle(offset);
        self.write_back_before(settled);
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<u64> {
        let path = &self.name.path;
        let len = self.coverage.get_mut().whole_len(path.display())?;
        #[cfg(target_os = "linux")]
        if let Some(mapping) = self.mapping.take() {
            mapping.close(&self.file, len).map_err(|cause| Error::io("write", path, cause))?;
        }
        self.file.sync_all().map_err(|cause| Error::io("sync", path, cause))?;
        self.name.finished = true;
        Ok(len)
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        if !self.finished {
            // The failure that led here is the one to report.
            let _ = fs::remove_file(&self.path);
        }
    }
}
