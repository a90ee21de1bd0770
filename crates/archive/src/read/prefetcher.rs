//! A thread that keeps one local piece's medium busy, so that all media are read side by side.
//!
//! It only brings bytes into the system's cache. The workers then read them from there.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use crate::discover::piece::Extent;

/// The bytes that are asked for before the thread waits for earlier ones. A piece that turns out
/// not to be needed has given at most two of these too many.
const CHUNK_LEN: u64 = 512 << 10;

/// How far the prefetchers of one reader have come.
#[derive(Default)]
pub(crate) struct Arrivals {
    /// For each piece, the offset up to which it has arrived.
    offsets: Mutex<Vec<u64>>,
    changed: Condvar,
}

impl Arrivals {
    pub fn new(pieces: usize) -> Arc<Self> {
        Arc::new(Self { offsets: Mutex::new(vec![0; pieces]), changed: Condvar::new() })
    }

    /// Waits until `test` gives a value, or the deadline has passed.
    pub fn wait_for<T>(&self, deadline: Instant, test: impl Fn(&[u64]) -> Option<T>) -> Option<T> {
        let mut offsets = self.offsets.lock();
        loop {
            let value = test(&offsets);
            if value.is_some() || self.changed.wait_until(&mut offsets, deadline).timed_out() {
                return value;
            }
        }
    }

    fn report(&self, piece: usize, offset: u64) {
        self.offsets.lock()[piece] = offset;
        self.changed.notify_all();
    }
}

struct Request {
    extents: Vec<Extent>,
    /// The offset in the piece that the extents reach.
    end: u64,
    /// The value of the generation counter when it was made.
    generation: u64,
}

pub(crate) struct Prefetcher {
    requests: Option<Sender<Request>>,
    /// Raised to drop all that was asked for so far.
    generation: Arc<Mutex<u64>>,
    thread: Option<JoinHandle<()>>,
}

impl Prefetcher {
    /// `None` if no thread can be started. The piece is then read without one.
    pub fn start(piece: usize, arrivals: &Arc<Arrivals>) -> Option<Self> {
        let (sender, requests) = mpsc::channel();
        let generation = Arc::new(Mutex::new(0));
        let (arrivals, current) = (Arc::clone(arrivals), Arc::clone(&generation));
        let serve = move || serve(&requests, &current, |offset| arrivals.report(piece, offset));
        let thread = thread::Builder::new().spawn(serve).ok()?;
        Some(Self { requests: Some(sender), generation, thread: Some(thread) })
    }

    pub fn request(&self, extents: Vec<Extent>, end: u64) {
        let request = Request { extents, end, generation: *self.generation.lock() };
        // If the thread is gone, the workers read the piece themselves.
        let _ = self.requests.as_ref().map(|requests| requests.send(request));
    }

    /// Drops what has been asked for and has not arrived.
    pub fn abandon(&self) {
        *self.generation.lock() += 1;
    }
}

impl Drop for Prefetcher {
    fn drop(&mut self) {
        self.abandon();
        self.requests = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn serve(requests: &Receiver<Request>, generation: &Mutex<u64>, report: impl Fn(u64)) {
    for request in requests {
        let is_wanted = || *generation.lock() == request.generation;
        let mut pending = VecDeque::new();
        let all = request
            .extents
            .iter()
            .flat_map(|extent| chunks(extent.in_file.clone()).map(move |chunk| (extent, chunk)));
        let arrive = |(extent, chunk): (&Extent, Range<u64>)| {
            extent.file.wait_for(chunk.end - 1);
            report(extent.start + (chunk.end - extent.in_file.start));
        };
        // One chunk is always on its way while the thread waits for the one before it.
        for (extent, chunk) in all.take_while(|_| is_wanted()) {
            extent.file.prefetch(chunk.clone());
            pending.push_back((extent, chunk));
            if pending.len() > 1 {
                pending.pop_front().into_iter().for_each(arrive);
            }
        }
        if is_wanted() {
            pending.into_iter().for_each(arrive);
            report(request.end);
        }
    }
}

fn chunks(range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let end = range.end;
    range.step_by(CHUNK_LEN as usize).map(move |start| start..end.min(start + CHUNK_LEN))
}
