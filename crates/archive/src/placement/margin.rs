//! How many groups of pieces, such as places or disks, a set can lose.

/// The pieces in one group, with bit `i` for piece `i`.
pub(super) type PieceSet = u64;

/// Up to this many groups, every combination of losses is tried.
const MAX_EXACT_GROUPS: usize = 16;

/// The most groups that can be lost, whichever they are, with `need` different pieces left.
/// `None` if there are fewer than that already.
pub(super) fn spare_groups(groups: &[PieceSet], need: usize) -> Option<usize> {
    let is_enough = |pieces: PieceSet| pieces.count_ones() as usize >= need;
    if groups.len() > MAX_EXACT_GROUPS {
        return spare_groups_without_copies(groups, need);
    }
    let left_after = |lost: u32| {
        let kept = groups.iter().enumerate().filter(|(index, _)| lost >> index & 1 == 0);
        kept.fold(0, |all, (_, pieces)| all | pieces)
    };
    let fatal = (0..1_u32 << groups.len()).filter(|lost| !is_enough(left_after(*lost)));
    fatal.map(|lost| lost.count_ones() as usize).min()?.checked_sub(1)
}

/// Counts each piece in its first group only, so the answer is never too high.
fn spare_groups_without_copies(groups: &[PieceSet], need: usize) -> Option<usize> {
    let mut seen: PieceSet = 0;
    let mut sizes = Vec::new();
    for pieces in groups {
        sizes.push((pieces & !seen).count_ones() as usize);
        seen |= pieces;
    }
    sizes.sort_unstable();
    let mut spare_pieces = (seen.count_ones() as usize).checked_sub(need)?;
    let can_go =
        |size: &&usize| spare_pieces.checked_sub(**size).map(|left| spare_pieces = left).is_some();
    Some(sizes.iter().rev().take_while(can_go).count())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worst_loss_decides() {
        assert_eq!(spare_groups(&[0b001, 0b010, 0b100], 2), Some(1));
        assert_eq!(spare_groups(&[0b001, 0b110], 2), Some(0));
        assert_eq!(spare_groups(&[0b111, 0b111], 2), Some(1));
        assert_eq!(spare_groups(&[0b001, 0b001], 2), None);
        assert_eq!(spare_groups(&[], 1), None);
        let mut many: Vec<PieceSet> = (0..20).map(|piece| 1 << piece).collect();
        assert_eq!(spare_groups(&many, 15), Some(5));
        many.push(0b1111 << 20);
        assert_eq!(spare_groups(&many, 19), Some(2));
    }
}
