//! A series as the feed of [`Entries`]. The index gives the entries, and each set's catalogue tells
//! where their content is:
//!
//! ```text
//! view -> select -> locate | copy from the shard cache, check SHA-256, the consumer's work | join
//!       main thread        |                           workers                             | main
//! ```

use std::collections::hash_map::Entry as MapEntry;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use tercet_format::index::Kind;
use tercet_format::{ArchivePath, ArchivePathBuf, Content, EntryKind, Position, ReadStatus};
use tercet_text::escape;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::entries::event::{Delivery, Event, Item, Joiner, Segment, Visitor};
use crate::entries::gather::{Gatherer, Located, WIDE_JOB_LEN, next_job};
use crate::entries::select::{Batch, Listing, Selector};
use crate::entries::{Entries, IsHeld, Work, jobs, unread, worked};
#[cfg(not(target_family = "wasm"))]
use crate::health::report::VerifyReport;
#[cfg(not(target_family = "wasm"))]
use crate::health::scrub::RecordVisitor;
#[cfg(not(target_family = "wasm"))]
use crate::health::verdict::verify_with;
use crate::payload::sha256::{Leg, Relay};
use crate::runtime::pipeline::Pipeline;
use crate::runtime::workers::Pool;
use crate::series::shard_cache::ShardCache;
use crate::series::shards::ShardList;
use crate::series::{Archive, Series};

const BATCH_LEN: usize = 256;

pub(super) struct SeriesFeed<'a> {
    pub series: &'a Series,
    locations: OnceLock<Locations>,
    /// As the cursor of the view has counted them.
    older_of_moved: Arc<AtomicU64>,
}

/// Where the selected content is. Paths are kept as hashes, as there may be millions.
#[derive(Default)]
struct Locations {
    by_set: BTreeMap<u32, HashMap<PathKey, Vec<Stored>>>,
    shards: ShardList,
}

type PathKey = [u8; 16];

fn key_of_path(path: &ArchivePath) -> PathKey {
    let hash = blake3::hash(path);
    std::array::from_fn(|at| hash.as_bytes()[at])
}

/// One segment of a file in its set.
struct Stored {
    /// `None` if it has no data.
    shard: Option<u32>,
    offset: u32,
    content: Content,
}

impl<'a> SeriesFeed<'a> {
    pub fn new(series: &'a Series) -> Self {
        Self { series, locations: OnceLock::new(), older_of_moved: Arc::default() }
    }

    /// Each entry of the view as one item. Further names of a file become hard links to the first.
    fn listing(&self) -> Result<Listing<'a>> {
        let (mut shown, control) = (self.series.shown()?, self.series.control());
        let (mut first_names, hashers) =
            (HashMap::<_, ArchivePathBuf>::new(), [RandomState::new(), RandomState::new()]);
        let older_of_moved = Arc::clone(&self.older_of_moved);
        Ok(Box::new(move || {
            control.check()?;
            let mut items = Vec::new();
            while items.len() < BATCH_LEN
                && let Some(shown) = shown.next()?
            {
                let (mut entry, version) = (shown.version.entry(), &shown.version);
                entry.path.clone_from(&shown.path);
                if version.link != 0 && version.kind != Kind::Directory {
                    // Names that were one file at different times may differ by now.
                    let content = version.sha256.ok_or(version.holder());
                    let key = hashers.each_ref().map(|it| {
                        it.hash_one((version.link, content, &entry.kind, &entry.metadata))
                    });
                    match first_names.entry(key) {
                        MapEntry::Occupied(first) => {
                            entry.kind = EntryKind::HardLink(first.get().clone());
                            entry.metadata.xattrs.clear();
                        }
                        MapEntry::Vacant(first) => {
                            first.insert(entry.path.clone());
                            entry.linked = true;
                        }
                    }
                }
                items.push(Item { shown: Some(Arc::new(shown)), ..Item::new(entry, 0) });
            }
            older_of_moved.store(shown.older_of_moved, Ordering::Relaxed);
            Ok((!items.is_empty()).then_some(Batch::Items(Position::default(), items)))
        }))
    }

    fn select<'e>(&'e self, entries: &'e Entries<'a>) -> Result<Selector<'e>> {
        entries.pass.lock().has_lost_names = !self.series.unread().is_empty();
        Selector::new(&|| self.listing(), true, &entries.filter)
    }

    pub fn list(&self, entries: &Entries<'a>, visit: &mut Visitor<'_, ()>) -> Result<()> {
        let (mut selector, mut joiner) = (self.select(entries)?, Joiner::new(visit));
        while let Some(selected) = selector.next()? {
            joiner.add(unread(selected.items, None, true))?;
        }
        joiner.finish()
    }

    /// Reads the catalogues of the sets that hold selected content, once.
    fn locations(&self, entries: &Entries<'a>) -> Result<&Locations> {
        if let Some(locations) = self.locations.get() {
            return Ok(locations);
        }
        let (mut locations, mut selector) = (Locations::default(), self.select(entries)?);
        while let Some(selected) = selector.next()? {
            for (set, path) in selected.items.iter().filter_map(holder_of) {
                locations.by_set.entry(set).or_default().insert(key_of_path(path), Vec::new());
            }
        }
        for (number, wanted) in &mut locations.by_set {
            match self.locate_in(*number, wanted, &mut locations.shards) {
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                outcome => {
                    entries.failed_sets.lock().extend(outcome.err().map(|error| (*number, error)))
                }
            }
        }
        Ok(self.locations.get_or_init(|| locations))
    }

    fn locate_in(
        &self,
        number: u32,
        wanted: &mut HashMap<PathKey, Vec<Stored>>,
        shards: &mut ShardList,
    ) -> Result<()> {
        let own = Entries::all(self.series.set(number)?)?;
        own.locate(&mut |_, _| Ok(true), &mut |event| {
            let Event::Data(Segment { item, shard, .. }) = event else { return Ok(()) };
            // A stream has its set's name, which a repack may have changed.
            let segments = if own.is_stream {
                wanted.values_mut().next()
            } else {
                wanted.get_mut(&key_of_path(&item.entry.path))
            };
            if let Some((segments, content)) = segments.zip(item.entry.content()) {
                let shard = match shard.filter(|_| item.entry.data_len() > 0) {
                    Some(position) => Some(shards.index_of(number, position)),
                    None if item.entry.data_len() == 0 => None,
                    None => return Ok(()),
                };
                segments.reserve_exact(segments.len().max(1));
                segments.push(Stored {
                    shard,
                    offset: item.data_offset as u32,
                    content: content.clone(),
                });
            }
            Ok(())
        })
    }

    /// An item's segments. Content that cannot be found is one segment, which is lost.
    fn segments(
        &self,
        entries: &Entries<'a>,
        locations: &Locations,
        item: Item,
        out: &mut VecDeque<Located>,
    ) {
        let (Some((set, path)), Some(shown)) = (holder_of(&item), &item.shown) else {
            return out.push_back((item, None));
        };
        let stored = locations
            .by_set
            .get(&set)
            .and_then(|it| it.get(&key_of_path(path)))
            .map_or(&[][..], Vec::as_slice);
        let fits = match shown.version.sha256 {
            Some(_) => stored.iter().all(|it| it.content.size == shown.version.size),
            None => self.series.members().get(&set).is_some_and(|it| it.is_confirmed),
        };
        if stored.is_empty() || !fits {
            let is_another = self
                .series
                .members()
                .get(&set)
                .is_some_and(|it| !it.is_confirmed && it.found.standing.is_whole());
            self.note_loss(entries, set, (!fits || is_another).then_some(path));
            return out.push_back((Item { is_lost: true, ..item }, None));
        }
        for Stored { shard, offset, content } in stored {
            let mut segment = Item { data_offset: *offset as usize, ..item.clone() };
            segment.entry.kind = EntryKind::File(content.clone());
            out.push_back((segment, *shard));
        }
    }

    /// Keeps the first reason why content of a set is not to be had. `differing` is a file in it that
    /// is not what the index says.
    fn note_loss(&self, entries: &Entries<'a>, number: u32, differing: Option<&ArchivePath>) {
        let explain = || {
            let (title, set) = (self.series.title(number), self.series.set(number));
            let lost = |what: String| Error::new(ErrorKind::DataLost, format!("{title} {what}"));
            match (set, differing) {
                (Err(error), _) => error,
                (_, Some(path)) => lost(format!(
                    "has other content for {} than the index says; it may have been replaced",
                    escape(path)
                )),
                (Ok(set), None) => {
                    set.inventory.explain_loss(lost("cannot be read in full".into()))
                }
            }
        };
        entries.failed_sets.lock().entry(number).or_insert_with(explain);
    }

    pub fn locate(
        &self,
        entries: &Entries<'a>,
        is_held: &mut IsHeld<'_>,
        visit: &mut Visitor<'_, ()>,
    ) -> Result<()> {
        let (locations, mut selector) = (self.locations(entries)?, self.select(entries)?);
        let (mut joiner, mut located, mut held) =
            (Joiner::new(visit), VecDeque::new(), HashMap::new());
        while let Some(selected) = selector.next()? {
            selected
                .items
                .into_iter()
                .for_each(|item| self.segments(entries, locations, item, &mut located));
            for (item, shard) in located.drain(..) {
                let mut has_data = true;
                let address = shard.map(|index| locations.shards.get(index));
                if let Some((set, position)) = address {
                    has_data = match held.entry(shard) {
                        MapEntry::Occupied(known) => *known.get(),
                        MapEntry::Vacant(new) => {
                            *new.insert(is_held(self.series.set(set)?, position)?)
                        }
                    };
                    if !has_data {
                        self.note_loss(entries, set, None);
                    }
                }
                joiner.add(unread(vec![item], address.map(|(_, position)| position), has_data))?;
            }
        }
        joiner.finish()
    }

    pub async fn read<T: Send>(
        &self,
        entries: &Entries<'a>,
        work: &Work<'_, T>,
        joiner: &mut Joiner<'_, '_, T>,
    ) -> Result<()> {
        let (locations, mut selector) = (self.locations(entries)?, self.select(entries)?);
        let cache = ShardCache::start(
            Arc::new(Archive::Series(self.series.clone())),
            locations.shards.clone(),
        )?;
        let (mut located, mut relay, buffers) =
            (VecDeque::new(), Relay::default(), Pool::default());
        let gatherer = Gatherer::new()?;
        let next_job = || {
            let job = next_job(&mut located, |located| {
                let items = selector.next()?.into_iter().flat_map(|selected| selected.items);
                items.for_each(|item| self.segments(entries, locations, item, located));
                Ok(())
            });
            Ok(job?.map(|job| (job, relay.next_leg())))
        };
        let read = |shard| match cache.get(shard) {
            Err(error) if error.kind() == ErrorKind::DataLost => Ok(None),
            shard => shard.map(Some),
        };
        let fetch = |(job, leg): (Vec<Located>, Leg)| -> Result<Delivery<'_, T>> {
            let mut plaintext = buffers.get();
            let mut items = gatherer.gather(job, |it| cache.has(it), read, &mut plaintext)?;
            for (set, _) in items.iter().filter(|item| item.is_lost).filter_map(holder_of) {
                self.note_loss(entries, set, None);
            }
            self.check_sums(entries, &mut items, &plaintext, leg)?;
            entries.control().advance(plaintext.len() as u64);
            worked(items, Some(plaintext), work)
        };
        let shards_of = |(job, _): &(Vec<Located>, Leg)| {
            let shards = BTreeSet::from_iter(job.iter().filter_map(|(_, shard)| *shard));
            let new =
                shards.into_iter().filter(|it| !cache.has(*it)).map(|it| locations.shards.get(it));
            new.filter_map(|(set, position)| Some((self.series.set(set).ok()?, position))).collect()
        };
        let pipeline = Pipeline::new(entries.control(), WIDE_JOB_LEN as u64)?;
        let outcome = jobs::run(&pipeline, next_job, shards_of, fetch, |delivery| {
            let first = delivery
                .items
                .iter()
                .filter(|it| it.entry.content().is_none_or(|it| it.start == 0));
            entries.pass.lock().older_versions +=
                first.filter_map(|it| it.shown.as_ref()).map(|it| u64::from(it.older)).sum::<u64>();
            joiner.add(delivery)
        })
        .await;
        entries.pass.lock().needs_repair = cache.close();
        if entries.filter.selects_all() {
            entries.pass.lock().older_versions += self.older_of_moved.load(Ordering::Relaxed);
        }
        outcome
    }

    /// The last segment of a file with a wrong hash is lost, so the file never counts as whole.
    fn check_sums(
        &self,
        entries: &Entries<'a>,
        items: &mut [Item],
        plaintext: &[u8],
        leg: Leg,
    ) -> Result<()> {
        let segments = Vec::from_iter(
            items.iter().map(|it| Some((it.entry.content()?, it.data(Some(plaintext))))),
        );
        let sums = leg.run(&segments, entries.control())?;
        for (item, sum) in items.iter_mut().zip(sums) {
            let content = item.entry.content().filter(|it| it.is_last() && !item.is_lost);
            let expected =
                item.shown.as_ref().and_then(|it| it.version.sha256).filter(|_| content.is_some());
            // Without a sum, an earlier segment is lost, unless this one is not what it should be.
            let is_unsteady = content.is_some_and(|it| it.status != ReadStatus::Steady);
            if expected.is_some() && (is_unsteady || sum.is_some_and(|sum| Some(sum) != expected)) {
                item.is_lost = true;
                holder_of(item).inspect(|(set, path)| self.note_loss(entries, *set, Some(path)));
            }
        }
        Ok(())
    }

    /// Checks every piece of every set at hand. The report is that of the worst, or else of the newest.
    #[cfg(not(target_family = "wasm"))]
    pub fn verify_sets(&self) -> Result<VerifyReport> {
        let mut worst = None::<VerifyReport>;
        let is_kept =
            |number: &&u32| self.series.index().header.set(**number).is_some_and(|it| !it.lost);
        for number in self.series.members().keys().filter(is_kept) {
            let set = match self.series.set(*number) {
                Err(error) if error.kind() == ErrorKind::TooFewPieces => continue,
                set => set?,
            };
            let report = verify_with(
                set,
                RecordVisitor { on_worker: &|_| Ok(()), in_order: &mut |_| Ok(()) },
            )?;
            worst = worst.filter(|it| it.health as u8 > report.health as u8).or(Some(report));
        }
        worst.ok_or_else(|| {
            Error::new(
                ErrorKind::NotFound,
                "no set of the series is in the sources, and an index alone proves nothing",
            )
        })
    }
}

/// The set and path that have the item's content, if it is a file with any.
fn holder_of(item: &Item) -> Option<(u32, &ArchivePath)> {
    item.entry.content().and(item.shown.as_ref()?.version.holder())
}
