//! Lets an operation see each record's plaintext during a check, so that the set is read once.

use tercet_format::{Slot, Table};

use crate::error::Result;

/// A record that was decoded and found valid.
pub(crate) struct DecodedRecord<'a> {
    pub slot: &'a Slot,
    pub plaintext: &'a [u8],
    /// For a shard of files.
    pub table: Option<Table>,
}

/// Two callbacks for the records of a set. They are called only if the set can be decoded.
pub(crate) struct RecordVisitor<'a, T> {
    /// Runs on a worker, in any order.
    pub on_worker: &'a (dyn Fn(DecodedRecord<'_>) -> Result<T> + Sync),
    /// Runs on the calling thread, in the order of the records. `None` stands for one or more
    /// records that are lost.
    pub in_order: &'a mut dyn FnMut(Option<T>) -> Result<()>,
}
