//! Decodes the wanted shards on the workers, and hands their entries on in the set's order.

use std::collections::BTreeSet;
use std::ops::Range;

use parking_lot::Mutex;
use tercet_codec::{RecordSummary, SequenceValidator};
use tercet_format::{ArchivePath, End, Position, RecordKind, Slot, Table, Totals};
use tercet_text::count;

use crate::error::{Error, ErrorKind, Result};
use crate::extract::batch::{Batch, Item};
use crate::extract::filter::PathFilter;
use crate::extract::salvage::Salvager;
use crate::extract::select::{Job, Selector};
use crate::left_out::LeftOut;
use crate::read::open_set::OpenSet;
use crate::read::reach::covers_record;
use crate::read::record_iter::{RecordIter, Step};
use crate::read::record_reader::RecordReader;
use crate::runtime::control::Stage;
use crate::runtime::pipeline::Pipeline;

pub(crate) struct Extractor<'a> {
    set: &'a OpenSet,
    reader: &'a RecordReader<'a>,
    filter: &'a PathFilter,
    end: Option<End>,
    pub is_stream: bool,
    findings: Mutex<Findings>,
}

/// What the latest pass over the set found, apart from its entries.
#[derive(Default)]
struct Findings {
    is_complete: bool,
    has_lost_names: bool,
    has_lost_records: bool,
    left_out: LeftOut,
}

/// How an extraction went, apart from its single entries.
pub(crate) struct Conclusion {
    pub needs_repair: bool,
    /// The inputs that could not be read when the set was packed.
    pub left_out: u64,
    pub error: Option<Error>,
}

/// What a worker made of one record.
enum Decoded<T> {
    Record { slot: Slot, summary: RecordSummary, output: Option<T> },
    Lost(Range<u64>),
}

impl<'a> Extractor<'a> {
    pub fn new(
        set: &'a OpenSet,
        reader: &'a RecordReader<'a>,
        filter: &'a PathFilter,
    ) -> Result<Self> {
        let end = reader.end()?;
        let is_stream = set.is_stream(end)?;
        let extractor = Self { set, reader, filter, end, is_stream, findings: Mutex::default() };
        if is_stream {
            extractor.selects_stream();
            filter.unmatched().map_or(Ok(()), Err)?;
        }
        Ok(extractor)
    }

    fn stream_name(&self) -> &'a [u8] {
        &self.set.inventory.layout.params.name
    }

    fn stream_len(&self) -> Option<u64> {
        self.end.map(|end| end.totals.data_len)
    }

    fn selects_stream(&self) -> bool {
        self.filter.matcher().selects_file(ArchivePath::new(self.stream_name()))
    }

    pub fn may_have_hard_links(&self) -> bool {
        self.end.is_none_or(|end| end.totals.hard_links > 0)
    }

    pub fn has_lost_names(&self) -> bool {
        self.findings.lock().has_lost_names
    }

    /// Visits the items that [`run`](Self::run) would deliver, from the catalogue alone. A stream
    /// gives only its first segment.
    pub fn preview(&self, mut visit: impl FnMut(Item) -> Result<()>) -> Result<()> {
        self.preview_jobs(|_, items| items.into_iter().try_for_each(&mut visit))
    }

    /// Like [`preview`](Self::preview), and tells `visit` whether the volumes at hand hold the item's
    /// data. Adds the volumes that a run would read to `reads`.
    pub fn rehearse(
        &self,
        reads: &mut BTreeSet<(usize, u32, String)>,
        mut visit: impl FnMut(Item, bool) -> Result<()>,
    ) -> Result<()> {
        let inventory = &self.set.inventory;
        let mut is_held = |slot: Slot| {
            covers_record(inventory, &slot, |volume| {
                reads.insert((volume.piece, volume.number(), volume.file.path()));
            })
        };
        let reads_all = self.is_stream || self.filter.selects_all();
        let start = self.end.filter(|_| !reads_all).map(|end| end.catalogue).unwrap_or_default();
        let (mut records, mut has_all) = (RecordIter::new(inventory, start), true);
        while let Some(step) = records.next()? {
            self.set.control.check()?;
            match step {
                Step::Record(slot) if !reads_all && slot.kind == RecordKind::Files => {}
                Step::Record(slot) => has_all &= is_held(slot),
                Step::Gap(_) => has_all = false,
            }
        }
        self.preview_jobs(|shard, items| {
            let has_data = match shard {
                Some(position) => inventory.slot_at(&position)?.is_some_and(&mut is_held),
                None => !self.is_stream || has_all,
            };
            items.into_iter().try_for_each(|item| visit(item, has_data))
        })?;
        self.findings.lock().has_lost_records = reads_all && !has_all;
        Ok(())
    }

    fn preview_jobs(
        &self,
        mut visit: impl FnMut(Option<Position>, Vec<Item>) -> Result<()>,
    ) -> Result<()> {
        if self.is_stream {
            let item = Item::of_stream_start(self.stream_name(), self.stream_len());
            self.findings.lock().is_complete = true;
            return if self.selects_stream() { visit(None, vec![item]) } else { Ok(()) };
        }
        let mut selector = Selector::new(self.reader, self.end, self.filter)?;
        while let Some(job) = selector.next()? {
            self.set.control.check()?;
            visit(job.shard, job.items)?;
        }
        self.keep_findings(selector);
        Ok(())
    }

    fn keep_findings(&self, Selector { has_lost_names, left_out, .. }: Selector<'_>) {
        *self.findings.lock() =
            Findings { is_complete: true, has_lost_names, has_lost_records: false, left_out };
    }

    /// What is selected. This reads the catalogue, unless that is everything.
    pub fn totals(&self) -> Result<Totals> {
        if self.is_stream {
            let files = self.selects_stream().into();
            let data_len = self.stream_len().unwrap_or(0) * files;
            return Ok(Totals { entries: files, files, hard_links: 0, data_len });
        }
        if let Some(end) = self.end.filter(|_| self.filter.selects_all()) {
            return Ok(end.totals);
        }
        let mut totals = Totals::default();
        self.preview(|item| {
            totals.count(&item.entry);
            Ok(())
        })?;
        Ok(totals)
    }

    /// Calls `on_worker` for each batch, and `in_order` with what it returns. A batch whose shard
    /// is lost comes without data.
    pub fn run<T: Send>(
        &self,
        on_worker: impl Fn(Batch<'a>) -> Result<T> + Sync,
        in_order: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let (control, layout) = (&self.set.control, &self.set.inventory.layout);
        let pipeline = Pipeline::new(control, layout.record_memory(2 * layout.need()))?;
        self.begin_progress()?;
        *self.findings.lock() = Findings::default();
        if !self.is_stream && !self.filter.selects_all() {
            self.run_selected(&pipeline, on_worker, in_order)?;
        } else if !self.is_stream || self.selects_stream() {
            self.run_all(&pipeline, on_worker, in_order)?;
        }
        self.findings.lock().is_complete = true;
        Ok(())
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

    fn run_all<T: Send>(
        &self,
        pipeline: &Pipeline<'_>,
        on_worker: impl Fn(Batch<'a>) -> Result<T> + Sync,
        mut in_order: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let (inventory, control) = (&self.set.inventory, &self.set.control);
        let mut records =
            RecordIter::new(inventory, Position::default()).reading_ahead(inventory.layout.need());
        let mut validator = SequenceValidator::default();
        let mut salvager = Salvager::new(self.reader, self.end, control);
        pipeline.run(
            || records.next(),
            |step| match step {
                Step::Gap(numbers) => Ok(Decoded::Lost(numbers)),
                Step::Record(slot) => self.decode(slot, &on_worker),
            },
            |decoded| {
                let done_before = validator.totals.data_len;
                match decoded {
                    Decoded::Record { slot, summary, output } => {
                        inventory.release(&slot);
                        validator.check(summary)?;
                        output.map_or(Ok(()), &mut in_order)?;
                    }
                    Decoded::Lost(numbers) => {
                        validator.has_lost_records = true;
                        self.findings.lock().has_lost_records = true;
                        let mut deliver =
                            |items| in_order(on_worker(Batch { items, plaintext: None })?);
                        if !self.is_stream {
                            let deliver = |table| deliver(self.items_of(table));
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
        )?;
        self.findings.lock().has_lost_names = salvager.has_lost_names;
        Ok(())
    }

    fn decode<T>(
        &self,
        slot: Slot,
        on_worker: impl Fn(Batch<'a>) -> Result<T>,
    ) -> Result<Decoded<T>> {
        let number = slot.position.number;
        let Some(plaintext) = self.reader.read_plaintext(&slot)? else {
            self.set.inventory.release(&slot);
            return Ok(Decoded::Lost(number..number + 1));
        };
        let (summary, table) = RecordSummary::of(&slot, &plaintext)?;
        let items = if !self.is_stream {
            table.map(|table| self.items_of(table))
        } else if slot.kind == RecordKind::Stream {
            Item::of_stream_shard(self.stream_name(), number, plaintext.len(), self.stream_len())?
                .map(|item| vec![item])
        } else {
            None
        };
        let batch = items.map(|items| Batch { items, plaintext: Some(plaintext) });
        Ok(Decoded::Record { slot, summary, output: batch.map(on_worker).transpose()? })
    }

    fn items_of(&self, mut table: Table) -> Vec<Item> {
        for entry in table.entries.iter_mut().filter(|entry| !entry.metadata.xattrs.is_empty()) {
            self.findings.lock().left_out.take_from(entry);
        }
        Item::all_of(table).collect()
    }

    fn run_selected<T: Send>(
        &self,
        pipeline: &Pipeline<'_>,
        on_worker: impl Fn(Batch<'a>) -> Result<T> + Sync,
        mut in_order: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let inventory = &self.set.inventory;
        let mut selector = Selector::new(self.reader, self.end, self.filter)?;
        pipeline.run(
            || selector.next(),
            |Job { shard, items, .. }| {
                let slot =
                    shard.map(|position| inventory.slot_at(&position)).transpose()?.flatten();
                let plaintext = match &slot {
                    Some(slot) => self.reader.read_plaintext(slot)?,
                    None => None,
                };
                let data_len: u64 = items.iter().map(|item| item.entry.data_len()).sum();
                let output = on_worker(Batch { items, plaintext })?;
                self.set.control.advance(data_len);
                Ok((output, slot))
            },
            |(output, slot)| {
                slot.iter().for_each(|slot| inventory.release(slot));
                in_order(output).map(|()| None)
            },
        )?;
        self.keep_findings(selector);
        Ok(())
    }

    /// Warns of damage, of what the pack left out, and of idle exclusions. `lost_files` is the
    /// number of files that the caller could not deliver in full.
    pub fn conclude(&self, lost_files: u64) -> Conclusion {
        let (findings, control) = (self.findings.lock(), &self.set.control);
        let needs_repair = self.reader.fetcher.report_damage(control) > 0;
        findings.left_out.warn(control);
        let saw_all_names = findings.is_complete && !findings.has_lost_names;
        if saw_all_names {
            self.filter.warn_of_unmatched_exclusions(control);
        }
        let mut losses = Vec::new();
        if lost_files > 0 {
            losses.push(format!("{} could not be restored in full", count(lost_files, "file")));
        }
        if findings.has_lost_names {
            losses.push(
                "part of the set cannot be read, and the names of its files are unknown".into(),
            );
        } else if findings.has_lost_records && lost_files == 0 {
            losses.push(
                "part of the set's catalogue or end cannot be read; keep what was restored".into(),
            );
        }
        let loss = (!losses.is_empty()).then(|| Error::new(ErrorKind::DataLost, losses.join("; ")));
        let loss = loss.map(|error| self.set.inventory.explain_loss(error));
        let unmatched = self.filter.unmatched().filter(|_| saw_all_names);
        let error = loss.into_iter().chain(unmatched).reduce(Error::and);
        Conclusion { needs_repair, left_out: findings.left_out.count(), error }
    }
}
