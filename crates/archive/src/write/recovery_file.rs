//! Stages a volume together with its recovery file.

use std::ffi::OsString;

use tercet_format::PieceEntry;
use tercet_format::recovery::VolumeId;
use tercet_store::Writer;

use crate::codec::layout::SetLayout;
use crate::codec::shares::Shares;
use crate::error::Result;
use crate::file_names::recovery_name;
use crate::recovery::note::note_paragraph;
use crate::recovery::size::volume_size_within;
use crate::recovery::writer::RecoveryWriter;
use crate::write::locked_place::LockedPlace;
use crate::write::manifest::manifest;
use crate::write::note::note;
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

/// The note of a place whose volumes have this much recovery data.
pub(crate) fn note_with_recovery(layout: &SetLayout, percent: Option<u8>) -> String {
    note(layout) + &percent.map(note_paragraph).unwrap_or_default()
}

/// The volume size at which a volume, its recovery file, the manifest and the note together take
/// at most `wanted`. Without recovery data, `wanted` limits the volume alone.
///
/// `places_len` is the length of all the places that the manifest records.
pub(crate) fn volume_size_with_recovery(
    wanted: Option<u64>,
    percent: Option<u8>,
    layout: &SetLayout,
    shares: &Shares,
    places_len: usize,
) -> Result<Option<u64>> {
    let (Some(room), Some(percent)) = (wanted, percent) else { return Ok(wanted) };
    let pieces = vec![PieceEntry::default(); layout.params.pieces()];
    let manifest_len = manifest(layout, shares, pieces, true, |_| Vec::new()).len() + places_len;
    let other_len = manifest_len + note_with_recovery(layout, Some(percent)).len();
    volume_size_within(room, other_len as u64, percent).map(Some)
}
