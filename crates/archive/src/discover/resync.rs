//! Finds a piece's bytes in a file after bytes were inserted or deleted.
//!
//! In an intact volume, an offset in the piece and the offset in the file differ by a constant
//! *shift*. An edit changes the shift of all that follows it. So the shift is taken from the nearest
//! *sync points*: the record headers that a scan has found, each of which states its own offset.

use std::collections::BTreeSet;

use rangemap::RangeSet;

use crate::discover::scan::SCAN_WINDOW_LEN;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SyncPoint {
    pub in_piece: u64,
    pub in_file: u64,
}

impl SyncPoint {
    pub fn shift(self) -> i64 {
        self.in_file as i64 - self.in_piece as i64
    }
}

#[derive(Default)]
pub(crate) struct ResyncIndex {
    sync_points: BTreeSet<SyncPoint>,
    scanned_windows: RangeSet<u64>,
}

impl ResyncIndex {
    pub fn add(&mut self, point: SyncPoint) {
        self.sync_points.insert(point);
    }

    pub fn mark_scanned(&mut self, window: u64) {
        self.scanned_windows.insert(window..window + 1);
    }

    /// The sync points at or before `offset` of the piece, nearest first.
    fn before(&self, offset: u64) -> impl Iterator<Item = SyncPoint> {
        self.sync_points.range(..=SyncPoint { in_piece: offset, in_file: u64::MAX }).rev().copied()
    }

    /// The sync points after `offset` of the piece, nearest first.
    pub fn after(&self, offset: u64) -> impl Iterator<Item = SyncPoint> {
        self.sync_points.range(SyncPoint { in_piece: offset + 1, in_file: 0 }..).copied()
    }

    /// Up to two sync points on each side of `offset`, in the order in which to try their shifts.
    pub fn nearest(&self, offset: u64) -> impl Iterator<Item = SyncPoint> + use<> {
        let (mut before, mut after) = (self.before(offset), self.after(offset));
        [before.next(), after.next(), before.next(), after.next()].into_iter().flatten()
    }

    pub fn has_only_shift(&self, shift: i64) -> bool {
        self.sync_points.iter().all(|point| point.shift() == shift)
    }

    /// The window to scan next for the header at `offset`, which should be near `guess` in the file.
    ///
    /// `None` once that header is known, or all between its neighbours has been scanned.
    pub fn next_window(&self, offset: u64, guess: u64, file_len: u64) -> Option<u64> {
        let before = self.before(offset).next();
        let from = before.map_or(0, |point| point.in_file);
        let to = self.after(offset).next().map_or(file_len, |point| point.in_file);
        if before.is_some_and(|point| point.in_piece == offset) || from >= to {
            return None;
        }
        let windows = from / SCAN_WINDOW_LEN..to.div_ceil(SCAN_WINDOW_LEN);
        let guess = guess / SCAN_WINDOW_LEN;
        let gaps = self.scanned_windows.gaps(&windows);
        gaps.map(|gap| guess.clamp(gap.start, gap.end - 1)).min_by_key(|at| at.abs_diff(guess))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: u64 = SCAN_WINDOW_LEN;

    fn index(points: &[(u64, u64)]) -> ResyncIndex {
        let mut index = ResyncIndex::default();
        points.iter().for_each(|&(in_piece, in_file)| index.add(SyncPoint { in_piece, in_file }));
        index
    }

    #[test]
    fn the_nearest_shifts_come_first() {
        let index = index(&[(0, 1), (100, 102), (200, 203), (300, 296), (400, 405), (500, 506)]);
        let shifts = |offset| index.nearest(offset).map(SyncPoint::shift).collect::<Vec<_>>();
        assert_eq!(shifts(250), [3, -4, 2, 5]);
        assert_eq!(shifts(300), [-4, 5, 3, 6]);
        assert_eq!(shifts(900), [6, 5]);
        assert!(!index.has_only_shift(1));
    }

    #[test]
    fn scanning_spreads_from_the_guess_and_stays_between_the_neighbours() {
        let mut index = index(&[(2 * WINDOW, 2 * WINDOW), (7 * WINDOW, 7 * WINDOW)]);
        let mut order = Vec::new();
        while let Some(window) = index.next_window(5 * WINDOW, 5 * WINDOW, 100 * WINDOW) {
            index.mark_scanned(window);
            order.push(window);
        }
        assert_eq!(order, [5, 4, 6, 3, 2]);
    }

    #[test]
    fn a_known_header_ends_the_scan() {
        assert_eq!(index(&[(500, 503)]).next_window(500, 500, WINDOW), None);
        assert_eq!(index(&[(500, 503)]).next_window(501, 504, WINDOW), Some(0));
    }
}
