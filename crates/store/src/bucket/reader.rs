//! Reads an object in ranges. It fetches what is read or announced, and not a byte more.
//!
//! An announced range is held as chunks, one request each. They start in order as memory allows;
//! one that is read before its turn starts then, and when even that finds no room, the read fetches
//! just its own bytes. So memory is bounded however much is announced, and no read waits for room.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;

use super::client::Object;
use super::download::Source;
use super::fault::Fault;
use crate::{Reader, Result};

/// Holds the longest record, so that none takes two requests.
const MAX_CHUNK_LEN: u64 = 5 << 20;
/// What lies beyond this many chunks of one file is fetched when it is read.
const MAX_CHUNKS: usize = 1024;
/// Limits on [`HELD`]: for starting a chunk ahead of time, and for one that is being read.
const ROOM_AHEAD: u64 = 96 << 20;
const ROOM_ON_DEMAND: u64 = 160 << 20;

/// The bytes in the chunks of all readers of the process.
static HELD: AtomicU64 = AtomicU64::new(0);
/// Small chunks take little memory, but a connection each.
static REQUESTS_AHEAD: Semaphore = Semaphore::const_new(64);

type Fetch = Shared<BoxFuture<'static, std::result::Result<Arc<Fetched>, Fault>>>;

pub struct ObjectReader {
    source: Arc<Source>,
    len: u64,
    /// Disjoint, by their start.
    chunks: Mutex<BTreeMap<u64, Chunk>>,
}

struct Chunk {
    end: u64,
    /// Dropping the last copy stops the request and frees the room.
    fetch: Option<Fetch>,
}

struct Fetched {
    bytes: Vec<u8>,
    _room: Room,
}

/// A share of [`HELD`].
struct Room(u64);

impl ObjectReader {
    pub fn new(object: Object, len: u64) -> Self {
        Self { source: Arc::new(Source::new(object)), len, chunks: Mutex::default() }
    }

    fn start_waiting(&self, chunks: &mut BTreeMap<u64, Chunk>) {
        for (&start, chunk) in chunks.iter_mut().filter(|(_, chunk)| chunk.fetch.is_none()) {
            chunk.fetch = self.start(start..chunk.end, ROOM_AHEAD);
            if chunk.fetch.is_none() {
                break;
            }
        }
    }

    fn start(&self, range: Range<u64>, limit: u64) -> Option<Fetch> {
        let room = Room::take(range.end - range.start, limit)?;
        let source = self.source.clone();
        let task = AbortOnDropHandle::new(self.source.object.client.runtime.spawn(async move {
            let _turn = tokio::select! {
                biased;
                turn = REQUESTS_AHEAD.acquire() => turn,
                fault = source.object.client.retry.stopped() => return Err(fault),
            };
            Ok(Arc::new(Fetched { bytes: source.fetch(range).await?, _room: room }))
        }));
        Some(async { task.await? }.boxed().shared())
    }

    /// The range in which `wanted` starts, and the chunk that brings it, if any does.
    fn locate(&self, wanted: Range<u64>) -> (Range<u64>, Option<Fetch>) {
        let mut chunks = self.chunks.lock();
        if let Some((&start, chunk)) = chunks.range_mut(..=wanted.start).next_back()
            && chunk.end > wanted.start
        {
            if chunk.fetch.is_none() {
                chunk.fetch = self.start(start..chunk.end, ROOM_ON_DEMAND);
            }
            if chunk.fetch.is_some() {
                return (start..chunk.end, chunk.fetch.clone());
            }
        }
        let next = chunks.range(wanted.start + 1..).next().map_or(u64::MAX, |(&start, _)| start);
        let end = wanted.end.min(next).min(wanted.start.saturating_add(MAX_CHUNK_LEN));
        (wanted.start..end, None)
    }

    /// Fills the start of `buffer`, which is not empty, with at most one request.
    fn read_some(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let object = &self.source.object;
        let (range, fetch) = self.locate(offset..offset + buffer.len() as u64);
        let skip = (offset - range.start) as usize;
        let mut copy = |bytes: &[u8]| {
            let bytes = bytes.get(skip..).unwrap_or_default();
            let count = bytes.len().min(buffer.len());
            buffer[..count].copy_from_slice(&bytes[..count]);
            count
        };
        Ok(match fetch {
            Some(fetch) => copy(&object.wait("read", fetch)?.bytes),
            None => copy(&object.wait("read", self.source.fetch(range))?),
        })
    }
}

impl Reader for ObjectReader {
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
                    chunks.insert(start, Chunk { end, fetch: None });
                    end
                }
            };
        }
        self.start_waiting(&mut chunks);
    }

    fn forget_before(&self, offset: u64) {
        let mut chunks = self.chunks.lock();
        while let Some(first) = chunks.first_entry()
            && first.get().end <= offset
        {
            first.remove();
        }
        self.start_waiting(&mut chunks);
    }
}

impl Room {
    fn take(len: u64, limit: u64) -> Option<Self> {
        let grow = |held| Some(held + len).filter(|&held| held <= limit);
        HELD.fetch_update(Ordering::Relaxed, Ordering::Relaxed, grow).ok().map(|_| Self(len))
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        HELD.fetch_sub(self.0, Ordering::Relaxed);
    }
}
