//! How long a new set's volumes are, and the files that each is written to.

use std::sync::Arc;

use tercet_codec::SetLayout;
use tercet_format::limits::MIN_VOLUME_LEN;
use tercet_format::names::volume_name;
use tercet_format::recovery::VolumeId;
use tercet_format::{Holdings, PieceEntry};
use tercet_platform::path::to_bytes;
use tercet_store::{Address, Writer};

use crate::codec::encode::Encoder;
use crate::create::options::PackOptions;
use crate::discover::volume::VolumeKey;
use crate::error::{Error, Result};
use crate::file_names::recovery_name;
use crate::publish::place::LockedPlace;
use crate::publish::rescue_kit::kit_len;
use crate::publish::side_files::{SealedManifest, SideFiles};
use crate::publish::staging::Staging;
use crate::recovery::size::volume_size_within;

/// The longest volume that the options allow. With recovery data, the volume size covers a volume,
/// its recovery file and the small files beside them together.
pub(super) fn max_volume_len(
    encoder: &Encoder,
    places: &[Address],
    options: &PackOptions,
) -> Result<Option<u64>> {
    match options.volume_size.zip(options.recovery).filter(|_| !options.is_volume_size_exact) {
        Some((room, percent)) => {
            volume_size_within(room, max_small_files_len(encoder, places, options), percent)
                .map(Some)
        }
        None => Ok(options.volume_size),
    }
}

/// Recovery data that nobody asked for must not make a volume size an error.
pub(super) fn is_too_small_for_recovery(options: &PackOptions) -> bool {
    const SMALL_FILES_LEN: u64 = 32 << 10;
    options
        .volume_size
        .zip(options.recovery)
        .is_some_and(|(room, percent)| volume_size_within(room, SMALL_FILES_LEN, percent).is_err())
}

/// As [`max_volume_len`], where the volume size is that of a medium, so that it covers all the files on one.
pub(crate) fn max_len_on_medium(
    encoder: &Encoder,
    place: &Address,
    options: &PackOptions,
) -> Result<Option<u64>> {
    let Some(room) = options.volume_size else { return Ok(None) };
    let other_len = max_small_files_len(encoder, std::slice::from_ref(place), options)
        + kit_len(&options.rescue_kit);
    let least = MIN_VOLUME_LEN + other_len;
    match options.recovery {
        Some(percent) => volume_size_within(room, other_len, percent).map(Some),
        None if room >= least => Ok(Some(room - other_len)),
        None => Err(Error::usage(format!(
            "a medium of {room} bytes is too small for a volume and the files beside it; the least is {least}"
        ))),
    }
}

pub(crate) fn create_volume(
    layout: &SetLayout,
    (piece, volume): VolumeKey,
    recovery: Option<u8>,
    place: &Arc<LockedPlace>,
    staging: &Staging,
) -> Result<Box<dyn Writer>> {
    let name = volume_name(&layout.params, piece, volume);
    let id = VolumeId { set: layout.id, piece: piece as u8, volume };
    staging.create_volume(place, &name, id, Some(&*recovery_name(&name)).zip(recovery))
}

/// No less than the manifest, the note and the about file take together.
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
    let manifest = SealedManifest::new(layout, shares, pieces, Some(&place_of));
    let side_files = SideFiles::of_new_set(manifest, &options.rescue_kit);
    let len_with = |held: Holdings| -> usize {
        let files = side_files.for_new_place(&longest, held, options.recovery).files;
        files.iter().map(|file| file.bytes.len()).sum()
    };
    let all = layout.pieces().map(|piece| (piece, None)).collect();
    len_with([(0, Some([u32::MAX].into()))].into()).max(len_with(all)) as u64
}
