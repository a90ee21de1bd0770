//! The rules for which piece goes to which of the places that the user gave for output.

use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    /// Intact, or not to be repaired.
    Fine,
    /// Intact, and asked for by name.
    Requested,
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

/// `outputs` has the pieces that each output holds already.
///
/// 1. Absent pieces take the outputs in piece order. Further outputs take damaged pieces, and then
///    requested ones. A piece that an output holds already is repaired there, and takes no other.
/// 2. If there are more outputs than are needed, those that hold a piece take none.
/// 3. If there are too few, a piece that can go back to its old place takes none, and a missing
///    piece goes before one that was only not read.
/// 4. A single output takes all absent pieces of a set that is kept together.
pub(super) fn assign(
    pieces: &[Condition],
    outputs: &[BTreeSet<usize>],
    is_together: bool,
) -> Assignment {
    use Condition::{Damaged, Missing, MissingWithPlace, NotRead, Requested};
    let is_held = |piece: &usize| outputs.iter().any(|held| held.contains(piece));
    let those = |wanted: &[Condition]| -> Vec<usize> {
        (0..pieces.len())
            .filter(|piece| wanted.contains(&pieces[*piece]) && !is_held(piece))
            .collect()
    };
    let absent = those(&[Missing, MissingWithPlace, NotRead]);
    let has_spare = outputs.len() > absent.len() + those(&[Requested]).len();
    let free: Vec<usize> =
        (0..outputs.len()).filter(|at| !has_spare || outputs[*at].is_empty()).collect();

    let mut takers = absent.clone();
    if free.len() < absent.len() {
        takers = [those(&[Missing]), those(&[NotRead])].concat();
        takers.truncate(free.len());
        takers.sort_unstable();
        takers.extend(those(&[MissingWithPlace]));
    }
    takers.extend([those(&[Damaged]), those(&[Requested])].concat());

    let mut output_of = vec![None; pieces.len()];
    for (piece, output) in takers.iter().zip(&free) {
        output_of[*piece] = Some(*output);
    }
    if let ([output], true) = (&free[..], is_together) {
        absent.iter().for_each(|piece| output_of[*piece] = Some(*output));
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
        assign(pieces, &outputs, false)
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
        let found = assign(&[MissingWithPlace, Fine, MissingWithPlace], &[BTreeSet::new()], true);
        assert_eq!(found.output_of, [Some(0), None, Some(0)]);
    }
}
