//! Reads a record's units from one volume, also after bytes were inserted or deleted.
//!
//! In an intact volume, an offset in the piece and the offset in the file differ by a constant
//! *shift*. An edit changes the shift of all that follows it. So the shift is taken from the nearest
//! *sync points*: the record headers that a scan has found, each of which states its own offset.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::Range;

use rangemap::RangeSet;
use tercet_format::Span;

use crate::diagnostics::error::Result;
use crate::volume::marks::{SCAN_WINDOW_LEN, Volume, headers_in_window};

/// Units read at a time: few enough to stay in the processor's cache between reading and copying.
const RUN_UNITS: usize = 16;

/// How far a block is looked for by its checksum alone. Each byte of this costs two checksums.
const MAX_DRIFT: usize = 4096;

/// Where to look for a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lookup {
    /// Only where it should be, going by what is known so far.
    Direct,
    /// Nearby too, in case bytes were inserted or deleted.
    Scan,
}

/// Is given a unit's number and its bytes as stored, and returns whether they are right.
pub(crate) type Accept<'a> = dyn FnMut(usize, &[u8]) -> bool + 'a;

impl Volume {
    /// Offers each wanted unit to `accept`, and clears `wanted` for those that it takes.
    pub fn read_units(
        &self,
        span: &Span,
        wanted: &mut [bool],
        lookup: Lookup,
        accept: &mut Accept<'_>,
    ) -> Result<()> {
        let units = span.units_within(self.range());
        let mut tried = Vec::new();
        self.read_at_new_shifts(span, &mut tried, wanted, accept)?;
        if lookup == Lookup::Direct || !wanted[units.clone()].contains(&true) {
            return Ok(());
        }
        self.scan_around(span.offset)?;
        self.scan_around(span.end())?;
        self.read_at_new_shifts(span, &mut tried, wanted, accept)?;

        // Between two edits in one record lie blocks whose shift no sync point has. The middle one
        // of three missing blocks is likely to be whole.
        while let Some(first) = wanted[units.clone()].windows(3).position(|run| run == [true; 3])
            && let unit = units.start + first + 1
            && let Some(shift) = self.scan_for_block(span, unit, &tried, accept)?
        {
            wanted[unit] = false;
            tried.push(shift);
            self.read_shifted(span, shift, wanted, accept)?;
        }
        Ok(())
    }

    fn read_at_new_shifts(
        &self,
        span: &Span,
        tried: &mut Vec<i64>,
        wanted: &mut [bool],
        accept: &mut Accept<'_>,
    ) -> Result<()> {
        for shift in self.shifts_near(span.offset) {
            if !tried.contains(&shift) {
                tried.push(shift);
                self.read_shifted(span, shift, wanted, accept)?;
            }
        }
        Ok(())
    }

    /// Offers `accept` every position near where one unit should be. Returns the shift that fits.
    fn scan_for_block(
        &self,
        span: &Span,
        unit: usize,
        near: &[i64],
        accept: &mut Accept<'_>,
    ) -> Result<Option<i64>> {
        let (offset, len) = (span.unit_offset(unit), span.len_of(unit..unit + 1));
        for shift in near.iter().rev().take(3) {
            let start = offset.saturating_add_signed(shift - MAX_DRIFT as i64);
            let bytes = self.file.read_vec(start, len + 2 * MAX_DRIFT)?;
            let is_blank = bytes.iter().all(|byte| *byte == 0);
            if !is_blank
                && let Some(at) = bytes.windows(len).position(|framed| accept(unit, framed))
            {
                return Ok(Some(
                    SyncPoint { in_piece: offset, in_file: start + at as u64 }.shift(),
                ));
            }
        }
        Ok(None)
    }

    fn read_shifted(
        &self,
        span: &Span,
        shift: i64,
        wanted: &mut [bool],
        accept: &mut Accept<'_>,
    ) -> Result<()> {
        let units = span.units_within(self.range());
        let mut next = units.start;
        while let Some(first) = (next..units.end).find(|unit| wanted[*unit]) {
            let Some(at) = span.unit_offset(first).checked_add_signed(shift) else {
                next = first + 1;
                continue;
            };
            next = (first..units.end).find(|unit| !wanted[*unit]).unwrap_or(units.end);
            if next - first > RUN_UNITS && self.file.is_remote() {
                self.file.prefetch(at..at + span.len_of(first..next) as u64);
            }
            for start in (first..next).step_by(RUN_UNITS) {
                let run = start..next.min(start + RUN_UNITS);
                self.read_run(span, run, at + span.len_of(first..start) as u64, wanted, accept)?;
            }
        }
        Ok(())
    }

    /// Reads consecutive units, from the offset `at` of the file, with one call.
    fn read_run(
        &self,
        span: &Span,
        run: Range<usize>,
        at: u64,
        wanted: &mut [bool],
        accept: &mut Accept<'_>,
    ) -> Result<()> {
        thread_local! {
            static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
        }
        BUFFER.with_borrow_mut(|buffer| {
            let len = span.len_of(run.clone());
            buffer.resize(buffer.len().max(len), 0);
            let count = self.file.read(at, &mut buffer[..len])?;
            for unit in run.clone() {
                let bytes = span.len_of(run.start..unit)..span.len_of(run.start..unit + 1);
                wanted[unit] =
                    !buffer[..count].get(bytes).is_some_and(|framed| accept(unit, framed));
            }
            Ok(())
        })
    }

    /// The likeliest shifts at `offset`, best first.
    fn shifts_near(&self, offset: u64) -> impl Iterator<Item = i64> + use<> {
        let head = (self.head.as_ref())
            .map(|head| SyncPoint { in_piece: head.mark.start, in_file: head.at + head.len() });
        let trailer = (self.trailer.as_ref())
            .map(|trailer| SyncPoint { in_piece: trailer.mark.offset, in_file: trailer.at });
        self.resync.lock().nearest(offset).chain(head).chain(trailer).map(SyncPoint::shift)
    }

    /// Scans for record headers, outwards from where `offset` should be. No window is read twice.
    fn scan_around(&self, offset: u64) -> Result<()> {
        loop {
            let guess = self.file_offset(offset);
            let mut resync = self.resync.lock();
            let Some(window) = resync.next_window(offset, guess, self.file.len()) else {
                return Ok(());
            };
            for (in_file, header) in headers_in_window(&self.file, window)? {
                if let Ok(header) = header
                    && header.id == self.id
                    && usize::from(header.piece) == self.piece
                {
                    resync.add(SyncPoint { in_piece: header.offset(), in_file });
                }
            }
            resync.mark_scanned(window);
        }
    }

    /// The offset in the piece of the first record header after `offset`.
    pub fn header_after(&self, offset: u64) -> Result<Option<u64>> {
        self.scan_around(offset + 1)?;
        Ok(self.resync.lock().after(offset).next().map(|point| point.in_piece))
    }

    /// Where `offset` of the piece is likely to be in the file.
    pub fn file_offset(&self, offset: u64) -> u64 {
        offset.saturating_add_signed(self.shifts_near(offset).next().unwrap_or(0))
    }
}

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
