//! Reads a record's units from one volume, wherever in the file they have ended up.

use std::cell::RefCell;
use std::ops::Range;

use tercet_format::Span;

use crate::discover::resync::SyncPoint;
use crate::discover::scan::headers_in_window;
use crate::discover::volume::Volume;
use crate::error::Result;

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
