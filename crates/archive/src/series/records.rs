//! What the header of an index records of a set.

use std::path::PathBuf;

use tercet_format::index::{Digest, Header, Layout, PieceRecord};
use tercet_format::names::{label, volume_name};
use tercet_format::{Cut, Params, Seal, SetId};
use tercet_platform::path::from_bytes;
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::error::Result;
use crate::discover::inventory::Inventory;
use crate::payload::DEFAULT_LEVEL;
use crate::payload::cipher::Secrecy;
use crate::records::set::Set;

/// The key of a series that starts with a set without an index. Only K pieces give it.
pub(crate) fn key_of(set: &Set) -> Result<Digest> {
    let material = [&set.inventory.shares()?.secret()[..], &set.inventory.layout.id.0].concat();
    Ok(Digest(blake3::derive_key("tercet 1 series key", &zeroize::Zeroizing::new(material))))
}

pub(crate) fn secrecy_of(layout: &Layout) -> Secrecy {
    match (layout.sealed, layout.passphrase) {
        (false, _) => Secrecy::Unsealed,
        (true, false) => Secrecy::Sealed,
        (true, true) => Secrecy::Passphrase,
    }
}

/// What the parameters of a set show of its options.
pub(crate) fn layout_of_params(params: &Params) -> Layout {
    Layout {
        need: params.need,
        parity: params.pieces - params.need,
        by_channel: params.cut == Cut::Channels,
        coding: params.coding.clone(),
        sealed: params.seal != Seal::None,
        passphrase: matches!(params.seal, Seal::Passphrase { .. }),
        hide_places: params.hide_places,
        level: Some(DEFAULT_LEVEL),
        volume_size: None,
        recovery: None,
        rescue_kit: false,
        together: false,
        message: None,
    }
}

pub(crate) fn layout_of_set(inventory: &Inventory) -> Layout {
    Layout {
        volume_size: Some(inventory.any_volume_size()).filter(|size| *size > 0),
        recovery: inventory.recovery(),
        message: inventory.message().cloned(),
        together: inventory.is_kept_together(),
        rescue_kit: inventory.abouts().values().any(|about| about.rescue_kit),
        ..layout_of_params(&inventory.layout.params)
    }
}

/// `place` is `None` for a piece that is on labelled media.
pub(crate) fn piece_record(
    params: &Params,
    id: &SetId,
    piece: usize,
    place: Option<&Address>,
    medium_per_volume: bool,
) -> PieceRecord {
    let file = volume_name(params, piece, 1);
    let at = match place {
        None => label(params, id, piece),
        Some(_) if params.hide_places => show(file),
        Some(place) => show(place.absolute().child_display(&file)),
    };
    PieceRecord {
        at,
        label: None,
        folder_created: place.map_or(0, creation_of),
        is_label: place.is_none(),
        medium_per_volume,
    }
}

pub(crate) fn pieces_of(inventory: &Inventory) -> Vec<PieceRecord> {
    let describe = |piece: usize| {
        let is_labelled = inventory.manifest().is_some_and(|it| it.is_labelled(piece));
        let found =
            inventory.pieces[piece].volumes.first().map(|it| it.file.place.address().clone());
        let recorded = || Address::parse(&from_bytes(inventory.recorded_place(piece)?)).ok();
        let place = found.or_else(recorded);
        let params = Params {
            hide_places: inventory.layout.params.hide_places || place.is_none(),
            ..inventory.layout.params.clone()
        };
        let place = (!is_labelled).then(|| place.unwrap_or(Address::Local(PathBuf::new())));
        PieceRecord {
            label: inventory.owner_label(piece).cloned(),
            ..piece_record(
                &params,
                &inventory.layout.id,
                piece,
                place.as_ref(),
                inventory.has_medium_per_volume(piece),
            )
        }
    };
    inventory.layout.pieces().map(describe).collect()
}

/// The set with this number has become the one of `inventory`.
pub(crate) fn record_repack(header: &mut Header, number: u32, inventory: &Inventory) {
    if number == header.last() {
        header.layout = Layout { level: header.layout.level, ..layout_of_set(inventory) };
    }
    let record = &mut header.sets[number as usize - 1];
    (record.repacked, record.pieces) = (Some(Digest(inventory.layout.id.0)), pieces_of(inventory));
}

/// As in [`PieceRecord::folder_created`].
pub(crate) fn creation_of(place: &Address) -> u64 {
    let Address::Local(folder) = place else { return 0 };
    let created = folder.metadata().and_then(|it| it.created()).ok();
    let since_1970 = created.and_then(|it| it.duration_since(std::time::UNIX_EPOCH).ok());
    // A whole second may be a file system's stand-in, which all its media share.
    since_1970.filter(|it| it.subsec_micros() > 0).map_or(0, |it| it.as_micros() as u64)
}
