//! Stages a volume together with its recovery file.

use std::ffi::OsString;

use tercet_format::recovery::VolumeId;
use tercet_store::Writer;

use crate::error::Result;
use crate::file_names::recovery_name;
use crate::recovery::writer::RecoveryWriter;
use crate::write::locked_place::LockedPlace;
use crate::write::staging::Staging;

/// Starts a volume and, given a percentage, its recovery file. The one writer fills both.
pub(crate) fn create_volume_with_recovery(
    staging: &Staging,
    place: &LockedPlace,
    name: OsString,
    id: VolumeId,
    percent: Option<u8>,
) -> Result<Box<dyn Writer>> {
    let recovery_name = recovery_name(&name);
    let volume = staging.create_volume(place, name)?;
    let Some(percent) = percent else { return Ok(volume) };
    let recovery = staging.create_volume(place, recovery_name)?;
    Ok(Box::new(RecoveryWriter::new(Some(volume), recovery, id, percent)?))
}
