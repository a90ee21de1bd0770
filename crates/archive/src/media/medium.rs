//! What one inserted medium holds of a set.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use crate::discover::search::Search;
use crate::discover::select_set::{Selection, select_set};
use crate::discover::source_file::SourceFile;
use crate::error::Result;
use crate::media::coverage::Coverage;
use crate::media::drive::MediumContents;
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;

/// Opens the set in exactly these sources. Opening gives no warnings, as the same sources are
/// opened again after every medium.
pub(crate) fn open_quietly(
    sources: &[OsString],
    selection: &Selection,
    control: &Control,
) -> Result<OpenSet> {
    let sources: Vec<&OsStr> = sources.iter().map(OsString::as_os_str).collect();
    let search = Search::of_sources(&sources, &control.silent())?;
    OpenSet::of_selected(select_set(search, selection)?, control)
}

/// All the files that belong to the set, by the index of their place.
pub(crate) fn files_by_place(inventory: &Inventory) -> BTreeMap<usize, Vec<&Arc<SourceFile>>> {
    let search = &inventory.search;
    let of_this_set = search.recovery_files.iter().filter(|source| {
        source.header.as_ref().is_ok_and(|header| header.volume.set == inventory.layout.id)
    });
    let files = (inventory.volumes().map(|volume| &volume.file))
        .chain(of_this_set.map(|source| &source.file))
        .chain(inventory.manifests.iter().map(|found| &found.file))
        .chain(inventory.unrecognised_files().map(|found| found.file))
        .chain(inventory.texts());
    let mut places: BTreeMap<usize, Vec<&Arc<SourceFile>>> = BTreeMap::new();
    let mut distinct = BTreeSet::new();
    for file in files.filter(|file| distinct.insert(Arc::as_ptr(file))) {
        places.entry(file.place_index).or_default().push(file);
    }
    places.retain(|place, _| inventory.pieces_in_place.contains_key(place));
    places
}

/// The label of a medium, after the first volume on it.
pub(crate) fn contents_of(inventory: &Inventory) -> Option<MediumContents> {
    let volume = inventory.volumes().next()?;
    let is_whole = Coverage::of(inventory).pieces[volume.piece].is_whole();
    Some(MediumContents::of(&inventory.layout, volume.piece, (!is_whole).then(|| volume.number())))
}
