//! Memory-mapped output: workers fill the page cache directly, through shared windows.
//!
//! A fault that the kernel cannot serve is SIGBUS. So blocks are reserved first, and pages are
//! faulted in by a call that can fail. After any failure the file is left to positioned writes,
//! which either succeed or name the cause. If the disk fails while a page is being filled, the
//! signal is caught, and the write fails.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

#[cfg(target_os = "linux")]
use memmap2::Advice;
use memmap2::{MmapOptions, MmapRaw};
use parking_lot::Mutex;
use tercet_platform::file;

use super::paging::Paging;

/// Windows start at multiples of this, which lines them up with huge pages.
const WINDOW_STEP: u64 = 4 << 20;
/// A write belongs to the window that it starts in, so windows overlap by the longest write.
/// Only the pages that are touched cost memory.
const WINDOW_LEN: usize = (WINDOW_STEP + MAPPED_LENS.end) as usize;
/// Shorter writes cost less as one system call.
const MAPPED_LENS: Range<u64> = (32 << 10)..(28 << 20);
/// A file shorter than this is not worth reserving and clearing a huge page for.
const HUGE_PAGE: u64 = 2 << 20;
/// Reserving ahead saves calls, but takes that much from other files on a disk that is nearly full.
const MAX_RESERVE_AHEAD: u64 = 16 << 20;

#[derive(Default)]
pub(super) struct Mapping {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The file is at least this long, and has blocks for all of that.
    reserved: u64,
    windows: BTreeMap<u64, Arc<MmapRaw>>,
    has_failed: bool,
}

impl Mapping {
    /// `None` where a write to reserved blocks could still fail, which would kill the process.
    /// Only Linux can report a failed page fault as an error, so other systems never map.
    pub fn for_file(file: &File) -> Option<Self> {
        (cfg!(target_os = "linux") && file::honours_reservations(file)).then(Self::default)
    }

    /// Lets `fill` write `claimed` in place, or returns `None` without calling it.
    /// `claimed` must come from the file's `Tiling`, which grants no byte twice.
    #[expect(unsafe_code)]
    pub fn try_write(
        &self,
        file: &File,
        claimed: Range<u64>,
        paging: Paging,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> Option<io::Result<()>> {
        let len = claimed.end - claimed.start;
        if !MAPPED_LENS.contains(&len) || claimed.end <= HUGE_PAGE || paging == Paging::Unmapped {
            return None;
        }
        let (start, len) = ((claimed.start % WINDOW_STEP) as usize, len as usize);
        let window = self.window_for(file, &claimed, paging)?;
        #[cfg(target_os = "linux")]
        if window.advise_range(Advice::PopulateWrite, start, len).is_err() {
            self.state.lock().has_failed = true;
            return None;
        }
        // SAFETY: `start < WINDOW_STEP` and `len < MAPPED_LENS.end`, so the bytes lie in the window,
        // which stays mapped while `window` is held. They lie in the file too, as they are reserved
        // and only `close` shortens it. No other call is granted them, in this or any window, and
        // the file was created by this process for its own use.
        let mapped = unsafe { std::slice::from_raw_parts_mut(window.as_mut_ptr().add(start), len) };
        Some(file::catch_bus_errors(mapped, fill))
    }

    /// Unmaps the windows whose writes all lie before `written`.
    pub fn unmap_before(&self, written: u64) {
        let mut state = self.state.lock();
        let kept = state.windows.split_off(&(written - written % WINDOW_STEP));
        let done = std::mem::replace(&mut state.windows, kept);
        // Unmapping is slow enough to be worth doing outside the lock.
        drop(state);
        drop(done);
    }

    /// Unmaps everything and gives back what was reserved beyond `len`.
    pub fn close(self, file: &File, len: u64) -> io::Result<()> {
        drop(self);
        // A reservation that failed half-way has lengthened the file too.
        if file.metadata()?.len() > len {
            file.set_len(len)?;
        }
        Ok(())
    }

    fn window_for(&self, file: &File, range: &Range<u64>, paging: Paging) -> Option<Arc<MmapRaw>> {
        let mut state = self.state.lock();
        if state.has_failed {
            return None;
        }
        let window = state
            .reserve(file, range.end)
            .and_then(|()| state.window_at(file, range.start - range.start % WINDOW_STEP, paging));
        state.has_failed = window.is_err();
        window.ok()
    }
}

impl State {
    fn reserve(&mut self, file: &File, end: u64) -> io::Result<()> {
        if end > self.reserved {
            // The kernel uses a huge page only where the file covers all of it.
            let goal = (end + MAX_RESERVE_AHEAD.min(end / 8)).next_multiple_of(HUGE_PAGE);
            file::reserve(file, self.reserved..goal)?;
            self.reserved = goal;
        }
        Ok(())
    }

    fn window_at(&mut self, file: &File, offset: u64, paging: Paging) -> io::Result<Arc<MmapRaw>> {
        if let Some(window) = self.windows.get(&offset) {
            return Ok(window.clone());
        }
        let mut options = MmapOptions::new();
        let window = Arc::new(options.offset(offset).len(WINDOW_LEN).map_raw(file)?);
        if paging == Paging::HugePages {
            // Read-ahead would clear them long before they are filled, while other workers wait.
            #[cfg(target_os = "linux")]
            let _ = window.advise(Advice::HugePage).and_then(|()| window.advise(Advice::Random));
        }
        self.windows.insert(offset, window.clone());
        Ok(window)
    }
}
