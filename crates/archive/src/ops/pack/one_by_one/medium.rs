//! One inserted medium: whether it may be written, and how its files are completed.

use tercet_format::{Manifest, SetId};
use tercet_store::Address;

use crate::advice::pack::PackAdvice;
use crate::codec::encode::Encoder;
use crate::create::existing::ExistingSet;
use crate::create::options::PackOptions;
use crate::create::read_back::read_back_staged;
use crate::create::report::ReplacedSet;
use crate::create::rescue_kit::write_rescue_kit;
use crate::create::space::FreeSpace;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{MANIFEST, NOTE, TempKind, file_name};
use crate::runtime::control::Control;
use crate::write::locked_place::LockedPlace;
use crate::write::manifest::encode_manifest;
use crate::write::note::Note;
use crate::write::staging::Staging;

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
    /// Dropped before `place`, so that a place that was created for it is empty and goes too.
    pub staging: Staging,
    pub place: LockedPlace,
}

impl<'a> Medium<'a> {
    pub fn lock(job: Job<'a>, load: Load) -> Result<Self> {
        let layout = &job.encoder.layout;
        let place = LockedPlace::take(
            job.control.connect(job.address, !job.options.mmap)?,
            &layout.params.name,
        )?;
        Ok(Self { job, load, staging: Staging::new(layout.id, TempKind::Pack), place })
    }

    /// Fails if the medium holds a part of this set, or an old set that must not be replaced.
    /// `is_safe_to_replace` judges an old set by its manifest.
    pub fn check_contents(&self, is_safe_to_replace: impl Fn(&Manifest) -> bool) -> Result<()> {
        let Job { encoder, options, control, .. } = self.job;
        let name = &encoder.layout.params.name;
        let existing = ExistingSet::recover(&[&self.place], name, control)?;
        let ids: Vec<SetId> = existing.ids();
        if ids.contains(&encoder.layout.id) {
            return Err(refusal(
                "it already holds a part of this set, so it was not changed for a new one",
            ));
        }
        existing.check_replaceable(name, &[], options)?;
        let manifests = existing.current_manifests();
        if options.discard_old
            || (manifests.len() == ids.len() && manifests.into_iter().all(is_safe_to_replace))
        {
            return Ok(());
        }
        let message = "it holds an older set of this name, which could be lost before the new one is complete";
        Err(refusal(message).with_advice(PackAdvice::DiscardOld))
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

    /// The old sets that finishing would replace.
    pub fn old_sets(&self) -> Result<Vec<ReplacedSet>> {
        Ok(self.existing()?.describe())
    }

    /// Adds the manifest and the note, reads everything back, and gives the files their names.
    pub fn finish(&self, manifest: &Manifest) -> Result<()> {
        let Job { encoder, options, control, .. } = self.job;
        let Self { staging, place, .. } = self;
        let name = &encoder.layout.params.name;
        let existing = self.existing()?;
        let note = Note {
            recovery: options.recovery,
            rescue_program: options.rescue_program(),
            only_volume: self.load.volume,
            ..Note::new(manifest, &place.absolute, vec![self.load.piece])
        };
        place.place.sync().stored()?;
        staging.write(place, file_name(name, NOTE), note.text().as_bytes())?;
        staging.write(
            place,
            file_name(name, MANIFEST),
            &encode_manifest(manifest, &encoder.shares),
        )?;
        place.place.sync().stored()?;
        read_back_staged(staging, encoder, control)?;
        write_rescue_kit(place, encoder.layout.id, options, control)?;
        control.check()?;
        if !options.discard_old {
            existing.move_unknown_files_aside(staging, control)?;
        }
        staging.rename_volumes(|| ())?;
        staging.rename_the_rest()?;
        place.place.sync().stored()?;
        staging.keep();
        existing.remove_leftovers(staging, control);
        place.place.sync().stored()
    }

    /// This leaves out the new volumes, as long as no manifest has been written beside them.
    fn existing(&self) -> Result<ExistingSet<'_>> {
        ExistingSet::find(&[&self.place], &self.job.encoder.layout.params.name, self.job.control)
    }
}

pub(super) fn refusal(reason: impl Into<String>) -> Error {
    Error::new(ErrorKind::Exists, reason)
}
