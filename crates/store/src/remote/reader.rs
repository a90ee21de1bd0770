//! Reads a remote file in ranges. It fetches only what is read or prefetched.
//!
//! A prefetched range is split into chunks, which start in order as the memory budget allows. A
//! chunk that is read before its turn starts then. If even that exceeds the budget, the read
//! fetches just its own bytes. So memory is bounded, and no read waits for memory.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio_util::task::AbortOnDropHandle;

use crate::error::{Error, ErrorKind, Result};
use crate::place::Reader;

/// Holds the longest record, so that none takes two requests.
const MAX_CHUNK_LEN: u64 = 5 << 20;
/// What lies beyond this many chunks of one file is fetched when it is read.
const MAX_CHUNKS: usize = 1024;
/// Limits on [`RESERVED`]: for starting a chunk ahead of time, and for one that is being read.
const BUDGET_AHEAD: u64 = 96 << 20;
const BUDGET_ON_DEMAND: u64 = 160 << 20;

/// The bytes in the chunks of all readers of the process.
static RESERVED: AtomicU64 = AtomicU64::new(0);

/// The bytes of a range. They are fewer than asked for only where the file ends.
pub type RangeFuture = BoxFuture<'static, Result<Vec<u8>>>;
type ChunkFuture = Shared<BoxFuture<'static, Result<Arc<ChunkData>>>>;

/// Fetches ranges of one file, on one kind of server.
pub trait RangeFetcher: Send + Sync + 'static {
    /// For a reader that is waiting.
    fn fetch(self: Arc<Self>, range: Range<u64>) -> RangeFuture;

    /// For a chunk. It may wait behind the chunks that were asked for earlier.
    fn fetch_queued(self: Arc<Self>, range: Range<u64>) -> RangeFuture;
}

pub struct RemoteReader<F> {
    fetcher: Arc<F>,
    len: u64,
    runtime: &'static Runtime,
    /// Disjoint, by their start.
    chunks: Mutex<BTreeMap<u64, Chunk>>,
}

struct Chunk {
    end: u64,
    /// Dropping the last copy stops the request and frees the memory.
    data: Option<ChunkFuture>,
}

struct ChunkData {
    bytes: Vec<u8>,
    _reservation: Reservation,
}

/// A part of [`RESERVED`].
struct Reservation(u64);

impl<F: RangeFetcher> RemoteReader<F> {
    pub fn new(fetcher: F, len: u64, runtime: &'static Runtime) -> Self {
        Self { fetcher: Arc::new(fetcher), len, runtime, chunks: Mutex::default() }
    }

    fn start_waiting_chunks(&self, chunks: &mut BTreeMap<u64, Chunk>) {
        for (&start, chunk) in chunks.iter_mut().filter(|(_, chunk)| chunk.data.is_none()) {
            chunk.data = self.start_chunk(start..chunk.end, BUDGET_AHEAD);
            if chunk.data.is_none() {
                break;
            }
        }
    }

    fn start_chunk(&self, range: Range<u64>, budget: u64) -> Option<ChunkFuture> {
        let reservation = Reservation::take(range.end - range.start, budget)?;
        let bytes = self.fetcher.clone().fetch_queued(range);
        let task = AbortOnDropHandle::new(self.runtime.spawn(async move {
            Ok(Arc::new(ChunkData { bytes: bytes.await?, _reservation: reservation }))
        }));
        // The task ends early only if a library panicked over an answer.
        let failed = |_| Error::new(ErrorKind::Other, "a server's answer could not be processed");
        Some(async move { task.await.map_err(failed)? }.boxed().shared())
    }

    /// The range in which `wanted` starts, and the chunk that holds it, if any does.
    fn locate(&self, wanted: Range<u64>) -> (Range<u64>, Option<ChunkFuture>) {
        let mut chunks = self.chunks.lock();
        if let Some((&start, chunk)) = chunks.range_mut(..=wanted.start).next_back()
            && chunk.end > wanted.start
        {
            if chunk.data.is_none() {
                chunk.data = self.start_chunk(start..chunk.end, BUDGET_ON_DEMAND);
            }
            if chunk.data.is_some() {
                return (start..chunk.end, chunk.data.clone());
            }
        }
        let next = chunks.range(wanted.start + 1..).next().map_or(u64::MAX, |(&start, _)| start);
        let end = wanted.end.min(next).min(wanted.start.saturating_add(MAX_CHUNK_LEN));
        (wanted.start..end, None)
    }

    /// Fills the start of `buffer`, which is not empty, from at most one range.
    fn read_some(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let (range, chunk) = self.locate(offset..offset + buffer.len() as u64);
        let skip = (offset - range.start) as usize;
        let mut copy = |bytes: &[u8]| {
            let bytes = bytes.get(skip..).unwrap_or_default();
            let count = bytes.len().min(buffer.len());
            buffer[..count].copy_from_slice(&bytes[..count]);
            count
        };
        Ok(match chunk {
            Some(chunk) => copy(&self.runtime.block_on(chunk)?.bytes),
            None => copy(&self.runtime.block_on(self.fetcher.clone().fetch(range))?),
        })
    }
}

impl<F: RangeFetcher> Reader for RemoteReader<F> {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let wanted = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let mut done = 0;
        while done < wanted {
            match self.read_some(offset + done as u64, &mut buffer[done..wanted])? {
                0 => break,
                count => done += count,
            }
        }
        Ok(done)
    }

    fn prefetch(&self, range: Range<u64>) {
        let (mut start, end) = (range.start, range.end.min(self.len));
        let mut chunks = self.chunks.lock();
        while start < end && chunks.len() < MAX_CHUNKS {
            start = match chunks.range(..=start).next_back() {
                Some((_, known)) if known.end > start => known.end,
                _ => {
                    let next = chunks.range(start..end).next().map_or(end, |(&next, _)| next);
                    let end = next.min(start.saturating_add(MAX_CHUNK_LEN));
                    chunks.insert(start, Chunk { end, data: None });
                    end
                }
            };
        }
        self.start_waiting_chunks(&mut chunks);
    }

    fn forget_before(&self, offset: u64) {
        let mut chunks = self.chunks.lock();
        while let Some(first) = chunks.first_entry()
            && first.get().end <= offset
        {
            first.remove();
        }
        self.start_waiting_chunks(&mut chunks);
    }
}

impl Reservation {
    fn take(len: u64, budget: u64) -> Option<Self> {
        let grow = |reserved| Some(reserved + len).filter(|&reserved| reserved <= budget);
        RESERVED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, grow).ok().map(|_| Self(len))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        RESERVED.fetch_sub(self.0, Ordering::Relaxed);
    }
}
