//! Asks for each medium until a usable one is inserted, and keeps track of those that are done.

use std::path::PathBuf;
use std::sync::Arc;

use tercet_format::{PieceEntry, SetId};
use tercet_store::Address;
use tercet_text::{count, show};

use crate::create::existing::{ExistingSet, remove_leftovers};
use crate::create::options::PackOptions;
use crate::create::replace::{IfWeaker, NewContents, old_set_is_kept};
use crate::create::report::ReplacedSet;
use crate::create::small_core::{core_recovery, settle_core_recovery};
use crate::create::space::FreeSpace;
use crate::diagnostics::advice::Advice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::encoder::{Encoder, Written};
use crate::media::drive::{Drive, Insertion, MediaChanger, MediumContents, MediumUse};
use crate::publish::occupant::Identity;
use crate::publish::place::LockedPlace;
use crate::publish::side_files::{SealedManifest, SideFiles};
use crate::publish::staging::Staging;
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::temporary::KEPT_SET;

pub(crate) struct MediaWriter<'a> {
    job: MediaPack<'a>,
    /// Dropped before `drive`, so that its files are closed when it is ejected.
    pub current: Option<InsertedMedium<'a>>,
    drive: Drive<'a>,
    /// The file systems of the inputs, none of which can be a medium that is changed.
    input_devices: Vec<u64>,
    /// Where the last finished medium was mounted.
    mount_point: Option<PathBuf>,
    /// Known once a pass has reached the end of the input.
    written: Option<(Written, SideFiles)>,
    /// Why no old set may be replaced, if an input was empty or unreadable.
    pub missing_data: Option<String>,
    /// For each piece, the labels of its finished media.
    pub labels: Vec<Vec<String>>,
    pub replaced: Vec<ReplacedSet>,
    /// The media that still have an old set, with its IDs.
    with_old_set: Vec<(Load, Vec<SetId>)>,
    pub old_volumes_left: Vec<String>,
    /// The recovery data on each finished medium.
    pub recovery: Vec<Option<u8>>,
    pub core_recovery: Option<u8>,
    /// False once a medium has proved to be a folder that stays, such as one that a disc is burnt from.
    pub are_all_read_back: bool,
    /// What would have made the last rejected medium usable.
    last_advice: Vec<Advice>,
}

impl<'a> MediaWriter<'a> {
    pub fn new(job: MediaPack<'a>, changer: &'a dyn MediaChanger, input_devices: Vec<u64>) -> Self {
        Self {
            job,
            current: None,
            drive: Drive::new(&job.address.to_os_string(), changer, job.control),
            input_devices,
            mount_point: None,
            written: None,
            missing_data: None,
            labels: vec![Vec::new(); job.encoder.layout.params.pieces()],
            replaced: Vec::new(),
            with_old_set: Vec::new(),
            old_volumes_left: Vec::new(),
            recovery: Vec::new(),
            core_recovery: None,
            are_all_read_back: true,
            last_advice: Vec::new(),
        }
    }

    /// Media share one path, so the manifest records their labels.
    pub fn set_written(&mut self, written: Written) {
        let MediaPack { encoder: Encoder { layout, shares, .. }, options, .. } = self.job;
        let label = |piece| MediumContents::of(layout, piece, None).label.into_bytes();
        let manifest = SealedManifest::new(layout, shares, written.pieces.clone(), false, &label);
        let side_files = SideFiles::of_new_set(
            manifest,
            &options.rescue_kit,
            &options.provenance_of(&layout.params, &written),
        );
        self.written = Some((written, side_files));
    }

    /// Returns when a medium for `load` is inserted and locked.
    pub fn insert(&mut self, load: Load) -> Result<&InsertedMedium<'a>> {
        let contents = MediumContents::of(&self.job.encoder.layout, load.piece, load.volume);
        loop {
            if self.drive.insert(MediumUse::Write, Some(&contents))? == Insertion::NoMoreMedia {
                let message = format!("no usable medium was given for {}", contents.label);
                return Err(self
                    .last_advice
                    .drain(..)
                    .fold(Error::new(ErrorKind::Incomplete, message), Error::with_advice));
            }
            let mount_point =
                FreeSpace::at(self.job.address).map(|space| space.file_system.mount_point);
            if mount_point
                .zip(self.mount_point.as_ref())
                .is_some_and(|(now, before)| now != *before && now.starts_with(before))
            {
                let message = format!(
                    "the earlier media were not mounted, so their files are in the folder {} itself",
                    show(self.job.address.to_os_string())
                );
                return Err(Error::new(ErrorKind::Incomplete, message));
            }
            match self.accept(load) {
                Ok(medium) => return Ok(self.current.insert(medium)),
                Err(cause) => self.reject(&cause)?,
            }
        }
    }

    fn accept(&self, load: Load) -> Result<InsertedMedium<'a>> {
        self.check_mounted()?;
        let medium = InsertedMedium::lock(self.job, load, self.recovery.last().copied().flatten())?;
        medium.prepare()?;
        if let Some(PieceEntry { len, volumes, volume_size, .. }) =
            self.written.as_ref().map(|(written, _)| &written.pieces[load.piece])
        {
            // Volumes fall short of the volume size by up to a block, so only this much is certain.
            let min_len = match load.volume {
                None => *len,
                Some(volume) if volume < *volumes => len / u64::from(*volumes),
                Some(_) => len.saturating_sub(volume_size * u64::from(volumes - 1)),
            };
            let longest_file = if *volumes > 1 { min_len.min(*volume_size) } else { min_len };
            medium.check_room(min_len, longest_file)?;
        }
        Ok(medium)
    }

    /// A change command may fill a plain folder, such as one that a disc is burnt from, but not
    /// after it has mounted media there.
    fn check_mounted(&self) -> Result<()> {
        let Some(FreeSpace { file_system, .. }) = FreeSpace::at(self.job.address) else {
            return Ok(());
        };
        let is_fixed = file_system.is_root || self.input_devices.contains(&file_system.device);
        let is_above_earlier_mount = self.mount_point.as_ref().is_some_and(|earlier| {
            *earlier != file_system.mount_point && earlier.starts_with(&file_system.mount_point)
        });
        if is_above_earlier_mount || (is_fixed && self.drive.changer.is_interactive()) {
            return Err(refusal(format!(
                "no medium is mounted at {}",
                show(self.job.address.to_os_string())
            )));
        }
        Ok(())
    }

    /// Completes the inserted medium, if there is one, and ejects it with its label.
    pub fn finish(&mut self) -> Result<()> {
        let (Some(medium), Some((written, side_files))) = (&self.current, &mut self.written) else {
            return Ok(());
        };
        let MediaPack { encoder: Encoder { layout, .. }, address, options, control } = self.job;
        let (load, existing, old_sets) =
            (medium.load, &medium.existing, medium.existing.describe());
        if old_sets.iter().any(|old| self.replaced.iter().all(|known| known.id != old.id)) {
            // One piece of the old set cannot show whether that set has the data.
            if let Some(reason) = self.missing_data.as_ref().filter(|_| !options.discard_old) {
                return Err(old_set_is_kept(reason));
            }
            existing.check_protection(
                (&layout.params, medium.recovery),
                IfWeaker::Ask,
                options,
                control,
            )?;
            existing.check_contents(
                written.complete(NewContents::default()),
                IfWeaker::Ask,
                options,
                control,
            )?;
        }
        if side_files.kit.get().is_none_or(Vec::is_empty) {
            side_files.kit = existing.rescue_kit(control).into();
        }
        let percents = (self.job.core_recovery(), medium.recovery);
        side_files.about.core_recovery =
            settle_core_recovery(percents, &layout.params, written, &medium.staging)?;
        self.core_recovery = self.core_recovery.or(side_files.about.core_recovery);
        // The other media of the old set may have been rewritten by any number of earlier runs.
        let whole_pieces = load.piece + usize::from(load.volume.is_none());
        let keeps_old_set =
            whole_pieces < layout.need() && !options.discard_old && !old_sets.is_empty();
        medium.finish(side_files, keeps_old_set)?;
        if keeps_old_set {
            self.with_old_set.push((load, existing.ids()));
        } else {
            self.old_volumes_left
                .extend(existing.volumes_left(std::slice::from_ref(address), control));
        }
        if medium.recovery.is_some() && self.recovery.last() == Some(&None) {
            let message = "the old set had recovery data, and the media before this one have none; a \
             repair can add it";
            control.notice(NoticeKind::Weaker, message);
        }
        self.recovery.push(medium.recovery);
        self.mount_point = medium.place.medium.mount_point.clone();
        self.current = None;
        for old in old_sets {
            match self.replaced.iter_mut().find(|known| known.id == old.id) {
                Some(known) => known.len += old.len,
                None => self.replaced.push(old),
            }
        }
        let contents = MediumContents::of(layout, load.piece, load.volume);
        self.labels[load.piece].push(contents.label.clone());
        self.drive.accept(Some(&contents));
        self.drive.eject()?;
        let mount_point = FreeSpace::at(address).map(|space| space.file_system.mount_point);
        let is_medium = self.drive.changer.is_interactive() || mount_point != self.mount_point;
        self.are_all_read_back &= is_medium;
        let what = if is_medium {
            "Written and read back"
        } else {
            "Written to the folder, and read back from there"
        };
        self.drive.changer.report(&format!("{what}: {}", contents.label));
        Ok(())
    }

    /// Asks again for the media that kept an old set until the new one could be restored.
    pub fn remove_old_sets(&mut self) {
        for (load, ids) in std::mem::take(&mut self.with_old_set) {
            let contents = MediumContents::of(&self.job.encoder.layout, load.piece, load.volume);
            if let Err(cause) = self.remove_old_set(load, &ids, &contents) {
                let message = format!(
                    "the old set's files are still on the medium {}, such as those that end in .{KEPT_SET}: {cause}. \
                     The new set is complete, so you can delete them",
                    contents.label
                );
                self.job.control.notice(NoticeKind::Other, message);
                self.old_volumes_left.push(contents.label);
            }
        }
    }

    fn remove_old_set(
        &mut self,
        load: Load,
        ids: &[SetId],
        contents: &MediumContents,
    ) -> Result<()> {
        let MediaPack { encoder, address, control, .. } = self.job;
        let key = (load.piece, load.volume.unwrap_or(1));
        while self.drive.insert(MediumUse::RemoveOldSet, Some(contents))? == Insertion::Inserted {
            let here = Set::in_place(address, &encoder.layout, control).ok().flatten();
            if here.is_some_and(|set| set.inventory.volumes().any(|volume| volume.key() == key)) {
                InsertedMedium::lock(self.job, load, None)?.remove_old_sets(ids)?;
                self.drive.accept(Some(contents));
                return self.drive.eject();
            }
            self.drive.reject(format!("it is not {}", contents.label))?;
            if !self.drive.changer.is_interactive() {
                break;
            }
        }
        Err(refusal("it was not given again"))
    }

    /// Whether another medium could cure `error`.
    pub fn is_fault_of_medium(&self, error: &Error) -> bool {
        let place = PathBuf::from(self.job.address.to_os_string());
        self.current.is_some()
            && error.kind() != ErrorKind::InputChanged
            && error.path().is_some_and(|path| path.starts_with(&place))
    }

    /// Removes what was written to the inserted medium, warns, and ejects it.
    pub fn reject(&mut self, cause: &Error) -> Result<()> {
        self.current = None;
        self.job.control.check()?;
        self.last_advice = cause.advice().to_vec();
        self.drive.reject(cause)
    }

    /// A line that says what the finished media are good for, after a failure.
    pub fn describe_unfinished(&self) -> Option<String> {
        let finished = self.labels.iter().flatten().count();
        let (written, _) = self.written.as_ref().filter(|_| finished > 0)?;
        let is_whole =
            |(labels, piece): &(&Vec<String>, &PieceEntry)| match self.job.options.volume_size {
                Some(_) => labels.len() == piece.volumes as usize,
                None => !labels.is_empty(),
            };
        let whole = self.labels.iter().zip(&written.pieces).filter(is_whole).count();
        let params = &self.job.encoder.layout.params;
        let outcome = match whole >= params.need() {
            true => "They restore the set, with less redundancy than was asked for",
            false => {
                "They cannot restore anything: keep the originals, erase those media, and pack again"
            }
        };
        Some(format!(
            "The media written so far hold {} of {}. {outcome}.",
            whole,
            count(params.pieces, "piece")
        ))
    }
}

/// What all media of one pack share.
#[derive(Clone, Copy)]
pub(crate) struct MediaPack<'a> {
    pub encoder: &'a Encoder,
    pub address: &'a Address,
    pub options: &'a PackOptions,
    pub control: &'a Control,
}

impl MediaPack<'_> {
    /// A medium of a given size has no room that was not asked for.
    pub fn core_recovery(&self) -> Option<u8> {
        core_recovery(&self.encoder.layout, self.options)
            .filter(|_| self.options.volume_size.is_none())
    }
}

/// What goes onto one medium.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub piece: usize,
    /// `None` for the whole piece.
    pub volume: Option<u32>,
}

pub(crate) struct InsertedMedium<'a> {
    job: MediaPack<'a>,
    pub load: Load,
    pub staging: Staging,
    pub place: Arc<LockedPlace>,
    pub existing: ExistingSet,
    /// As asked for, or else as the old set has, if that needs no room of a volume.
    pub recovery: Option<u8>,
}

impl<'a> InsertedMedium<'a> {
    /// `old_recovery` is what earlier media had.
    pub fn lock(job: MediaPack<'a>, load: Load, old_recovery: Option<u8>) -> Result<Self> {
        let MediaPack { encoder, address, options, control } = job;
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
        let MediaPack { encoder, options, control, .. } = self.job;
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
        let Self {
            job: MediaPack { options, control, .. },
            staging,
            place,
            existing,
            load,
            recovery,
        } = self;
        let held = [(load.piece, load.volume.map(|volume| [volume].into()))].into();
        let mut update = side_files.for_new_place(place, held, *recovery, control)?;
        if options.rescue_kit.is_empty() {
            update.spare_kit_in(place.address(), control);
        }
        update.stage(place, staging, control)?;
        existing.allow_replacing(staging, |file| {
            !keeps_old_set || matches!(file.content, Identity::Text(_))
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

pub(crate) fn refusal(reason: impl Into<String>) -> Error {
    Error::new(ErrorKind::Exists, reason)
}
