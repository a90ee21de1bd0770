//! How long a new set's volumes are, and the files that each is written to.

use tercet_format::PieceEntry;
use tercet_format::limits::MIN_VOLUME_LEN;
use tercet_format::recovery::VolumeId;
use tercet_platform::path::to_bytes;
use tercet_store::{Address, Writer};

use crate::codec::encode::Encoder;
use crate::create::options::PackOptions;
use crate::error::{Error, Result};
use crate::file_names::volume_name;
use crate::recovery::size::volume_size_within;
use crate::write::locked_place::LockedPlace;
use crate::write::manifest::{encode_manifest, spread_manifest};
use crate::write::note::Note;
use crate::write::recovery_file::create_volume_with_recovery;
use crate::write::staging::Staging;

pub(crate) struct Volumes<'a> {
    encoder: &'a Encoder,
    recovery: Option<u8>,
    /// The longest volume that the options allow.
    pub max_len: Option<u64>,
}

impl<'a> Volumes<'a> {
    /// With recovery data, the volume size covers a volume, its recovery file, the manifest and
    /// the note together.
    pub fn new(encoder: &'a Encoder, places: &[Address], options: &PackOptions) -> Result<Self> {
        let max_len = match options.volume_size.zip(options.recovery) {
            Some((room, percent)) if !options.is_volume_size_exact => {
                let small_files_len = max_small_files_len(encoder, places, options);
                Some(volume_size_within(room, small_files_len, percent)?)
            }
            _ => options.volume_size,
        };
        Ok(Self { encoder, recovery: options.recovery, max_len })
    }

    /// Here the volume size is that of a medium, so it covers all the files on one.
    pub fn for_one_medium_each(
        encoder: &'a Encoder,
        place: &Address,
        options: &PackOptions,
    ) -> Result<Self> {
        let other_len = max_small_files_len(encoder, std::slice::from_ref(place), options)
            + options.rescue_kit_len();
        let within = |room: u64| {
            match options.recovery {
            Some(percent) => volume_size_within(room, other_len, percent),
            None => room.checked_sub(other_len).filter(|len| *len >= MIN_VOLUME_LEN).ok_or_else(|| {
                let least = MIN_VOLUME_LEN + other_len;
                Error::usage(format!("a medium of {room} bytes is too small for a volume and the files beside it; the least is {least}"))
            }),
        }
        };
        Ok(Self {
            encoder,
            recovery: options.recovery,
            max_len: options.volume_size.map(within).transpose()?,
        })
    }

    pub fn create(
        &self,
        staging: &Staging,
        place: &LockedPlace,
        piece: usize,
        volume: u32,
    ) -> Result<Box<dyn Writer>> {
        let layout = &self.encoder.layout;
        let id = VolumeId { set: layout.id, piece: piece as u8, volume };
        create_volume_with_recovery(
            staging,
            place,
            volume_name(&layout.params, piece, volume),
            id,
            self.recovery,
        )
    }
}

/// No less than a manifest and a note take together.
fn max_small_files_len(encoder: &Encoder, places: &[Address], options: &PackOptions) -> u64 {
    let Encoder { layout, shares, .. } = encoder;
    let pieces =
        vec![PieceEntry { volumes: u32::MAX, ..PieceEntry::default() }; layout.params.pieces()];
    let longest =
        places.iter().map(Address::absolute).max_by_key(|place| place.to_os_string().len());
    let Some(longest) = longest else { return 0 };
    // Each piece gets a place of its own, with room for a label.
    let place_of = |piece| {
        [to_bytes(&longest.to_os_string()), &layout.params.name, format!("{piece:24}").as_bytes()]
            .concat()
    };
    let manifest = spread_manifest(layout, shares, pieces, place_of);
    let note_len = |pieces| {
        Note {
            recovery: options.recovery,
            rescue_program: options.rescue_program(),
            ..Note::new(&manifest, &longest, pieces)
        }
        .text()
        .len()
    };
    let note_len = note_len(vec![0]).max(note_len(layout.pieces().collect()));
    (encode_manifest(&manifest, shares).len() + note_len) as u64
}
