//! Finds records by their headers, in whichever piece has them, and resynchronises after a gap.

use std::ops::Range;
use std::sync::atomic::Ordering;

use tercet_format::{Position, RecordHeader, RecordKind, Slot, Span};

use crate::diagnostics::error::Result;
use crate::discover::inventory::Inventory;
use crate::records::read_ahead::ReadAhead;
use crate::records::set::Set;
use crate::volume::marks::Volume;
use crate::volume::reader::Lookup;

pub(crate) enum Step {
    Record(Slot),
    /// No piece has a header for these records. The range ends at `u64::MAX` if none follows.
    Gap(Range<u64>),
}

pub(crate) struct RecordIter<'a> {
    set: &'a Set,
    next: Option<Position>,
    read_ahead: Option<ReadAhead<'a>>,
}

impl<'a> RecordIter<'a> {
    pub fn new(set: &'a Set, start: Position) -> Self {
        Self { set, next: Some(start), read_ahead: None }
    }

    /// For a reader of whole records, which needs this many of the pieces.
    pub fn reading_ahead(mut self, pieces: usize) -> Self {
        self.read_ahead = Some(ReadAhead::new(self.set, pieces));
        self
    }

    pub fn next(&mut self) -> Result<Option<Step>> {
        let Some(position) = self.next.take() else { return Ok(None) };
        // The restore page reads records in other workers, and has no threads to do it with.
        if let Some(read_ahead) = self.read_ahead.as_mut().filter(|_| !cfg!(target_family = "wasm"))
        {
            read_ahead.advance(&position);
        }
        let layout = &self.set.inventory.layout;
        if let Some(slot) = self.set.slot_at(&position)? {
            let is_last = slot.kind == RecordKind::End;
            self.next = (!is_last).then(|| slot.next(&layout.params, layout.header_len));
            return Ok(Some(Step::Record(slot)));
        }
        self.set.learnt.has_lost_records.store(true, Ordering::Relaxed);
        for &piece in &self.set.inventory.preferred {
            let found = self.first_after(piece, &position)?;
            self.next = self.next.into_iter().chain(found).min_by_key(|position| position.number);
        }
        Ok(Some(Step::Gap(position.number..self.next.map_or(u64::MAX, |next| next.number))))
    }

    /// The first record after `position` that has an authentic header in one piece.
    fn first_after(&self, piece: usize, position: &Position) -> Result<Option<Position>> {
        let (inventory, mut best) = (&self.set.inventory, None::<Position>);
        let offset_of = |position: &Position| position.offset(&inventory.layout.params, piece);
        let start = offset_of(position);
        let files = &inventory.pieces[piece];
        for volume in files.ending_after(start).map(|index| &files.volumes[index]) {
            let limit = best.as_ref().map_or(u64::MAX, offset_of);
            if volume.range().start >= limit {
                break;
            }
            let mut offset = start;
            while let Some(found) = volume.header_after(offset)?.filter(|found| *found < limit) {
                let header = inventory.header_at(piece, found, Lookup::Direct)?;
                if let Some(header) = header.filter(|header| header.slot.position.follows(position))
                {
                    best = Some(header.slot.position);
                    break;
                }
                offset = found;
            }
        }
        Ok(best)
    }
}

impl Inventory {
    /// The authentic header at `offset` of one piece.
    pub fn header_at(
        &self,
        piece: usize,
        offset: u64,
        lookup: Lookup,
    ) -> Result<Option<RecordHeader>> {
        let (id, header_len) = (self.layout.id, self.layout.header_len);
        let span = Span { id, piece: piece as u8, offset, header_len, part_len: 0 };
        let (mut header, mut wanted) = (None, [true]);
        let mut accept = |_, bytes: &[u8]| {
            header = self.layout.accept_header(bytes, piece, offset, self.macs());
            header.is_some()
        };
        let files = &self.pieces[piece];
        for index in files.overlapping(offset..span.end()) {
            files.volumes[index].read_units(&span, &mut wanted, lookup, &mut accept)?;
        }
        Ok(header)
    }

    /// Frees what was prefetched up to the end of a record.
    pub fn release(&self, slot: &Slot) {
        for &piece in &self.preferred {
            self.pieces[piece].release(&self.layout.span(slot, piece));
        }
    }

    /// The end record, if the trailer of a last volume leads to it.
    pub fn end_slot(&self) -> Result<Option<Slot>> {
        for &piece in &self.preferred {
            let marks = self.pieces[piece].volumes.iter().filter_map(Volume::mark);
            for mark in marks.filter(|mark| mark.ends_piece()) {
                let header = self.header_at(piece, mark.end_record, Lookup::Scan)?;
                if let Some(header) = header.filter(|header| header.slot.kind == RecordKind::End) {
                    return Ok(Some(header.slot));
                }
            }
        }
        Ok(None)
    }
}

impl Set {
    /// The pieces that were found, in the order in which to try them.
    pub(crate) fn read_order(&self) -> Vec<usize> {
        self.learnt.read_order.lock().clone()
    }

    pub(crate) fn swap_in_read_order(&self, slow: usize, spare: usize) {
        let mut order = self.learnt.read_order.lock();
        order.retain(|piece| ![slow, spare].contains(piece));
        order.insert(0, spare);
        order.push(slow);
        // A data piece must be read before parity, which would otherwise take its row.
        let first = self.inventory.layout.need().min(order.len());
        order[..first].sort_unstable();
    }

    /// The record at `position`. No piece is scanned while another may have the header in its place.
    pub(crate) fn slot_at(&self, position: &Position) -> Result<Option<Slot>> {
        for lookup in [Lookup::Direct, Lookup::Scan] {
            for piece in self.read_order() {
                let offset = position.offset(&self.inventory.layout.params, piece);
                let header = self.inventory.header_at(piece, offset, lookup)?;
                if let Some(header) = header.filter(|header| header.slot.position == *position) {
                    return Ok(Some(header.slot));
                }
            }
        }
        Ok(None)
    }
}

/// Whether the volumes hold K parts of every block, by their marks and the record headers. Damage
/// inside them is not looked for.
pub(crate) fn covers_every_record(set: &Set) -> Result<bool> {
    covers_first_records(set, u64::MAX)
}

pub(crate) fn covers_first_records(set: &Set, count: u64) -> Result<bool> {
    Ok(set.inventory.shares().is_ok() && first_gap(set, count)?.is_none())
}

/// A header or block that too few pieces hold, as its offset in each piece.
pub(crate) struct Gap(Vec<u64>);

impl Gap {
    /// For an end record that cannot be found.
    const AT_UNKNOWN_END: Self = Self(Vec::new());

    /// Whether it may be closed once this volume is at hand.
    pub fn is_narrowed_by(&self, volume: &Volume) -> bool {
        match self.0.get(volume.piece) {
            _ if volume.head.is_none() || volume.trailer.is_none() => true,
            Some(offset) => volume.range().contains(offset),
            None => volume.mark().is_some_and(|mark| mark.ends_piece()),
        }
    }
}

/// The first gap and one in the end record: whatever the order in which volumes come, one of them
/// is likely to close late. The set must have its key shares.
pub(crate) fn outer_gaps(set: &Set) -> Result<Vec<Gap>> {
    let Some(first) = first_gap(set, u64::MAX)? else { return Ok(Vec::new()) };
    let last = match set.inventory.end_slot()? {
        Some(slot) => gap_in(set, &slot, |_| {}),
        // If a last volume is at hand, the header may be in any before it.
        None => Some(Gap::AT_UNKNOWN_END)
            .filter(|gap| !set.inventory.volumes().any(|volume| gap.is_narrowed_by(volume))),
    };
    Ok([first].into_iter().chain(last).collect())
}

fn first_gap(set @ Set { inventory, .. }: &Set, count: u64) -> Result<Option<Gap>> {
    let (layout, mut position) = (&inventory.layout, Position::default());
    while let Some(slot) = set.slot_at(&position)? {
        let gap = gap_in(set, &slot, |_| {});
        if gap.is_some() || slot.kind == RecordKind::End || position.number + 1 >= count {
            return Ok(gap);
        }
        position = slot.next(&layout.params, layout.header_len);
    }
    Ok(Some(Gap(layout.pieces().map(|piece| position.offset(&layout.params, piece)).collect())))
}

/// Calls `on_read` with each volume that a reader would take blocks of the record from.
pub(crate) fn covers_record<'a>(
    set: &'a Set,
    slot: &Slot,
    on_read: impl FnMut(&'a Volume),
) -> bool {
    gap_in(set, slot, on_read).is_none()
}

fn gap_in<'a>(
    set @ Set { inventory, .. }: &'a Set,
    slot: &Slot,
    mut on_read: impl FnMut(&'a Volume),
) -> Option<Gap> {
    let layout = &inventory.layout;
    let spans: Vec<_> = layout.pieces().map(|piece| layout.span(slot, piece)).collect();
    let units = 0..spans.iter().map(|span| span.unit_count()).max().unwrap_or(0);
    // The blocks past the end of a short data part are known to be zeros.
    let zeros = |unit| spans.iter().filter(|span| unit >= span.unit_count()).count();
    let mut holders: Vec<usize> = units.map(zeros).collect();
    for piece in set.read_order() {
        let (span, files) = (&spans[piece], &inventory.pieces[piece]);
        let mut wanted: Vec<bool> = holders.iter().map(|count| *count < layout.need()).collect();
        for index in files.overlapping(span.offset..span.end()) {
            let volume = &files.volumes[index];
            let units = span.units_within(held_range(volume));
            let taken = units.filter(|unit| *unit > 0 && std::mem::take(&mut wanted[*unit]));
            if taken.inspect(|unit| holders[*unit] += 1).count() > 0 {
                on_read(volume);
            }
        }
    }
    let unit = (1..holders.len()).find(|unit| holders[*unit] < layout.need())?;
    Some(Gap(spans.iter().map(|span| span.unit_offset(unit)).collect()))
}

/// Without what a file that is cut short has lost.
fn held_range(volume: &Volume) -> Range<u64> {
    let Range { start, end } = volume.range();
    let Some(head) = volume.head.as_ref().filter(|_| volume.trailer.is_none()) else {
        return start..end;
    };
    start..end.min(start.saturating_add(volume.file.len().saturating_sub(head.len())))
}
