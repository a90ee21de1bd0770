//! The manifest. Packing and repairing must write the same bytes.

use tercet_format::{Descriptor, Envelope, EnvelopeKind, Manifest, PieceEntry};

use crate::codec::layout::SetLayout;
use crate::codec::shares::Shares;

/// For a set whose pieces are all in one place.
pub(crate) fn unspread_manifest(
    layout: &SetLayout,
    shares: &Shares,
    pieces: Vec<PieceEntry>,
) -> Manifest {
    let descriptor = Descriptor::new(layout.params.clone(), shares.all());
    Manifest { id: layout.id, descriptor, together: true, pieces }
}

/// For a set in several places. It records `place_of` each piece, unless the set hides its places.
pub(crate) fn spread_manifest(
    layout: &SetLayout,
    shares: &Shares,
    mut pieces: Vec<PieceEntry>,
    place_of: impl Fn(usize) -> Vec<u8>,
) -> Manifest {
    if !layout.params.hide_places {
        for (piece, entry) in pieces.iter_mut().enumerate() {
            entry.place = place_of(piece);
        }
    }
    Manifest { together: false, ..unspread_manifest(layout, shares, pieces) }
}

pub(crate) fn encode_manifest(manifest: &Manifest, shares: &Shares) -> Vec<u8> {
    Envelope::wrap(EnvelopeKind::Manifest, manifest, shares.macs())
}
