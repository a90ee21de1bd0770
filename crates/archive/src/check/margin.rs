//! How many more pieces, places and disks a set can lose.

use std::collections::{BTreeMap, BTreeSet};

use crate::check::compare::Findings;
use crate::check::report::PieceReport;
use crate::discover::piece::is_complete;
use crate::discover::volume::Volume;
use crate::placement::judge::{Margin, Placement};
use crate::read::inventory::Inventory;

/// `None` if some record is lost. Each piece has a key share as well as blocks, so both must have spares.
pub(super) fn spare_pieces(inventory: &Inventory, findings: &Findings) -> Option<usize> {
    let shares = inventory.has_share.iter().filter(|has| **has).count();
    let spare_shares = shares.saturating_sub(inventory.layout.need());
    (findings.lost_records == 0).then(|| findings.margin.unwrap_or(usize::MAX).min(spare_shares))
}

/// Damage is allowed for by needing as many more pieces as it has taken from `spare_pieces`.
pub(super) fn spare_places(
    inventory: &Inventory,
    pieces: &[PieceReport],
    spare_pieces: usize,
) -> Margin {
    let mut holdings: Vec<(usize, usize)> = Vec::new();
    let mut merged = MergedPlaces::default();
    for (piece, report) in pieces.iter().enumerate() {
        let mut intact: BTreeMap<usize, Vec<&Volume>> = BTreeMap::new();
        for ((_, volume), file) in inventory.pieces[piece].own_volumes().zip(&report.files) {
            let volumes = intact.entry(volume.file.place_index).or_default();
            volumes.extend(file.problem.is_none().then_some(volume));
        }
        let whole = intact.iter().filter(|(_, volumes)| is_complete(volumes.iter().copied()));
        let whole: Vec<usize> = whole.map(|(place, _)| *place).collect();
        if whole.is_empty() {
            // It takes all these places to make the piece, so losing one is like losing them all.
            merged.merge(intact.keys().copied());
            holdings.extend(intact.keys().next().map(|place| (piece, *place)));
        }
        holdings.extend(whole.into_iter().map(|place| (piece, place)));
    }
    let found = pieces.iter().filter(|piece| !piece.files.is_empty()).count();
    let address =
        |place| inventory.search.places[merged.representative(place)].place.address().clone();
    let holdings = holdings.into_iter().map(|(piece, place)| (piece, address(place)));
    Placement::new(found.saturating_sub(spare_pieces).max(1), holdings).margin()
}

/// Groups of places that count as one.
#[derive(Default)]
struct MergedPlaces(Vec<BTreeSet<usize>>);

impl MergedPlaces {
    fn merge(&mut self, places: impl Iterator<Item = usize>) {
        let mut group: BTreeSet<usize> = places.collect();
        let touched: Vec<_> = self.0.extract_if(.., |other| !other.is_disjoint(&group)).collect();
        group.extend(touched.into_iter().flatten());
        self.0.push(group);
    }

    fn representative(&self, place: usize) -> usize {
        let group = self.0.iter().find(|group| group.contains(&place));
        group.and_then(|group| group.first().copied()).unwrap_or(place)
    }
}
