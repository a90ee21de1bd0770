//! The last step of a repair: brings each place's recovery files up to date with its volumes.

use tercet_store::Address;

use crate::discover::search::Origin;
use crate::error::{Error, ErrorKind, Result};
use crate::media::medium::volumes_of;
use crate::ops::repair::options::RepairOptions;
use crate::ops::repair::report::WrittenFile;
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::read::recovery_check::{
    note_in_place, percent_in_place, percent_in_set, recovery_state,
};
use crate::recovery::note::{MAX_NOTE_LEN, percent_in_note};
use crate::recovery::size::{recovery_len, volume_size_within};
use crate::runtime::control::Stage;
use crate::text::show;
use crate::transfer::recovery_update::{percent_to_write, write_recovery_file};
use crate::transfer::side_files::{open_place, remove_temporary_files, update_note};
use crate::write::locked_place::LockedPlace;

/// Room for the note, and for places that a repair adds to the manifest.
const SIDE_FILES_MARGIN: u64 = 8 << 10;

/// The wanted volume size, less the room for recovery data, the manifest and the note.
pub(super) fn volume_size(inventory: &Inventory, options: &RepairOptions) -> Result<Option<u64>> {
    let percent = options.recovery.or(percent_in_set(inventory)?);
    let (Some(room), Some(percent)) = (options.volume_size, percent) else {
        return Ok(options.volume_size);
    };
    let manifest_len = inventory.manifests.iter().map(|found| found.file.len()).max().unwrap_or(0);
    volume_size_within(room, manifest_len + SIDE_FILES_MARGIN, percent).map(Some)
}

/// Writes the recovery files that are lost, damaged or newly wanted, in the places of the sources
/// and in `outputs`. A place that fails adds to `problems`, and does not hold up the others.
pub(super) fn update_recovery(
    set: &OpenSet,
    outputs: &[Address],
    options: &RepairOptions,
    written: &mut Vec<WrittenFile>,
    problems: &mut Vec<Error>,
) -> Result<()> {
    let inventory = &set.inventory;
    let Some(of_set) = options.recovery.or(percent_in_set(inventory)?) else { return Ok(()) };
    let mut places: Vec<(&Address, Option<u8>)> = Vec::new();
    for (index, searched) in inventory.search.places.iter().enumerate() {
        if searched.origin != Origin::Manifest {
            // A place that had no piece has been given a rebuilt one, if anything.
            let is_new = !inventory.pieces_in_place.contains_key(&index);
            let percent = if is_new { Some(of_set) } else { percent_in_place(inventory, index)? };
            places.push((searched.place.address(), percent));
        }
    }
    let created =
        outputs.iter().filter(|output| inventory.search.index_of(&output.absolute()).is_none());
    places.extend(created.map(|output| (output, Some(of_set))));
    for (address, percent) in places {
        match update_place(set, address, percent, options, written) {
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            outcome => problems.extend(outcome.unwrap_or_else(|error| vec![error])),
        }
    }
    Ok(())
}

/// `expected` is the percentage that the place had. Returns what could not be written.
fn update_place(
    set: &OpenSet,
    address: &Address,
    expected: Option<u8>,
    options: &RepairOptions,
    written: &mut Vec<WrittenFile>,
) -> Result<Vec<Error>> {
    let (id, control) = (set.inventory.layout.id, &set.control);
    let Some(percent) = options.recovery.or(expected) else { return Ok(Vec::new()) };
    let Some(here) = open_place(address, id, control)? else { return Ok(Vec::new()) };
    let (inventory, named) = (&here.inventory, options.named_pieces(&here.inventory.layout)?);
    inventory.search.bypass_cache();
    let (mut due, mut problems) = (Vec::new(), Vec::new());
    for volume in volumes_of(inventory).filter(|volume| !volume.is_embedded) {
        if named.is_empty() || named.contains(&volume.piece) {
            let state = recovery_state(inventory, volume, expected)?;
            if let Some(problem) = state.problem.as_ref().filter(|_| state.is_newer()) {
                let message = format!("{} is left as it is: {problem}", show(state.path()));
                problems.push(Error::new(ErrorKind::Incomplete, message).with_path(state.path()));
            }
            due.extend(percent_to_write(&state, options.recovery).map(|percent| (state, percent)));
        }
    }
    let note = note_in_place(inventory, 0);
    let text = note.map(|note| note.read_vec(0, MAX_NOTE_LEN)).transpose()?;
    let noted = text.and_then(|text| percent_in_note(&text, id));
    let is_note_due = note.is_some() && noted != Some(percent) && named.is_empty();
    let is_writing = !options.dry_run && (!due.is_empty() || is_note_due);
    let lock =
        || LockedPlace::take(control.connect(address, false)?, &inventory.layout.params.name);
    let place = is_writing.then(lock).transpose()?;
    if let Some(place) = &place {
        remove_temporary_files(place, id)?;
        control.observe(|observer| observer.begin(Stage::Repairing));
        let total = due.iter().map(|(state, _)| state.volume.file.len()).sum();
        control.observe(|observer| observer.total(total));
    }

    for (state, percent) in &due {
        let file = &state.volume.file;
        if let Some(place) = &place
            && !write_recovery_file(inventory, state, *percent, place, control)?
        {
            let message = format!("{} is damaged, so it gets no recovery file", file.shown());
            problems.push(Error::new(ErrorKind::Incomplete, message).with_path(file.path()));
        } else {
            let (len, replaces) = (recovery_len(file.len(), *percent)?, state.found.is_some());
            written.push(WrittenFile { path: state.path(), len, replaces });
        }
    }
    if let (Some(place), Some(note)) = (&place, note)
        && is_note_due
        && problems.is_empty()
    {
        update_note(note, id, place, percent, control)?;
    }
    Ok(problems)
}
