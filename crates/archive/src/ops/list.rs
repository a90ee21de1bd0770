//! Lists a set from its catalogue, without reading its shards.

use std::io;

use tercet_format::End;

use crate::entry::{Entry, EntryKind, stream_entry};
use crate::error::{Error, ErrorKind, Result};
use crate::extract::filter::PathFilter;
use crate::left_out::LeftOut;
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::open_set::OpenSet;

/// What to list. The default is everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ListOptions {
    /// Globs for what to list, as in [`UnpackOptions::only`](crate::UnpackOptions::only).
    pub only: Vec<String>,
}

/// Whether all names could be read.
#[derive(PartialEq, Eq)]
enum Listing {
    Complete,
    Incomplete,
}

pub(crate) fn list(
    set: &OpenSet,
    options: &ListOptions,
    mut visit: impl FnMut(&Entry) -> io::Result<()>,
) -> Result<()> {
    let visit =
        |entry: Entry| visit(&entry).map_err(|cause| Error::stream_io("write the list", cause));
    let filter = PathFilter::new(&options.only, &[])?;
    let reader = set.reader()?;
    let end = reader.end()?;
    let mut left_out = LeftOut::default();
    let listing = if set.is_stream(end)? {
        list_stream(set, end, &filter, visit)?
    } else {
        list_files(Catalogue::new(&reader, end), &filter, &mut left_out, visit)?
    };
    reader.fetcher.report_damage(&set.control);
    left_out.warn(&set.control);
    if listing == Listing::Incomplete {
        let message = "the list is incomplete, because part of the set cannot be read";
        return Err(set.inventory.explain_loss(Error::new(ErrorKind::DataLost, message)));
    }
    filter.unmatched().map_or(Ok(()), Err)
}

fn list_stream(
    set: &OpenSet,
    end: Option<End>,
    filter: &PathFilter,
    visit: impl FnOnce(Entry) -> Result<()>,
) -> Result<Listing> {
    let stream = stream_entry(&set.inventory.layout.params.name);
    if filter.matcher().selects(&stream) {
        let size = end.map_or(0, |end| end.totals.data_len);
        visit(Entry { kind: EntryKind::Stream, size, ..Entry::of(stream) })?;
    }
    Ok(if end.is_some() { Listing::Complete } else { Listing::Incomplete })
}

fn list_files(
    mut catalogue: Catalogue<'_>,
    filter: &PathFilter,
    left_out: &mut LeftOut,
    mut visit: impl FnMut(Entry) -> Result<()>,
) -> Result<Listing> {
    let mut listing = Listing::Complete;
    let mut matcher = filter.matcher();
    // An entry is held back until its last segment has been seen.
    let mut current: Option<Entry> = None;
    while let Some(indexed) = catalogue.next()? {
        let Indexed::Shard(shard) = indexed else {
            listing = Listing::Incomplete;
            continue;
        };
        for stored in shard.table.entries {
            left_out.add_from(&stored);
            if !matcher.selects(&stored) {
                continue;
            }
            let status = stored.content().map(|content| content.status);
            let entry = Entry::of(stored);
            let is_other = |current: &mut Entry| current.path.as_os_str() != entry.path.as_os_str();
            current.take_if(is_other).map_or(Ok(()), &mut visit)?;
            current.get_or_insert(entry).add_status(status);
        }
    }
    current.map_or(Ok(()), &mut visit)?;
    Ok(listing)
}
