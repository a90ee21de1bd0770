//! A set or a series as one stream of entries, for every operation that lists, restores or compares them:
//!
//! ```text
//! records, or the catalogue -> select | read, decode, the consumer's work | join -> events
//!           main thread               |              workers              |  main thread
//! ```
//!
//! A consumer sees only [`Entries`] and its [`Event`]s, and so does not know what feeds them.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
use tercet_format::{ArchivePath, End, Position, Slot, Totals};
use tercet_text::count;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::event::{Delivery, Event, Item, Joined, Joiner, Visitor};
use crate::entries::filter::PathFilter;
use crate::entries::series::SeriesFeed;
use crate::entries::set::SetFeed;
#[cfg(not(target_family = "wasm"))]
use crate::health::report::VerifyReport;
use crate::left_out::{LeftOut, LeftOutEntry, LeftOutReason};
use crate::records::fetcher::RecordReader;
use crate::records::headers::covers_record;
use crate::records::set::Set;
use crate::records::volume_map::VolumeMap;
use crate::runtime::control::{Control, Stage};
use crate::runtime::workers::Pooled;
use crate::series::ArchiveRef;
use crate::volume::marks::VolumeKey;

pub(crate) mod event;
pub(crate) mod filter;
mod gather;
#[cfg_attr(target_family = "wasm", path = "jobs_web.rs")]
mod jobs;
pub(crate) mod rename;
pub(crate) mod select;
mod series;
mod set;

pub(crate) struct Entries<'a> {
    feed: Feed<'a>,
    control: &'a Control,
    pub filter: PathFilter,
    /// Of a set.
    end: Option<End>,
    pub is_stream: bool,
    pass: Mutex<Pass>,
    /// For each set of a series that has failed to give content, the first reason.
    failed_sets: Mutex<BTreeMap<u32, Error>>,
}

enum Feed<'a> {
    Set(RecordReader<'a>),
    Series(SeriesFeed<'a>),
}

enum Feeder<'e, 'a> {
    Set(SetFeed<'e, 'a>),
    Series(&'e SeriesFeed<'a>),
}

/// Tells whether a shard of a set can be read.
pub(crate) type IsHeld<'f> = dyn FnMut(&Set, Position) -> Result<bool> + 'f;

/// How many sets an error explains.
const MAX_FAILED_SETS: usize = 10;

/// What the latest pass over the set found, apart from its entries.
#[derive(Default)]
struct Pass {
    is_complete: bool,
    has_lost_names: bool,
    has_lost_records: bool,
    has_lost_data: bool,
    left_out: LeftOut,
    needs_repair: bool,
    older_versions: u64,
}

/// How a pass went, apart from its single entries.
pub(crate) struct Conclusion {
    pub needs_repair: bool,
    /// The inputs that could not be read when the set was packed.
    pub left_out: u64,
    /// The earlier contents that a series has for the paths that were read.
    pub older_versions: u64,
    pub error: Option<Error>,
}

/// Runs on a worker, with the items of one shard and its plaintext unless that is lost. It gives a
/// value for each item, or `None` to get the bytes in order instead.
pub(crate) type Work<'w, T> = dyn Fn(&[Item], Option<&[u8]>) -> Result<Option<Vec<T>>> + Sync + 'w;

impl<'a> Entries<'a> {
    pub fn all(archive: impl Into<ArchiveRef<'a>>) -> Result<Self> {
        Self::selected(archive, PathFilter::default())
    }

    pub fn selected(archive: impl Into<ArchiveRef<'a>>, filter: PathFilter) -> Result<Self> {
        let archive = archive.into();
        let (feed, end, is_stream) = match archive {
            ArchiveRef::Series(series) => (Feed::Series(SeriesFeed::new(series)), None, false),
            ArchiveRef::Set(set) => {
                let reader = set.reader()?;
                let end = reader.end()?;
                (Feed::Set(reader), end, set.is_stream(end)?)
            }
        };
        let (control, pass, failed_sets) = (archive.control(), Mutex::default(), Mutex::default());
        let entries = Self { feed, control, filter, end, is_stream, pass, failed_sets };
        if is_stream {
            entries.selects_stream();
            entries.filter.unmatched().map_or(Ok(()), Err)?;
        }
        Ok(entries)
    }

    fn feed(&self) -> Feeder<'_, 'a> {
        match &self.feed {
            Feed::Set(reader) => {
                Feeder::Set(SetFeed { entries: self, set: reader.fetcher.set, reader })
            }
            Feed::Series(feed) => Feeder::Series(feed),
        }
    }

    pub fn control(&self) -> &'a Control {
        self.control
    }

    pub fn stream_name(&self) -> &'a [u8] {
        if let Feed::Set(reader) = &self.feed {
            &reader.inventory().layout.params.name
        } else {
            &[]
        }
    }

    fn stream_len(&self) -> Option<u64> {
        self.recorded_totals().map(|totals| totals.data_len)
    }

    fn selects_stream(&self) -> bool {
        self.filter.matcher().selects_file(ArchivePath::new(self.stream_name()))
    }

    /// `None` for a stream, which has no catalogue, and for a series, whose index has the volumes.
    pub fn volume_map(&self) -> Result<Option<VolumeMap>> {
        let Feed::Set(reader) = &self.feed else { return Ok(None) };
        let end = self.end.ok_or_else(|| {
            self.loss("the end of the set cannot be read, so the volumes of its files are unknown")
        })?;
        (!self.is_stream).then(|| VolumeMap::of(reader, end)).transpose()
    }

    /// Of all entries, whether selected or not. `None` for a series, and if the set's end is lost.
    pub fn recorded_totals(&self) -> Option<Totals> {
        self.end.map(|end| end.totals)
    }

    /// What is selected. This reads the catalogue, unless that is everything.
    pub fn totals(&self) -> Result<Totals> {
        if self.is_stream {
            let files = self.selects_stream().into();
            let data_len = self.stream_len().unwrap_or(0) * files;
            return Ok(Totals { entries: files, files, hard_links: 0, data_len });
        }
        // A hidden index counts in the recorded totals.
        let is_plain =
            matches!(&self.feed, Feed::Set(reader) if !reader.inventory().may_hold_index());
        if let Some(totals) =
            self.recorded_totals().filter(|_| is_plain && self.filter.selects_all())
        {
            return Ok(totals);
        }
        let mut totals = Totals::default();
        self.list(&mut |event| {
            if let Event::Data(segment) = event {
                totals.count(&segment.item.entry);
                // The index of a series does not tell of holes.
                let indexed = segment.item.shown.as_ref().and(segment.item.entry.content());
                totals.data_len = totals.data_len.saturating_add(indexed.map_or(0, |it| it.size));
            }
            Ok(())
        })?;
        Ok(totals)
    }

    /// Goes through the catalogue or the index, and reads no data. A stream, and a file of a series,
    /// is one segment without extents.
    pub fn list(&self, visit: &mut Visitor<'_, ()>) -> Result<()> {
        if let Feed::Series(feed) = &self.feed {
            return self.in_new_pass(|| feed.list(self, visit));
        } else if !self.is_stream {
            return self.locate(&mut |_, _| Ok(true), visit);
        }
        let item = Item::of_whole_stream(self.stream_name(), self.stream_len().unwrap_or(0));
        let items = Vec::from_iter(self.selects_stream().then_some(item));
        *self.pass.lock() =
            Pass { is_complete: true, has_lost_names: self.end.is_none(), ..Pass::default() };
        Joiner::new(visit).add(unread(items, None, true))
    }

    /// Like [`list`](Self::list), and tells where each segment is, also in a stream. Data counts as
    /// lost unless `is_held` is true of its shard.
    pub fn locate(&self, is_held: &mut IsHeld<'_>, visit: &mut Visitor<'_, ()>) -> Result<()> {
        self.in_new_pass(|| match self.feed() {
            Feeder::Set(feed) => feed.locate(is_held, visit),
            Feeder::Series(feed) => feed.locate(self, is_held, visit),
        })
    }

    fn in_new_pass(&self, run: impl FnOnce() -> Result<()>) -> Result<()> {
        *self.pass.lock() = Pass::default();
        run().map(|()| self.pass.lock().is_complete = true)
    }

    /// Gives the events of [`read`](Self::read) as far as the volumes at hand show them, without
    /// their bytes. Adds the volumes that a real run would read to `reads`.
    pub fn rehearse(
        &self,
        reads: &mut BTreeSet<(VolumeKey, String)>,
        visit: &mut Visitor<'_, ()>,
    ) -> Result<()> {
        let mut is_held = |set: &Set, slot: Slot| {
            covers_record(set, &slot, |volume| reads.extend([(volume.key(), volume.file.path())]))
        };
        let has_others = match self.feed() {
            Feeder::Set(feed) => feed.holds_other_records(|slot| is_held(feed.set, slot))?,
            Feeder::Series(_) => true,
        };
        self.locate(
            &mut |set, shard| Ok(set.slot_at(&shard)?.is_some_and(|it| is_held(set, it))),
            visit,
        )?;
        self.pass.lock().has_lost_records = !has_others;
        Ok(())
    }

    /// Reads the data, and as few records as the selection needs.
    #[cfg(not(target_family = "wasm"))]
    pub fn read<T: Send>(&self, work: &Work<'_, T>, visit: &mut Visitor<'_, T>) -> Result<()> {
        jobs::finish(self.read_pausing(work, visit))
    }

    /// The same, for a caller that lets [`jobs`] pause it.
    pub async fn read_pausing<T: Send>(
        &self,
        work: &Work<'_, T>,
        visit: &mut Visitor<'_, T>,
    ) -> Result<()> {
        self.begin_progress()?;
        let mut joiner = Joiner::new(visit);
        *self.pass.lock() = Pass::default();
        match self.feed() {
            Feeder::Set(feed) => feed.read(work, &mut joiner).await?,
            Feeder::Series(feed) => feed.read(self, work, &mut joiner).await?,
        }
        self.pass.lock().is_complete = true;
        joiner.finish()
    }

    /// Reads all data and checks every piece, which for a set is one pass. Only `work` sees the bytes.
    #[cfg(not(target_family = "wasm"))]
    pub fn verify<T: Send>(
        &self,
        work: &Work<'_, T>,
        visit: &mut Visitor<'_, T>,
    ) -> Result<VerifyReport> {
        match self.feed() {
            Feeder::Set(feed) => feed.verify(work, visit),
            Feeder::Series(feed) => {
                let report = feed.verify_sets()?;
                self.read(work, visit)?;
                self.failed_sets()
                    .into_iter()
                    .for_each(|it| self.control.warn(Notice::of_error(NoticeKind::Lost, &it)));
                Ok(report)
            }
        }
    }

    fn begin_progress(&self) -> Result<()> {
        let Some(observer) = &self.control.observer else { return Ok(()) };
        observer.begin(Stage::Unpacking);
        let is_known = self.end.is_some() || matches!(self.feed, Feed::Series(_));
        if is_known && (observer.wants_total() || (self.end.is_some() && self.filter.selects_all()))
        {
            let totals = self.totals()?;
            observer.total(totals.data_len);
            observer.total_files(totals.files);
        }
        Ok(())
    }

    pub fn has_lost_names(&self) -> bool {
        self.pass.lock().has_lost_names
    }

    /// For a consumer that has no other way to tell of a file that was not packed whole and steady.
    /// [`warn_of_left_out`](Self::warn_of_left_out) then names it.
    pub fn note_faults(&self, file: &Joined) {
        let faults = [
            (file.has_changed, LeftOutReason::Changed),
            (file.was_unreadable, LeftOutReason::Incomplete),
        ];
        for (_, reason) in faults.into_iter().filter(|(has_it, _)| *has_it) {
            self.pass.lock().left_out.extend([LeftOutEntry::new(&file.entry.path, reason)]);
        }
    }

    #[cfg(target_family = "wasm")]
    pub fn left_out(&self) -> LeftOut {
        self.pass.lock().left_out.clone()
    }

    pub fn warn_of_left_out(&self) {
        self.pass.lock().left_out.warn(self.control);
    }

    /// Returns whether the damage calls for a repair.
    pub fn warn_of_damage(&self) -> bool {
        match &self.feed {
            Feed::Set(reader) => reader.fetcher.report_damage() > 0,
            Feed::Series(_) => self.pass.lock().needs_repair,
        }
    }

    /// The error for lost data, with the files that might still have it.
    pub fn loss(&self, message: impl Into<String>) -> Error {
        let error = Error::new(ErrorKind::DataLost, message);
        match &self.feed {
            Feed::Set(reader) => reader.inventory().explain_loss(error),
            Feed::Series(_) => self.failed_sets().into_iter().fold(error, Error::and),
        }
    }

    /// Why content or names of a series are not to be had.
    fn failed_sets(&self) -> Vec<Error> {
        let Feed::Series(SeriesFeed { series, .. }) = &self.feed else { return Vec::new() };
        let unread = series.unread_errors();
        let named = |(number, error): (&u32, &Error)| match error.to_string() {
            text if text.starts_with(&series.title(*number)) => error.clone(),
            text => {
                error.clone().reworded(error.kind(), format!("{}: {text}", series.title(*number)))
            }
        };
        let mut errors = Vec::from_iter(unread.chain(self.failed_sets.lock().iter().map(named)));
        let more = errors.len().saturating_sub(MAX_FAILED_SETS);
        errors.truncate(MAX_FAILED_SETS);
        errors.extend((more > 0).then(|| {
            Error::new(
                ErrorKind::DataLost,
                format!("the same goes for {}", count(more, "more set")),
            )
        }));
        errors
    }

    /// Warns of damage, of what the pack left out, and of idle exclusions. `lost_files` is the
    /// number of files that the caller could not deliver in full.
    pub fn conclude(&self, lost_files: u64) -> Conclusion {
        let needs_repair = self.warn_of_damage();
        self.warn_of_left_out();
        let (pass, control) = (self.pass.lock(), self.control);
        let saw_all_names = pass.is_complete && !pass.has_lost_names;
        if saw_all_names {
            self.filter.warn_of_unmatched_exclusions(control);
        }
        let mut losses = Vec::new();
        if lost_files > 0 {
            losses.push(format!("{} could not be restored in full", count(lost_files, "file")));
        }
        if pass.has_lost_names {
            losses.push(
                "part of the set cannot be read, and the names of its files are unknown".into(),
            );
        } else if pass.has_lost_records && lost_files == 0 {
            losses.push(
                "part of the set's catalogue or end cannot be read; keep what was restored".into(),
            );
        }
        // An intact set lacks what could not be read when it was packed.
        let is_damaged = pass.has_lost_names
            || pass.has_lost_records
            || pass.has_lost_data
            || !self.failed_sets.lock().is_empty();
        let loss = (!losses.is_empty()).then(|| match is_damaged {
            true => self.loss(losses.join("; ")),
            false => Error::new(ErrorKind::DataLost, losses.join("; ")),
        });
        let unmatched = self.filter.unmatched().filter(|_| saw_all_names);
        let error = loss.into_iter().chain(unmatched).reduce(Error::and);
        Conclusion {
            needs_repair,
            left_out: pass.left_out.count(),
            older_versions: pass.older_versions,
            error,
        }
    }
}

fn unread<'a, T>(items: Vec<Item>, shard: Option<Position>, has_data: bool) -> Delivery<'a, T> {
    Delivery { items, plaintext: None, shard, has_data, work: None }
}

/// A shard that the worker has dealt with is freed at once, while it is still in the cache.
fn worked<'a, T>(
    items: Vec<Item>,
    plaintext: Option<Pooled<'a, Vec<u8>>>,
    work: &Work<'_, T>,
) -> Result<Delivery<'a, T>> {
    let (has_data, work) =
        (plaintext.is_some(), work(&items, plaintext.as_deref().map(Vec::as_slice))?);
    Ok(Delivery {
        items,
        plaintext: plaintext.filter(|_| work.is_none()),
        shard: None,
        has_data,
        work,
    })
}
