//! Drives an unpack: decodes the wanted shards on the workers, and hands them on in order.

use std::ops::Range;

use tercet_format::{End, Position, RecordKind, Slot, Totals};

use super::batch::{Batch, Item};
use super::select::{Picked, Selector};
use crate::patterns::Patterns;
use crate::pipeline::Pipeline;
use crate::read::{Course, Outline, Pages, Reading, Step, Walker};
use crate::text::{count, join_and, show};
use crate::{Error, ErrorKind, NoticeKind, Result, Set, Stage, escape};

pub(super) struct Feed<'a> {
    set: &'a Set,
    reading: &'a Reading<'a>,
    only: &'a Patterns,
    only_texts: &'a [String],
    end: Option<End>,
    pub is_stream: bool,
}

/// What a worker made of one record.
enum Worked<P> {
    Record { slot: Slot, outline: Outline, placed: Option<P> },
    Lost(Range<u64>),
}

impl<'a> Feed<'a> {
    pub fn new(
        set: &'a Set,
        reading: &'a Reading<'a>,
        only: &'a Patterns,
        only_texts: &'a [String],
    ) -> Result<Self> {
        let end = reading.end()?;
        let feed = Self { set, reading, only, only_texts, end, is_stream: set.is_stream(end)? };
        if feed.is_stream {
            let matched: Vec<usize> = only.covering(feed.name()).collect();
            feed.unmatched(|pattern| matched.contains(&pattern)).map_or(Ok(()), Err)?;
        }
        Ok(feed)
    }

    fn name(&self) -> &'a [u8] {
        &self.set.holdings.blueprint.params.name
    }

    fn unmatched(&self, has_matched: impl Fn(usize) -> bool) -> Option<Error> {
        let texts = self.only_texts.iter().enumerate().filter(|(index, _)| !has_matched(*index));
        let texts = join_and(texts.map(|(_, text)| format!("'{}'", show(text))));
        let message = format!("nothing in the set matches {texts}; `tercet list` shows its paths");
        (!texts.is_empty()).then(|| Error::new(ErrorKind::NotFound, message))
    }

    pub fn require_one_file(&self) -> Result<()> {
        let files = match self.end {
            _ if self.is_stream => 1,
            Some(end) if self.only.is_empty() => end.totals.files,
            _ => {
                let mut selector = Selector::new(self.reading, self.end, self.only)?;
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
        let (control, blueprint) = (&self.set.control, &self.set.holdings.blueprint);
        let pipeline = Pipeline::new(control, blueprint.record_memory(2 * blueprint.need()))?;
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
        let holdings = &self.set.holdings;
        let mut walker =
            Walker::new(holdings, Position::default()).reading_ahead(holdings.blueprint.need());
        let (mut course, mut pages) = (Course::default(), Pages::new(self.reading, self.end));
        let mut has_lost_names = false;
        pipeline.run(
            || walker.next(),
            |step| match step {
                Step::Gap(numbers) => Ok(Worked::Lost(numbers)),
                Step::Record(slot) => self.work(slot, &place),
            },
            |worked| {
                let done = course.totals.data_len;
                match worked {
                    Worked::Record { slot, outline, placed } => {
                        holdings.release(&slot);
                        course.follow(outline)?;
                        placed.map_or(Ok(()), &mut settle)?;
                    }
                    Worked::Lost(numbers) => {
                        has_lost_names |=
                            self.salvage(numbers, &mut course, &mut pages, |batch| {
                                settle(place(batch)?)
                            })?;
                    }
                }
                self.set.control.advance(course.totals.data_len - done);
                Ok(None)
            },
        )?;
        let message = match (has_lost_names, course.has_lost_records) {
            (true, _) => "part of the set is lost together with the names of its files",
            (false, true) => {
                "the set is damaged beyond repair; keep what was restored, and pack afresh"
            }
            (false, false) => return Ok(None),
        };
        Ok(Some(Error::new(ErrorKind::DataLost, message)))
    }

    fn work<P>(&self, slot: Slot, place: impl Fn(Batch<'a>) -> Result<P>) -> Result<Worked<P>> {
        let number = slot.position.number;
        let Some(plain) = self.reading.plain(&slot)? else {
            self.set.holdings.release(&slot);
            return Ok(Worked::Lost(number..number + 1));
        };
        let (outline, table) = Outline::of(&slot, &plain)?;
        let batch = match (table, slot.kind) {
            (Some(table), _) if !self.is_stream => {
                Some(Batch { items: Item::all_of(table).collect(), plain: Some(plain) })
            }
            (_, RecordKind::Stream) if self.is_stream => {
                Some(Batch::of_stream(self.name(), number, self.stream_len(), plain)?)
            }
            _ => None,
        };
        Ok(Worked::Record { slot, outline, placed: batch.map(place).transpose()? })
    }

    fn stream_len(&self) -> Option<u64> {
        self.end.map(|end| end.totals.data_len)
    }

    /// Takes the names of lost shards from the catalogue, which also restores what has no data.
    /// Tells whether any names are lost.
    fn salvage(
        &self,
        numbers: Range<u64>,
        course: &mut Course,
        pages: &mut Pages<'_>,
        mut deliver: impl FnMut(Batch<'a>) -> Result<()>,
    ) -> Result<bool> {
        course.has_lost_records = true;
        if self.is_stream && numbers.start == 0 {
            // Later losses show as gaps between the stretches that do come.
            deliver(Batch::of_lost_stream_start(self.name(), self.stream_len()))?;
        }
        let shard_count = self.end.map_or(u64::MAX, |end| end.catalogue.number);
        let (mut next, end, mut has_lost_names) =
            (numbers.start, numbers.end.min(shard_count), false);
        while next < end && !course.is_past_shards && !self.is_stream {
            let known = pages.next_in(next..end)?;
            let reached = known.as_ref().map_or(end, |shard| shard.position.number);
            if reached > next {
                has_lost_names = true;
                let after =
                    course.last.as_ref().map_or("its start".into(), |entry| escape(&entry.path));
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
            course.follow(Outline::of_shard(&shard))?;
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
        let holdings = &self.set.holdings;
        let mut selector = Selector::new(self.reading, self.end, self.only)?;
        pipeline.run(
            || selector.next(),
            |Picked { position, items, .. }| {
                let slot =
                    position.map(|position| holdings.slot_at(&position)).transpose()?.flatten();
                let plain =
                    slot.as_ref().map(|slot| self.reading.plain(slot)).transpose()?.flatten();
                let len: u64 = items.iter().map(|item| item.entry.data_len()).sum();
                Ok((place(Batch { items, plain })?, slot, len))
            },
            |(placed, slot, len)| {
                slot.iter().for_each(|slot| holdings.release(slot));
                self.set.control.advance(len);
                settle(placed).map(|()| None)
            },
        )?;
        let message = "part of the set is lost with its names, and may have held files that match";
        let lost = selector.has_lost_names.then(|| Error::new(ErrorKind::DataLost, message));
        Ok(lost.or_else(|| self.unmatched(|pattern| selector.matched.contains(&pattern))))
    }
}
