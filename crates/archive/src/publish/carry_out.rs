//! Writes what the plan for one place has: its volumes, their recovery files and its side files.

use std::sync::Arc;

use tercet_format::recovery::VolumeId;
use tercet_store::Writer;

use crate::diagnostics::error::Result;
use crate::health::pieces::judge_alone;
use crate::publish::place::{KnownPlace, LockedPlace, is_private};
use crate::publish::staging::Staging;
use crate::publish::update::{PlaceUpdate, Updater, VolumeUpdate};
use crate::records::set::Set;
use crate::runtime::control::Stage;
use crate::temporary::TempKind;
use crate::volume::file::{View, copy_bytes};
use crate::volume::marks::Volume;
use crate::volume::recovery::RecoveryWriter;

impl Updater<'_> {
    pub fn staging(&self) -> Staging {
        let Set { inventory, control, .. } = self.set;
        Staging::for_existing_set(
            inventory.layout.id,
            is_private(inventory.local_volumes()),
            control,
        )
    }

    /// Locks the place, and removes what an interrupted repair or copy of this set has left there.
    pub fn lock(&self, place: &KnownPlace) -> Result<Arc<LockedPlace>> {
        let layout = &self.set.inventory.layout;
        let place =
            LockedPlace::take(place.address(), &layout.params.name, true, &self.set.control)?;
        place.remove_temporary_files(|it| {
            it.kind == TempKind::Repair && it.short_id == layout.id.short()
        })?;
        Ok(place)
    }

    /// Starts a volume that is due, and its recovery file with it.
    pub fn create(
        &self,
        volume: &VolumeUpdate<'_>,
        place: &Arc<LockedPlace>,
        staging: &Staging,
    ) -> Result<Box<dyn Writer>> {
        let recovery = volume.recovery.as_ref().map(|(name, percent)| (&**name, *percent));
        staging.create_volume(place, &volume.name, self.id_of(volume), recovery)
    }

    fn id_of(&self, VolumeUpdate { key: (piece, volume), .. }: &VolumeUpdate<'_>) -> VolumeId {
        VolumeId { set: self.set.inventory.layout.id, piece: *piece as u8, volume: *volume }
    }

    /// Stages `source` as its recovery data corrects it, and tells whether that is intact. If not,
    /// it stays staged only if `keeps_damage`, and then with the recovery file of its source.
    pub fn copy(
        &self,
        source: &Volume,
        volume: &VolumeUpdate<'_>,
        place: &Arc<LockedPlace>,
        staging: &Staging,
        keeps_damage: bool,
    ) -> Result<bool> {
        let control = &self.set.control;
        let reads_intact =
            || judge_alone(self.set, source, &control.silent()).map(|it| it.reads_intact);
        // Without renaming, the copy replaces the old file before it can be read back.
        if !keeps_damage && !place.medium.can_rename && !reads_intact()? {
            return Ok(false);
        }
        copy_bytes(&source.file, View::Corrected, self.create(volume, place, staging)?, control)?;
        // A copy of an intact source that is not intact stays too, for publishing to refuse it.
        if staging.is_intact(place, &volume.name, source.file.len())? || reads_intact()? {
            return Ok(true);
        }
        if !keeps_damage {
            staging.discard(&volume.name)?;
        }
        if let Some((name, _)) = &volume.recovery {
            staging.discard(name)?;
            let own =
                self.set.inventory.search.recovery_file_of(&source.file).filter(|_| keeps_damage);
            if let Some(own) = own {
                copy_bytes(
                    &own.file,
                    View::Stored,
                    staging.create(place, name)?,
                    &control.silent(),
                )?;
            }
        }
        Ok(false)
    }

    /// Stages the recovery file of a volume that stays as it is.
    pub fn add_recovery(
        &self,
        volume: &VolumeUpdate<'_>,
        place: &Arc<LockedPlace>,
        staging: &Staging,
    ) -> Result<()> {
        let (Some(old), Some((name, percent))) = (volume.old, &volume.recovery) else {
            return Ok(());
        };
        let writer =
            RecoveryWriter::new(None, staging.create(place, name)?, self.id_of(volume), *percent)?;
        self.set.control.begin(Stage::Repairing, old.file.len());
        copy_bytes(&old.file, View::Corrected, Box::new(writer), &self.set.control)?;
        // Recovery data that was made from damage would preserve it.
        old.file.failure().cloned().map_or(Ok(()), Err)
    }

    /// Publishes what is staged for the place, with all that is due beside its volumes.
    pub fn finish(
        &self,
        update: &PlaceUpdate<'_>,
        place: &Arc<LockedPlace>,
        staging: &Staging,
    ) -> Result<()> {
        let mut kept = update.volumes.iter().filter(|volume| !volume.is_due);
        kept.try_for_each(|volume| self.add_recovery(volume, place, staging))?;
        update.side.stage(place, staging, &self.set.control)?;
        update.close_files();
        staging.publish()
    }
}
