//! Copies one volume, corrected by its recovery data, and reads the copy back before it is named.

use std::ffi::OsStr;

use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::TempKind;
use crate::read::inventory::Inventory;
use crate::runtime::control::Control;
use crate::text::show;
use crate::transfer::bytes::{View, copy_bytes};
use crate::transfer::check_alone::{is_intact_on_medium, reads_intact};
use crate::write::locked_place::LockedPlace;
use crate::write::staging::Staging;

/// What to do with a copy that has damage which the recovery data did not correct.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfDamaged {
    Keep,
    Discard,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Copied {
    Intact,
    Damaged,
}

/// Writes `volume` to `place` as `name`, replacing any file of that name.
pub(crate) fn copy_volume(
    inventory: &Inventory,
    volume: &Volume,
    place: &LockedPlace,
    name: &OsStr,
    if_damaged: IfDamaged,
    control: &Control,
) -> Result<Copied> {
    let is_source_intact = || reads_intact(inventory, volume, &control.silent());
    // Without renaming, the copy replaces the old file before it can be read back.
    if if_damaged == IfDamaged::Discard && !place.medium.can_rename && !is_source_intact()? {
        return Ok(Copied::Damaged);
    }
    let staging = Staging::new(inventory.layout.id, TempKind::Repair);
    let output = staging.create_volume(place, name.to_owned())?;
    copy_bytes(&volume.file, View::Corrected, output, control)?;
    let copied = if is_intact_on_medium(inventory, &place.place, &staging.volumes()[0].1, control)?
    {
        Copied::Intact
    } else if is_source_intact()? {
        return Err(read_back_differs(place, name));
    } else {
        Copied::Damaged
    };
    if copied == Copied::Intact || if_damaged == IfDamaged::Keep {
        volume.file.close();
        publish(&staging, place, control)?;
    }
    Ok(copied)
}

/// Gives all staged files their names, durably.
pub(crate) fn publish(staging: &Staging, place: &LockedPlace, control: &Control) -> Result<()> {
    place.confirm_lock()?;
    control.check()?;
    staging.rename_volumes(|| ())?;
    staging.rename_the_rest()?;
    staging.keep();
    place.place.sync().stored()
}

pub(crate) fn read_back_differs(place: &LockedPlace, name: &OsStr) -> Error {
    let path = place.place.address().child_display(name);
    let advice = "The medium may be failing; use another";
    let message = format!("{} was read back and is not what was written. {advice}", show(&path));
    Error::new(ErrorKind::Io, message).with_path(path)
}
