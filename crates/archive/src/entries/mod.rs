//! A set as one stream of entries, for every operation that lists, restores or compares them:
//!
//! ```text
//! records, or the catalogue -> select | read, decode, the consumer's work | join -> events
//!           main thread               |              workers              |  main thread
//! ```
//!
//! A consumer sees only [`Entries`] and its [`Event`]s, and so does not know what feeds them.

use std::collections::BTreeSet;
use std::ops::Range;

use parking_lot::Mutex;
use tercet_codec::{RecordSummary, SequenceValidator};
use tercet_format::{ArchivePath, End, Position, RecordKind, Slot, Table, Totals};
use tercet_text::count;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::entries::event::{Delivery, Event, Item, Joined, Joiner, Visitor, stream_shard_len};
use crate::entries::filter::PathFilter;
use crate::entries::select::{Salvager, Selected, Selector};
use crate::health::report::VerifyReport;
use crate::health::scrub::{DecodedRecord, RecordVisitor};
use crate::health::verdict::verify_with;
use crate::left_out::{LeftOut, LeftOutEntry, LeftOutReason};
use crate::records::fetcher::RecordReader;
use crate::records::headers::{RecordIter, Step, covers_record};
use crate::records::set::Set;
use crate::records::volume_map::VolumeMap;
use crate::runtime::control::{Control, Stage};
use crate::runtime::pipeline::Pipeline;
use crate::runtime::workers::Pooled;
use crate::volume::marks::VolumeKey;

pub(crate) mod event;
pub(crate) mod filter;
pub(crate) mod select;

pub(crate) struct Entries<'a> {
    set: &'a Set,
    reader: RecordReader<'a>,
    pub filter: PathFilter,
    end: Option<End>,
    pub is_stream: bool,
    pass: Mutex<Pass>,
}

/// What the latest pass over the set found, apart from its entries.
#[derive(Default)]
struct Pass {
    is_complete: bool,
    has_lost_names: bool,
    has_lost_records: bool,
    has_lost_data: bool,
    left_out: LeftOut,
}

/// How a pass went, apart from its single entries.
pub(crate) struct Conclusion {
    pub needs_repair: bool,
    /// The inputs that could not be read when the set was packed.
    pub left_out: u64,
    pub error: Option<Error>,
}

/// Runs on a worker, with the items of one shard and its plaintext unless that is lost. It gives a
/// value for each item, or `None` to get the bytes in order instead.
pub(crate) type Work<'w, T> = dyn Fn(&[Item], Option<&[u8]>) -> Result<Option<Vec<T>>> + Sync + 'w;

/// What a worker made of one record.
enum Decoded<T> {
    Record { slot: Slot, summary: RecordSummary, delivery: T },
    Lost(Range<u64>),
}

impl<'a> Entries<'a> {
    pub fn all(set: &'a Set) -> Result<Self> {
        Self::selected(set, PathFilter::new(&[], &[])?)
    }

    pub fn selected(set: &'a Set, filter: PathFilter) -> Result<Self> {
        let reader = set.reader()?;
        let end = reader.end()?;
        let is_stream = set.is_stream(end)?;
        let entries = Self { set, reader, filter, end, is_stream, pass: Mutex::default() };
        if is_stream {
            entries.selects_stream();
            entries.filter.unmatched().map_or(Ok(()), Err)?;
        }
        Ok(entries)
    }

    pub fn control(&self) -> &'a Control {
        &self.set.control
    }

    pub fn stream_name(&self) -> &'a [u8] {
        &self.set.inventory.layout.params.name
    }

    fn stream_len(&self) -> Option<u64> {
        self.recorded_totals().map(|totals| totals.data_len)
    }

    fn selects_stream(&self) -> bool {
        self.filter.matcher().selects_file(ArchivePath::new(self.stream_name()))
    }

    /// `None` for a stream, which has no catalogue.
    pub fn volume_map(&self) -> Result<Option<VolumeMap>> {
        let end = self.end.ok_or_else(|| {
            self.loss("the end of the set cannot be read, so the volumes of its files are unknown")
        })?;
        (!self.is_stream).then(|| VolumeMap::of(&self.reader, end)).transpose()
    }

    /// Of all entries, whether selected or not. `None` if the set's end is lost.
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
        if let Some(totals) = self.recorded_totals().filter(|_| self.filter.selects_all()) {
            return Ok(totals);
        }
        let mut totals = Totals::default();
        self.list(&mut |event| {
            if let Event::Data(segment) = event {
                totals.count(&segment.item.entry);
            }
            Ok(())
        })?;
        Ok(totals)
    }

    /// Goes through the catalogue, and reads no data.
    pub fn list(&self, visit: &mut Visitor<'_, ()>) -> Result<()> {
        if !self.is_stream {
            return self.locate(|_| Ok(true), visit);
        }
        let item = Item::of_whole_stream(self.stream_name(), self.stream_len().unwrap_or(0));
        let items = Vec::from_iter(self.selects_stream().then_some(item));
        *self.pass.lock() =
            Pass { is_complete: true, has_lost_names: self.end.is_none(), ..Pass::default() };
        Joiner::new(visit).add(unread(items, None, true))
    }

    /// Like [`list`](Self::list), and tells where each segment is, also in a stream. Data counts as
    /// lost unless `is_held` is true of its shard.
    pub fn locate(
        &self,
        mut is_held: impl FnMut(Position) -> Result<bool>,
        visit: &mut Visitor<'_, ()>,
    ) -> Result<()> {
        let mut joiner = Joiner::new(visit);
        let mut deliver = |items, shard: Option<Position>| {
            self.set.control.check()?;
            let has_data = shard.map_or(Ok(false), &mut is_held)?;
            self.pass.lock().has_lost_data |= shard.is_some() && !has_data;
            joiner.add(unread(items, shard, has_data))
        };
        *self.pass.lock() = Pass::default();
        if !self.is_stream {
            let mut selector = Selector::new(&self.reader, self.end, &self.filter)?;
            while let Some(Selected { items, shard, .. }) = selector.next()? {
                deliver(items, shard)?;
            }
            self.keep_findings(selector);
        } else if self.selects_stream() {
            self.locate_stream(deliver)?;
        }
        self.pass.lock().is_complete = true;
        joiner.finish()
    }

    /// A stream has no catalogue, so its shards are found by their headers.
    fn locate_stream(
        &self,
        mut deliver: impl FnMut(Vec<Item>, Option<Position>) -> Result<()>,
    ) -> Result<()> {
        let (name, mut records) =
            (self.stream_name(), RecordIter::new(self.set, Position::default()));
        let Some(size) = self.stream_len() else {
            return deliver(vec![Item::of_stream_start(name, None)], None);
        };
        while let Some(step) = records.next()? {
            match step {
                Step::Record(Slot { kind: RecordKind::Stream, position, .. }) => {
                    let len = stream_shard_len(size, position.number) as usize;
                    let item = Item::of_stream_shard(name, position.number, len, Some(size))?;
                    deliver(Vec::from_iter(item), Some(position))?;
                }
                Step::Gap(Range { start: 0, .. }) => {
                    deliver(vec![Item::of_stream_start(name, Some(size))], None)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Gives the events of [`read`](Self::read) as far as the volumes at hand show them, without
    /// their bytes. Adds the volumes that a real run would read to `reads`.
    pub fn rehearse(
        &self,
        reads: &mut BTreeSet<(VolumeKey, String)>,
        visit: &mut Visitor<'_, ()>,
    ) -> Result<()> {
        let mut is_held = |slot: Slot| {
            covers_record(self.set, &slot, |volume| {
                reads.extend([(volume.key(), volume.file.path())])
            })
        };
        let reads_all = self.is_stream || self.filter.selects_all();
        let start = self.end.filter(|_| !reads_all).map(|end| end.catalogue).unwrap_or_default();
        let (mut records, mut has_all) = (RecordIter::new(self.set, start), true);
        while let Some(step) = records.next()? {
            self.set.control.check()?;
            match step {
                Step::Record(slot) if !reads_all && slot.kind == RecordKind::Files => {}
                Step::Record(slot) => has_all &= is_held(slot),
                Step::Gap(_) => has_all = false,
            }
        }
        self.locate(|shard| Ok(self.set.slot_at(&shard)?.is_some_and(&mut is_held)), visit)?;
        self.pass.lock().has_lost_records = reads_all && !has_all;
        Ok(())
    }

    /// Reads the data, and as few records as the selection needs.
    pub fn read<T: Send>(&self, work: &Work<'_, T>, visit: &mut Visitor<'_, T>) -> Result<()> {
        let (control, layout) = (&self.set.control, &self.set.inventory.layout);
        let pipeline = Pipeline::new(control, layout.record_memory(2 * layout.need()))?;
        self.begin_progress()?;
        *self.pass.lock() = Pass::default();
        let mut joiner = Joiner::new(visit);
        if !self.is_stream && !self.filter.selects_all() {
            self.read_selected(&pipeline, work, &mut joiner)?;
        } else if !self.is_stream || self.selects_stream() {
            self.read_all(&pipeline, work, &mut joiner)?;
        }
        self.pass.lock().is_complete = true;
        joiner.finish()
    }

    /// Reads all data in the same pass that checks every piece. Only `work` sees the bytes.
    pub fn verify<T: Send>(
        &self,
        work: &Work<'_, T>,
        visit: &mut Visitor<'_, T>,
    ) -> Result<VerifyReport> {
        let mut joiner = Joiner::new(visit);
        let on_worker = |DecodedRecord { slot, plaintext, table }: DecodedRecord<'_>| {
            let items = self.items_of(slot, plaintext.len(), table)?;
            Ok(Delivery { work: work(&items, Some(plaintext))?, ..unread(items, None, true) })
        };
        let mut in_order = |delivery| match delivery {
            Some(delivery) => joiner.add(delivery),
            None => (joiner.visit)(Event::Gap),
        };
        let report = verify_with(
            self.set,
            RecordVisitor { on_worker: &on_worker, in_order: &mut in_order },
        )?;
        joiner.finish().map(|()| report)
    }

    fn begin_progress(&self) -> Result<()> {
        let Some(observer) = &self.set.control.observer else { return Ok(()) };
        observer.begin(Stage::Unpacking);
        if self.end.is_some() && (self.filter.selects_all() || observer.wants_total()) {
            let totals = self.totals()?;
            observer.total(totals.data_len);
            observer.total_files(totals.files);
        }
        Ok(())
    }

    fn read_all<T: Send>(
        &self,
        pipeline: &Pipeline<'_>,
        work: &Work<'_, T>,
        joiner: &mut Joiner<'_, '_, T>,
    ) -> Result<()> {
        let Set { inventory, control, .. } = self.set;
        let mut records =
            RecordIter::new(self.set, Position::default()).reading_ahead(inventory.layout.need());
        let mut validator = SequenceValidator::default();
        let mut salvager = Salvager::new(&self.reader, self.end, control);
        let decode = |step| match step {
            Step::Record(slot) => self.decode(slot, work),
            Step::Gap(numbers) => Ok(Decoded::Lost(numbers)),
        };
        let outcome = pipeline.run(
            || records.next(),
            decode,
            |decoded| {
                let done_before = validator.totals.data_len;
                match decoded {
                    Decoded::Record { slot, summary, delivery } => {
                        inventory.release(&slot);
                        validator.check(summary)?;
                        joiner.add(delivery)?;
                    }
                    Decoded::Lost(numbers) => {
                        validator.has_lost_records = true;
                        self.pass.lock().has_lost_records = true;
                        let mut deliver = |items| joiner.add(worked(items, None, work)?);
                        if !self.is_stream {
                            let deliver = |table| deliver(self.items_in(table));
                            salvager.recover_tables(numbers, &mut validator, deliver)?;
                        } else if numbers.start == 0 {
                            // Later losses show as gaps between the segments that do come.
                            deliver(vec![Item::of_stream_start(
                                self.stream_name(),
                                self.stream_len(),
                            )])?;
                        }
                    }
                }
                control.advance(validator.totals.data_len - done_before);
                Ok(None)
            },
        );
        self.pass.lock().has_lost_names = salvager.finish();
        outcome
    }

    fn decode<T>(&self, slot: Slot, work: &Work<'_, T>) -> Result<Decoded<Delivery<'a, T>>> {
        let number = slot.position.number;
        let Some(plaintext) = self.reader.read_plaintext(&slot)? else {
            // The main thread releases the others, but does not get this one's slot.
            self.set.inventory.release(&slot);
            return Ok(Decoded::Lost(number..number + 1));
        };
        let (summary, table) = RecordSummary::of(&slot, &plaintext)?;
        let items = self.items_of(&slot, plaintext.len(), table)?;
        Ok(Decoded::Record { slot, summary, delivery: worked(items, Some(plaintext), work)? })
    }

    /// Empty for a record that is no shard.
    fn items_of(&self, slot: &Slot, len: usize, table: Option<Table>) -> Result<Vec<Item>> {
        Ok(match (self.is_stream, slot.kind, table) {
            (false, _, Some(table)) => self.items_in(table),
            (true, RecordKind::Stream, _) => {
                let (name, number) = (self.stream_name(), slot.position.number);
                Vec::from_iter(Item::of_stream_shard(name, number, len, self.stream_len())?)
            }
            _ => Vec::new(),
        })
    }

    fn items_in(&self, mut table: Table) -> Vec<Item> {
        for entry in table.entries.iter_mut().filter(|entry| !entry.metadata.xattrs.is_empty()) {
            self.pass.lock().left_out.take_from(entry);
        }
        Item::all_of(table).collect()
    }

    fn read_selected<T: Send>(
        &self,
        pipeline: &Pipeline<'_>,
        work: &Work<'_, T>,
        joiner: &mut Joiner<'_, '_, T>,
    ) -> Result<()> {
        let mut selector = Selector::new(&self.reader, self.end, &self.filter)?;
        pipeline.run(
            || selector.next(),
            |Selected { shard, items, .. }| {
                let slot = shard.map(|position| self.set.slot_at(&position)).transpose()?.flatten();
                let plaintext = slot.as_ref().map(|slot| self.reader.read_plaintext(slot));
                let data_len: u64 = items.iter().map(|item| item.entry.data_len()).sum();
                let delivery = worked(items, plaintext.transpose()?.flatten(), work)?;
                self.pass.lock().has_lost_data |= shard.is_some() && !delivery.has_data;
                self.set.control.advance(data_len);
                Ok((delivery, slot))
            },
            |(delivery, slot)| {
                slot.iter().for_each(|slot| self.set.inventory.release(slot));
                joiner.add(delivery).map(|()| None)
            },
        )?;
        self.keep_findings(selector);
        Ok(())
    }

    fn keep_findings(&self, Selector { has_lost_names, left_out, .. }: Selector<'_>) {
        let mut pass = self.pass.lock();
        pass.has_lost_names = has_lost_names;
        pass.left_out.append(left_out);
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

    pub fn warn_of_left_out(&self) {
        self.pass.lock().left_out.warn(&self.set.control);
    }

    /// Returns whether the damage calls for a repair.
    pub fn warn_of_damage(&self) -> bool {
        self.reader.fetcher.report_damage() > 0
    }

    /// The error for lost data, with the files that might still have it.
    pub fn loss(&self, message: impl Into<String>) -> Error {
        self.set.inventory.explain_loss(Error::new(ErrorKind::DataLost, message))
    }

    /// Warns of damage, of what the pack left out, and of idle exclusions. `lost_files` is the
    /// number of files that the caller could not deliver in full.
    pub fn conclude(&self, lost_files: u64) -> Conclusion {
        let needs_repair = self.warn_of_damage();
        self.warn_of_left_out();
        let (pass, control) = (self.pass.lock(), &self.set.control);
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
        let is_damaged = pass.has_lost_names || pass.has_lost_records || pass.has_lost_data;
        let loss = (!losses.is_empty()).then(|| match is_damaged {
            true => self.loss(losses.join("; ")),
            false => Error::new(ErrorKind::DataLost, losses.join("; ")),
        });
        let unmatched = self.filter.unmatched().filter(|_| saw_all_names);
        let error = loss.into_iter().chain(unmatched).reduce(Error::and);
        Conclusion { needs_repair, left_out: pass.left_out.count(), error }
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
