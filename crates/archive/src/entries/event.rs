//! The events of the stream, and the one place where the segments of a file are joined.

use std::ops::Range;
use std::sync::Arc;

use tercet_format::limits::{MAX_FILE_LEN, SHARD_LEN};
use tercet_format::{Content, Entry, EntryKind, Extent, Position, ReadStatus, Table};

use crate::diagnostics::error::{Error, Result};
use crate::entry::{extents, is_index, stream_entry};
use crate::runtime::workers::Pooled;
use crate::series::view::Shown;

/// Each entry gives `Begin`, one `Data` for each of its segments, and `End`.
pub(crate) enum Event<'a, T = ()> {
    Begin(&'a Entry),
    Data(Segment<'a, T>),
    /// The next bytes of the file are not to be had.
    Lost,
    End(Joined),
    /// Records are lost here, and entries may be missing. Only [`Entries::verify`] tells of this.
    ///
    /// [`Entries::verify`]: crate::entries::Entries::verify
    Gap,
}

pub(crate) type Visitor<'v, T> = dyn FnMut(Event<'_, T>) -> Result<()> + 'v;

/// One segment of a file, or all of any other entry.
pub(crate) struct Segment<'a, T> {
    pub item: &'a Item,
    /// Where its data is, if it has any and was located, or all of a set is read.
    pub shard: Option<Position>,
    /// Its extents, end to end. `None` if they are lost, were not read, or went to a worker.
    pub bytes: Option<&'a [u8]>,
    /// What a worker made of it.
    pub work: Option<T>,
    /// A file that shrank while it was packed has segments beyond its end, which do not count.
    pub is_past_end: bool,
}

impl<T> Segment<'_, T> {
    /// The offset in the file and the bytes of each extent that counts.
    pub fn extents(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let data = self.item.entry.content().zip(self.bytes).filter(|_| !self.is_past_end);
        data.into_iter().flat_map(|(content, bytes)| extents(content, bytes))
    }
}

/// All segments of one entry, added up.
pub(crate) struct Joined {
    /// The first of them.
    pub entry: Entry,
    /// The least size that any gives. 0 for all but regular files.
    pub size: u64,
    /// The bytes of data that are to be had, without holes.
    pub data_len: u64,
    /// Whether the file changed while it was packed.
    pub has_changed: bool,
    /// Whether a part of it could not be read when it was packed.
    pub was_unreadable: bool,
    /// Whether it is of a series.
    pub is_indexed: bool,
    /// The bytes that are not to be had. An empty file that is lost has one empty range.
    pub missing: Vec<Range<u64>>,
}

impl Joined {
    pub fn of(entry: Entry) -> Self {
        let size = entry.content().map_or(0, final_size);
        Self {
            entry,
            size,
            data_len: 0,
            has_changed: false,
            was_unreadable: false,
            is_indexed: false,
            missing: Vec::new(),
        }
    }

    pub fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }

    /// Why bytes are missing, as the end of a sentence about the file.
    pub fn cause_of_loss(&self) -> &'static str {
        if self.was_unreadable {
            "it could not be read when it was packed"
        } else if self.is_indexed {
            "its set is not in the sources, or does not have it intact"
        } else {
            "the pieces that were read do not have enough intact data"
        }
    }
}

/// The entries of one shard, on their way to the visitor.
pub(crate) struct Delivery<'a, T> {
    pub items: Vec<Item>,
    /// The shard, unless it is lost, was not read, or went to a worker.
    pub plaintext: Option<Pooled<'a, Vec<u8>>>,
    pub shard: Option<Position>,
    /// Whether the shard's data is to be had.
    pub has_data: bool,
    /// What a worker made of each item.
    pub work: Option<Vec<T>>,
}

/// Turns deliveries into events.
pub(crate) struct Joiner<'a, 'v, T> {
    pub visit: &'a mut Visitor<'v, T>,
    /// The entry that further segments may follow for, and where its last segment ended.
    current: Option<(Joined, u64)>,
}

impl<'a, 'v, T> Joiner<'a, 'v, T> {
    pub fn new(visit: &'a mut Visitor<'v, T>) -> Self {
        Self { visit, current: None }
    }

    pub fn add(&mut self, delivery: Delivery<'_, T>) -> Result<()> {
        let Delivery { items, plaintext, shard, has_data, work } = delivery;
        let mut work = work.into_iter().flatten();
        for item in items {
            if self.current.as_ref().is_some_and(|(file, _)| file.entry.path != item.entry.path) {
                self.finish()?;
            }
            if self.current.is_none() {
                (self.visit)(Event::Begin(&item.entry))?;
            }
            let (content, is_first) = (item.entry.content(), self.current.is_none());
            // The entry is filled in once the visitor has seen the item, which spares a copy.
            let empty =
                || Joined { size: content.map_or(0, final_size), ..Joined::of(stream_entry(b"")) };
            let (mut file, end) = self.current.take().unwrap_or_else(|| (empty(), 0));
            let is_past_end = content.is_some_and(|content| content.start > file.size);
            if let Some(content) = content {
                file.is_indexed = item.shown.is_some();
                file.size = file.size.min(final_size(content));
                file.has_changed |=
                    matches!(content.status, ReadStatus::Changed | ReadStatus::Shrank(_));
                file.was_unreadable |= content.status == ReadStatus::Unreadable;
                if end < content.start {
                    self.lose(&mut file, end..content.start)?;
                }
                match item.entry.data_len() {
                    len if content.status != ReadStatus::Unreadable
                        && !item.is_lost
                        && (has_data || len == 0) =>
                    {
                        file.data_len += len
                    }
                    _ => self.lose(&mut file, content.start..content.end)?,
                }
            }
            let bytes = plaintext.as_deref().map(Vec::as_slice);
            let (bytes, work) = (item.data(bytes), work.next());
            (self.visit)(Event::Data(Segment { item: &item, shard, bytes, work, is_past_end }))?;
            let (end, is_last) = content.map_or((0, true), |it| (it.end, it.is_last()));
            if is_first {
                file.entry = item.entry;
            }
            self.current = Some((file, end));
            if is_last {
                self.finish()?;
            }
        }
        Ok(())
    }

    /// Ends the current entry, whether or not its last segment has come.
    pub fn finish(&mut self) -> Result<()> {
        let Some((mut file, end)) = self.current.take() else { return Ok(()) };
        if end < file.size {
            self.lose(&mut file, end..u64::MAX)?;
        }
        if file.size == UNKNOWN_SIZE {
            file.size = end;
        }
        (self.visit)(Event::End(file))
    }

    fn lose(&mut self, file: &mut Joined, range: Range<u64>) -> Result<()> {
        let range = range.start..range.end.min(file.size);
        match file.missing.last_mut() {
            _ if range.is_empty() && range.start > 0 => return Ok(()),
            Some(last) if last.end >= range.start => last.end = last.end.max(range.end),
            _ => file.missing.push(range),
        }
        (self.visit)(Event::Lost)
    }
}

/// The size of the file as far as this segment tells.
pub(crate) fn final_size(content: &Content) -> u64 {
    match content.status {
        ReadStatus::Shrank(size) => size,
        _ => content.size,
    }
}

/// The size of a stream whose end has not been seen.
pub(crate) const UNKNOWN_SIZE: u64 = MAX_FILE_LEN;

#[derive(Clone)]
pub(crate) struct Item {
    pub entry: Entry,
    /// Where its data starts in its shard.
    pub data_offset: usize,
    /// False for a folder that comes only because something in it is selected.
    pub is_selected: bool,
    /// Whether its bytes are not to be had, whatever its shard has.
    pub is_lost: bool,
    /// What the index says of it, in a series.
    pub shown: Option<Arc<Shown>>,
}

impl Item {
    pub fn new(entry: Entry, data_offset: usize) -> Self {
        Self { entry, data_offset, is_selected: true, is_lost: false, shown: None }
    }

    /// The number of the set that holds its content, in a series. Otherwise 0.
    pub fn set_number(&self) -> u32 {
        self.shown.as_ref().and_then(|it| it.version.holder()).map_or(0, |(set, _)| set)
    }

    /// Without the index of a series, which has its shards to itself.
    pub fn all_of(table: Table) -> impl Iterator<Item = Self> {
        let is_hidden = matches!(&table.entries[..], [only] if is_index(only));
        table.entries.into_iter().filter(move |_| !is_hidden).scan(0, |offset, entry| {
            let data_offset = *offset;
            *offset += entry.data_len() as usize;
            Some(Self::new(entry, data_offset))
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

    /// A whole stream, with no word of where its data is.
    pub fn of_whole_stream(name: &[u8], size: u64) -> Self {
        let mut item = Self::of_stream(name, size, 0..0);
        if let EntryKind::File(content) = &mut item.entry.kind {
            content.end = size;
        }
        item
    }

    fn of_stream(name: &[u8], size: u64, Range { start, end }: Range<u64>) -> Self {
        let extent = (start < end).then_some(Extent { offset: start, len: (end - start) as u32 });
        let extents = extent.into_iter().collect();
        let kind =
            EntryKind::File(Content { size, start, end, status: ReadStatus::Steady, extents });
        Self::new(Entry { kind, ..stream_entry(name) }, 0)
    }

    /// The bytes of its extents, end to end. `None` if they were unreadable when packed, or if its
    /// shard's `plaintext` is lost.
    pub fn data<'d>(&self, plaintext: Option<&'d [u8]>) -> Option<&'d [u8]> {
        if self.is_lost
            || self.entry.content().is_some_and(|it| it.status == ReadStatus::Unreadable)
        {
            return None;
        }
        match self.entry.data_len() as usize {
            0 => Some(&[]),
            len => plaintext?.get(self.data_offset..self.data_offset + len),
        }
    }
}

/// The bytes in the shard `number` of a stream of `size` bytes.
pub(crate) fn stream_shard_len(size: u64, number: u64) -> u64 {
    size.saturating_sub(number.saturating_mul(SHARD_LEN as u64)).min(SHARD_LEN as u64)
}
