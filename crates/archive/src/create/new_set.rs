//! The steps that every new set goes through, around the writing of its shards.

use std::sync::Arc;

use tercet_format::Params;
use tercet_platform::path::to_bytes;

use crate::create::addresses::Addresses;
use crate::create::existing::{ExistingSet, remove_leftovers};
use crate::create::options::PackOptions;
use crate::create::replace::{IfWeaker, NewContents};
use crate::create::report::PackReport;
use crate::create::small_core::{core_recovery, settle_core_recovery};
use crate::create::space::{create_volume, has_room_for_recovery, max_volume_len};
use crate::diagnostics::error::Result;
use crate::encoder::{Encoder, RecordWriter, Written};
use crate::publish::place::{KnownPlace, LockedPlace};
use crate::publish::side_files::{SealedManifest, SideFiles};
use crate::publish::staging::Staging;
use crate::runtime::control::Control;
use crate::runtime::workers::map_places;
use crate::volume::recovery::percent_for;
use crate::volume::writer::PieceWriter;

/// The plan for a set that may replace what is in its places. A check, a dry run and the real run
/// all start from it.
pub(crate) struct NewSet<'a> {
    pub params: Params,
    pub addresses: Addresses,
    /// None where media are to take turns.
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

    pub fn plan(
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
            options.is_volume_size_exact =
                options.recovery.is_some_and(|it| !has_room_for_recovery(options.volume_size, it));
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
        let places_of =
            |piece: usize| addresses.of_piece[piece].iter().map(|at| &self.places.0[*at]);
        let place_of = |piece: usize| &self.places.0[addresses.of_piece[piece][0]];
        self.plan.check_protection(IfWeaker::Ask)?;
        self.places.0.iter().try_for_each(|place| existing.remove_unfinished(place))?;
        let encoder =
            &Encoder::new(params.clone(), options.passphrase.as_ref(), options.level, control)?;
        let Encoder { layout, shares, .. } = encoder;
        let for_core = core_recovery(layout, options);
        let decoder = options.verify.then(|| encoder.decoder());
        let mut staging = Staging::for_new_set(layout.id, decoder, options.is_private, control);
        staging.may_skip_renames = params.replaces.is_empty();
        let staging = &staging;
        let writers = layout.pieces().map(|piece| {
            let recovery = percent_for(piece, options.recovery, for_core);
            let open = move |volume| {
                let create =
                    |place| create_volume(layout, (piece, volume), recovery, place, staging);
                places_of(piece).map(create).collect()
            };
            let max_len = max_volume_len(layout, piece, addresses, options)?;
            let sizes = places_of(piece).map(|place| place.volume_size(max_len));
            let size = sizes.filter(|size| *size > 0).min().unwrap_or(0);
            PieceWriter::start(layout, shares, piece, size, Box::new(open))
        });
        let (written, contents) =
            write_records(RecordWriter::new(encoder, writers.collect::<Result<_>>()?, control))?;
        existing.check_contents(written.complete(contents), IfWeaker::Ask, options, control)?;

        let replaced = existing.describe();
        let for_core =
            settle_core_recovery((for_core, options.recovery), params, &written, staging)?;
        // A place is not recorded in a manifest that lies only there.
        let recorded = |piece| match self.places.0.len() {
            1 => Vec::new(),
            _ => to_bytes(&place_of(piece).absolute.to_os_string()).to_vec(),
        };
        let is_together = addresses.holders().len() == 1;
        let manifest =
            SealedManifest::new(layout, shares, written.pieces.clone(), is_together, &recorded);
        let mut side_files = SideFiles::of_new_set(manifest, &options.rescue_kit);
        side_files.about.core_recovery = for_core;
        let absolute = |piece| (piece, places_of(piece).map(|it| it.absolute.clone()).collect());
        side_files.record_copies(layout.pieces().map(absolute));
        self.publish(&side_files, staging)?;

        let mut report = PackReport::new(layout, &written, addresses, (options.recovery, for_core));
        for (index, piece) in report.pieces.iter_mut().enumerate() {
            piece.mount_point.clone_from(&place_of(index).medium.mount_point);
        }
        Ok(PackReport {
            replaced,
            old_volumes_left: existing.volumes_left(&addresses.distinct, control),
            verified: options.verify,
            spare_disks: addresses.placement(&layout.params).margin().disks,
            ..report
        })
    }

    fn publish(&self, side_files: &SideFiles, staging: &Staging) -> Result<()> {
        let NewSet { addresses, existing, options, has_old_kit, control, .. } = &self.plan;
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
