//! The tables of all shards, from the pages where they survive and from the shards where not.

use std::collections::VecDeque;

use tercet_format::{End, Position, RecordKind, ShardIndex, Table};

use crate::diagnostics::error::{Error, Result};
use crate::records::fetcher::RecordReader;
use crate::records::headers::{RecordIter, Step};

/// The tables that the surviving pages hold.
pub(crate) struct Pages<'a> {
    reader: &'a RecordReader<'a>,
    record_iter: RecordIter<'a>,
    tables: VecDeque<ShardIndex>,
}

impl<'a> Pages<'a> {
    /// Without the end record, the pages are reached by walking past all shards.
    pub fn new(reader: &'a RecordReader<'a>, end: Option<End>) -> Self {
        let start = end.map(|end| end.catalogue).unwrap_or_default();
        Self {
            reader,
            record_iter: RecordIter::new(reader.fetcher.set, start),
            tables: VecDeque::new(),
        }
    }

    /// The next table, if it is of a shard in `numbers`. Those of earlier shards are skipped.
    pub fn next_in(&mut self, numbers: std::ops::Range<u64>) -> Result<Option<ShardIndex>> {
        loop {
            match self.tables.front().map(|shard| shard.position.number) {
                Some(number) if number < numbers.start => drop(self.tables.pop_front()),
                Some(number) if number < numbers.end => return Ok(self.tables.pop_front()),
                Some(_) => return Ok(None),
                None => match self.record_iter.next()? {
                    None => return Ok(None),
                    Some(Step::Record(slot)) if slot.kind == RecordKind::Page => {
                        if let Some(page) = self.reader.read_plaintext(&slot)? {
                            self.tables =
                                ShardIndex::from_page(&page).map_err(Error::invalid)?.into();
                        }
                        self.reader.inventory().release(&slot);
                    }
                    Some(_) => {}
                },
            }
        }
    }
}

pub(crate) enum Indexed {
    Shard(ShardIndex),
    /// Both copies of some tables are lost, or the set's end is.
    Lost,
}

/// Every shard's table, in order.
pub(crate) struct Catalogue<'a> {
    reader: &'a RecordReader<'a>,
    pages: Pages<'a>,
    next_number: u64,
    /// `u64::MAX` until the shards are seen to end.
    shard_count: u64,
    /// At or before the next shard.
    shards: RecordIter<'a>,
}

impl<'a> Catalogue<'a> {
    pub fn new(reader: &'a RecordReader<'a>, end: Option<End>) -> Self {
        Self {
            reader,
            pages: Pages::new(reader, end),
            next_number: 0,
            shard_count: end.map_or(u64::MAX, |end| end.catalogue.number),
            shards: RecordIter::new(reader.fetcher.set, Position::default()),
        }
    }

    pub fn next(&mut self) -> Result<Option<Indexed>> {
        let number = self.next_number;
        if number >= self.shard_count {
            return Ok(None);
        }
        self.next_number += 1;
        if let Some(shard) = self.pages.next_in(number..number + 1)? {
            self.shards = RecordIter::new(self.reader.fetcher.set, shard.position);
            return Ok(Some(Indexed::Shard(shard)));
        }
        while let Some(step) = self.shards.next()? {
            match step {
                Step::Record(slot) if slot.kind != RecordKind::Files => {
                    self.shard_count = number;
                    return Ok(None);
                }
                Step::Record(slot) if slot.position.number >= number => {
                    let Some(plain) = self.reader.read_plaintext(&slot)? else {
                        return Ok(Some(Indexed::Lost));
                    };
                    self.reader.inventory().release(&slot);
                    let table = Table::from_shard(&plain).map_err(Error::invalid)?;
                    return Ok(Some(Indexed::Shard(ShardIndex { position: slot.position, table })));
                }
                Step::Gap(gap) if gap.end > number => {
                    // A later page may still know some shards of the gap.
                    let known = self.pages.next_in(number..gap.end)?;
                    self.next_number =
                        known.as_ref().map_or(gap.end, |shard| shard.position.number);
                    known.into_iter().for_each(|shard| self.pages.tables.push_front(shard));
                    return Ok(Some(Indexed::Lost));
                }
                _ => {}
            }
        }
        self.shard_count = number;
        Ok(Some(Indexed::Lost))
    }
}
