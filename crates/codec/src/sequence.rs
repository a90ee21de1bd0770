//! Validates invariants across records. Workers summarise each record; the main thread checks the
//! summaries in order.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use tercet_format::limits::SHARD_LEN;
use tercet_format::{End, Entry, RecordKind, ShardIndex, Slot, Table, Totals};

use crate::error::{Error, Result};

/// Keyed afresh in each run, so that no set can be made to collide.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// The facts about one record that must agree with the other records.
pub enum RecordSummary {
    Files { first_and_last: Option<Box<(Entry, Entry)>>, totals: Totals, hash: u64 },
    Stream { len: usize },
    Page { hash: u64 },
    End(End),
}

impl RecordSummary {
    /// Decodes and checks a record's plain bytes. A shard of files also gives its table.
    pub fn of(slot: &Slot, plain: &[u8]) -> Result<(Self, Option<Table>)> {
        let decoded = match slot.kind {
            RecordKind::Files => Table::from_shard(plain).map(|table| {
                let shard = ShardIndex { position: slot.position, table };
                (Self::of_shard(&shard), Some(shard.table))
            }),
            RecordKind::Stream => Ok((Self::Stream { len: plain.len() }, None)),
            RecordKind::Page => ShardIndex::from_page(plain).map(|shards| {
                let hashes = shards.iter().map(|shard| HASHER.hash_one(shard));
                (Self::Page { hash: hashes.fold(0, u64::wrapping_add) }, None)
            }),
            RecordKind::End => {
                End::decode(plain, slot.position.number).map(|end| (Self::End(end), None))
            }
        };
        decoded.map_err(Error::invalid)
    }

    pub fn of_shard(shard: &ShardIndex) -> Self {
        let entries = &shard.table.entries;
        let totals = Totals::of(&shard.table);
        let first_and_last = entries.first().cloned().zip(entries.last().cloned()).map(Box::new);
        Self::Files { first_and_last, totals, hash: HASHER.hash_one(shard) }
    }
}

/// The state after the records so far.
#[derive(Default)]
pub struct SequenceValidator {
    pub last: Option<Entry>,
    pub totals: Totals,
    pub is_past_shards: bool,
    /// After a loss, sums cannot be expected to add up.
    pub has_lost_records: bool,
    is_stream: Option<bool>,
    has_stream_ended: bool,
    shards: u64,
    /// The hashes of the shards' tables, less those of the pages' copies.
    balance: u64,
}

fn require(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(otherwise)) }
}

impl SequenceValidator {
    pub fn check(&mut self, summary: RecordSummary) -> Result<()> {
        let is_stream = matches!(
            summary,
            RecordSummary::Stream { .. } | RecordSummary::End(End { stream: true, .. })
        );
        require(
            *self.is_stream.get_or_insert(is_stream) == is_stream,
            "it mixes a stream with files",
        )?;
        let is_shard =
            matches!(summary, RecordSummary::Files { .. } | RecordSummary::Stream { .. });
        require(!is_shard || !self.is_past_shards, "a shard follows the catalogue")?;
        self.is_past_shards = !is_shard;
        self.shards += u64::from(is_shard);
        match summary {
            RecordSummary::Files { first_and_last, totals, hash } => {
                if let Some((first, last)) = first_and_last.map(|ends| *ends) {
                    self.last
                        .iter()
                        .try_for_each(|before| first.validate_after(before))
                        .map_err(Error::invalid)?;
                    self.require_no_gap(Some(&first))?;
                    self.last = Some(last);
                }
                self.totals.add(totals);
                self.balance = self.balance.wrapping_add(hash);
            }
            RecordSummary::Stream { len } => {
                require(
                    len <= SHARD_LEN && !self.has_stream_ended,
                    "a shard does not fit its stream",
                )?;
                self.has_stream_ended = len < SHARD_LEN;
                let ended = u64::from(self.has_stream_ended);
                self.totals.add(Totals {
                    entries: ended,
                    files: ended,
                    hard_links: 0,
                    data_len: len as u64,
                });
            }
            RecordSummary::Page { hash } => self.balance = self.balance.wrapping_sub(hash),
            RecordSummary::End(_) if self.has_lost_records => {}
            RecordSummary::End(end) => {
                self.require_no_gap(None)?;
                let adds_up = end.totals == self.totals && end.catalogue.number == self.shards;
                require(
                    adds_up && self.has_stream_ended == end.stream,
                    "its end record does not match its shards",
                )?;
                require(self.balance == 0, "its catalogue does not match its shards")?;
            }
        }
        Ok(())
    }

    /// An unfinished file goes on in the next entry, and no other entry starts midway.
    fn require_no_gap(&self, next: Option<&Entry>) -> Result<()> {
        let owed = self.last.as_ref().and_then(|last| {
            last.content()
                .filter(|content| !content.is_last())
                .map(|content| (&last.path, content.size, content.end))
        });
        let given = next.and_then(|next| {
            next.content()
                .filter(|content| content.start > 0)
                .map(|content| (&next.path, content.size, content.start))
        });
        require(self.has_lost_records || owed == given, "the segments of a file do not cover it")
    }
}
