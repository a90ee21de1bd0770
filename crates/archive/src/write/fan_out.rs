//! Writes one record to all its pieces: in turn while the media are fast, and side by side where
//! they are slow, so that their waits overlap.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::write::piece_writer::VolumeWrite;

/// A write that is slower than this waits for its medium, and not for the processor.
const SLOW_BYTES_PER_SECOND: f64 = 150e6;
/// A shorter wait is not worth a thread.
const MIN_WAIT: Duration = Duration::from_millis(2);

#[derive(Default)]
pub(crate) struct FanOut {
    /// Whether the last record showed the media to be fast.
    are_media_fast: AtomicBool,
}

impl FanOut {
    /// Calls `write` for each of `by_piece`, in order within a piece.
    pub fn write(
        &self,
        by_piece: Vec<Vec<VolumeWrite>>,
        write: impl Fn(VolumeWrite) -> Result<()> + Sync,
    ) -> Result<()> {
        if by_piece.is_empty() {
            return Ok(());
        }
        // The last write to a volume also syncs it.
        let may_sync = by_piece.iter().flatten().any(VolumeWrite::ends_volume);
        let write_piece = |writes: Vec<VolumeWrite>| {
            let len: usize = writes.iter().map(VolumeWrite::len).sum();
            let start = Instant::now();
            writes.into_iter().try_for_each(&write)?;
            Ok(start.elapsed()
                > MIN_WAIT + Duration::from_secs_f64(len as f64 / SLOW_BYTES_PER_SECOND))
        };
        let was_slow: Vec<bool> = if self.are_media_fast.load(Ordering::Relaxed) && !may_sync {
            by_piece.into_iter().map(write_piece).collect::<Result<_>>()?
        } else {
            on_threads(by_piece, write_piece)?
        };
        self.are_media_fast.store(!was_slow.contains(&true), Ordering::Relaxed);
        Ok(())
    }
}

fn on_threads<T: Send, R: Send>(
    items: Vec<T>,
    each: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    thread::scope(|scope| {
        let each = &each;
        let spawn = |item| thread::Builder::new().spawn_scoped(scope, move || each(item));
        let threads: Vec<_> = items.into_iter().map(spawn).collect();
        let join = |thread: std::io::Result<thread::ScopedJoinHandle<'_, Result<R>>>| {
            let thread = thread.map_err(|cause| Error::stream_io("start a thread", cause))?;
            thread.join().unwrap_or_else(|_| Err(Error::internal("a writer failed")))
        };
        threads.into_iter().map(join).collect()
    })
}
