//! Finds out the volume size that a piece was cut at, so that it is rebuilt to the byte.

use crate::discover::volume::Volume;
use crate::read::inventory::Inventory;

/// The volume size that a file shows: 0 for a whole piece. A first head does not show it.
pub(crate) fn cut_at(volume: &Volume) -> Option<u64> {
    volume
        .mark()
        .filter(|mark| mark.volume_size > 0 || mark.ends_piece())
        .map(|mark| mark.volume_size)
}

pub(crate) fn own_volume_size(inventory: &Inventory, piece: usize) -> Option<u64> {
    let recorded = inventory.manifest().map(|manifest| manifest.pieces[piece].volume_size);
    let shown = || inventory.pieces[piece].volumes.iter().filter_map(cut_at);
    shown().find(|size| Some(*size) == recorded).or_else(|| shown().next()).or(recorded)
}

/// The piece's own volume size, or else that of the others.
pub(crate) fn known_volume_size(inventory: &Inventory, piece: usize) -> Option<u64> {
    let of_others =
        || inventory.layout.pieces().filter_map(|other| own_volume_size(inventory, other)).max();
    own_volume_size(inventory, piece).or_else(of_others)
}
