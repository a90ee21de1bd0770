//! The steps that every new set goes through, around the writing of its shards.

use tercet_format::{Descriptor, Params, PieceEntry};

use crate::codec::cipher::Cipher;
use crate::codec::encode::Encoder;
use crate::codec::layout::SetLayout;
use crate::codec::shares::Shares;
use crate::create::commit::Commit;
use crate::create::existing::ExistingSet;
use crate::create::options::PackOptions;
use crate::create::places::Places;
use crate::create::record_writer::{RecordWriter, Written};
use crate::create::report::{PackReport, PackedPiece};
use crate::create::volumes::Volumes;
use crate::error::Result;
use crate::file_names::{TempKind, volume_name};
use crate::notice::NoticeKind;
use crate::passphrase::Passphrase;
use crate::report::{Contents, Description};
use crate::runtime::control::Control;
use crate::write::piece_writer::PieceWriter;
use crate::write::staging::Staging;

/// A set that has its places, and may replace what is in them.
pub(crate) struct NewSet<'a> {
    params: Params,
    places: &'a Places,
    pub existing: ExistingSet<'a>,
    options: &'a PackOptions,
    control: &'a Control,
}

impl<'a> NewSet<'a> {
    pub fn begin(
        mut params: Params,
        places: &'a Places,
        options: &'a PackOptions,
        control: &'a Control,
    ) -> Result<Self> {
        let existing = ExistingSet::recover(&places.known(), &params.name, control)?;
        existing.check_replaceable(&params.name, &places.addresses.distinct, options)?;
        params.replaces = existing.ids();
        Ok(Self { params, places, existing, options, control })
    }

    /// Commits the set if `write_records` succeeds, and otherwise removes its files.
    pub fn write(
        &self,
        write_records: impl FnOnce(RecordWriter<'_>) -> Result<Written>,
    ) -> Result<PackReport> {
        let Self { places, options, control, .. } = *self;
        let encoder = &new_encoder(self.params.clone(), options, control)?;
        let Encoder { layout, shares, .. } = encoder;
        let volumes = &Volumes::new(encoder, &places.addresses.distinct, options)?;
        let staging = &Staging::new(layout.id, TempKind::Pack);
        let writers = layout.pieces().map(|piece| {
            let place = places.of_piece(piece);
            let open = move |volume| Ok(vec![volumes.create(staging, place, piece, volume)?]);
            PieceWriter::start(
                layout,
                shares,
                piece,
                place.volume_size(volumes.max_len),
                Box::new(open),
            )
        });
        let written =
            write_records(RecordWriter::new(encoder, writers.collect::<Result<_>>()?, control))?;

        let replaced = self.existing.describe();
        Commit { encoder, places, existing: &self.existing, staging, options, control }
            .run(&written.pieces)?;

        let describe = |(piece, entry): (usize, &PieceEntry)| {
            let place = places.of_piece(piece);
            PackedPiece {
                role: layout.role(piece),
                place: place.place.address().to_os_string(),
                path: place.place.address().child_display(&volume_name(&layout.params, piece, 1)),
                mount_point: place.medium.mount_point.clone(),
                len: entry.len,
                volumes: entry.volumes,
                labels: Vec::new(),
            }
        };
        Ok(PackReport {
            set: Description::of(layout),
            pieces: written.pieces.iter().enumerate().map(describe).collect(),
            contents: Contents::of(written.totals),
            folders: written.folders,
            unreadable: 0,
            changed: 0,
            replaced,
            verified: options.verify,
            recovery: options.recovery,
            spare_disks: places.addresses.placement(&layout.params).margin().disks,
        })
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
        shares = Shares::split(params.need(), params.pieces())?;
        (cipher, params.seal) =
            Cipher::create(shares.secret(), &params.salt, options.passphrase.as_ref())?;
    }
    let id = Descriptor::new(params.clone(), shares.all()).id();
    Ok(Encoder::new(SetLayout::new(id, params)?, shares, cipher, options.level, control))
}
