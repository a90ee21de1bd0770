//! Drives an unpack: decodes the wanted shards on the workers, and hands them on in order.

use std::ops::Range;

use tercet_format::{End, Entry, Position, RecordKind, ShardIndex, Slot, Table, Totals};

use super::batch::{Batch, Item};
use super::select::{Picked, Selector};
use crate::patterns::Patterns;
use crate::pipeline::Pipeline;
use crate::read::{Pages, Reading, Step, Walker};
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
    Shard { placed: P, outline: Outline },
    Page,
    End(End),
    Lost(Range<u64>),
}

/// What must fit in with the other shards.
struct Outline {
    first_and_last: Option<Box<(Entry, Entry)>>,
    totals: Totals,
}

impl Outline {
    fn of(batch: &Batch<'_>) -> Self {
        let mut totals = Totals::default();
        batch.items.iter().for_each(|item| totals.count(&item.entry));
        let ends = batch.items.first().zip(batch.items.last());
        Self {
            first_and_last: ends.map(|(a, b)| Box::new((a.entry.clone(), b.entry.clone()))),
            totals,
        }
    }
}

/// How far a walk through the whole set has come.
#[derive(Default)]
struct Course {
    last: Option<Entry>,
    totals: Totals,
    shards: u64,
    is_past_shards: bool,
    has_lost_records: bool,
    has_lost_names: bool,
}

impl Course {
    fn follow(&mut self, outline: Outline) -> Result<()> {
        if self.is_past_shards {
            return Err(Error::invalid("a shard follows the catalogue"));
        }
        if let Some((first, last)) = outline.first_and_last.map(|ends| *ends) {
            self.last
                .iter()
                .try_for_each(|before| first.validate_after(before))
                .map_err(Error::invalid)?;
            self.last = Some(last);
        }
        self.totals.add(outline.totals);
        self.shards += 1;
        Ok(())
    }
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
        pipeline.run(
            || walker.next(),
            |step| match step {
                Step::Gap(numbers) => Ok((Worked::Lost(numbers), None)),
                Step::Record(slot) => Ok((self.work(&slot, &place)?, Some(slot))),
            },
            |(worked, slot)| {
                slot.iter().for_each(|slot| holdings.release(slot));
                let is_shard =
                    |slot: &Slot| matches!(slot.kind, RecordKind::Files | RecordKind::Stream);
                course.is_past_shards |= slot.is_some_and(|slot| !is_shard(&slot));
                match worked {
                    Worked::Shard { placed, outline } => {
                        self.set.control.advance(outline.totals.data_len);
                        course.follow(outline)?;
                        settle(placed)?;
                    }
                    Worked::Page => {}
                    Worked::End(end) => {
                        let adds_up =
                            end.totals == course.totals && end.catalogue.number == course.shards;
                        if !course.has_lost_records && !adds_up {
                            return Err(Error::invalid("its end record does not match its shards"));
                        }
                    }
                    Worked::Lost(numbers) => {
                        self.salvage(numbers, &mut course, &mut pages, |batch| {
                            settle(place(batch)?)
                        })?;
                    }
                }
                Ok(None)
            },
        )?;
        let message = match (course.has_lost_names, course.has_lost_records) {
            (true, _) => "part of the set is lost together with the names of its files",
            (false, true) => "the set cannot be repaired; pack afresh what was restored",
            (false, false) => return Ok(None),
        };
        Ok(Some(Error::new(ErrorKind::DataLost, message)))
    }

    fn work<P>(&self, slot: &Slot, place: impl Fn(Batch<'a>) -> Result<P>) -> Result<Worked<P>> {
        let number = slot.position.number;
        let Some(plain) = self.reading.plain(slot)? else {
            return Ok(Worked::Lost(number..number + 1));
        };
        let batch = match (slot.kind, self.is_stream) {
            (RecordKind::Files, false) => {
                let table = Table::from_shard(&plain).map_err(Error::invalid)?;
                Batch { items: Item::all_of(table).collect(), plain: Some(plain) }
            }
            (RecordKind::Stream, true) => Batch::of_stream(
                self.name(),
                number,
                self.end.map(|end| end.totals.data_len),
                plain,
            )?,
            (RecordKind::Page, false) => {
                return ShardIndex::from_page(&plain).map(|_| Worked::Page).map_err(Error::invalid);
            }
            (RecordKind::End, _) => {
                return End::decode(&plain, number).map(Worked::End).map_err(Error::invalid);
            }
            _ => return Err(Error::invalid("it mixes a stream with files")),
        };
        Ok(Worked::Shard { outline: Outline::of(&batch), placed: place(batch)? })
    }

    /// Takes the names of lost shards from the catalogue. What has no data is restored from there.
    fn salvage(
        &self,
        numbers: Range<u64>,
        course: &mut Course,
        pages: &mut Pages<'_>,
        mut deliver: impl FnMut(Batch<'a>) -> Result<()>,
    ) -> Result<()> {
        course.has_lost_records = true;
        let shards =
            numbers.start..numbers.end.min(self.end.map_or(u64::MAX, |end| end.catalogue.number));
        if course.is_past_shards || shards.is_empty() || self.is_stream {
            return Ok(());
        }
        let mut next = shards.start;
        while next < shards.end {
            let known = pages.next_in(next..shards.end)?;
            let reached = known.as_ref().map_or(shards.end, |shard| shard.position.number);
            if reached > next {
                course.has_lost_names = true;
                let after =
                    course.last.as_ref().map_or("its start".into(), |entry| escape(&entry.path));
                let what =
                    if reached == u64::MAX { "all".into() } else { count(reached - next, "shard") };
                let message =
                    format!("lost, with the names of any files: {what} of the set after {after}");
                self.set.control.notice(NoticeKind::Lost, message);
            }
            let Some(shard) = known else { break };
            let batch = Batch { items: Item::all_of(shard.table).collect(), plain: None };
            course.follow(Outline::of(&batch))?;
            deliver(batch)?;
            next = reached + 1;
        }
        Ok(())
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
            |Picked { position, items }| {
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
