//! One inserted medium: whether it may be written, and how its files are completed.

use std::sync::Arc;

use tercet_format::SetId;
use tercet_store::Address;

use crate::codec::encode::Encoder;
use crate::create::existing::{ExistingSet, remove_leftovers};
use crate::create::options::PackOptions;
use crate::create::space::FreeSpace;
use crate::error::{Error, ErrorKind, Result};
use crate::publish::occupant::Content;
use crate::publish::place::LockedPlace;
use crate::publish::side_files::SideFiles;
use crate::publish::staging::Staging;
use crate::runtime::control::Control;

/// What all media of one pack share.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub encoder: &'a Encoder,
    pub address: &'a Address,
    pub options: &'a PackOptions,
    pub control: &'a Control,
}

/// What goes onto one medium.
#[derive(Clone, Copy)]
pub(super) struct Load {
    pub piece: usize,
    /// `None` for the whole piece.
    pub volume: Option<u32>,
}

pub(super) struct Medium<'a> {
    job: Job<'a>,
    pub load: Load,
    pub staging: Staging,
    pub place: Arc<LockedPlace>,
    pub existing: ExistingSet,
    /// As asked for, or else as the old set has, if that needs no room of a volume.
    pub recovery: Option<u8>,
}

impl<'a> Medium<'a> {
    /// `old_recovery` is what earlier media had.
    pub fn lock(job: Job<'a>, load: Load, old_recovery: Option<u8>) -> Result<Self> {
        let Job { encoder, address, options, control } = job;
        let layout = &encoder.layout;
        let place = LockedPlace::take(address, &layout.params.name, options.mmap, control)?;
        let existing =
            ExistingSet::find(&[Arc::clone(&place.known)], &layout.params.name, control)?;
        let recovery = options
            .recovery
            .or(existing.recovery().or(old_recovery).filter(|_| load.volume.is_none()));
        let staging = Staging::for_new_set(layout.id, Some(encoder.decoder()), false, control);
        Ok(Self { job, load, staging, place, existing, recovery })
    }

    /// Fails if the medium holds a part of this set, or an old set that must not be replaced.
    pub fn prepare(&self) -> Result<()> {
        let Job { encoder, options, control, .. } = self.job;
        if self.existing.ids().contains(&encoder.layout.id) {
            return Err(refusal(
                "it already holds a part of this set, so it was not changed for a new one",
            ));
        }
        self.existing.check_replaceable(&encoder.layout.params.name, &[], options, control)?;
        self.existing.remove_unfinished(&self.place)
    }

    /// Fails unless `len` bytes fit, in files of at most `max_file_len`.
    pub fn check_room(&self, len: u64, max_file_len: u64) -> Result<()> {
        if let Some(limit) = self.place.medium.max_file_len.filter(|limit| *limit < max_file_len) {
            return Err(refusal(format!(
                "its file system takes files of at most {limit} bytes, and {max_file_len} are needed"
            )));
        }
        match FreeSpace::at(self.job.address).filter(|space| space.available < len) {
            Some(space) => {
                Err(refusal(format!("it has {} bytes free, and {len} are needed", space.available)))
            }
            None => Ok(()),
        }
    }

    /// Publishes the volumes with their side files. With `keeps_old_set`, its files get other names.
    pub fn finish(&self, side_files: &SideFiles, keeps_old_set: bool) -> Result<()> {
        let Self { job: Job { options, control, .. }, staging, place, existing, load, recovery } =
            self;
        let held = [(load.piece, load.volume.map(|volume| [volume].into()))].into();
        let mut update = side_files.for_new_place(&place.absolute, held, *recovery);
        if options.rescue_kit.is_empty() {
            update.spare_kit_in(place.address(), control);
        }
        update.stage(place, staging, control)?;
        existing.allow_replacing(staging, |file| {
            !keeps_old_set || matches!(file.content, Content::Text(_))
        });
        staging.publish()?;
        remove_leftovers(staging, place, control);
        Ok(())
    }

    /// Deletes what was kept of these sets.
    pub fn remove_old_sets(&self, ids: &[SetId]) -> Result<()> {
        self.existing
            .allow_replacing(&self.staging, |file| file.set().is_some_and(|id| ids.contains(&id)));
        self.staging.remove_replaced(&self.place)
    }
}

pub(super) fn refusal(reason: impl Into<String>) -> Error {
    Error::new(ErrorKind::Exists, reason)
}
