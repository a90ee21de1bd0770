//! Keeps the latest decoded shards, and decodes ahead of a reader that goes through them in order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::diagnostics::error::{Error, Result};
use crate::records::fetcher::RecordReader;
use crate::runtime::pipeline::catch_panic;
use crate::series::shards::{ShardList, read_shard};
use crate::series::{Archive, ArchiveRef};

/// At 4 MiB each, this makes 96 MiB.
const CAPACITY: usize = 24;
const MAX_DECODERS: usize = 8;
/// A shard that failed is tried again after this, as its server may be back.
const RETRY_AFTER: Duration = Duration::from_secs(5);

type Plaintext = Arc<Vec<u8>>;

struct Cached {
    shard: u32,
    /// `None` while it waits or is being decoded.
    outcome: Option<(Result<Plaintext>, Instant)>,
    /// How many readers wait for it. It is not evicted until they have it.
    waiters: usize,
    was_read: bool,
}

#[derive(Default)]
struct State {
    /// The most recently used is last.
    cached: Vec<Cached>,
    queue: VecDeque<u32>,
    spare_buffers: Vec<Vec<u8>>,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    has_work: Condvar,
    has_result: Condvar,
}

/// A reader for each set that has a shard in the list, made when the first of those is decoded.
struct Readers<'a> {
    archive: ArchiveRef<'a>,
    shards: &'a ShardList,
    by_set: BTreeMap<u32, OnceLock<Result<RecordReader<'a>>>>,
}

pub(crate) struct ShardCache {
    shared: Arc<Shared>,
    shard_count: u32,
    read_ahead: u32,
    decoders: Mutex<Option<JoinHandle<bool>>>,
}

impl ShardCache {
    pub fn start(archive: Arc<Archive>, shards: ShardList) -> Result<Self> {
        let threads = archive.by_ref().control().thread_count().min(MAX_DECODERS);
        let (shared, shard_count) = (Arc::new(Shared::default()), shards.shards.len() as u32);
        let run = {
            let shared = Arc::clone(&shared);
            move || shared.run_decoders(archive.by_ref(), &shards, threads)
        };
        let decoders = thread::Builder::new()
            .spawn(run)
            .map_err(|cause| Error::stream_io("start a thread", cause))?;
        Ok(Self {
            shared,
            shard_count,
            read_ahead: threads as u32 + 1,
            decoders: Mutex::new(Some(decoders)),
        })
    }

    pub fn has(&self, shard: u32) -> bool {
        self.shared.state.lock().find(shard).is_some()
    }

    pub fn get(&self, shard: u32) -> Result<Plaintext> {
        let mut state = self.shared.state.lock();
        let is_first_read = state.request(shard);
        let follows_a_read = |state: &State| {
            state.cached.iter().any(|cached| cached.shard + 1 == shard && cached.was_read)
        };
        if is_first_read && follows_a_read(&state) {
            let ahead = shard + 1..self.shard_count.min(shard.saturating_add(1 + self.read_ahead));
            ahead.for_each(|later| state.enqueue_if_absent(later));
        }
        if !state.queue.is_empty() {
            self.shared.has_work.notify_all();
        }
        while !state.is_closed
            && let Some(cached) = state.find(shard)
        {
            if let Some((outcome, _)) = &cached.outcome {
                cached.waiters -= 1;
                return outcome.clone();
            }
            self.shared.has_result.wait(&mut state);
        }
        Err(Error::cancelled())
    }

    /// Stops the decoders, which then warn of the damage that they met. Returns whether that calls for a repair.
    pub fn close(&self) -> bool {
        self.shared.close();
        self.decoders.lock().take().is_some_and(|decoders| decoders.join().unwrap_or(false))
    }
}

impl Drop for ShardCache {
    fn drop(&mut self) {
        self.close();
    }
}

impl State {
    fn find(&mut self, shard: u32) -> Option<&mut Cached> {
        self.cached.iter_mut().rfind(|cached| cached.shard == shard)
    }

    /// Makes `shard` the most recently used and the next to decode, and adds a waiter. Returns
    /// whether this is its first read since it was cached.
    fn request(&mut self, shard: u32) -> bool {
        let is_old_failure = |cached: &Cached| {
            let failed_at = cached.outcome.as_ref().filter(|(outcome, _)| outcome.is_err());
            cached.waiters == 0 && failed_at.is_some_and(|(_, time)| time.elapsed() > RETRY_AFTER)
        };
        self.cached.retain(|cached| !is_old_failure(cached));
        self.enqueue_if_absent(shard);
        if let Some(index) = self.queue.iter().position(|queued| *queued == shard) {
            self.queue.remove(index);
            self.queue.push_front(shard);
        }
        let Some(index) = self.cached.iter().rposition(|cached| cached.shard == shard) else {
            return false;
        };
        self.cached[index..].rotate_left(1);
        self.cached.last_mut().is_some_and(|cached| {
            cached.waiters += 1;
            !std::mem::replace(&mut cached.was_read, true)
        })
    }

    fn enqueue_if_absent(&mut self, shard: u32) {
        if self.find(shard).is_some() {
            return;
        }
        let is_idle = |cached: &Cached| cached.outcome.is_some() && cached.waiters == 0;
        while self.cached.len() >= CAPACITY
            && let Some(oldest) = self.cached.iter().position(is_idle)
        {
            let plaintext =
                self.cached.remove(oldest).outcome.and_then(|(outcome, _)| outcome.ok());
            self.spare_buffers.extend(plaintext.and_then(Arc::into_inner));
        }
        self.cached.push(Cached { shard, outcome: None, waiters: 0, was_read: false });
        self.queue.push_back(shard);
    }
}

impl Shared {
    fn close(&self) {
        self.state.lock().is_closed = true;
        self.has_work.notify_all();
        self.has_result.notify_all();
    }

    fn run_decoders(&self, archive: ArchiveRef<'_>, shards: &ShardList, threads: usize) -> bool {
        let by_set = shards.shards.iter().map(|(set, _)| (*set, OnceLock::new())).collect();
        let readers = Readers { archive, shards, by_set };
        thread::scope(|scope| {
            for _ in 1..threads {
                // With fewer threads it is only slower.
                let _ = thread::Builder::new()
                    .spawn_scoped(scope, || self.decode_until_closed(&readers));
            }
            self.decode_until_closed(&readers);
        });
        let used = readers.by_set.values().filter_map(|it| it.get()?.as_ref().ok());
        used.map(|reader| reader.fetcher.report_damage()).sum::<u64>() > 0
    }

    fn decode_until_closed(&self, readers: &Readers<'_>) {
        let mut state = self.state.lock();
        while !state.is_closed {
            let Some(shard) = state.queue.pop_front() else {
                self.has_work.wait(&mut state);
                continue;
            };
            let spare = state.spare_buffers.pop().unwrap_or_default();
            let decode = || catch_panic(|| decode(readers, shard, spare));
            let outcome = MutexGuard::unlocked(&mut state, decode);
            if let Some(cached) = state.find(shard) {
                cached.outcome = Some((outcome, Instant::now()));
            }
            self.has_result.notify_all();
        }
    }
}

/// The decoder's pool gets `spare` in exchange for the buffer that it filled.
fn decode(readers: &Readers<'_>, shard: u32, spare: Vec<u8>) -> Result<Plaintext> {
    let (number, position) = readers.shards.get(shard);
    let set = readers.archive.set(number)?;
    let reader =
        readers.by_set[&number].get_or_init(|| set.reader()).as_ref().map_err(Error::clone)?;
    let mut plaintext = read_shard(reader, position)?;
    Ok(Arc::new(std::mem::replace(&mut *plaintext, spare)))
}
