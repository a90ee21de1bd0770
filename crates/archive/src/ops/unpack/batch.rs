//! Entries on their way out of a set, with the bytes that belong to them.

use std::ops::Range;

use tercet_format::limits::{MAX_FILE_LEN, SHARD_LEN};
use tercet_format::{Content, Entry, EntryKind, Extent, ReadStatus, Table};

use crate::entry::stream_entry;
use crate::error::{Error, Result};
use crate::runtime::pool::Pooled;

/// The size of a stream whose end has not been seen.
pub(super) const UNKNOWN_SIZE: u64 = MAX_FILE_LEN;

#[derive(Clone)]
pub(super) struct Item {
    pub entry: Entry,
    /// Where its data starts in its shard.
    pub data_offset: usize,
}

impl Item {
    pub fn all_of(table: Table) -> impl Iterator<Item = Self> {
        table.entries.into_iter().scan(0, |offset, entry| {
            let data_offset = *offset;
            *offset += entry.data_len() as usize;
            Some(Self { entry, data_offset })
        })
    }
}

pub(super) struct Batch<'a> {
    pub items: Vec<Item>,
    /// The shard, unless it is lost or no item has data.
    pub plain: Option<Pooled<'a, Vec<u8>>>,
}

impl<'a> Batch<'a> {
    /// A stream goes the way of a file with the set's name.
    pub fn of_stream(
        name: &[u8],
        number: u64,
        size: Option<u64>,
        plain: Pooled<'a, Vec<u8>>,
    ) -> Result<Self> {
        let start = number.saturating_mul(SHARD_LEN as u64);
        let end = start.saturating_add(plain.len() as u64);
        let size_is_known = size.is_some();
        let size = size.unwrap_or(if plain.len() < SHARD_LEN { end } else { UNKNOWN_SIZE });
        let fits = if plain.len() < SHARD_LEN { end == size } else { end <= size };
        if !fits || plain.len() > SHARD_LEN || size > UNKNOWN_SIZE {
            return Err(Error::invalid("a shard does not fit its stream"));
        }
        // Where the size is known, the empty shard after full ones has nothing left to tell.
        if size_is_known && plain.is_empty() && number > 0 {
            return Ok(Self { items: Vec::new(), plain: None });
        }
        Ok(Self { items: vec![stream_item(name, size, start..end)], plain: Some(plain) })
    }

    /// A stream's first shard, without its bytes.
    pub fn of_lost_stream_start(name: &[u8], size: Option<u64>) -> Self {
        let size = size.unwrap_or(UNKNOWN_SIZE).min(UNKNOWN_SIZE);
        Self { items: vec![stream_item(name, size, 0..size.min(SHARD_LEN as u64))], plain: None }
    }

    /// The bytes of an item's extents, end to end, or `None` if they are lost.
    pub fn data(&self, item: &Item) -> Option<&[u8]> {
        let is_unreadable =
            item.entry.content().is_some_and(|c| c.status == ReadStatus::Unreadable);
        match item.entry.data_len() as usize {
            _ if is_unreadable => None,
            0 => Some(&[]),
            len => self.plain.as_ref()?.get(item.data_offset..item.data_offset + len),
        }
    }
}

/// The offset in the file and the bytes of each extent.
pub(super) fn extents<'d>(
    content: &Content,
    mut data: &'d [u8],
) -> impl Iterator<Item = (u64, &'d [u8])> {
    content
        .extents
        .iter()
        .map_while(move |extent| Some((extent.offset, data.split_off(..extent.len as usize)?)))
}

fn stream_item(name: &[u8], size: u64, Range { start, end }: Range<u64>) -> Item {
    let extent = (start < end).then_some(Extent { offset: start, len: (end - start) as u32 });
    let (status, extents) = (ReadStatus::Steady, extent.into_iter().collect());
    let kind = EntryKind::File(Content { size, start, end, status, extents });
    Item { entry: Entry { kind, ..stream_entry(name) }, data_offset: 0 }
}
