//! Writes the recovery file of a volume that exists.

use tercet_format::recovery::VolumeId;

use crate::error::{Error, ErrorKind, Result};
use crate::file_names::TempKind;
use crate::read::inventory::Inventory;
use crate::read::recovery_check::RecoveryState;
use crate::recovery::writer::RecoveryWriter;
use crate::runtime::control::Control;
use crate::text::show;
use crate::transfer::bytes::{View, copy_bytes};
use crate::transfer::check_alone::reads_intact;
use crate::transfer::volume_copy::publish;
use crate::write::locked_place::LockedPlace;
use crate::write::staging::Staging;

/// The percentage to write a volume's recovery file with, or `None` if it needs no new one.
pub(crate) fn percent_to_write(state: &RecoveryState<'_>, wanted: Option<u8>) -> Option<u8> {
    let percent = wanted.or(state.percent)?;
    let is_due = state.problem.is_some() || state.percent != Some(percent);
    (is_due && !state.is_newer()).then_some(percent)
}

/// Writes the file in `place`, which is the volume's own. Returns false, and writes nothing, if the
/// volume is damaged: recovery data made from it would preserve the damage.
pub(crate) fn write_recovery_file(
    inventory: &Inventory,
    state: &RecoveryState<'_>,
    percent: u8,
    place: &LockedPlace,
    control: &Control,
) -> Result<bool> {
    let (volume, set) = (state.volume, inventory.layout.id);
    if state.percent.is_none() && state.found.is_some_and(|found| found.header.is_err()) {
        let path = state.path();
        let message = format!("{} exists and is no recovery file; move it away", show(&path));
        return Err(Error::new(ErrorKind::Exists, message).with_path(path));
    }
    let is_intact = || reads_intact(inventory, volume, &control.silent());
    // Without renaming, the new file replaces the old one as soon as it is finished.
    if !place.medium.can_rename && !is_intact()? {
        return Ok(false);
    }
    let staging = Staging::new(set, TempKind::Repair);
    let output = staging.create_volume(place, state.name.clone())?;
    let id = VolumeId { set, piece: volume.piece as u8, volume: volume.number() };
    let writer = Box::new(RecoveryWriter::new(None, output, id, percent)?);
    // The two run side by side, so that the second finds in the cache what the first has read.
    let (checked, written) = std::thread::scope(|scope| {
        let check = scope.spawn(|| Ok(!place.medium.can_rename || is_intact()?));
        let written = copy_bytes(&volume.file, View::Corrected, writer, control);
        (check.join().unwrap_or_else(|_| Err(Error::internal("a worker failed"))), written)
    });
    written?;
    if !checked? || (volume.file.corrector().is_none() && volume.file.failure().is_some()) {
        return Ok(false);
    }
    staging.read_back_other_files()?;
    state.found.iter().for_each(|found| found.file.close());
    publish(&staging, place, control)?;
    Ok(true)
}
