//! The records after the shards: pages that repeat every table, and the end record.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::record::Position;
use crate::table::{Entry, EntryKind, Table};
use crate::wire;

/// A copy of one shard's table. A page is a run of these.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ShardIndex {
    /// Where the shard is.
    pub position: Position,
    /// Its table.
    pub table: Table,
}

impl ShardIndex {
    /// Adds a shard to `page`, given its table as [`Table::append_to`] returned it.
    pub fn append_to(page: &mut Vec<u8>, position: &Position, encoded_table: &[u8]) {
        wire::append(position, page);
        page.extend(encoded_table);
    }

    /// Decodes and checks a page.
    pub fn from_page(mut page: &[u8]) -> Result<Vec<Self>> {
        let mut shards = Vec::new();
        while !page.is_empty() {
            let shard: Self = wire::take(&mut page)?;
            shard.position.validate()?;
            shard.table.validate()?;
            shards.push(shard);
        }
        Ok(shards)
    }
}

/// What a set holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Totals {
    /// Entries of every kind. A file counts once, however many shards it spans.
    pub entries: u64,
    /// Regular files, without hard links.
    pub files: u64,
    /// Hard links.
    pub hard_links: u64,
    /// Bytes of content, without holes.
    pub data_len: u64,
}

impl Totals {
    /// What one shard holds.
    pub fn of(table: &Table) -> Self {
        let mut totals = Self::default();
        table.entries.iter().for_each(|entry| totals.count(entry));
        totals
    }

    /// Counts an entry, or a segment of one.
    pub fn count(&mut self, entry: &Entry) {
        self.data_len += entry.data_len();
        self.entries += u64::from(entry.content().is_none_or(|content| content.is_last()));
        self.files += u64::from(entry.content().is_some_and(|content| content.is_last()));
        self.hard_links += u64::from(matches!(entry.kind, EntryKind::HardLink(_)));
    }

    /// Adds the totals of further shards.
    pub fn add(&mut self, other: Self) {
        self.entries += other.entries;
        self.files += other.files;
        self.hard_links += other.hard_links;
        self.data_len += other.data_len;
    }
}

/// The last record. Without it, a set is not known to be whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct End {
    /// Whether the shards are those of a stream.
    pub stream: bool,
    /// The first record after the shards. Its number is the count of shards.
    pub catalogue: Position,
    /// What the shards hold.
    pub totals: Totals,
}

impl End {
    /// The record's plain bytes.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        wire::append(self, &mut bytes);
        bytes
    }

    /// Decodes and checks the end record that has the given number.
    pub fn decode(plain: &[u8], number: u64) -> Result<Self> {
        let end: Self = wire::decode(plain)?;
        end.catalogue.validate()?;
        let in_range = (1..=number).contains(&end.catalogue.number);
        require(in_range, "the end record counts shards that cannot exist")?;
        Ok(end)
    }
}
