//! Whether one volume is intact, judged with no other piece.

use std::ffi::OsStr;
use std::sync::Arc;

use tercet_store::Place;

use crate::discover::search::Search;
use crate::discover::volume::Volume;
use crate::error::Result;
use crate::read::checksums::first_damage;
use crate::read::inventory::Inventory;
use crate::runtime::control::Control;

/// Whether the file is intact as it is stored, so that it needs no correction either.
pub(crate) fn is_intact(inventory: &Inventory, volume: &Volume, control: &Control) -> Result<bool> {
    if let Some(corrector) = volume.file.corrector()
        && let Some(matches) = corrector.matches_stored(&*volume.file, control)?
    {
        return Ok(matches && volume.framing_fault(inventory.macs()).is_none());
    }
    Ok(reads_intact(inventory, volume, control)?
        && volume.file.sector_damage().is_none()
        && volume.file.failure().is_none())
}

/// Whether reading the file gives an intact volume, with the help of its recovery data if need be.
pub(crate) fn reads_intact(
    inventory: &Inventory,
    volume: &Volume,
    control: &Control,
) -> Result<bool> {
    Ok(volume.framing_fault(inventory.macs()).is_none()
        && volume.has_same_marks_now()?
        && first_damage(inventory, volume, control)?.is_none())
}

/// Reads a newly written file from its medium, and tells whether it is an intact volume of the set.
pub(crate) fn is_intact_on_medium(
    inventory: &Inventory,
    place: &Arc<dyn Place>,
    name: &OsStr,
    control: &Control,
) -> Result<bool> {
    let control = control.silent();
    match &Search::of_files([(place, name)].into_iter(), &control)?.volumes[..] {
        [volume] if volume.id == inventory.layout.id => is_intact(inventory, volume, &control),
        _ => Ok(false),
    }
}
