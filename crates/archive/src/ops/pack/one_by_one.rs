//! Packs onto one medium after another, at one place.
//!
//! The input is read once for each piece, with the key in memory, so no copy of the set is needed.
//! Every pass must therefore see the same input.

use std::cell::RefCell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use tercet_format::Params;
use tercet_store::Writer;
use tercet_text::show;

use crate::create::addresses::Addresses;
use crate::create::options::PackOptions;
use crate::create::report::PackReport;
use crate::create::space::{create_volume, max_len_on_medium};
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::encoder::{Encoder, RecordWriter, Written};
use crate::input::stat::SourceEntry;
use crate::input::walk::DirWalker;
use crate::input::warnings::InputWarnings;
use crate::media::drive::MediaChanger;
use crate::ops::pack::media::{InsertedMedium, Load, MediaPack, MediaWriter};
use crate::ops::pack::shards::DataRuns;
use crate::ops::pack::tree::{InputTree, warn_about_names};
use crate::runtime::control::{Control, Stage};
use crate::volume::recovery::percent_for;
use crate::volume::writer::{Opener, PieceWriter};

/// Packs onto one medium after another, all at the one local place in `options`. Each piece gets a
/// medium of its own, or with a volume size each volume does. Every medium is read back before it
/// is ejected, and one that is unusable, full or faulty is asked for again. An old set
/// stays on the first media until the new one can be restored, and they are asked for again at the end.
///
/// The inputs are read once for each piece, and once more with a volume size. They must not change
/// meanwhile.
///
/// # Errors
///
/// As for [`pack`](crate::ops::pack::pack), or an input changes, or `changer` fails or gives no more media.
/// The message then says what the media that were written can restore.
pub fn pack_one_by_one(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    changer: &dyn MediaChanger,
    control: &Control,
) -> Result<PackReport> {
    let options = PackOptions { verify: true, ..options.clone() };
    let tree = InputTree::resolve(&Vec::from_iter(inputs.iter().map(AsRef::as_ref)), &options)?;
    pack_onto_media(&tree, &options, changer, control)
}

pub(super) fn pack_onto_media(
    tree: &InputTree,
    options: &PackOptions,
    changer: &dyn MediaChanger,
    control: &Control,
) -> Result<PackReport> {
    let addresses = media_address(options, &tree.params)?;
    let address = &addresses.distinct[0];
    warn_about_names(&tree.inputs, control);
    tree.warn_if_inside(&addresses, control);
    let encoder =
        Encoder::new(tree.params.clone(), options.passphrase.as_ref(), options.level, control)?
            .for_several_passes();
    let job = MediaPack { encoder: &encoder, address, options, control };
    let passes = Passes {
        job,
        tree,
        snapshot: Snapshot::take(tree, control)?,
        data_runs: DataRuns::default(),
        max_len: max_len_on_medium(&encoder.layout, address, options)?,
        media: RefCell::new(MediaWriter::new(
            job,
            changer,
            tree.inputs.iter().map(|input| input.device).collect(),
        )),
        first: RefCell::new(None),
    };
    passes.write_all(changer).map_err(|error| passes.explain(error))?;
    passes.media.borrow_mut().remove_old_sets();
    passes.report(&addresses)
}

/// The one place that the media take turns at.
pub(super) fn media_address(options: &PackOptions, params: &Params) -> Result<Addresses> {
    let named = &options.named_places;
    if options.places.len() != 1 || named.has_channels() || !named.manifest.is_empty() {
        return Err(Error::usage(
            "media are written one by one at a single place, so give only one",
        ));
    }
    let addresses = Addresses::parse(options, params)?;
    if addresses.distinct[0].is_remote() {
        return Err(Error::usage("media can be changed only at a local folder"));
    }
    Ok(addresses)
}

struct Passes<'a> {
    job: MediaPack<'a>,
    tree: &'a InputTree,
    snapshot: Snapshot<'a>,
    data_runs: DataRuns,
    /// Of a volume, where each gets a medium.
    max_len: Option<u64>,
    media: RefCell<MediaWriter<'a>>,
    first: RefCell<Option<FirstPass>>,
}

/// What the first pass that reached the end of the input found.
struct FirstPass {
    written: Written,
    volume_size: u64,
    unreadable: u64,
}

impl Passes<'_> {
    fn write_all(&self, changer: &dyn MediaChanger) -> Result<()> {
        if let Some(volume_size) = self.max_len {
            // The first medium's manifest needs the length of every piece.
            self.pass(None, volume_size)?;
            let media: u32 = self
                .first
                .borrow()
                .iter()
                .flat_map(|first| &first.written.pieces)
                .map(|piece| piece.volumes)
                .sum();
            changer.report(&format!("Media needed: {media}"));
        }
        for piece in self.job.encoder.layout.pieces() {
            while let Err(error) = self.write_piece(piece) {
                let mut media = self.media.borrow_mut();
                if !media.is_fault_of_medium(&error) {
                    return Err(error);
                }
                media.reject(&error)?;
            }
        }
        Ok(())
    }

    /// Writes those media of `piece` that are not finished yet.
    fn write_piece(&self, piece: usize) -> Result<()> {
        let mut volume_size = self.first.borrow().as_ref().map(|first| first.volume_size);
        if self.max_len.is_none() {
            self.snapshot.check()?;
            let mut media = self.media.borrow_mut();
            let medium = media.insert(Load { piece, volume: None })?;
            // If the first medium limits the length of a file, as FAT does, all pieces are cut alike.
            volume_size.get_or_insert(medium.place.volume_size(None));
        }
        self.pass(Some(piece), volume_size.unwrap_or(0))?;
        self.media.borrow_mut().finish()
    }

    /// Encodes the whole set, and writes only the piece `wanted`.
    fn pass(&self, wanted: Option<usize>, volume_size: u64) -> Result<()> {
        let MediaPack { encoder, control, .. } = self.job;
        let Encoder { layout, shares, .. } = encoder;
        let start = |piece| {
            let open: Opener<'_> = match wanted == Some(piece) {
                true => Box::new(move |volume| self.open_volume(piece, volume)),
                false => Box::new(|_| Ok(Vec::new())),
            };
            PieceWriter::start(layout, shares, piece, volume_size, open)
        };
        let writer = RecordWriter::new(
            encoder,
            layout.pieces().map(start).collect::<Result<_>>()?,
            control,
        )?;
        let is_first = self.first.borrow().is_none();
        let quiet = control.silent();
        let warnings = self.tree.warnings(if is_first { control } else { &quiet });
        let mut planner = self.tree.planner(&warnings, control);
        planner.data_runs = Some(&self.data_runs);
        let (written, _) =
            self.tree.write(writer.one_volume_at_a_time(), &mut planner, &warnings, control)?;
        if warnings.changed() > 0 {
            return Err(Error::new(ErrorKind::InputChanged, "a file changed while it was read"));
        }
        if is_first {
            let missing =
                self.tree.review(written.contents(), &planner.yields, &warnings, control)?;
            let mut media = self.media.borrow_mut();
            media.missing_data = missing.first_reason().cloned();
            media.set_written(written.clone());
            self.first.replace(Some(FirstPass {
                written,
                volume_size,
                unreadable: warnings.unreadable(),
            }));
        }
        Ok(())
    }

    fn open_volume(&self, piece: usize, volume: u32) -> Result<Vec<Box<dyn Writer>>> {
        let mut media = self.media.borrow_mut();
        if self.max_len.is_some() {
            media.finish()?;
            if volume as usize <= media.labels[piece].len() {
                return Ok(Vec::new());
            }
            self.snapshot.check()?;
            media.insert(Load { piece, volume: Some(volume) })?;
            if volume > 1 {
                self.job.control.observe(|observer| observer.begin(Stage::Packing));
            }
        }
        let create = |medium: &InsertedMedium<'_>| {
            create_volume(
                &self.job.encoder.layout,
                (piece, volume),
                percent_for(medium.load.piece, medium.recovery, self.job.core_recovery()),
                &medium.place,
                &medium.staging,
            )
        };
        media.current.iter().map(create).collect()
    }

    /// Names the changed file where its metadata shows it, and says how the media are left.
    fn explain(&self, mut error: Error) -> Error {
        if error.kind() == ErrorKind::InputChanged {
            let named =
                self.snapshot.check().err().filter(|named| named.kind() == ErrorKind::InputChanged);
            error = named.unwrap_or(error).with_line(
                "The input is read again for each piece, and must stay the same until the \
                 last medium is written.",
            );
        }
        self.media.borrow().describe_unfinished().into_iter().fold(error, Error::with_line)
    }

    fn report(&self, addresses: &Addresses) -> Result<PackReport> {
        let encoder = self.job.encoder;
        let FirstPass { written, unreadable, .. } =
            self.first.take().ok_or_else(|| Error::internal("no pass was completed"))?;
        let media = self.media.borrow();
        let recovery = (media.recovery.iter().min().copied().flatten(), media.core_recovery);
        let mut report =
            PackReport::new(&encoder.layout, &written, addresses, recovery, self.job.options);
        report
            .pieces
            .iter_mut()
            .zip(&media.labels)
            .for_each(|(piece, labels)| piece.labels.clone_from(labels));
        Ok(PackReport {
            unreadable,
            replaced: media.replaced.clone(),
            old_volumes_left: media.old_volumes_left.clone(),
            verified: media.are_all_read_back,

            ..report
        })
    }
}

/// Notices a changed input by its metadata, before anyone is asked for the next medium.
/// A hash of each entry's path, size and metadata, in the order of the walk.
struct Snapshot<'a> {
    tree: &'a InputTree,
    hashes: Vec<u64>,
    /// The walks give no warnings, as the first pass has given them.
    silent: Control,
}

impl<'a> Snapshot<'a> {
    pub fn take(tree: &'a InputTree, control: &Control) -> Result<Self> {
        let mut snapshot = Self { tree, hashes: Vec::new(), silent: control.silent() };
        let mut hashes = Vec::new();
        snapshot.walk(|_, hash| {
            hashes.push(hash);
            Ok(())
        })?;
        snapshot.hashes = hashes;
        Ok(snapshot)
    }

    /// Names the first entry that differs. Adding or removing a file changes its folder's time.
    pub fn check(&self) -> Result<()> {
        let mut expected = self.hashes.iter();
        self.walk(|found, hash| match expected.next() == Some(&hash) {
            true => Ok(()),
            false => Err(changed(found.input.as_given(&found.entry.path))),
        })?;
        match self.tree.inputs.last().filter(|_| expected.len() > 0) {
            Some(last) => Err(changed(last.given.clone())),
            None => Ok(()),
        }
    }

    fn walk(&self, mut visit: impl FnMut(&SourceEntry<'_>, u64) -> Result<()>) -> Result<()> {
        let warnings = InputWarnings::new(&self.silent);
        let mut walk =
            DirWalker::new(&self.tree.inputs, &self.tree.filter, &warnings, &self.silent);
        while let Some(found) = walk.next()? {
            let mut hasher = DefaultHasher::new();
            found.entry.hash(&mut hasher);
            visit(&found, hasher.finish())?;
        }
        Ok(())
    }
}

fn changed(path: PathBuf) -> Error {
    let message = format!("{} has changed since the pack began", show(&path));
    Error::new(ErrorKind::InputChanged, message).with_path(path)
}
