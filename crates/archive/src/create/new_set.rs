//! The steps that every new set goes through, around the writing of its shards.

use std::sync::Arc;

use tercet_format::names::{ABOUT, file_name};
use tercet_format::{Params, SetId};
use tercet_platform::path::to_bytes;
use tercet_store::Address;
use tercet_text::show;

use crate::create::addresses::Addresses;
use crate::create::existing::{ExistingSet, remove_leftovers};
use crate::create::options::PackOptions;
use crate::create::replace::{IfWeaker, NewContents};
use crate::create::report::PackReport;
use crate::create::small_core::{core_recovery, settle_core_recovery};
use crate::create::space::{create_volume, has_room_for_recovery, max_volume_len};
use crate::diagnostics::advice::PackAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::encoder::{Encoder, RecordWriter, Written};
use crate::publish::place::{KnownPlace, LockedPlace};
use crate::publish::quorum::Quorum;
use crate::publish::side_files::{SealedManifest, SideFiles, SideUpdate};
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
    /// Those at hand. None where media are to take turns.
    pub places: Vec<Arc<KnownPlace>>,
    pub existing: ExistingSet,
    /// With what is taken over from the old set.
    pub options: PackOptions,
    pub(super) quorum: Arc<Quorum>,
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
        let quorum = addresses.quorum(&params, options, control);
        let look = |address| KnownPlace::look(address, control);
        let places = reach(&addresses, &quorum, options, look, |place| place)?;
        Self::plan(
            params,
            places.into_iter().flatten().collect(),
            quorum,
            addresses,
            options,
            control,
        )
    }

    pub fn lock(
        params: Params,
        addresses: Addresses,
        options: &PackOptions,
        control: &'a Control,
    ) -> Result<LockedSet<'a>> {
        let quorum = addresses.quorum(&params, options, control);
        let lock = |address| LockedPlace::take(address, &params.name, options.mmap, control);
        let places = LockedPlaces(reach(&addresses, &quorum, options, lock, |place| &place.known)?);
        let known = places.at_hand().map(|(_, place)| Arc::clone(&place.known)).collect();
        let plan = Self::plan(params, known, quorum, addresses, options, control)?;
        Ok(LockedSet { plan, places })
    }

    pub fn plan(
        mut params: Params,
        places: Vec<Arc<KnownPlace>>,
        mut quorum: Quorum,
        addresses: Addresses,
        options: &PackOptions,
        control: &'a Control,
    ) -> Result<Self> {
        let existing = ExistingSet::find(&places, &params.name, control)?;
        if let Some(old) = existing.files.first() {
            if let Some(place) = quorum.missing().into_keys().next() {
                let (old, place) =
                    (show(old.path()), show(addresses.distinct[place].to_os_string()));
                let message = format!(
                    "{old} already exists, and nothing is replaced while {place} is missing"
                );
                return Err(Error::new(ErrorKind::Exists, message).with_advice(PackAdvice::Rename));
            }
            quorum.is_replacing = true;
        }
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
        let quorum = Arc::new(quorum);
        Ok(Self { params, addresses, places, existing, options, quorum, has_old_kit, control })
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
        self.try_write(write_records).map_err(|cause| self.plan.quorum.explain(cause))
    }

    fn try_write(
        &self,
        write_records: impl FnOnce(RecordWriter<'_>) -> Result<(Written, NewContents)>,
    ) -> Result<PackReport> {
        let NewSet { params, addresses, existing, options, quorum, control, .. } = &self.plan;
        let places_of =
            |piece: usize| addresses.of_piece[piece].iter().flat_map(|at| &self.places.0[*at]);
        self.plan.check_protection(IfWeaker::Ask)?;
        // What shows temporary files to be a whole set may be in a place that is missing.
        for (_, place) in self.places.at_hand().filter(|_| quorum.missing().is_empty()) {
            quorum.attempt(&place.absolute, || existing.remove_unfinished(place))?;
        }
        let encoder =
            &Encoder::new(params.clone(), options.passphrase.as_ref(), options.level, control)?;
        let Encoder { layout, shares, .. } = encoder;
        let for_core = core_recovery(layout, options);
        let decoder = (options.verify || options.allow_missing).then(|| encoder.decoder());
        let mut staging = Staging::for_new_set(layout.id, decoder, options.is_private, control);
        staging.may_skip_renames = params.replaces.is_empty();
        (staging.quorum, staging.trusts_a_whole_set) = (Arc::clone(quorum), !options.verify);
        let staging = &staging;
        let writers = layout.pieces().map(|piece| {
            let recovery = percent_for(piece, options.recovery, for_core);
            let open = move |volume| {
                let create =
                    |place| create_volume(layout, (piece, volume), recovery, place, staging);
                places_of(piece).map(create).collect()
            };
            let max_len = max_volume_len(layout, piece, addresses, options)?;
            // A place that is missing may still tell what it will take, as a bucket does.
            let size_in = |at: &usize| match &self.places.0[*at] {
                Some(place) => Some(place.volume_size(max_len)),
                None => KnownPlace::look(&addresses.distinct[*at], control)
                    .ok()
                    .map(|it| it.volume_size(max_len)),
            };
            let sizes =
                addresses.of_piece[piece].iter().filter_map(size_in).filter(|size| *size > 0);
            let size = sizes.chain(max_len).min().unwrap_or(0);
            PieceWriter::start(layout, shares, piece, size, Box::new(open))
        });
        let (written, contents) =
            write_records(RecordWriter::new(encoder, writers.collect::<Result<_>>()?, control)?)?;
        existing.check_contents(written.complete(contents), IfWeaker::Ask, options, control)?;

        let replaced = existing.describe();
        let for_core =
            settle_core_recovery((for_core, options.recovery), params, &written, staging)?;
        // A place is not recorded in a manifest that lies only there.
        let absolute_places = |piece: usize| {
            addresses.of_piece[piece].iter().map(|at| addresses.distinct[*at].absolute())
        };
        let absolute: Vec<Vec<Address>> =
            layout.pieces().map(|piece| absolute_places(piece).collect()).collect();
        let recorded = |piece: usize| match self.places.0.len() {
            1 => Vec::new(),
            _ => to_bytes(&absolute[piece][0].to_os_string()).to_vec(),
        };
        let is_together = addresses.holders().len() == 1;
        let manifest =
            SealedManifest::new(layout, shares, written.pieces.clone(), is_together, &recorded);
        let mut side_files = SideFiles::of_new_set(
            manifest,
            &options.rescue_kit,
            &options.provenance_of(params, &written),
        );
        side_files.about.core_recovery = for_core;
        side_files.record_copies(absolute.into_iter().enumerate());
        side_files.about.lacks_places = !quorum.missing().is_empty();
        self.publish(&side_files, staging)?;
        if !side_files.about.lacks_places && !quorum.missing().is_empty() {
            side_files.about.lacks_places = true;
            // Without this, a repair only has to be told where the piece goes.
            let _ = self.rewrite_about_files(&side_files, layout.id);
        }

        let mut report =
            PackReport::new(layout, &written, addresses, (options.recovery, for_core), options);
        for (index, piece) in report.pieces.iter_mut().enumerate() {
            let place = self.places.0[addresses.of_piece[index][0]].as_ref();

            piece.mount_point = place.and_then(|place| place.medium.mount_point.clone());
        }
        let missing = quorum.missing();
        let margin =
            addresses.placement_without(&layout.params, |it| missing.contains_key(it)).margin();
        Ok(PackReport {
            replaced,
            old_volumes_left: existing.volumes_left(&addresses.distinct, control),
            verified: options.verify || !missing.is_empty(),
            spare_disks: margin.disks,
            spare_places: margin.places.unwrap_or(0),
            missing: self.plan.missing_places(),
            ..report
        })
    }

    /// The places that have not been given up, each with its index.
    fn usable_places(&self) -> impl Iterator<Item = (usize, &Arc<LockedPlace>)> {
        self.places.at_hand().filter(|(_, place)| !self.plan.quorum.is_missing(&place.absolute))
    }

    fn side_files_of(
        &self,
        index: usize,
        place: &LockedPlace,
        all: &SideFiles,
        control: &Control,
    ) -> Result<SideUpdate> {
        let held = self.plan.addresses.pieces_in(index).into_iter().map(|piece| (piece, None));
        all.for_new_place(place, held.collect(), self.plan.options.recovery, control)
    }

    fn rewrite_about_files(&self, side_files: &SideFiles, id: SetId) -> Result<()> {
        let NewSet { params, options, control, .. } = &self.plan;
        let staging = Staging::for_existing_set(id, options.is_private, control);
        let name = file_name(&params.name, ABOUT);
        for (index, place) in self.usable_places() {
            staging.allow_replacing_name(place, &name, control)?;
            let files =
                self.side_files_of(index, place, side_files, &control.silent())?.files.into_iter();
            files.filter(|file| file.name == name).for_each(|file| staging.add(place, file));
        }
        staging.publish()
    }

    fn publish(&self, side_files: &SideFiles, staging: &Staging) -> Result<()> {
        let NewSet { existing, quorum, has_old_kit, control, .. } = &self.plan;
        let plan = |(index, place): (usize, &Arc<LockedPlace>)| {
            let update = quorum.attempt(&place.absolute, || {
                self.side_files_of(index, place, side_files, control)
            })?;
            Ok(update.map(|update| (Arc::clone(place), update)))
        };
        let updates =
            map_places(self.usable_places().collect(), |(_, place)| &place.absolute, plan)?;
        for (place, mut update) in updates.into_iter().flatten() {
            if *has_old_kit {
                update.spare_kit_in(place.address(), control);
            }
            quorum.attempt(&place.absolute, || update.stage(&place, staging, control))?;
        }
        existing.allow_replacing(staging, |_| true);
        staging.publish().map_err(|cause| match staging.is_in_force() {
            false => cause,
            true => cause.with_line(
                "The new set is complete and can be restored, but some of its files may have hidden \
                 temporary names. A repair renames them.",
            ),
        })?;
        self.usable_places().for_each(|(_, place)| remove_leftovers(staging, place, control));
        Ok(())
    }
}

/// Opens each of the places, or gives `None` for one that the set can do without.
fn reach<'a, P: Send>(
    addresses: &'a Addresses,
    quorum: &Quorum,
    options: &PackOptions,
    open: impl Fn(&'a Address) -> Result<P> + Sync,
    known: impl Fn(&P) -> &Arc<KnownPlace> + Sync,
) -> Result<Vec<Option<P>>> {
    // A server may first be contacted for the listing.
    let probe = |place: P| {
        if options.allow_missing { known(&place).list().map(|_| place) } else { Ok(place) }
    };
    let reach = |address: &'a Address| match open(address).and_then(probe) {
        // Another run is writing a set of this name, and may be in the other places too.
        Err(cause) if cause.kind() == ErrorKind::Busy => Err(cause),
        outcome => quorum.attempt(&address.absolute(), || outcome),
    };
    map_places(addresses.distinct.iter().collect(), |address| address, reach)
        .map_err(|cause| quorum.explain(cause))
}

/// In the order of [`Addresses::distinct`].
struct LockedPlaces(Vec<Option<Arc<LockedPlace>>>);

impl LockedPlaces {
    /// Each with its index.
    fn at_hand(&self) -> impl Iterator<Item = (usize, &Arc<LockedPlace>)> {
        self.0.iter().enumerate().filter_map(|(index, place)| Some((index, place.as_ref()?)))
    }
}

impl Drop for LockedPlaces {
    fn drop(&mut self) {
        let unlock = |place| {
            drop::<Arc<LockedPlace>>(place);
            Ok(())
        };
        // If no threads can be started, the places are still unlocked, one after another.
        let _ = map_places(self.0.drain(..).flatten().collect(), |place| &place.absolute, unlock);
    }
}
