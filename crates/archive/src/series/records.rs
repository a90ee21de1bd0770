//! What the header of an index records of a set.

use std::path::PathBuf;

use tercet_format::index::{Digest, Layout, PieceRecord};
use tercet_format::names::{label, volume_name};
use tercet_format::{Cut, Params, Seal, SetId};
use tercet_platform::path::from_bytes;
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::error::Result;
use crate::discover::inventory::Inventory;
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
pub(crate) fn layout_by(params: &Params) -> Layout {
    Layout {
        need: params.need,
        parity: params.pieces - params.need,
        by_channel: params.cut == Cut::Channels,
        coding: params.coding.clone(),
        sealed: params.seal != Seal::None,
        passphrase: matches!(params.seal, Seal::Passphrase { .. }),
        hide_places: params.hide_places,
        level: Some(3),
        volume_size: None,
        recovery: None,
        rescue_kit: false,
    }
}

pub(crate) fn layout_of(inventory: &Inventory) -> Layout {
    Layout {
        volume_size: Some(inventory.any_volume_size()).filter(|size| *size > 0),
        recovery: inventory.recovery(),
        rescue_kit: inventory.abouts().values().any(|about| about.rescue_kit),
        ..layout_by(&inventory.layout.params)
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
    PieceRecord { at, is_label: place.is_none(), medium_per_volume }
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
        piece_record(
            &params,
            &inventory.layout.id,
            piece,
            place.as_ref(),
            inventory.has_medium_per_volume(piece),
        )
    };
    inventory.layout.pieces().map(describe).collect()
}
