//! Drives an unpack: decodes the wanted shards on the workers, and hands them on in order.

use std::ops::Range;

use tercet_format::{End, Position, RecordKind, Slot, Totals};

use crate::advice::unpack::UnpackAdvice;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::NoticeKind;
use crate::ops::unpack::batch::{Batch, Item};
use crate::ops::unpack::select::{Picked, Selector};
use crate::patterns::Patterns;
use crate::read::catalogue::Pages;
use crate::read::open_set::OpenSet;
use crate::read::record_iter::{RecordIter, Step};
use crate::read::record_reader::RecordReader;
use crate::read::sequence::{RecordSummary, SequenceValidator};
use crate::runtime::control::Stage;
use crate::runtime::pipeline::Pipeline;
use crate::text::{count, escape, join_and, show};

pub(super) struct Extractor<'a> {
    set: &'a OpenSet,
    reader: &'a RecordReader<'a>,
    only: &'a Patterns,
    only_texts: &'a [String],
    end: Option<End>,
    pub is_stream: bool,
}

/// What a worker made of one record.
enum Decoded<P> {
    Record { slot: Slot, summary: RecordSummary, placed: Option<P> },
    Lost(Range<u64>),
}

impl<'a> Extractor<'a> {
    pub fn new(
        set: &'a OpenSet,
        reader: &'a RecordReader<'a>,
        only: &'a Patterns,
        only_texts: &'a [String],
    ) -> Result<Self> {
        let end = reader.end()?;
        let extractor = Self { set, reader, only, only_texts, end, is_stream: set.is_stream(end)? };
        if extractor.is_stream {
            let matched: Vec<usize> = only.covering(extractor.name()).collect();
            extractor.unmatched(|pattern| matched.contains(&pattern)).map_or(Ok(()), Err)?;
        }
        Ok(extractor)
    }

    fn name(&self) -> &'a [u8] {
        &self.set.inventory.layout.params.name
    }

    fn unmatched(&self, has_matched: impl Fn(usize) -> bool) -> Option<Error> {
        let texts = self.only_texts.iter().enumerate().filter(|(index, _)| !has_matched(*index));
        let texts = join_and(texts.map(|(_, text)| format!("'{}'", show(text))));
        let message = format!("nothing in the set matches {texts}");
        (!texts.is_empty())
            .then(|| Error::new(ErrorKind::NotFound, message).with_advice(UnpackAdvice::ListPaths))
    }

    pub fn require_one_file(&self) -> Result<()> {
        let files = match self.end {
            _ if self.is_stream => 1,
            Some(end) if self.only.is_empty() => end.totals.files,
            _ => {
                let mut selector = Selector::new(self.reader, self.end, self.only)?;
                let mut totals = Totals::default();
                while let Some(picked) = selector.next()? {
                    picked.items.iter().for_each(|item| totals.count(&item.entry));
                }
                if selector.has_lost_names && totals.files == 0 {
                    return Ok(());
                }
                self.unmatched(|pattern| selector.matched.contains(&pattern))
                    .map_or(Ok(()), Err)?;
                totals.files
            }
        };
        let message = format!(
            "standard output takes one file, and here are {files}; pick one with --only, or unpack \
             into a folder"
        );
        if files == 1 { Ok(()) } else { Err(Error::usage(message)) }
    }

    /// Calls `place` for each batch on a worker, and `settle` for what it returns, in order. A
    /// batch whose shard is lost comes without data. Returns what was missed beyond that.
    pub fn run<P: Send>(
        &self,
        place: impl Fn(Batch<'a>) -> Result<P> + Sync,
        settle: impl FnMut(P) -> Result<()>,
    ) -> Result<Option<Error>> {
        let (control, layout) = (&self.set.control, &self.set.inventory.layout);
        let pipeline = Pipeline::new(control, layout.record_memory(2 * layout.need()))?;
        control.observe(|observer| observer.begin(Stage::Unpacking));
        if self.only.is_empty() || self.is_stream {
            self.end.inspect(|end| control.observe(|observer| observer.total(end.totals.data_len)));
            self.run_all(&pipeline, place, settle)
        } else {
            self.run_selected(&pipeline, place, settle)
        }
    }

    fn run_all<P: Send>(
        &self,
        pipeline: &Pipeline<'_>,
        place: impl Fn(Batch<'a>) -> Result<P> + Sync,
        mut settle: impl FnMut(P) -> Result<()>,
    ) -> Result<Option<Error>> {
        let inventory = &self.set.inventory;
        let mut record_iter =
            RecordIter::new(inventory, Position::default()).reading_ahead(inventory.layout.need());
        let (mut validator, mut pages) =
            (SequenceValidator::default(), Pages::new(self.reader, self.end));
        let mut has_lost_names = false;
        pipeline.run(
            || record_iter.next(),
            |step| match step {
                Step::Gap(numbers) => Ok(Decoded::Lost(numbers)),
                Step::Record(slot) => self.work(slot, &place),
            },
            |worked| {
                let done = validator.totals.data_len;
                match worked {
                    Decoded::Record { slot, summary, placed } => {
                        inventory.release(&slot);
                        validator.check(summary)?;
                        placed.map_or(Ok(()), &mut settle)?;
                    }
                    Decoded::Lost(numbers) => {
                        has_lost_names |=
                            self.salvage(numbers, &mut validator, &mut pages, |batch| {
                                settle(place(batch)?)
                            })?;
                    }
                }
                self.set.control.advance(validator.totals.data_len - done);
                Ok(None)
            },
        )?;
        let message = match (has_lost_names, validator.has_lost_records) {
            (true, _) => "part of the set is lost together with the names of its files",
            (false, true) => {
                "the set is damaged beyond repair; keep what was restored, and pack afresh"
            }
            (false, false) => return Ok(None),
        };
        Ok(Some(Error::new(ErrorKind::DataLost, message)))
    }

    fn work<P>(&self, slot: Slot, place: impl Fn(Batch<'a>) -> Result<P>) -> Result<Decoded<P>> {
        let number = slot.position.number;
        let Some(plain) = self.reader.read_plaintext(&slot)? else {
            self.set.inventory.release(&slot);
            return Ok(Decoded::Lost(number..number + 1));
        };
        let (summary, table) = RecordSummary::of(&slot, &plain)?;
        let batch = match (table, slot.kind) {
            (Some(table), _) if !self.is_stream => {
                Some(Batch { items: Item::all_of(table).collect(), plain: Some(plain) })
            }
            (_, RecordKind::Stream) if self.is_stream => {
                Some(Batch::of_stream(self.name(), number, self.stream_len(), plain)?)
            }
            _ => None,
        };
        Ok(Decoded::Record { slot, summary, placed: batch.map(place).transpose()? })
    }

    fn stream_len(&self) -> Option<u64> {
        self.end.map(|end| end.totals.data_len)
    }

    /// Takes the names of lost shards from the catalogue, which also restores what has no data.
    /// Tells whether any names are lost.
    fn salvage(
        &self,
        numbers: Range<u64>,
        validator: &mut SequenceValidator,
        pages: &mut Pages<'_>,
        mut deliver: impl FnMut(Batch<'a>) -> Result<()>,
    ) -> Result<bool> {
        validator.has_lost_records = true;
        if self.is_stream && numbers.start == 0 {
            // Later losses show as gaps between the stretches that do come.
            deliver(Batch::of_lost_stream_start(self.name(), self.stream_len()))?;
        }
        let shard_count = self.end.map_or(u64::MAX, |end| end.catalogue.number);
        let (mut next, end, mut has_lost_names) =
            (numbers.start, numbers.end.min(shard_count), false);
        while next < end && !validator.is_past_shards && !self.is_stream {
            let known = pages.next_in(next..end)?;
            let reached = known.as_ref().map_or(end, |shard| shard.position.number);
            if reached > next {
                has_lost_names = true;
                let after =
                    validator.last.as_ref().map_or("its start".into(), |entry| escape(&entry.path));
                let what = if reached == u64::MAX {
                    "all".into()
                } else {
                    count(reached - next, "record")
                };
                let message =
                    format!("lost, with the names of any files: {what} of the set after {after}");
                self.set.control.notice(NoticeKind::Lost, message);
            }
            let Some(shard) = known else { break };
            validator.check(RecordSummary::of_shard(&shard))?;
            deliver(Batch { items: Item::all_of(shard.table).collect(), plain: None })?;
            next = reached + 1;
        }
        Ok(has_lost_names)
    }

    fn run_selected<P: Send>(
        &self,
        pipeline: &Pipeline<'_>,
        place: impl Fn(Batch<'a>) -> Result<P> + Sync,
        mut settle: impl FnMut(P) -> Result<()>,
    ) -> Result<Option<Error>> {
        let inventory = &self.set.inventory;
        let mut selector = Selector::new(self.reader, self.end, self.only)?;
        pipeline.run(
            || selector.next(),
            |Picked { position, items, .. }| {
                let slot =
                    position.map(|position| inventory.slot_at(&position)).transpose()?.flatten();
                let plain = slot
                    .as_ref()
                    .map(|slot| self.reader.read_plaintext(slot))
                    .transpose()?
                    .flatten();
                let len: u64 = items.iter().map(|item| item.entry.data_len()).sum();
                Ok((place(Batch { items, plain })?, slot, len))
            },
            |(placed, slot, len)| {
                slot.iter().for_each(|slot| inventory.release(slot));
                self.set.control.advance(len);
                settle(placed).map(|()| None)
            },
        )?;
        let message = "part of the set is lost with its names, and may have held files that match";
        let lost = selector.has_lost_names.then(|| Error::new(ErrorKind::DataLost, message));
        Ok(lost.or_else(|| self.unmatched(|pattern| selector.matched.contains(&pattern))))
    }
}
