//! Writes what a plan has for places that are locked.

use std::collections::HashMap;
use std::sync::Arc;

use tercet_codec::StoredFile;

use crate::discover::volume::Volume;
use crate::error::Result;
use crate::ops::repair::plan::{Plan, TOO_DAMAGED, needs_other_pieces};
use crate::ops::repair::rewrite::rewrite;
use crate::publish::place::LockedPlace;
use crate::publish::staging::Staging;
use crate::publish::update::{FileRole, PlaceUpdate};
use crate::read::fetcher::Fetcher;
use crate::runtime::control::Stage;

pub(super) type Work<'a> = (&'a PlaceUpdate<'a>, Arc<LockedPlace>);

impl Plan<'_> {
    /// Rebuilds and publishes the volumes of all places, in one pass over the set.
    pub fn rebuild(&self, work: &[Work<'_>], staging: &Staging) -> Result<()> {
        let (updater, set) = (&self.updater, self.updater.set);
        let mut due: HashMap<_, Vec<_>> = HashMap::new();
        for (update, place) in work {
            update.allow_replacing(staging);
            for volume in update.volumes.iter().filter(|volume| volume.is_due) {
                due.entry(volume.key).or_default().push((volume, place));
            }
        }
        if self.is_partial() || due.is_empty() {
            return Ok(());
        }
        let files = work.iter().flat_map(|(update, _)| &update.files);
        let len: u64 =
            files.filter(|file| file.role == FileRole::Volume).map(|file| file.len).sum();
        // Each byte is written, and read back.
        set.control.begin(Stage::Repairing, 2 * len);
        let open = |piece, number| {
            let files = due.get(&(piece, number)).into_iter().flatten();
            files.map(|(volume, place)| updater.create(volume, place, staging)).collect()
        };
        rewrite(&Fetcher::new(&set.inventory)?, &updater.volume_sizes, &open, &set.control)?;
        work.iter().for_each(|(update, _)| update.close_files());
        staging.publish()
    }

    /// Does the rest for one place. In a partial repair that includes correcting its volumes.
    pub fn finish(&self, (update, place): &Work<'_>, staging: &Staging) -> Result<()> {
        let updater = &self.updater;
        for volume in update.volumes.iter().filter(|volume| volume.is_due && self.is_partial()) {
            let Some(old) = volume.old else { continue };
            updater.set.control.begin(Stage::Repairing, old.file.len());
            if patch(old, place, staging)? {
                updater.add_recovery(volume, place, staging)?;
            } else if !updater.copy(old, volume, place, staging, false)? {
                return Err(needs_other_pieces(&old.file.path(), TOO_DAMAGED));
            }
            // Each copy takes room until it is published.
            update.close_files();
            staging.publish()?;
        }
        updater.finish(update, place, staging)
    }
}

/// Corrects a volume where it lies, if that can be done. The verdict has shown that its own
/// checksums agree with the corrections, so a false recovery file spoils nothing.
fn patch(Volume { file, .. }: &Volume, place: &LockedPlace, staging: &Staging) -> Result<bool> {
    let Some(corrector) = file.corrector() else { return Ok(false) };
    let damage = corrector.damage();
    // Where the medium failed to read, the bytes are safer on other sectors.
    let is_as_judged = || file.failure().is_none() && corrector.damage() == damage;
    if file.stored_len() != corrector.recovery.layout.volume_len
        || file.is_remote()
        || damage.lost > 0
    {
        return Ok(false);
    }
    for section in corrector.damaged_sections() {
        // The section is decoded again, and a failing medium may then give other bytes.
        let patches = corrector.patches(&**file, section)?;
        if !is_as_judged() || !staging.patch(place, &file.listed, &patches)? {
            return Ok(false);
        }
    }
    Ok(damage.corrected > 0)
}
