//! Keeps the latest decoded shards, where there are no threads to decode ahead.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::diagnostics::error::Result;
use crate::series::Archive;
use crate::series::shards::{ShardList, read_shard};

/// At 4 MiB each, this makes 96 MiB.
const CAPACITY: usize = 24;

type Plaintext = Arc<Vec<u8>>;

pub(crate) struct ShardCache {
    archive: Arc<Archive>,
    shards: ShardList,
    /// The most recently used is last.
    cached: Mutex<VecDeque<(u32, Result<Plaintext>)>>,
    has_met_damage: AtomicBool,
}

impl ShardCache {
    pub fn start(archive: Arc<Archive>, shards: ShardList) -> Result<Self> {
        Ok(Self { archive, shards, cached: Mutex::default(), has_met_damage: false.into() })
    }

    pub fn has(&self, shard: u32) -> bool {
        self.cached.lock().iter().any(|(known, _)| *known == shard)
    }

    pub fn get(&self, shard: u32) -> Result<Plaintext> {
        let mut cached = self.cached.lock();
        let known = cached.iter().position(|(known, _)| *known == shard);
        let outcome =
            known.and_then(|at| cached.remove(at)).map_or_else(|| self.decode(shard), |it| it.1);
        if cached.len() == CAPACITY {
            cached.pop_front();
        }
        cached.push_back((shard, outcome.clone()));
        outcome
    }

    /// Returns whether damage was met.
    pub fn close(&self) -> bool {
        self.has_met_damage.load(Ordering::Relaxed)
    }

    fn decode(&self, shard: u32) -> Result<Plaintext> {
        let (number, position) = self.shards.get(shard);
        let reader = self.archive.by_ref().set(number)?.reader()?;
        let outcome =
            read_shard(&reader, position).map(|mut it| Arc::new(std::mem::take(&mut *it)));
        self.has_met_damage.fetch_or(reader.fetcher.has_met_damage(), Ordering::Relaxed);
        outcome
    }
}
