//! One set as the feed of [`Entries`]: its catalogue for names, and its records for data.

use std::collections::{BTreeSet, VecDeque};
use std::ops::{Deref, Range};

use parking_lot::Mutex;
use tercet_codec::{RecordSummary, SequenceValidator};
use tercet_format::{Position, RecordKind, Slot, Table};

use crate::diagnostics::error::Result;
use crate::entries::event::{Delivery, Event, Item, Joiner, Visitor, stream_shard_len};
use crate::entries::gather::{Gatherer, Located, WIDE_JOB_LEN, next_job};
use crate::entries::select::{Salvager, Selected, Selector};
use crate::entries::{Entries, IsHeld, Work, jobs, unread, worked};
#[cfg(not(target_family = "wasm"))]
use crate::health::report::VerifyReport;
#[cfg(not(target_family = "wasm"))]
use crate::health::scrub::{DecodedRecord, RecordVisitor};
#[cfg(not(target_family = "wasm"))]
use crate::health::verdict::verify_with;
use crate::records::fetcher::RecordReader;
use crate::records::headers::{RecordIter, Step};
use crate::records::set::Set;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::workers::Pool;
use crate::series::shards::ShardList;

/// The entries, together with the set that feeds them.
pub(super) struct SetFeed<'e, 'a> {
    pub entries: &'e Entries<'a>,
    pub set: &'a Set,
    pub reader: &'e RecordReader<'a>,
}

impl<'a> Deref for SetFeed<'_, 'a> {
    type Target = Entries<'a>;

    fn deref(&self) -> &Entries<'a> {
        self.entries
    }
}

/// What a worker made of one record.
enum Decoded<T> {
    Record { slot: Slot, summary: RecordSummary, delivery: T },
    Lost(Range<u64>),
}

impl<'a> SetFeed<'_, 'a> {
    pub fn locate(&self, is_held: &mut IsHeld<'_>, visit: &mut Visitor<'_, ()>) -> Result<()> {
        let mut joiner = Joiner::new(visit);
        let mut deliver = |items, shard: Option<Position>| {
            self.set.control.check()?;
            let has_data = shard.map_or(Ok(false), |shard| is_held(self.set, shard))?;
            self.pass.lock().has_lost_data |= shard.is_some() && !has_data;
            joiner.add(unread(items, shard, has_data))
        };
        if !self.is_stream {
            let mut selector = Selector::of_set(self.reader, self.end, &self.filter)?;
            while let Some(Selected { items, shard, .. }) = selector.next()? {
                deliver(items, shard)?;
            }
            self.keep_findings(selector);
        } else if self.selects_stream() {
            self.locate_stream(deliver)?;
        }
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

    /// Whether `is_held` is true of all records that a read takes beside the selected shards.
    pub fn holds_other_records(&self, mut is_held: impl FnMut(Slot) -> bool) -> Result<bool> {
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
        Ok(has_all || !reads_all)
    }

    pub async fn read<T: Send>(
        &self,
        work: &Work<'_, T>,
        joiner: &mut Joiner<'_, '_, T>,
    ) -> Result<()> {
        if !self.is_stream && !self.filter.selects_all() {
            self.read_selected(work, joiner).await
        } else if !self.is_stream || self.selects_stream() {
            self.read_all(&self.pipeline(0)?, work, joiner).await
        } else {
            Ok(())
        }
    }

    /// For jobs that each decode one record at a time, and hold `gathered_len` bytes beside it.
    fn pipeline(&self, gathered_len: usize) -> Result<Pipeline<'_>> {
        let (control, layout) = (&self.set.control, &self.set.inventory.layout);
        Pipeline::new(control, layout.record_memory(2 * layout.need()) + gathered_len as u64)
    }

    #[cfg(not(target_family = "wasm"))]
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

    async fn read_all<T: Send>(
        &self,
        pipeline: &Pipeline<'_>,
        work: &Work<'_, T>,
        joiner: &mut Joiner<'_, '_, T>,
    ) -> Result<()> {
        let Set { inventory, control, .. } = self.set;
        let mut records =
            RecordIter::new(self.set, Position::default()).reading_ahead(inventory.layout.need());
        let mut validator = SequenceValidator::default();
        let mut salvager = Salvager::new(self.reader, self.end, control);
        let decode = |step| match step {
            Step::Record(slot) => self.decode(slot, work),
            Step::Gap(numbers) => Ok(Decoded::Lost(numbers)),
        };
        let shards_of = |step: &Step| match step {
            Step::Record(slot) => vec![(self.set, slot.position)],
            Step::Gap(_) => Vec::new(),
        };
        let outcome = jobs::run(
            pipeline,
            || records.next(),
            shards_of,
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
                Ok(())
            },
        )
        .await;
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
        let delivery =
            Delivery { shard: Some(slot.position), ..worked(items, Some(plaintext), work)? };
        Ok(Decoded::Record { slot, summary, delivery })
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

    fn items_in(&self, table: Table) -> Vec<Item> {
        let mut items = Vec::from_iter(Item::all_of(table));
        for Item { entry, .. } in items.iter_mut().filter(|it| !it.entry.metadata.xattrs.is_empty())
        {
            self.pass.lock().left_out.take_from(entry);
        }
        items
    }

    async fn read_selected<T: Send>(
        &self,
        work: &Work<'_, T>,
        joiner: &mut Joiner<'_, '_, T>,
    ) -> Result<()> {
        let mut selector = Selector::of_set(self.reader, self.end, &self.filter)?;
        if !selector.keeps_shard_order() {
            return self.gather_selected(selector, work, joiner).await;
        }
        jobs::run(
            &self.pipeline(0)?,
            || selector.next(),
            |selected| Vec::from_iter(selected.shard.map(|position| (self.set, position))),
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
                joiner.add(delivery)
            },
        )
        .await?;
        self.keep_findings(selector);
        Ok(())
    }

    async fn gather_selected<T: Send>(
        &self,
        mut selector: Selector<'_>,
        work: &Work<'_, T>,
        joiner: &mut Joiner<'_, '_, T>,
    ) -> Result<()> {
        let (gatherer, buffers) = (Gatherer::new()?, Pool::default());
        let (mut located, shards) = (VecDeque::new(), Mutex::new(ShardList::default()));
        let mut refill = |located: &mut VecDeque<Located>| {
            let Some(Selected { shard, items, .. }) = selector.next()? else { return Ok(()) };
            let index = shard.map(|position| shards.lock().index_of(0, position));
            for item in items {
                let index = index.filter(|_| item.entry.data_len() > 0);
                located.push_back((item, index));
            }
            Ok(())
        };
        let position_of = |index| shards.lock().get(index).1;
        let read = |index| {
            self.set.control.check()?;
            let Some(slot) = self.set.slot_at(&position_of(index))? else { return Ok(None) };
            self.reader.read_plaintext(&slot).inspect(|_| self.set.inventory.release(&slot))
        };
        let shards_of = |job: &Vec<Located>| {
            let indices = BTreeSet::from_iter(job.iter().filter_map(|(_, index)| *index));
            indices.into_iter().map(|index| (self.set, position_of(index))).collect()
        };
        let fetch = |job| {
            let mut plaintext = buffers.get();
            let items = gatherer.gather(job, |_| false, read, &mut plaintext)?;
            self.pass.lock().has_lost_data |= items.iter().any(|item| item.is_lost);
            self.set.control.advance(plaintext.len() as u64);
            worked(items, Some(plaintext), work)
        };
        let next = || next_job(&mut located, &mut refill);
        let pipeline = self.pipeline(WIDE_JOB_LEN)?;
        jobs::run(&pipeline, next, shards_of, fetch, |delivery| joiner.add(delivery)).await?;
        self.keep_findings(selector);
        Ok(())
    }

    fn keep_findings(&self, Selector { has_lost_names, left_out, .. }: Selector<'_>) {
        let mut pass = self.pass.lock();
        pass.has_lost_names = has_lost_names;
        pass.left_out.append(left_out);
    }
}
