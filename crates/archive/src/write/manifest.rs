//! The manifest, which `pack` and `repair` must write alike to the byte.

use tercet_format::{Descriptor, Envelope, EnvelopeKind, Manifest, PieceEntry};

use crate::codec::layout::SetLayout;
use crate::codec::shares::Shares;

/// `place_of` a piece is recorded unless all are `together`, or the set hides its places.
pub(crate) fn manifest(
    layout: &SetLayout,
    shares: &Shares,
    mut pieces: Vec<PieceEntry>,
    together: bool,
    place_of: impl Fn(usize) -> Vec<u8>,
) -> Vec<u8> {
    if !together && !layout.params.hide_places {
        for (piece, entry) in pieces.iter_mut().enumerate() {
            entry.place = place_of(piece);
        }
    }
    let descriptor = Descriptor::new(layout.params.clone(), shares.all());
    let manifest = Manifest { id: layout.id, descriptor, together, pieces };
    Envelope::wrap(EnvelopeKind::Manifest, &manifest, shares.macs())
}
