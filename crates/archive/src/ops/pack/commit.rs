//! Turns durable pieces into a set, so that at every moment the old set or the new one restores.

use std::os::unix::ffi::OsStringExt;

use tercet_format::PieceEntry;

use crate::codec::encode::Encoder;
use crate::error::{Result, Stored};
use crate::file_names::{MANIFEST, NOTE, file_name};
use crate::ops::pack::existing::ExistingSet;
use crate::ops::pack::places::Places;
use crate::runtime::control::Control;
use crate::write::locked_place::LockedPlace;
use crate::write::manifest::manifest;
use crate::write::recovery_file::note_with_recovery;
use crate::write::staging::Staging;

pub(super) fn commit(
    encoder: &Encoder,
    pieces: Vec<PieceEntry>,
    places: &Places,
    existing: &ExistingSet<'_>,
    staging: &Staging,
    recovery: Option<u8>,
    control: &Control,
) -> Result<()> {
    let (name, note) = (&encoder.layout.params.name, note_with_recovery(&encoder.layout, recovery));
    let place_of = |piece| places.of_piece(piece).absolute.to_os_string().into_vec();
    let together = places.targets.len() == 1;
    let manifest = manifest(&encoder.layout, &encoder.shares, pieces, together, place_of);
    let describe = |target: &LockedPlace| {
        staging.write(target, file_name(name, NOTE), note.as_bytes())?;
        staging.write(target, file_name(name, MANIFEST), &manifest)
    };
    let sync = || places.targets.iter().try_for_each(|target| target.place.sync().stored());
    let (folders, buckets): (Vec<&LockedPlace>, Vec<&LockedPlace>) =
        places.targets.iter().partition(|target| target.medium.can_rename);

    sync()?;
    folders.iter().copied().try_for_each(describe)?;
    sync()?;
    places.targets.iter().try_for_each(LockedPlace::confirm_lock)?;
    control.check()?;

    let publish = || {
        // Once a piece of an old set is gone, the new set is the only whole one.
        staging.rename_volumes(|| {
            if !existing.is_empty() {
                staging.keep();
            }
        })?;
        sync()?;
        buckets.iter().copied().try_for_each(describe)?;
        staging.rename_the_rest()?;
        sync()
    };
    publish().map_err(|cause| match staging.is_kept() {
        false => cause,
        true => cause.with_line(
            "The new set is whole and restores, though some of its files may have temporary names. \
             The next pack of this name puts them right.",
        ),
    })?;
    staging.keep();
    existing.remove_leftovers(staging, control);
    Ok(())
}
