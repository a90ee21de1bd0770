//! Which volumes should have a recovery file, and whether theirs is intact.

use std::ffi::OsString;
use std::sync::Arc;

use tercet_format::Error as FormatError;

use crate::discover::recovery_files::RecoverySource;
use crate::discover::source_file::SourceFile;
use crate::discover::volume::Volume;
use crate::error::Result;
use crate::file_names::{NOTE, file_name, recovery_name};
use crate::read::inventory::Inventory;
use crate::recovery::note::{MAX_NOTE_LEN, percent_in_note};

/// A volume's recovery file, or the one that it should have.
pub(crate) struct RecoveryState<'a> {
    pub volume: &'a Volume,
    pub name: OsString,
    pub found: Option<&'a RecoverySource>,
    /// `None` if the volume has no recovery data, and is not expected to.
    pub percent: Option<u8>,
    pub problem: Option<String>,
}

impl RecoveryState<'_> {
    pub fn path(&self) -> String {
        self.volume.file.place.address().child_display(&self.name)
    }

    /// Whether a later release wrote the file, which must then be left as it is.
    pub fn is_newer(&self) -> bool {
        self.found.is_some_and(|found| matches!(found.header, Err(FormatError::Newer(_))))
    }
}

/// The state for every volume of the set. This reads all of each recovery file.
pub(crate) fn recovery_states<'a>(inventory: &'a Inventory) -> Result<Vec<RecoveryState<'a>>> {
    let mut percents = vec![None; inventory.search.places.len()];
    for place in inventory.pieces_in_place.keys() {
        percents[*place] = percent_in_place(inventory, *place)?;
    }
    let volumes = inventory.pieces.iter().flat_map(|piece| &piece.volumes);
    let state =
        |volume: &'a Volume| recovery_state(inventory, volume, percents[volume.file.place_index]);
    volumes.filter(|volume| !volume.is_embedded).map(state).collect()
}

/// `expected` is how much recovery data the volume should have. This reads all of its file.
pub(crate) fn recovery_state<'a>(
    inventory: &'a Inventory,
    volume: &'a Volume,
    expected: Option<u8>,
) -> Result<RecoveryState<'a>> {
    let (file, search) = (&volume.file, &inventory.search);
    if let (Some(corrector), Some(found)) = (file.corrector(), search.recovery_file_of(file)) {
        let damage = (!corrector.recovery.is_intact()?).then(|| "it is damaged".to_owned());
        return Ok(RecoveryState {
            volume,
            name: found.file.listed.name.clone(),
            found: Some(found),
            percent: Some(corrector.recovery.percent),
            problem: found.file.failure().map(ToString::to_string).or(damage),
        });
    }
    let name = recovery_name(&file.listed.name);
    let named = search.file(file.place_index, &name);
    let is_named = |source: &&RecoverySource| named.is_some_and(|it| Arc::ptr_eq(it, &source.file));
    let found = named.and_then(|_| search.recovery_files.iter().find(is_named));
    let problem = match found {
        None => "it is missing".to_owned(),
        Some(RecoverySource { header: Ok(_), .. }) => "it was made for another volume".to_owned(),
        Some(RecoverySource { header: Err(cause), file, .. }) => {
            file.failure().map_or(cause.to_string(), ToString::to_string)
        }
    };
    Ok(RecoveryState { volume, name, found, percent: expected, problem: expected.map(|_| problem) })
}

pub(crate) fn note_in_place(inventory: &Inventory, place: usize) -> Option<&Arc<SourceFile>> {
    inventory.search.file(place, &file_name(&inventory.layout.params.name, NOTE))
}

/// How much recovery data a place should have, by its note or else by its recovery files.
pub(crate) fn percent_in_place(inventory: &Inventory, place: usize) -> Result<Option<u8>> {
    let id = inventory.layout.id;
    if let Some(note) = note_in_place(inventory, place)
        && let Some(percent) = percent_in_note(&note.read_vec(0, MAX_NOTE_LEN)?, id)
    {
        return Ok(Some(percent));
    }
    let sources = inventory.search.recovery_files.iter();
    let here = sources.filter(|source| source.file.place_index == place);
    let mut headers = here.filter_map(|source| source.header.as_ref().ok());
    Ok(headers.find(|header| header.volume.set == id).map(|header| header.percent))
}

/// The most that any place has, which is what a new place gets.
pub(crate) fn percent_in_set(inventory: &Inventory) -> Result<Option<u8>> {
    let mut places = 0..inventory.search.places.len();
    places.try_fold(None, |most, place| Ok(most.max(percent_in_place(inventory, place)?)))
}
