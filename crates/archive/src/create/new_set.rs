//! The steps that every new set goes through, around the writing of its shards.

use std::sync::Arc;

use tercet_codec::{SetLayout, Shares};
use tercet_format::names::volume_name;
use tercet_format::{Descriptor, Params, PieceEntry};
use tercet_platform::path::to_bytes;

use crate::codec::cipher::{Cipher, random_bytes};
use crate::codec::encode::Encoder;
use crate::create::existing::{ExistingSet, remove_leftovers};
use crate::create::old_data::{IfWeaker, NewContents};
use crate::create::options::PackOptions;
use crate::create::places::{Addresses, LockedPlaces};
use crate::create::record_writer::{RecordWriter, Written};
use crate::create::report::{PackReport, PackedPiece};
use crate::create::volumes::{create_volume, is_too_small_for_recovery, max_volume_len};
use crate::error::Result;
use crate::notice::NoticeKind;
use crate::passphrase::Passphrase;
use crate::publish::place::KnownPlace;
use crate::publish::side_files::{SealedManifest, SideFiles};
use crate::publish::staging::Staging;
use crate::report::{Contents, Description};
use crate::runtime::control::Control;
use crate::write::piece_writer::PieceWriter;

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
        let encoder = &new_encoder(params.clone(), options, control)?;
        let Encoder { layout, shares, .. } = encoder;
        let max_len = max_volume_len(encoder, &addresses.distinct, options)?;
        let decoder = options.verify.then(|| encoder.decoder());
        let staging = &Staging::for_new_set(layout.id, decoder, options.is_private, control);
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

        let describe = |(piece, entry): (usize, &PieceEntry)| PackedPiece {
            role: layout.role(piece),
            place: place_of(piece).address().to_os_string(),
            path: place_of(piece).address().child_display(&volume_name(&layout.params, piece, 1)),
            mount_point: place_of(piece).medium.mount_point.clone(),
            len: entry.len,
            volumes: entry.volumes,
            labels: Vec::new(),
        };
        Ok(PackReport {
            set: Description::of(layout),
            pieces: written.pieces.iter().enumerate().map(describe).collect(),
            contents: Contents::of(written.totals),
            folders: written.folders,
            unreadable: 0,
            changed: 0,
            replaced,
            old_volumes_left: existing.volumes_left(&addresses.distinct, control),
            verified: options.verify,
            recovery: options.recovery,
            spare_disks: addresses.placement(&layout.params).margin().disks,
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

/// Makes the set's key, its key shares and its ID.
pub(crate) fn new_encoder(
    mut params: Params,
    options: &PackOptions,
    control: &Control,
) -> Result<Encoder> {
    if let Some(warning) = options.passphrase.as_ref().and_then(Passphrase::whitespace_warning) {
        control.notice(NoticeKind::Other, format!("check the passphrase: {warning}"));
    }
    let (mut shares, mut cipher) = (Shares::public(params.pieces()), Cipher::Plain);
    if options.seal {
        shares = Shares::split(random_bytes()?, params.need(), params.pieces())?;
        (cipher, params.seal) =
            Cipher::create(shares.secret(), &params.salt, options.passphrase.as_ref())?;
    }
    let id = Descriptor::new(params.clone(), shares.all()).id();
    Ok(Encoder::new(SetLayout::new(id, params)?, shares, cipher, options.level, control))
}
