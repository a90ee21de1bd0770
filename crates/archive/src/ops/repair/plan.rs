//! Decides where a repair writes each piece. It writes nothing itself.

use std::collections::BTreeSet;
use std::path::Path;

use tercet_store::Address;

use crate::check::report::{PieceState, VerifyReport};
use crate::notice::NoticeKind;
use crate::ops::repair::assign::{Condition, assign};
use crate::ops::repair::in_place::InPlace;
use crate::ops::repair::piece_repair::{Fill, PieceRepair};
use crate::ops::repair::volume_size::known_volume_size;
use crate::read::absence::Whereabouts;
use crate::read::inventory::Inventory;
use crate::runtime::control::Control;
use crate::text::show;

/// What a plan is made from.
pub(super) struct Planner<'a> {
    pub inventory: &'a Inventory,
    pub report: &'a VerifyReport,
    pub whereabouts: &'a Whereabouts,
    pub outputs: &'a [Address],
    /// Empty for all.
    pub named_pieces: &'a BTreeSet<usize>,
    pub wanted_volume_size: Option<u64>,
}

impl Planner<'_> {
    pub fn plan(&self, control: &Control) -> Vec<PieceRepair> {
        let inventory = self.inventory;
        let index_of = |output: &Address| inventory.search.index_of(&output.absolute());
        let is_incomplete_copy = |output: &Address| {
            let index = index_of(output);
            self.whereabouts.incomplete_copies.iter().any(|copy| Some(copy.place) == index)
        };
        let outputs: Vec<&Address> =
            self.outputs.iter().filter(|at| !is_incomplete_copy(at)).collect();
        let held = outputs.iter().map(|output| {
            index_of(output)
                .and_then(|at| inventory.pieces_in_place.get(&at).cloned())
                .unwrap_or_default()
        });
        let conditions: Vec<Condition> =
            inventory.layout.pieces().map(|p| self.condition(p)).collect();
        let is_together = inventory.is_kept_together() && inventory.pieces_in_place.len() == 1;
        let assignment = assign(&conditions, &held.collect::<Vec<_>>(), is_together);
        for output in assignment.unused {
            let place = show(outputs[output].to_os_string());
            control.notice(
                NoticeKind::Layout,
                format!("nothing is written to {place}, as no piece needs it"),
            );
        }
        let plan_piece = |piece: usize| {
            let output = assignment.output_of[piece].map(|at| outputs[at]);
            let mut repair = match output.or_else(|| self.old_place(piece)) {
                Some(place) => self.rebuild(piece, place),
                None if self.is_in_scope(piece) && self.whereabouts.absences[piece].is_none() => {
                    let wanted_volume_size = self.wanted_volume_size;
                    InPlace { inventory, wanted_volume_size }
                        .plan(piece, &self.report.pieces[piece])
                }
                None => PieceRepair::leave_alone(inventory, piece),
            };
            if self.is_in_scope(piece) {
                self.complete_copies(piece, &mut repair);
            }
            repair
        };
        inventory.layout.pieces().map(plan_piece).collect()
    }

    pub fn is_in_scope(&self, piece: usize) -> bool {
        self.named_pieces.is_empty() || self.named_pieces.contains(&piece)
    }

    fn condition(&self, piece: usize) -> Condition {
        let verdict = &self.report.pieces[piece];
        match &self.whereabouts.absences[piece] {
            _ if !self.is_in_scope(piece) => Condition::Fine,
            _ if verdict.not_read.is_some() => Condition::NotRead,
            Some(_) if self.old_place(piece).is_some() => Condition::MissingWithPlace,
            Some(_) => Condition::Missing,
            None if verdict.state != PieceState::Sound => Condition::Damaged,
            None if self.named_pieces.contains(&piece) => Condition::Requested,
            None => Condition::Fine,
        }
    }

    /// Where a missing piece goes if it gets no output.
    fn old_place(&self, piece: usize) -> Option<&Address> {
        let absence =
            self.whereabouts.absences[piece].as_ref().filter(|_| self.is_in_scope(piece))?;
        let searched =
            &self.inventory.search.places[self.inventory.vacant_place(piece, absence)?];
        searched.origin.is_source().then(|| searched.place.address())
    }

    fn rebuild(&self, piece: usize, place: &Address) -> PieceRepair {
        let wanted = self.wanted_volume_size.or_else(|| known_volume_size(self.inventory, piece));
        let limit = match place {
            Address::Local(folder) => max_file_len(folder),
            _ => None,
        };
        PieceRepair {
            volume_size: wanted
                .filter(|size| *size > 0)
                .into_iter()
                .chain(limit)
                .min()
                .unwrap_or(0),
            fills: vec![Fill { place: place.clone(), present: BTreeSet::new() }],
            new_place: Some(place.clone()),
            ..PieceRepair::default()
        }
    }

    /// An incomplete copy gets its piece if the piece was put there, or the copy is an output.
    fn complete_copies(&self, piece: usize, repair: &mut PieceRepair) {
        for copy in self.whereabouts.incomplete_copies.iter().filter(|copy| copy.piece == piece) {
            let searched = &self.inventory.search.places[copy.place];
            if self.inventory.was_put_in(piece, &searched.absolute)
                || self.outputs.iter().any(|output| output.absolute() == searched.absolute)
            {
                repair.fills.push(Fill {
                    place: searched.place.address().clone(),
                    present: BTreeSet::new(),
                });
            }
        }
    }
}

/// The limit of the file system that holds `folder`, or will once that is created.
fn max_file_len(folder: &Path) -> Option<u64> {
    let folder = std::path::absolute(folder).ok()?;
    let mut systems = folder.ancestors().take(2).map(tercet_platform::disk::file_system);
    systems.find_map(Result::ok)?.max_file_len
}
