//! The shards that a reader takes in any order, from any set of a series.

use std::collections::HashMap;

use tercet_format::Position;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::records::fetcher::RecordReader;
use crate::runtime::workers::Pooled;

/// The shards that may be asked for, each with the number of its set.
#[derive(Clone, Default)]
pub(crate) struct ShardList {
    pub(super) shards: Vec<(u32, Position)>,
    indices: HashMap<(u32, u64), u32>,
}

impl ShardList {
    /// Adds the shard if it is new.
    pub fn index_of(&mut self, set: u32, position: Position) -> u32 {
        *self.indices.entry((set, position.number)).or_insert_with(|| {
            self.shards.push((set, position));
            self.shards.len() as u32 - 1
        })
    }

    pub fn get(&self, index: u32) -> (u32, Position) {
        self.shards[index as usize]
    }
}

/// Its loss is an error, which names the files that might still have it.
pub(crate) fn read_shard<'a>(
    reader: &RecordReader<'a>,
    position: Position,
) -> Result<Pooled<'a, Vec<u8>>> {
    let lost = || {
        let message = "the pieces that were read do not have enough intact data";
        reader.inventory().explain_loss(Error::new(ErrorKind::DataLost, message))
    };
    let slot = reader.fetcher.set.slot_at(&position)?.ok_or_else(lost)?;
    reader.read_plaintext(&slot)?.ok_or_else(lost)
}
