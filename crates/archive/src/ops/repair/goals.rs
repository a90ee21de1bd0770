//! Decides which volumes each place should hold after a repair.

use std::collections::BTreeSet;

use tercet_format::names::OwnName;
use tercet_store::Address;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::copies::last_name;
use crate::discover::search::{Origin, SearchedPlace};
use crate::health::report::PieceState;
use crate::media::reader::MediaOptions;
use crate::ops::repair::plan::{MediaAccess, RepairPlanner, needs_new_place};
use crate::publish::update::Goal;
use crate::volume::marks::{Volume, VolumeKey};
use crate::volume::piece::is_complete;

/// Each place's goal, with its address as it was given and as an absolute one.
pub(super) struct Goals<'a>(pub Vec<(Address, Address, Goal<'a>)>);

impl<'a> Goals<'a> {
    fn at(&mut self, address: &Address) -> &mut Goal<'a> {
        let absolute = address.absolute();
        let index = self.0.iter().position(|known| known.1 == absolute).unwrap_or(self.0.len());
        if index == self.0.len() {
            self.0.push((address.clone(), absolute, Goal::default()));
        }
        &mut self.0[index].2
    }
}

impl<'a> RepairPlanner<'a> {
    /// `all` are the piece's volumes, if they can be rebuilt.
    pub fn set_goals(
        &self,
        piece: usize,
        all: BTreeSet<VolumeKey>,
        size: u64,
        goals: &mut Goals<'a>,
    ) -> Result<()> {
        let (inventory, verdict) = (&self.set.inventory, &self.before.pieces[piece]);
        self.refused.get(&piece).cloned().map_or(Ok(()), Err)?;
        for copy in self.whereabouts.incomplete_copies.iter().filter(|copy| copy.piece == piece) {
            let (_, absolute, goal) = &mut goals.0[copy.place];
            if inventory.was_put_in(piece, absolute)
                || self.outputs().iter().any(|it| it.absolute() == *absolute)
            {
                goal.wanted.extend(&all);
            }
        }
        for (_, place) in self.restored_copies.iter().filter(|it| it.0 == piece) {
            goals.at(place).wanted.extend(&all);
        }
        if let Some(place) = &self.new_places[piece] {
            goals.at(place).wanted.extend(&all);
            if self.is_replaced(piece) {
                return Ok(());
            }
        }
        if verdict.files.is_empty() {
            self.give_new_media(&all, goals);
            return Ok(());
        }
        inventory.access_failure(piece).cloned().map_or(Ok(()), Err)?;
        for ((_, volume), report) in inventory.pieces[piece].own_volumes().zip(&verdict.files) {
            // An embedded volume stays as it is, and its place gets the volume beside it.
            if !volume.is_embedded || volume.file.is_named() || self.options.partial {
                goals.0[volume.file.place_index].2.judged.push((volume, report.clone()));
            }
        }
        let mut supplied = BTreeSet::new();
        for found in inventory.unrecognised_files() {
            if let OwnName::Volume { piece, number } = found.name
                && all.contains(&(piece, number))
            {
                goals.0[found.file.place_index].2.wanted.insert((piece, number));
                supplied.insert((piece, number));
            }
        }
        for group in inventory.volume_groups(piece).into_iter().filter(|_| !all.is_empty()) {
            let whole_files = || group.iter().copied().filter(|volume| !volume.is_embedded);
            if is_complete(whole_files()) {
                continue;
            }
            let lost =
                &all - &whole_files().filter(|it| it.is_cut_at(size)).map(Volume::key).collect();
            let fitting =
                group.iter().filter(|volume| volume.is_cut_at(size)).map(|it| it.file.place_index);
            // A stray copy of one volume must not draw the others to its place.
            let rank = |at: &usize| {
                let SearchedPlace { origin, absolute, .. } = &inventory.search.places[*at];
                (
                    *origin == Origin::Manifest,
                    !inventory.was_put_in(piece, absolute),
                    !inventory.belongs_in(piece, *at),
                )
            };
            let Some(place) = fitting.min_by_key(rank) else {
                let message = format!(
                    "{} lacks volumes, and its others have another size",
                    inventory.shown_name(piece, 1)
                );
                return Err(needs_new_place(
                    self.set,
                    piece,
                    Error::new(ErrorKind::Incomplete, message),
                ));
            };
            if !self.has_one_volume_per_medium()
                || !self.give_new_media(&(&lost - &supplied), goals)
            {
                goals.0[place].2.wanted.extend(lost);
            }
        }
        Ok(())
    }

    fn has_one_volume_per_medium(&self) -> bool {
        let inventory = &self.set.inventory;
        inventory.volumes().count() == inventory.pieces_in_place.len()
    }

    /// Returns whether there are new media to be had.
    fn give_new_media(&self, volumes: &BTreeSet<VolumeKey>, goals: &mut Goals<'a>) -> bool {
        let MediaAccess::TakingTurns(MediaOptions { scratch: folder, .. }) = self.media else {
            return false;
        };
        let has_own_medium = self.has_one_volume_per_medium();
        for &(piece, number) in volumes {
            let medium =
                folder.join(format!("new-{piece}-{}", if has_own_medium { number } else { 1 }));
            goals.at(&Address::Local(medium)).wanted.insert((piece, number));
        }
        true
    }

    /// Whether the piece is damaged or missing, and is written to a new place for that reason.
    fn is_replaced(&self, piece: usize) -> bool {
        self.new_places[piece].is_some()
            && self.before.pieces[piece].state != PieceState::Sound
            && !self.lacks_copy(piece)
    }

    /// The first of a piece's `holders`, or all its places if it was written more than once. There
    /// each new holder takes the turn of a copy that is lost, else damaged, else not read.
    pub fn places_to_record(&self, piece: usize, holders: &[Address]) -> Vec<Address> {
        let inventory = &self.set.inventory;
        if !inventory.has_recorded_copies(piece) {
            return holders.first().cloned().into_iter().collect();
        }
        let mut places: Vec<Address> = inventory.recorded_addresses(piece).collect();
        let files = inventory.pieces[piece].own_volumes().zip(&self.before.pieces[piece].files);
        let files =
            files.map(|((_, it), file)| (&inventory.search.place_of(&it.file).absolute, file));
        let files: Vec<_> = files.collect();
        let rank = |place: &Address| {
            let mut here = files.iter().filter(|it| it.0 == place).peekable();
            match self
                .whereabouts
                .absent_copies
                .iter()
                .find(|it| (it.piece, &it.place) == (piece, place))
            {
                _ if holders.contains(place) => None,
                Some(copy) if !copy.absence.is_missing() => Some(2),
                _ if here.peek().is_none() => Some(0),
                _ => here.any(|(_, file)| file.problem.is_some()).then_some(1),
            }
        };
        for new in holders.iter().filter(|place| !inventory.was_put_in(piece, place)) {
            let turns = places.iter().enumerate().filter_map(|(at, place)| {
                Some((rank(place)?, last_name(place) != last_name(new), at))
            });
            match turns.min() {
                _ if places.contains(new) => {}
                Some((.., at)) => places[at] = new.clone(),
                None => places.push(new.clone()),
            }
        }
        places
    }

    /// A damaged piece that is rebuilt elsewhere no longer counts.
    pub fn holders(&self, piece: usize, goals: &Goals<'_>) -> Vec<Address> {
        let (inventory, new_place) = (&self.set.inventory, &self.new_places[piece]);
        let is_replaced = self.is_replaced(piece);
        let holds = |goal: &Goal<'_>| {
            let held = goal.found.and_then(|(_, at)| inventory.pieces_in_place.get(&at));
            goal.wanted.iter().any(|key| key.0 == piece)
                || (!is_replaced && held.is_some_and(|it| it.contains(&piece)))
        };
        let others = goals.0.iter().filter(|(.., goal)| holds(goal)).map(|it| it.1.clone());
        let mut places: Vec<Address> =
            new_place.iter().map(Address::absolute).chain(others).collect();
        places.sort_by_key(|place| !inventory.was_put_in(piece, place));
        places
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    /// Intact, or not to be repaired.
    Fine,
    /// Intact, and asked for by name.
    Requested,
    /// One of its recorded copies is lost.
    LacksCopy,
    Damaged,
    /// Missing, and its old place can take it back.
    MissingWithPlace,
    Missing,
    NotRead,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Assignment {
    /// For each piece, the index of its output.
    pub output_of: Vec<Option<usize>>,
    /// The outputs that hold nothing and get nothing.
    pub unused: Vec<usize>,
}

/// `outputs` has the pieces that each output holds already, and `homes` the same number for pieces
/// that were put in one place.
///
/// 1. Absent pieces take the outputs in piece order. Further outputs take lost copies, damaged
///    pieces, and then requested ones. A piece that an output holds already is repaired there, and takes no other.
/// 2. If there are more outputs than are needed, those that hold a piece take none.
/// 3. If there are too few, a piece that can go back to its old place takes none, and a missing
///    piece goes before one that was only not read.
/// 4. An absent piece that is left goes with one that had the same place.
pub(super) fn assign(
    pieces: &[Condition],
    outputs: &[BTreeSet<usize>],
    homes: &[usize],
) -> Assignment {
    use Condition::{Damaged, LacksCopy, Missing, MissingWithPlace, NotRead, Requested};
    let is_held = |piece: &usize| outputs.iter().any(|held| held.contains(piece));
    let those = |wanted: &[Condition]| -> Vec<usize> {
        (0..pieces.len())
            .filter(|piece| wanted.contains(&pieces[*piece]) && !is_held(piece))
            .collect()
    };
    let absent = those(&[Missing, MissingWithPlace, NotRead]);
    let has_spare = outputs.len() > absent.len() + those(&[LacksCopy, Requested]).len();
    let free: Vec<usize> =
        (0..outputs.len()).filter(|at| !has_spare || outputs[*at].is_empty()).collect();

    let mut takers = absent.clone();
    if free.len() < absent.len() {
        takers = [those(&[Missing]), those(&[NotRead])].concat();
        let mut seen = BTreeSet::new();
        takers.sort_by_cached_key(|piece| !seen.insert(homes[*piece]));
        takers.truncate(free.len());
        takers.sort_unstable();
        takers.extend(those(&[MissingWithPlace]));
    }
    takers.extend([those(&[LacksCopy]), those(&[Damaged]), those(&[Requested])].concat());

    let mut output_of = vec![None; pieces.len()];
    for (piece, output) in takers.iter().zip(&free) {
        // Nobody has asked for a copy beside the other pieces.
        output_of[*piece] =
            Some(*output).filter(|it| pieces[*piece] != LacksCopy || outputs[*it].is_empty());
    }
    for piece in &absent {
        let mut housemates = absent.iter().filter(|other| homes[**other] == homes[*piece]);
        output_of[*piece] = output_of[*piece].or(housemates.find_map(|other| output_of[*other]));
    }
    let is_unused = |at: &usize| outputs[*at].is_empty() && !output_of.contains(&Some(*at));
    Assignment { unused: (0..outputs.len()).filter(is_unused).collect(), output_of }
}

#[cfg(test)]
mod tests {
    use super::Condition::*;
    use super::*;

    fn spread(pieces: &[Condition], outputs: &[&[usize]]) -> Assignment {
        let outputs: Vec<_> = outputs.iter().map(|held| held.iter().copied().collect()).collect();
        assign(pieces, &outputs, &Vec::from_iter(0..pieces.len()))
    }

    #[test]
    fn absent_pieces_go_in_order_and_then_damaged_ones() {
        let found = spread(&[Damaged, NotRead, Fine, Missing], &[&[], &[], &[], &[]]);
        assert_eq!(found.output_of, [Some(2), Some(0), None, Some(1)]);
        assert_eq!(found.unused, [3]);
    }

    #[test]
    fn a_spare_output_that_holds_a_piece_takes_no_other() {
        assert_eq!(spread(&[Fine, Missing], &[&[0], &[]]).output_of, [None, Some(1)]);
        assert_eq!(spread(&[Fine, Missing], &[&[0]]).output_of, [None, Some(0)]);
        assert_eq!(spread(&[Damaged, Damaged], &[&[0]]).output_of, [None, None]);
    }

    #[test]
    fn scarce_outputs_go_to_the_pieces_that_need_them_most() {
        let pieces = [MissingWithPlace, NotRead, Missing];
        assert_eq!(spread(&pieces, &[&[]]).output_of, [None, None, Some(0)]);
        assert_eq!(spread(&pieces, &[&[], &[]]).output_of, [None, Some(0), Some(1)]);
        assert_eq!(spread(&pieces, &[&[], &[], &[]]).output_of, [Some(0), Some(1), Some(2)]);
    }

    #[test]
    fn an_intact_piece_is_written_only_on_request() {
        assert_eq!(spread(&[Fine, Fine], &[&[]]).unused, [0]);
        assert_eq!(spread(&[Fine, Requested], &[&[0]]).output_of, [None, Some(0)]);
    }

    #[test]
    fn a_set_in_one_place_needs_one_output() {
        let found =
            assign(&[MissingWithPlace, Fine, MissingWithPlace], &[BTreeSet::new()], &[0; 3]);
        assert_eq!(found.output_of, [Some(0), None, Some(0)]);
        let found = assign(&[NotRead; 4], &[BTreeSet::new(), BTreeSet::new()], &[0, 0, 2, 2]);
        assert_eq!(found.output_of, [0, 0, 1, 1].map(Some));
    }
}
