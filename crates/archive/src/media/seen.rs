//! How much of a set some volumes hold, judged by their heads, trailers and record headers.

use std::collections::BTreeSet;

use tercet_text::{count, join_and};

use crate::discover::inventory::Inventory;
use crate::volume::marks::Volume;

/// The volumes of one piece that have been seen.
#[derive(Clone, Default)]
pub(crate) struct SeenPiece {
    pub volumes: BTreeSet<u32>,
    /// How many the piece has, once a manifest or the last volume has shown that.
    pub total: Option<u32>,
}

impl SeenPiece {
    pub fn is_whole(&self) -> bool {
        self.total
            .is_some_and(|total| self.volumes.range(1..=total.max(1)).count() == total as usize)
    }

    /// The volumes that are lacking, in words.
    fn lacking(&self) -> String {
        let mut runs = Vec::new();
        let mut next = 1;
        let end = self.total.map(|total| u64::from(total) + 1);
        for present in self.volumes.iter().copied().map(u64::from).chain(end) {
            match present.saturating_sub(next) {
                0 => {}
                1 => runs.push(next.to_string()),
                _ => runs.push(format!("{next} to {}", present - 1)),
            }
            next = next.max(present + 1);
        }
        runs.extend(end.is_none().then(|| format!("{next} and on")));
        let is_one = matches!(&runs[..], [run] if !run.contains(' '));
        format!("{} {}", if is_one { "volume" } else { "volumes" }, join_and(runs))
    }
}

/// The volumes of a set that have been seen, on however many media.
#[derive(Clone, Default)]
pub(crate) struct SeenVolumes {
    pub pieces: Vec<SeenPiece>,
    roles: Vec<String>,
    need: usize,
}

impl SeenVolumes {
    pub fn of(inventory: &Inventory) -> Self {
        let mut coverage = Self::default();
        coverage.add(inventory);
        coverage
    }

    pub fn add(&mut self, inventory: &Inventory) {
        let layout = &inventory.layout;
        self.roles = layout.pieces().map(|piece| layout.role(piece)).collect();
        self.need = layout.need();
        self.pieces.resize_with(self.roles.len(), SeenPiece::default);
        self.learn_totals(inventory);
        for (index, piece) in self.pieces.iter_mut().enumerate() {
            for volume in &inventory.pieces[index].volumes {
                piece.volumes.insert(volume.number());
                if volume.mark().is_some_and(|mark| mark.ends_piece()) {
                    piece.total = Some(volume.number());
                }
            }
        }
    }

    /// Takes from a manifest how many volumes each piece has.
    pub fn learn_totals(&mut self, inventory: &Inventory) {
        let recorded = inventory.manifest().into_iter().flat_map(|manifest| &manifest.pieces);
        for (piece, entry) in self.pieces.iter_mut().zip(recorded) {
            piece.total = piece.total.or(Some(entry.volumes));
        }
    }

    pub fn contains(&self, volume: &Volume) -> bool {
        self.pieces.get(volume.piece).is_some_and(|piece| piece.volumes.contains(&volume.number()))
    }

    /// Whether every volume of every piece has been seen.
    pub fn is_complete(&self) -> bool {
        !self.pieces.is_empty() && self.pieces.iter().all(SeenPiece::is_whole)
    }

    /// How many pieces have been seen at least in part, each with its key share.
    pub fn started_count(&self) -> usize {
        self.pieces.iter().filter(|piece| !piece.volumes.is_empty()).count()
    }

    /// Whether those are K, together with the pieces of a further medium.
    pub fn has_enough_pieces_with(&self, medium: &Inventory) -> bool {
        let is_started = |piece: &usize| {
            !medium.pieces[*piece].volumes.is_empty()
                || self.pieces.get(*piece).is_some_and(|it| !it.volumes.is_empty())
        };
        medium.layout.pieces().filter(is_started).count() >= medium.layout.need()
    }

    /// "piece1, and 2 of the 3 volumes of piece2".
    pub fn describe_held(&self) -> String {
        let seen =
            self.pieces.iter().zip(&self.roles).filter(|(piece, _)| !piece.volumes.is_empty());
        join_and(seen.map(|(piece, role)| match piece.total {
            _ if piece.is_whole() => role.clone(),
            Some(total) => format!("{} of the {total} volumes of {role}", piece.volumes.len()),
            None => format!("{} of {role}", count(piece.volumes.len(), "volume")),
        }))
    }

    /// One entry for each piece that is not whole: "piece3", "volumes 2 to 4 of piece2".
    pub fn lacking(&self) -> Vec<String> {
        let lacking = self.pieces.iter().zip(&self.roles).filter(|(piece, _)| !piece.is_whole());
        let describe = |(piece, role): (&SeenPiece, &String)| match piece.volumes.len() {
            0 => role.clone(),
            _ => format!("{} of {role}", piece.lacking()),
        };
        lacking.map(describe).collect()
    }

    /// What a restore still needs.
    pub fn describe_needed(&self) -> String {
        let whole = self.pieces.iter().filter(|piece| piece.is_whole()).count();
        let (more, lacking) = (self.need.saturating_sub(whole).max(1), self.lacking());
        match lacking.len() {
            0 => "another copy of a damaged piece".to_owned(),
            len if len <= more => join_and(lacking),
            _ => format!("any {more} of these: {}", lacking.join("; ")),
        }
    }
}
