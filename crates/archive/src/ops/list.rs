//! Lists a set from its catalogue, without reading its shards.

use std::io;

use crate::diagnostics::error::{Error, Result};
use crate::entries::Entries;
use crate::entries::event::{Event, Joined};
use crate::entries::filter::PathFilter;
use crate::entry::{Entry, EntryKind};
use crate::records::set::Set;

/// What to list. The default is everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ListOptions {
    /// Globs for what to list, as in [`UnpackOptions::only`](crate::UnpackOptions::only).
    pub only: Vec<String>,
}

impl Set {
    /// Calls `visit` for every entry, each folder before its contents.
    ///
    /// # Errors
    ///
    /// `visit` fails, the set cannot be opened, or some names are lost. All the others have then
    /// been visited.
    pub fn list(&self, visit: impl FnMut(&Entry) -> io::Result<()>) -> Result<()> {
        self.list_with(&ListOptions::default(), visit)
    }

    /// Like [`list`](Self::list), for the entries that `options` selects.
    ///
    /// # Errors
    ///
    /// As for [`list`](Self::list), or a pattern matches nothing.
    pub fn list_with(
        &self,
        options: &ListOptions,
        visit: impl FnMut(&Entry) -> io::Result<()>,
    ) -> Result<()> {
        list(self, options, visit)
    }
}

fn list(
    set: &Set,
    options: &ListOptions,
    mut visit: impl FnMut(&Entry) -> io::Result<()>,
) -> Result<()> {
    // The stream's own selection would add the folders above what is selected.
    let (filter, entries) = (PathFilter::new(&options.only, &[])?, Entries::all(set)?);
    let mut matcher = filter.matcher();
    entries.list(&mut |event| match event {
        Event::End(file) if matcher.selects(&file.entry) => {
            let Joined { entry, size, has_changed: changed, was_unreadable: incomplete, .. } = file;
            let kind =
                if entries.is_stream { EntryKind::Stream } else { EntryKind::of(&entry.kind) };
            visit(&Entry { kind, size, changed, incomplete, ..Entry::of(entry) })
                .map_err(|cause| Error::stream_io("write the list", cause))
        }
        _ => Ok(()),
    })?;
    entries.warn_of_damage();
    entries.warn_of_left_out();
    if entries.has_lost_names() {
        return Err(entries.loss("the list is incomplete, because part of the set cannot be read"));
    }
    filter.unmatched().map_or(Ok(()), Err)
}
