//! Corrects a volume where it lies, by overwriting only its bad sectors. That needs no free space,
//! and a run that is cut short leaves no sector worse than it was.

use crate::discover::volume::Volume;
use crate::error::{ErrorKind, Result, Stored};
use crate::read::inventory::Inventory;
use crate::recovery::file::StoredFile;
use crate::runtime::control::Control;
use crate::transfer::check_alone::reads_intact;
use crate::write::locked_place::LockedPlace;

pub(crate) enum Patched {
    Intact,
    /// Its recovery data does not give an intact volume. Nothing was written.
    TooDamaged,
    /// Only a new file can repair it.
    NeedsCopy,
}

/// `place` is the volume's own, and the volume must be read past the cache.
pub(crate) fn patch_volume(
    inventory: &Inventory,
    volume: &Volume,
    place: &LockedPlace,
    control: &Control,
) -> Result<Patched> {
    let file = &*volume.file;
    let Some(corrector) = file.corrector() else { return Ok(Patched::TooDamaged) };
    if file.stored_len() != corrector.recovery.layout.volume_len || file.is_remote() {
        return Ok(Patched::NeedsCopy);
    }
    // The volume's own checksums must agree first, so that a false recovery file spoils nothing.
    if !reads_intact(inventory, volume, control)? {
        return Ok(Patched::TooDamaged);
    }
    // Where the medium failed to read, the bytes are safer on other sectors.
    let damage = corrector.damage();
    if file.failure().is_some() || damage.corrected == 0 || damage.lost > 0 {
        return Ok(Patched::NeedsCopy);
    }
    for section in corrector.damaged_sections() {
        let patches = corrector.patches(file, section)?;
        place.confirm_lock()?;
        control.check()?;
        match place.place.overwrite(&file.listed, &patches).stored() {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(_) => return Ok(Patched::NeedsCopy),
        }
        file.close();
        for (offset, bytes) in &patches {
            let mut stored = vec![0; bytes.len()];
            if file.read_stored(*offset, &mut stored)? < bytes.len() || stored != *bytes {
                return Ok(Patched::NeedsCopy);
            }
        }
    }
    // Sections are decoded again above, and a failing medium may then give other bytes.
    let is_intact = file.failure().is_none() && corrector.damage() == damage;
    Ok(if is_intact { Patched::Intact } else { Patched::NeedsCopy })
}
