//! Threads, and the buffers that they share.

use std::thread::{self, JoinHandle};

use parking_lot::Mutex;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tercet_store::Address;

use crate::diagnostics::error::{Error, ErrorKind, Result};

/// A rayon pool that joins its threads when it is dropped, so that their buffers are freed too.
pub(crate) struct Workers {
    /// Dropped first, which tells the threads to end.
    pub pool: ThreadPool,
    _threads: JoinOnDrop,
}

struct JoinOnDrop(Vec<JoinHandle<()>>);

impl Workers {
    pub fn start(count: usize) -> Result<Self> {
        let mut threads = JoinOnDrop(Vec::new());
        let spawn = |worker: rayon::ThreadBuilder| {
            thread::Builder::new().spawn(|| worker.run()).map(|thread| threads.0.push(thread))
        };
        let pool =
            ThreadPoolBuilder::new().num_threads(count).spawn_handler(spawn).build().map_err(
                |cause| {
                    Error::new(
                        ErrorKind::Io,
                        format!("cannot start {count} threads: {cause}; use fewer"),
                    )
                },
            )?;
        Ok(Self { pool, _threads: threads })
    }
}

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|thread| drop(thread.join()));
    }
}

const MAX_AT_ONCE: usize = 32;

/// Calls `each` for every one of `places`, or of files in them, up to the first error: in batches
/// if several are remote, and otherwise in order.
pub(crate) fn map_places<P: Send, R: Send>(
    places: Vec<P>,
    address_of: impl Fn(&P) -> &Address,
    each: impl Fn(P) -> Result<R> + Send + Sync,
) -> Result<Vec<R>> {
    if places.iter().filter(|place| address_of(place).is_remote()).count() < 2 {
        return places.into_iter().map(each).collect();
    }
    let workers = Workers::start(places.len().min(MAX_AT_ONCE))?;
    let mut places = places.into_iter();
    let next_batch = || {
        let batch = Vec::from_iter(places.by_ref().take(MAX_AT_ONCE));
        let run = || batch.into_par_iter().with_max_len(1).map(&each).collect::<Vec<_>>();
        Some(workers.pool.install(run)).filter(|results| !results.is_empty())
    };
    std::iter::from_fn(next_batch).flatten().collect()
}

/// Keeps big buffers between jobs, because fresh ones cost a page fault for every 4 KiB.
#[derive(Default)]
pub(crate) struct Pool<T>(Mutex<Vec<T>>);

impl<T: Default> Pool<T> {
    /// A value that still has the contents of its last use.
    pub fn get(&self) -> Pooled<'_, T> {
        Pooled { value: self.0.lock().pop().unwrap_or_default(), pool: self }
    }
}

pub(crate) struct Pooled<'a, T: Default> {
    value: T,
    pool: &'a Pool<T>,
}

impl<T: Default> std::ops::Deref for Pooled<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Default> std::ops::DerefMut for Pooled<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl<T: Default> Drop for Pooled<'_, T> {
    fn drop(&mut self) {
        self.pool.0.lock().push(std::mem::take(&mut self.value));
    }
}
