//! The hidden files that a killed run leaves, and that no reader uses.

use std::ffi::OsString;

use tercet_format::names::set_of_file;
use tercet_platform::path::to_bytes;
use tercet_store::Listed;

use crate::discover::search::Search;
use crate::temporary::{FinishedPacks, Temporary, before_keeping, stem_of_lock};

/// A hidden temporary file of a run that was killed, or is still at work.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leftover {
    /// The place that it is in.
    pub place: OsString,
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
}

impl Search {
    /// Each with the index of its place. A pack that finished writing in any place has none: its
    /// temporary files may be all that restores its set.
    pub fn leftover_files(&self) -> impl Iterator<Item = &(usize, Listed)> {
        let finished = FinishedPacks::among(
            self.all_files().filter_map(|it| Temporary::parse(&it.listed.name)),
        );
        self.unread_temporaries.iter().filter(move |(place, file)| {
            self.places[*place].origin.is_source()
                && !Temporary::parse(&file.name).is_some_and(|it| finished.wrote(&it))
        })
    }

    pub fn leftovers(&self) -> Vec<Leftover> {
        let describe = |(place, file): &(usize, Listed)| Leftover {
            place: self.places[*place].place.address().to_os_string(),
            path: self.places[*place].place.address().child_display(&file.name),
            len: file.len,
        };
        self.leftover_files().map(describe).collect()
    }
}

/// What the names of a set's files start with, if this is one, under whichever passing name.
pub(crate) fn stem_of(file: &Listed) -> Option<Vec<u8>> {
    if let Some(temporary) = Temporary::parse(&file.name) {
        return temporary.stem().map(Vec::from);
    }
    let name = before_keeping(&file.name);
    set_of_file(&name).or_else(|| stem_of_lock(to_bytes(&name))).map(Vec::from)
}
