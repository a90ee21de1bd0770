//! Lists a set from its catalogue, without reading its shards.

use std::io;

use crate::entry::{Entry, EntryKind, stream_entry};
use crate::error::{Error, ErrorKind, Result};
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::open_set::OpenSet;

pub(crate) fn list(set: &OpenSet, mut visit: impl FnMut(&Entry) -> io::Result<()>) -> Result<()> {
    let mut visit =
        |entry: Entry| visit(&entry).map_err(|cause| Error::stream_io("write the list", cause));
    let reader = set.reader()?;
    let end = reader.end()?;
    let mut is_whole = true;
    if set.is_stream(end)? {
        let stream = stream_entry(&set.inventory.layout.params.name);
        let size = end.map_or(0, |end| end.totals.data_len);
        visit(Entry { kind: EntryKind::Stream, size, ..Entry::of(stream) })?;
        is_whole = end.is_some();
    } else {
        let (mut catalogue, mut current) = (Catalogue::new(&reader, end), None::<Entry>);
        while let Some(indexed) = catalogue.next()? {
            let Indexed::Shard(shard) = indexed else {
                is_whole = false;
                continue;
            };
            for stored in shard.table.entries {
                let status = stored.content().map(|content| content.status);
                let entry = Entry::of(stored);
                current.take_if(|current| current.path != entry.path).map_or(Ok(()), &mut visit)?;
                current.get_or_insert(entry).add_status(status);
            }
        }
        current.map_or(Ok(()), &mut visit)?;
    }
    reader.fetcher.report_damage(&set.control);
    let message = "the list is incomplete, as part of the set is beyond mending; name more \
                       pieces or copies as sources";
    is_whole.then_some(()).ok_or_else(|| Error::new(ErrorKind::DataLost, message))
}
