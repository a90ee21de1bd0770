//! The entries of one shard, with their bytes.

use std::ops::Range;

use tercet_format::limits::{MAX_FILE_LEN, SHARD_LEN};
use tercet_format::{Content, Entry, EntryKind, Extent, ReadStatus, Table};

use crate::entry::stream_entry;
use crate::error::{Error, Result};
use crate::runtime::pool::Pooled;

/// The size of a stream whose end has not been seen.
pub(crate) const UNKNOWN_SIZE: u64 = MAX_FILE_LEN;

#[derive(Clone)]
pub(crate) struct Item {
    pub entry: Entry,
    /// Where its data starts in its shard.
    pub data_offset: usize,
    /// False for a folder that comes only because something in it is selected.
    pub is_selected: bool,
}

impl Item {
    pub fn all_of(table: Table) -> impl Iterator<Item = Self> {
        table.entries.into_iter().scan(0, |offset, entry| {
            let data_offset = *offset;
            *offset += entry.data_len() as usize;
            Some(Self { entry, data_offset, is_selected: true })
        })
    }

    /// A stream's shard, as a segment of a file with the set's name. `size` is the whole stream's,
    /// if that is known. The empty shard that ends a stream of known size gives `None`.
    pub fn of_stream_shard(
        name: &[u8],
        number: u64,
        len: usize,
        size: Option<u64>,
    ) -> Result<Option<Self>> {
        let start = number.saturating_mul(SHARD_LEN as u64);
        let end = start.saturating_add(len as u64);
        let is_last = len < SHARD_LEN;
        let stream_len = size.unwrap_or(if is_last { end } else { UNKNOWN_SIZE });
        let fits = if is_last { end == stream_len } else { end <= stream_len };
        if !fits || len > SHARD_LEN || stream_len > UNKNOWN_SIZE {
            return Err(Error::invalid("a shard does not fit its stream"));
        }
        let adds_nothing = size.is_some() && len == 0 && number > 0;
        Ok((!adds_nothing).then(|| Self::of_stream(name, stream_len, start..end)))
    }

    /// A stream's first segment, for when its shard is not read.
    pub fn of_stream_start(name: &[u8], size: Option<u64>) -> Self {
        let size = size.unwrap_or(UNKNOWN_SIZE).min(UNKNOWN_SIZE);
        Self::of_stream(name, size, 0..size.min(SHARD_LEN as u64))
    }

    fn of_stream(name: &[u8], size: u64, Range { start, end }: Range<u64>) -> Self {
        let extent = (start < end).then_some(Extent { offset: start, len: (end - start) as u32 });
        let extents = extent.into_iter().collect();
        let kind =
            EntryKind::File(Content { size, start, end, status: ReadStatus::Steady, extents });
        Self { entry: Entry { kind, ..stream_entry(name) }, data_offset: 0, is_selected: true }
    }

    /// The bytes of its extents, end to end. `None` if they were unreadable when packed, or if its
    /// shard's `plaintext` is lost.
    pub fn data<'d>(&self, plaintext: Option<&'d [u8]>) -> Option<&'d [u8]> {
        if self.entry.content().is_some_and(|content| content.status == ReadStatus::Unreadable) {
            return None;
        }
        match self.entry.data_len() as usize {
            0 => Some(&[]),
            len => plaintext?.get(self.data_offset..self.data_offset + len),
        }
    }
}

pub(crate) struct Batch<'a> {
    pub items: Vec<Item>,
    /// The shard, unless it is lost or no item has data.
    pub plaintext: Option<Pooled<'a, Vec<u8>>>,
}

impl Batch<'_> {
    /// See [`Item::data`].
    pub fn data(&self, item: &Item) -> Option<&[u8]> {
        item.data(self.plaintext.as_deref().map(Vec::as_slice))
    }
}

/// The offset in the file and the bytes of each extent.
pub(crate) fn extents<'d>(
    content: &Content,
    mut data: &'d [u8],
) -> impl Iterator<Item = (u64, &'d [u8])> {
    content
        .extents
        .iter()
        .map_while(move |extent| Some((extent.offset, data.split_off(..extent.len as usize)?)))
}
