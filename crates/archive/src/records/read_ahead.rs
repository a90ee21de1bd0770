//! Fetches the pieces ahead of the reader, and swaps a slow piece for a spare one.
//!
//! A piece is slow if the reader has to wait for it while another has long arrived. A spare piece is
//! then asked for the same bytes, and whichever of the two arrives first is read from there on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tercet_format::Position;

use crate::discover::inventory::Inventory;
use crate::records::set::Set;
use crate::volume::piece::{Extent, is_complete};

/// How far ahead of the reader the pieces are fetched, all together.
const WINDOW_LEN: u64 = 32 << 20;
/// A shorter piece is read too quickly to be worth a thread.
const MIN_THREADED_LEN: u64 = 16 << 20;
/// How long the reader waits before it tries a spare. Each try doubles this, so that few are made.
const FIRST_PATIENCE: Duration = Duration::from_millis(15);
/// After this long the reader stops waiting and reads, which lets it notice a cancellation.
const MAX_RACE: Duration = Duration::from_secs(1);

/// One piece that is fetched ahead, or could be.
struct Lane {
    piece: usize,
    /// The offset up to which it has been asked for.
    requested: u64,
    is_threaded: bool,
    prefetcher: Option<Prefetcher>,
}

pub(crate) struct ReadAhead<'a> {
    set: &'a Set,
    active: Vec<Lane>,
    /// The one to try next is first.
    spares: Vec<Lane>,
    arrivals: Arc<Arrivals>,
    /// Each lane's share of the window.
    lane_len: u64,
    patience: Duration,
    /// The time spent waiting since the pieces last arrived together.
    waited: Duration,
}

impl<'a> ReadAhead<'a> {
    /// For a reader that needs `count` of the pieces.
    pub fn new(set: &'a Set, count: usize) -> Self {
        let inventory = &set.inventory;
        let lane = |piece: usize| {
            let files = || inventory.pieces[piece].volumes.iter().map(|volume| &volume.file);
            let is_threaded = !files().any(|file| file.is_remote())
                && files().map(|file| file.len()).fold(0, u64::saturating_add) >= MIN_THREADED_LEN;
            Lane { piece, requested: 0, is_threaded, prefetcher: None }
        };
        let mut active: Vec<Lane> = set.read_order().into_iter().map(lane).collect();
        let mut spares = active.split_off(count.min(active.len()));
        spares
            .retain(|lane| lane.is_threaded && is_complete(&inventory.pieces[lane.piece].volumes));
        Self {
            set,
            lane_len: WINDOW_LEN / active.len().max(1) as u64,
            active,
            spares,
            arrivals: Arrivals::new(inventory.pieces.len()),
            patience: FIRST_PATIENCE,
            waited: Duration::ZERO,
        }
    }

    /// The reader is about to read the record at `position`.
    pub fn advance(&mut self, position: &Position) {
        for index in 0..self.active.len() {
            let offset = self.offset(&self.active[index], position);
            // In large steps, so that small records do not cost a request each.
            if self.active[index].requested < offset + self.lane_len / 2 {
                self.active[index].request(
                    &self.set.inventory,
                    offset..offset + self.lane_len,
                    &self.arrivals,
                );
            }
        }
        if !self.spares.is_empty()
            && let Some(slow) = self.find_slow_lane(position)
        {
            self.race(slow, position);
        }
    }

    fn offset(&self, lane: &Lane, position: &Position) -> u64 {
        position.offset(&self.set.inventory.layout.params, lane.piece)
    }

    /// The offset that a lane must reach for the reader not to be held up by it.
    fn needed(&self, lane: &Lane, position: &Position) -> u64 {
        self.offset(lane, position) + self.lane_len / 8
    }

    /// Waits for the record, but only until the reader's patience is used up.
    fn find_slow_lane(&mut self, position: &Position) -> Option<usize> {
        let threaded =
            || self.active.iter().enumerate().filter(|(_, lane)| lane.prefetcher.is_some());
        let late = |arrived: &[u64]| {
            threaded()
                .find(|(_, lane)| arrived[lane.piece] < self.needed(lane, position))
                .map(|(at, _)| at)
        };
        let started = Instant::now();
        let deadline = started + self.patience.saturating_sub(self.waited).min(MAX_RACE);
        let has_arrived =
            self.arrivals.wait_for(deadline, |arrived| late(arrived).is_none().then_some(()));
        let (slow, is_another_idle) = self.arrivals.wait_for(started, |arrived| {
            let is_idle = threaded().any(|(_, lane)| arrived[lane.piece] >= lane.requested);
            Some((late(arrived), is_idle || threaded().count() == 1))
        })?;
        // Where all media are slow, a spare would not help.
        self.waited =
            if is_another_idle { self.waited + started.elapsed() } else { Duration::ZERO };
        slow.filter(|_| has_arrived.is_none() && is_another_idle)
    }

    /// Asks the next spare for the record too, and keeps whichever piece delivers it first.
    fn race(&mut self, slow: usize, position: &Position) {
        (self.patience, self.waited) = (self.patience.saturating_mul(2), Duration::ZERO);
        let mut spare = self.spares.remove(0);
        let start = self.offset(&spare, position);
        // Over half a window, since a medium's cache makes its first bytes look fast.
        let goals = [&spare, &self.active[slow]]
            .map(|lane| (lane.piece, self.offset(lane, position) + self.lane_len / 2));
        spare.request(&self.set.inventory, start..start + self.lane_len, &self.arrivals);
        let winner = self.arrivals.wait_for(Instant::now() + MAX_RACE, |arrived| {
            goals.iter().find(|(piece, goal)| arrived[*piece] >= *goal).map(|(piece, _)| *piece)
        });
        if winner == Some(spare.piece) {
            self.set.swap_in_read_order(self.active[slow].piece, spare.piece);
            std::mem::swap(&mut self.active[slow], &mut spare);
        }
        spare.abandon();
        self.spares.push(spare);
    }
}

impl Lane {
    /// Asks for the part of `range` that has not been asked for yet.
    fn request(
        &mut self,
        inventory: &Inventory,
        range: std::ops::Range<u64>,
        arrivals: &Arc<Arrivals>,
    ) {
        let extents =
            inventory.pieces[self.piece].extents(range.start.max(self.requested)..range.end);
        self.requested = range.end;
        if self.is_threaded && self.prefetcher.is_none() {
            self.prefetcher = Prefetcher::start(self.piece, arrivals);
        }
        match &self.prefetcher {
            Some(prefetcher) => prefetcher.request(extents, range.end),
            None => extents.into_iter().for_each(|extent| extent.file.prefetch(extent.in_file)),
        }
    }

    fn abandon(&mut self) {
        self.prefetcher.iter().for_each(Prefetcher::abandon);
        self.requested = 0;
    }
}

/// The bytes that are asked for before the thread waits for earlier ones. A piece that turns out
/// not to be needed has given at most two of these too many.
const REQUEST_LEN: u64 = 512 << 10;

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

/// A thread that keeps one local piece's medium busy, so that all media are read side by side. It
/// only brings bytes into the system's cache, where the workers then read them.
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
    range.step_by(REQUEST_LEN as usize).map(move |start| start..end.min(start + REQUEST_LEN))
}
