//! Takes data from shards in another order than it was packed in, as the view of a series does, or a
//! hard link whose first name is not selected. A job gathers from many shards, and decodes each once.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ops::Deref;

use parking_lot::Mutex;
use tercet_format::limits::SHARD_LEN;

use crate::diagnostics::error::Result;
use crate::entries::event::Item;
use crate::entries::select::FULL_JOB_LEN;
use crate::payload::spool::Spool;

/// A job that needs more shards than this takes more data, so that it gets more out of each.
const FEW_SHARDS: usize = 8;
pub(super) const WIDE_JOB_LEN: usize = 8 * SHARD_LEN;
/// Spooling a shard costs about as much as decoding it this often.
const DECODES_BEFORE_SPOOLING: u8 = 4;
const PAGE_LEN: usize = 32 << 10;

/// A segment, and its shard's index unless it has no data or is lost.
pub(super) type Located = (Item, Option<u32>);

/// Takes the next job from `waiting`. `refill` adds to that, unless nothing is left.
pub(super) fn next_job(
    waiting: &mut VecDeque<Located>,
    mut refill: impl FnMut(&mut VecDeque<Located>) -> Result<()>,
) -> Result<Option<Vec<Located>>> {
    let (mut job, mut data_len, mut entries_len) = (Vec::new(), 0, 0);
    let mut shards = HashSet::new();
    while entries_len < FULL_JOB_LEN {
        if waiting.is_empty() {
            refill(waiting)?;
        }
        let max_len = if shards.len() > FEW_SHARDS { WIDE_JOB_LEN } else { SHARD_LEN };
        let fits = |(item, _): &mut Located| data_len + item.entry.data_len() <= max_len as u64;
        let Some((item, shard)) = waiting.pop_front_if(fits) else { break };
        data_len += item.entry.data_len();
        entries_len += item.entry.max_encoded_len();
        shards.extend(shard);
        job.push((item, shard));
    }
    Ok((!job.is_empty()).then_some(job))
}

/// A shard that job after job comes back to goes to a temporary file, from which a small part can
/// be read. Otherwise the time would grow with the square of the data.
pub(super) struct Gatherer {
    spool: Spool,
    /// How many more bytes the spool may take.
    room: Mutex<u64>,
    decodes: Mutex<HashMap<u32, u8>>,
    /// The pages of each spooled shard.
    spooled: Mutex<HashMap<u32, Vec<u64>>>,
}

impl Gatherer {
    pub fn new() -> Result<Self> {
        let (spool, room) = (Spool::new()?, Spool::spare_room().into());
        Ok(Self { spool, room, decodes: Mutex::default(), spooled: Mutex::default() })
    }

    /// Copies the data of a job's segments into `plaintext`. `read` gives a shard unless it is lost,
    /// and need not decode one that `is_cached`.
    pub fn gather<S: Deref<Target = Vec<u8>>>(
        &self,
        job: Vec<Located>,
        is_cached: impl Fn(u32) -> bool,
        read: impl Fn(u32) -> Result<Option<S>>,
        plaintext: &mut Vec<u8>,
    ) -> Result<Vec<Item>> {
        let (mut items, shards): (Vec<Item>, Vec<_>) = job.into_iter().unzip();
        let mut order = Vec::from_iter(
            shards.into_iter().enumerate().filter_map(|(at, shard)| Some((shard?, at))),
        );
        order.sort_unstable();
        plaintext.clear();
        let mut groups = Vec::from_iter(order.chunk_by(|a, b| a.0 == b.0));
        // Decoding the others first would push these out.
        groups.sort_by_cached_key(|group| !is_cached(group[0].0));
        for group in groups {
            let (index, mut shard) = (group[0].0, None);
            let was_cached = is_cached(index);
            let pages = self.spooled.lock().get(&index).filter(|_| !was_cached).cloned();
            for (_, at) in group {
                let (item, start) = (&mut items[*at], plaintext.len());
                if pages.as_ref().and_then(|pages| self.load(pages, item, plaintext)).is_none() {
                    let shard = match &mut shard {
                        Some(shard) => shard,
                        none => none.insert(read(index)?),
                    };
                    let data = item.data(shard.as_deref().map(Vec::as_slice));
                    item.is_lost = data.is_none();
                    plaintext.truncate(start);
                    plaintext.extend_from_slice(data.unwrap_or_default());
                }
                item.data_offset = start;
            }
            if let Some(Some(shard)) = shard.filter(|_| !was_cached) {
                self.count_decode(index, &shard);
            }
        }
        Ok(items)
    }

    /// Spooling only spares work, so its failure is no error.
    fn count_decode(&self, index: u32, shard: &[u8]) {
        let count = *self
            .decodes
            .lock()
            .entry(index)
            .and_modify(|it| *it = it.saturating_add(1))
            .or_insert(1);
        let take_room = || {
            let mut room = self.room.lock();
            room.checked_sub(shard.len() as u64).map(|left| *room = left).is_some()
        };
        if count == DECODES_BEFORE_SPOOLING && take_room() {
            let store = |page| {
                let number = self.spool.reserve();
                self.spool.store(number, page).ok().map(|()| number)
            };
            let pages: Option<_> = shard.chunks(PAGE_LEN).map(store).collect();
            self.spooled.lock().extend(pages.map(|pages| (index, pages)));
        }
    }

    /// Appends the item's data to `plaintext`, or as much of it as it can.
    fn load(&self, pages: &[u64], item: &Item, plaintext: &mut Vec<u8>) -> Option<()> {
        let (mut at, end) = (item.data_offset, item.data_offset + item.entry.data_len() as usize);
        while at < end {
            let page = self.spool.load(*pages.get(at / PAGE_LEN)?).ok()?;
            let len = (end - at).min(PAGE_LEN - at % PAGE_LEN);
            plaintext.extend_from_slice(page.get(at % PAGE_LEN..)?.get(..len)?);
            at += len;
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_shard_that_many_jobs_need_is_decoded_a_few_times() {
        let shard = Vec::from_iter((0..5 * PAGE_LEN).map(|at| (at % 251) as u8));
        let (gatherer, reads, mut plaintext) = (Gatherer::new().unwrap(), Cell::new(0), Vec::new());
        let read = |_| {
            reads.set(reads.get() + 1);
            Ok(Some(&shard))
        };
        for number in 0..20 {
            let ranges = [(1000 * number, 3 * PAGE_LEN + 7), (shard.len() - 5, 5)];
            let segment = |(data_offset, len): (usize, usize)| {
                (Item { data_offset, ..Item::of_stream_start(b"a", Some(len as u64)) }, Some(0))
            };
            let job = ranges.map(segment).into();
            let items = gatherer.gather(job, |_| false, read, &mut plaintext).unwrap();
            for (item, (start, len)) in items.iter().zip(ranges) {
                assert!(item.data(Some(&plaintext)) == Some(&shard[start..start + len]));
            }
        }
        assert_eq!(reads.get(), DECODES_BEFORE_SPOOLING);
    }
}
