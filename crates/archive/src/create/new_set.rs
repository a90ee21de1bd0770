//! The steps that every new set goes through, around the writing of its shards.

use std::path::{Component, Path};
use std::sync::Arc;

use tercet_format::{Params, Seal};
use tercet_platform::path::to_bytes;
use tercet_store::Address;

use crate::create::existing::{ExistingSet, remove_leftovers};
use crate::create::options::PackOptions;
use crate::create::replace::{IfWeaker, NewContents};
use crate::create::report::PackReport;
use crate::create::space::{create_volume, is_too_small_for_recovery, max_volume_len};
use crate::diagnostics::error::Result;
use crate::encoder::{Encoder, RecordWriter, Written};
use crate::placement::{Placement, warn_if_unmounted};
use crate::publish::place::{KnownPlace, LockedPlace};
use crate::publish::side_files::{SealedManifest, SideFiles};
use crate::publish::staging::Staging;
use crate::runtime::control::{Control, parse_address};
use crate::runtime::workers::map_places;
use crate::volume::writer::PieceWriter;

/// The plan for a set that may replace what is in its places. A check, a dry run and the real run
/// all start from it.
pub(crate) struct NewSet<'a> {
    pub params: Params,
    pub addresses: Addresses,
    pub places: Vec<Arc<KnownPlace>>,
    pub existing: ExistingSet,
    /// With what is taken over from the old set.
    pub options: PackOptions,
    has_old_kit: bool,
    pub(super) control: &'a Control,
}

/// A plan whose places are locked. Only this can change them.
pub(crate) struct LockedSet<'a> {
    pub plan: NewSet<'a>,
    places: LockedPlaces,
}

impl<'a> NewSet<'a> {
    /// Changes nothing.
    pub fn look(
        params: Params,
        addresses: Addresses,
        options: &PackOptions,
        control: &'a Control,
    ) -> Result<Self> {
        let places = addresses.distinct.iter().map(|address| KnownPlace::look(address, control));
        Self::plan(params, places.collect::<Result<_>>()?, addresses, options, control)
    }

    pub fn lock(
        params: Params,
        addresses: Addresses,
        options: &PackOptions,
        control: &'a Control,
    ) -> Result<LockedSet<'a>> {
        let places = LockedPlaces::take(&addresses, &params.name, options.mmap, control)?;
        let known = places.0.iter().map(|place| Arc::clone(&place.known)).collect();
        let plan = Self::plan(params, known, addresses, options, control)?;
        Ok(LockedSet { plan, places })
    }

    fn plan(
        mut params: Params,
        places: Vec<Arc<KnownPlace>>,
        addresses: Addresses,
        options: &PackOptions,
        control: &'a Control,
    ) -> Result<Self> {
        let existing = ExistingSet::find(&places, &params.name, control)?;
        existing.check_replaceable(&params.name, &addresses.distinct, options, control)?;
        params.replaces = existing.ids_to_record();
        let (mut options, has_old_kit) = (options.clone(), options.rescue_kit.is_empty());
        if options.recovery.is_none() && !options.no_recovery {
            options.recovery = existing.recovery();
            options.is_volume_size_exact = is_too_small_for_recovery(&options);
        }
        options.is_private |= existing.is_private();
        if has_old_kit {
            options.rescue_kit = existing.rescue_kit(control);
        }
        Ok(Self { params, addresses, places, existing, options, has_old_kit, control })
    }

    pub(super) fn check_protection(&self, if_weaker: IfWeaker) -> Result<()> {
        let Self { params, existing, options, control, .. } = self;
        existing.check_protection((params, options.recovery), if_weaker, options, control)
    }
}

impl LockedSet<'_> {
    /// Publishes the set if `write_records` succeeds, and otherwise removes its files. That returns
    /// what it knows of the contents beyond their totals.
    pub fn write(
        &self,
        write_records: impl FnOnce(RecordWriter<'_>) -> Result<(Written, NewContents)>,
    ) -> Result<PackReport> {
        let NewSet { params, addresses, existing, options, control, .. } = &self.plan;
        let place_of = |piece: usize| &self.places.0[addresses.of_piece[piece]];
        self.plan.check_protection(IfWeaker::Ask)?;
        self.places.0.iter().try_for_each(|place| existing.remove_unfinished(place))?;
        let encoder =
            &Encoder::new(params.clone(), options.passphrase.as_ref(), options.level, control)?;
        let Encoder { layout, shares, .. } = encoder;
        let max_len = max_volume_len(encoder, &addresses.distinct, options)?;
        let decoder = options.verify.then(|| encoder.decoder());
        let mut staging = Staging::for_new_set(layout.id, decoder, options.is_private, control);
        staging.may_skip_renames = params.replaces.is_empty();
        let staging = &staging;
        let writers = layout.pieces().map(|piece| {
            let place = place_of(piece);
            let open = move |volume| {
                Ok(vec![create_volume(layout, (piece, volume), options.recovery, place, staging)?])
            };
            PieceWriter::start(layout, shares, piece, place.volume_size(max_len), Box::new(open))
        });
        let (written, contents) =
            write_records(RecordWriter::new(encoder, writers.collect::<Result<_>>()?, control))?;
        existing.check_contents(written.complete(contents), IfWeaker::Ask, options, control)?;

        let replaced = existing.describe();
        let recorded = |piece| to_bytes(&place_of(piece).absolute.to_os_string()).to_vec();
        let recorded = (self.places.0.len() > 1).then_some(&recorded as _);
        self.publish(
            SealedManifest::new(layout, shares, written.pieces.clone(), recorded),
            staging,
        )?;

        let mut report = PackReport::new(layout, &written, |piece| place_of(piece).address());
        for (index, piece) in report.pieces.iter_mut().enumerate() {
            piece.mount_point.clone_from(&place_of(index).medium.mount_point);
        }
        Ok(PackReport {
            replaced,
            old_volumes_left: existing.volumes_left(&addresses.distinct, control),
            verified: options.verify,
            recovery: options.recovery,
            spare_disks: addresses.placement(&layout.params).margin().disks,
            ..report
        })
    }

    fn publish(&self, manifest: SealedManifest, staging: &Staging) -> Result<()> {
        let NewSet { addresses, existing, options, has_old_kit, control, .. } = &self.plan;
        let side_files = SideFiles::of_new_set(manifest, &options.rescue_kit);
        for (index, place) in self.places.0.iter().enumerate() {
            let held = addresses.pieces_in(index).into_iter().map(|piece| (piece, None)).collect();
            let mut update = side_files.for_new_place(&place.absolute, held, options.recovery);
            if *has_old_kit {
                update.spare_kit_in(place.address(), control);
            }
            update.stage(place, staging, control)?;
        }
        existing.allow_replacing(staging, |_| true);
        staging.publish().map_err(|cause| match staging.is_in_force() {
            false => cause,
            true => cause.with_line(
                "The new set is complete and can be restored, but some of its files may have hidden \
                 temporary names. A repair renames them.",
            ),
        })?;
        self.places.0.iter().for_each(|place| remove_leftovers(staging, place, control));
        Ok(())
    }
}

/// Which piece goes where. Nothing has been touched yet.
pub(crate) struct Addresses {
    /// Each place once, however often it was named.
    pub distinct: Vec<Address>,
    /// For each piece, an index into `distinct`.
    pub of_piece: Vec<usize>,
}

impl Addresses {
    pub fn parse(options: &PackOptions, params: &Params) -> Result<Self> {
        let mut distinct: Vec<Address> = Vec::new();
        let mut of_piece = Vec::new();
        for text in &options.places {
            let address = parse_address(text)?;
            let known = distinct.iter().position(|known| known.absolute() == address.absolute());
            of_piece.push(known.unwrap_or(distinct.len()));
            if known.is_none() {
                distinct.push(address);
            }
        }
        of_piece.resize(params.pieces(), 0);
        Ok(Self { distinct, of_piece })
    }

    /// The pieces that go to the place with this index.
    pub fn pieces_in(&self, place: usize) -> Vec<usize> {
        (0..self.of_piece.len()).filter(|piece| self.of_piece[*piece] == place).collect()
    }

    pub fn placement(&self, params: &Params) -> Placement {
        let addresses = self.of_piece.iter().map(|place| self.distinct[*place].clone());
        Placement::new(params.need(), addresses.enumerate())
    }

    /// Warns where the places give less safety than the user will think.
    pub fn warn(
        &self,
        params: &Params,
        options: &PackOptions,
        inputs: &[&Path],
        control: &Control,
    ) {
        let placement = self.placement(params);
        placement.warn_shared_places(control);
        placement.warn_shared_disks(control);
        if !matches!(&self.distinct[..], [only] if is_plainly_on_this_disk(only)) {
            warn_if_unmounted(&self.distinct, inputs, control);
        }
        if params.seal == Seal::Shares && options.passphrase.is_none() {
            placement.warn_readable_alone(&params.seal, control);
        }
    }
}

/// A bare name is a folder in the working folder, and its user expects no other drive there. An
/// empty folder is the exception, as that is how a mount point looks without its drive.
fn is_plainly_on_this_disk(address: &Address) -> bool {
    let Address::Local(path) = address else { return false };
    let names: Vec<_> = path.components().filter(|part| *part != Component::CurDir).collect();
    let is_empty_folder = path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    matches!(names[..], [] | [Component::Normal(_)]) && !is_empty_folder
}

/// In the order of [`Addresses::distinct`].
pub(super) struct LockedPlaces(pub Vec<Arc<LockedPlace>>);

impl LockedPlaces {
    pub fn take(addresses: &Addresses, name: &[u8], mmap: bool, control: &Control) -> Result<Self> {
        let lock = |address| LockedPlace::take(address, name, mmap, control);
        map_places(addresses.distinct.iter().collect(), |address| address, lock).map(Self)
    }
}

impl Drop for LockedPlaces {
    fn drop(&mut self) {
        let unlock = |place| {
            drop::<Arc<LockedPlace>>(place);
            Ok(())
        };
        // If no threads can be started, the places are still unlocked, one after another.
        let _ = map_places(std::mem::take(&mut self.0), |place| &place.absolute, unlock);
    }
}
