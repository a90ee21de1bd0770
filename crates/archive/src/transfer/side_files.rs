//! A place that receives volumes: what it holds already, and its manifest and note.

use std::ffi::OsStr;

use tercet_format::SetId;
use tercet_store::{Address, Listed};

use crate::discover::piece::is_complete;
use crate::discover::search::Search;
use crate::discover::select_set::take_set;
use crate::discover::source_file::SourceFile;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{MANIFEST, NOTE, TempKind, Temporary, file_name};
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::read::recovery_check::note_in_place;
use crate::recovery::note::{MAX_NOTE_LEN, with_percent};
use crate::runtime::control::Control;
use crate::text::show;
use crate::transfer::volume_copy::publish;
use crate::write::locked_place::LockedPlace;
use crate::write::note::{Note, read_note};
use crate::write::staging::Staging;

/// What one place itself holds of the set `id`, if anything. Folders below it do not count.
pub(crate) fn open_place(
    address: &Address,
    id: SetId,
    control: &Control,
) -> Result<Option<OpenSet>> {
    let search = Search::of_sources(&[&address.to_os_string()], &control.silent())?;
    let has_volume = search.volumes.iter().any(|volume| volume.id == id);
    if !has_volume && !search.manifests.iter().any(|found| found.manifest.id == id) {
        return Ok(None);
    }
    OpenSet::of_selected(take_set(search, id)?, control).map(Some)
}

/// Removes what an interrupted repair or copy of this set has left.
pub(crate) fn remove_temporary_files(place: &LockedPlace, id: SetId) -> Result<()> {
    for file in place.place.list().stored()? {
        let temporary = Temporary::parse(&file.name);
        if temporary
            .is_some_and(|file| file.kind == TempKind::Repair && file.short_id == id.short())
        {
            place.place.remove(&file.name).stored()?;
        }
    }
    Ok(())
}

/// What becomes of a note of this set that the place has already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OldNote {
    Kept,
    /// For a place that now holds more than it did.
    Replaced,
}

/// Gives `place` the manifest of `inventory`, unless it has an intact one, and a note that says what
/// it holds. A file that is not this set's is never replaced. Returns whether it wrote the manifest.
pub(crate) fn write_side_files(
    inventory: &Inventory,
    place: &LockedPlace,
    percent: Option<u8>,
    old_note_is: OldNote,
    control: &Control,
) -> Result<bool> {
    let (id, set_name, macs) =
        (inventory.layout.id, &inventory.layout.params.name, inventory.macs());
    let Some(source) = inventory.manifests.iter().find(|found| found.is_intact(macs)) else {
        return Ok(false);
    };
    let Some(held) = open_place(place.place.address(), id, control)? else { return Ok(false) };
    let (listing, staging) = (place.place.list().stored()?, Staging::new(id, TempKind::Repair));
    let named = |suffix| {
        let name = file_name(set_name, suffix);
        (listing.iter().find(|file| file.name.eq_ignore_ascii_case(&name)), name)
    };
    let (old_note, name) = named(NOTE);
    if let Some(note) = note_in_place(&held.inventory, 0).filter(|_| old_note_is == OldNote::Kept) {
        percent.map_or(Ok(()), |percent| update_note(note, id, place, percent, control))?;
    } else if old_note
        .is_none_or(|file| read_note(&*place.place, file).is_some_and(|note| note.is_of(&id)))
    {
        let mut pieces = held.inventory.preferred.clone();
        pieces.sort_unstable();
        let note = Note {
            recovery: percent,
            only_volume: lone_volume(&held.inventory),
            ..Note::new(&source.manifest, &place.absolute, pieces)
        };
        staging.write(place, name, note.text().as_bytes())?;
    }
    let (old_manifest, name) = named(MANIFEST);
    let search = &held.inventory.search;
    let is_foreign = old_manifest.is_some_and(|file| {
        let of_others = search.manifests.iter().map(|found| &found.file);
        let newer = search.refused.iter().filter(|refused| refused.is_newer());
        of_others.chain(newer.map(|refused| &refused.file)).any(|other| other.listed == *file)
    });
    let is_due = !is_foreign && !held.inventory.manifests.iter().any(|found| found.is_intact(macs));
    if is_due {
        staging.write(place, name, &source.bytes)?;
    }
    drop(held);
    staging.read_back_other_files()?;
    publish(&staging, place, control)?;
    Ok(is_due)
}

/// The number of the place's only volume, if its piece has others.
fn lone_volume(held: &Inventory) -> Option<u32> {
    match held.pieces.iter().flat_map(|piece| &piece.volumes).collect::<Vec<_>>()[..] {
        [volume] if !is_complete([volume]) => Some(volume.number()),
        _ => None,
    }
}

/// Makes the place's note, if it has one, say how much recovery data the place has.
pub(crate) fn update_note(
    note: &SourceFile,
    id: SetId,
    place: &LockedPlace,
    percent: u8,
    control: &Control,
) -> Result<()> {
    let old = String::from_utf8_lossy(&note.read_vec(0, MAX_NOTE_LEN)?).into_owned();
    let (new, staging) = (with_percent(&old, Some(percent)), Staging::new(id, TempKind::Repair));
    if new == old || !old.contains(&id.to_string()) || note.len() > MAX_NOTE_LEN as u64 {
        return Ok(());
    }
    staging.write(place, note.listed.name.clone(), new.as_bytes())?;
    note.close();
    publish(&staging, place, control)
}

/// Case is ignored, as the file systems of most removable media ignore it.
pub(crate) fn check_name_is_free(
    place: &LockedPlace,
    listing: &[Listed],
    name: &OsStr,
) -> Result<()> {
    let Some(taken) = listing.iter().find(|file| file.name.eq_ignore_ascii_case(name)) else {
        return Ok(());
    };
    let path = place.place.address().child_display(&taken.name);
    let message = format!(
        "{} already exists, and is not this set's file of that name; move it away, or choose another place",
        show(&path)
    );
    Err(Error::new(ErrorKind::Exists, message).with_path(path))
}
