//! Asks for each medium until a usable one is inserted, and keeps track of those that are done.

use std::path::PathBuf;

use tercet_format::{Manifest, PieceEntry};

use crate::advice::any::Advice;
use crate::create::replace::old_set_is_kept;
use crate::create::report::ReplacedSet;
use crate::create::space::FreeSpace;
use crate::error::{Error, ErrorKind, Result};
use crate::media::changer::{Insertion, MediaChanger, MediumUse};
use crate::media::drive::{Drive, MediumContents};
use crate::ops::pack::one_by_one::medium::{Job, Load, Medium, refusal};
use crate::text::{count, show};
use crate::write::manifest::spread_manifest;

pub(super) struct Media<'a> {
    job: Job<'a>,
    /// Dropped before `drive`, so that its files are closed when it is ejected.
    pub current: Option<Medium<'a>>,
    drive: Drive<'a>,
    /// The file systems of the inputs, none of which can be a medium that is changed.
    input_devices: Vec<u64>,
    /// Where the last finished medium was mounted.
    mount_point: Option<PathBuf>,
    /// Known once a pass has reached the end of the input.
    pub manifest: Option<Manifest>,
    /// Why no old set may be replaced, if an input was empty or unreadable.
    pub missing_data: Option<String>,
    /// For each piece, the labels of its finished media.
    pub labels: Vec<Vec<String>>,
    pub replaced: Vec<ReplacedSet>,
    replaced_media: usize,
    /// What would have made the last rejected medium usable.
    last_advice: Vec<Advice>,
}

impl<'a> Media<'a> {
    pub fn new(job: Job<'a>, changer: &'a dyn MediaChanger, input_devices: Vec<u64>) -> Self {
        Self {
            job,
            current: None,
            drive: Drive::new(&job.address.to_os_string(), changer, job.control),
            input_devices,
            mount_point: None,
            manifest: None,
            missing_data: None,
            labels: vec![Vec::new(); job.encoder.layout.params.pieces()],
            replaced: Vec::new(),
            replaced_media: 0,
            last_advice: Vec::new(),
        }
    }

    /// Media share one path, so the manifest records their labels.
    pub fn set_pieces(&mut self, pieces: Vec<PieceEntry>) {
        let encoder = self.job.encoder;
        let label = |piece| MediumContents::of(&encoder.layout, piece, None).label.into_bytes();
        self.manifest = Some(spread_manifest(&encoder.layout, &encoder.shares, pieces, label));
    }

    /// Returns when a medium for `load` is inserted and locked.
    pub fn insert(&mut self, load: Load) -> Result<&Medium<'a>> {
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

    fn accept(&self, load: Load) -> Result<Medium<'a>> {
        self.check_mounted()?;
        let medium = Medium::lock(self.job, load)?;
        medium.check_contents(|old| self.is_safe_to_replace(old, load))?;
        if let Some(PieceEntry { len, volumes, volume_size, .. }) =
            self.manifest.as_ref().map(|known| &known.pieces[load.piece])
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

    /// Whether, once this medium is rewritten, the old set or the new one can be restored.
    fn is_safe_to_replace(&self, old: &Manifest, load: Load) -> bool {
        let old_params = &old.descriptor.params;
        let old_survives =
            !old.together && old_params.pieces() > old_params.need() + self.replaced_media;
        let finished_pieces = load.piece + usize::from(load.volume.is_none());
        old_survives || finished_pieces >= self.job.encoder.layout.need()
    }

    /// Completes the inserted medium, if there is one, and ejects it with its label.
    pub fn finish(&mut self) -> Result<()> {
        let (Some(medium), Some(manifest)) = (&self.current, &self.manifest) else { return Ok(()) };
        let old_sets = medium.old_sets()?;
        // One piece of the old set cannot show whether that set has the data.
        if let Some(reason) = self
            .missing_data
            .as_ref()
            .filter(|_| !old_sets.is_empty() && !self.job.options.discard_old)
        {
            return Err(old_set_is_kept(reason));
        }
        medium.finish(manifest)?;
        let Load { piece, volume } = medium.load;
        self.mount_point = medium.place.medium.mount_point.clone();
        self.current = None;
        self.replaced_media += usize::from(!old_sets.is_empty());
        for old in old_sets {
            match self.replaced.iter_mut().find(|known| known.id == old.id) {
                Some(known) => known.len += old.len,
                None => self.replaced.push(old),
            }
        }
        let contents = MediumContents::of(&self.job.encoder.layout, piece, volume);
        self.labels[piece].push(contents.label.clone());
        self.drive.accept(Some(&contents));
        self.drive.changer.report(&format!("Written and read back: {}", contents.label));
        self.drive.eject()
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
        let manifest = self.manifest.as_ref().filter(|_| finished > 0)?;
        let is_whole =
            |(labels, piece): &(&Vec<String>, &PieceEntry)| match self.job.options.volume_size {
                Some(_) => labels.len() == piece.volumes as usize,
                None => !labels.is_empty(),
            };
        let whole = self.labels.iter().zip(&manifest.pieces).filter(is_whole).count();
        let params = &manifest.descriptor.params;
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
