//! Finds the shards of a stream by their headers, as a stream has no catalogue.

use tercet_format::limits::SHARD_LEN;
use tercet_format::{End, Position, RecordKind};

use crate::error::{Error, ErrorKind, Result};
use crate::extract::batch::Item;
use crate::read::open_set::OpenSet;
use crate::read::record_iter::{RecordIter, Step};
use crate::read::record_reader::RecordReader;

/// Each shard whose header is left, with its segment of the stream.
pub(super) fn stream_shards(
    set: &OpenSet,
    reader: &RecordReader<'_>,
    end: Option<End>,
) -> Result<Vec<(Position, Item)>> {
    let Some(size) = end.map(|end| end.totals.data_len) else {
        let message = "the end of the set cannot be read, so the length of its stream is unknown";
        return Err(set.inventory.explain_loss(Error::new(ErrorKind::DataLost, message)));
    };
    let name = &set.inventory.layout.params.name;
    let mut records = RecordIter::new(reader.inventory(), Position::default());
    let mut shards = Vec::new();
    while let Some(step) = records.next()? {
        set.control.check()?;
        if let Step::Record(slot) = step
            && slot.kind == RecordKind::Stream
        {
            let number = slot.position.number;
            let len =
                size.saturating_sub(number.saturating_mul(SHARD_LEN as u64)).min(SHARD_LEN as u64);
            let item = Item::of_stream_shard(name, number, len as usize, Some(size))?;
            shards.extend(item.map(|item| (slot.position, item)));
        }
    }
    Ok(shards)
}
