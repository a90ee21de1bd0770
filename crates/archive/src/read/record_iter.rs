//! Goes from record to record by their headers, and resynchronises after a gap.

use std::ops::Range;
use std::sync::atomic::Ordering;

use tercet_format::{Position, RecordKind, Slot};

use crate::discover::volume_reader::Lookup;
use crate::error::Result;
use crate::read::inventory::Inventory;
use crate::read::read_ahead::ReadAhead;

pub(crate) enum Step {
    Record(Slot),
    /// No piece has a header for these records. The range ends at `u64::MAX` if none follows.
    Gap(Range<u64>),
}

pub(crate) struct RecordIter<'a> {
    inventory: &'a Inventory,
    next: Option<Position>,
    read_ahead: Option<ReadAhead<'a>>,
}

impl<'a> RecordIter<'a> {
    pub fn new(inventory: &'a Inventory, start: Position) -> Self {
        Self { inventory, next: Some(start), read_ahead: None }
    }

    /// For a reader of whole records, which needs this many of the pieces.
    pub fn reading_ahead(mut self, pieces: usize) -> Self {
        self.read_ahead = Some(ReadAhead::new(self.inventory, pieces));
        self
    }

    pub fn next(&mut self) -> Result<Option<Step>> {
        let Some(position) = self.next.take() else { return Ok(None) };
        if let Some(read_ahead) = &mut self.read_ahead {
            read_ahead.advance(&position);
        }
        let layout = &self.inventory.layout;
        if let Some(slot) = self.inventory.slot_at(&position)? {
            let is_last = slot.kind == RecordKind::End;
            self.next = (!is_last).then(|| slot.next(&layout.params, layout.header_len));
            return Ok(Some(Step::Record(slot)));
        }
        self.inventory.has_lost_records.store(true, Ordering::Relaxed);
        for &piece in &self.inventory.preferred {
            let found = self.first_after(piece, &position)?;
            self.next = self.next.into_iter().chain(found).min_by_key(|position| position.number);
        }
        Ok(Some(Step::Gap(position.number..self.next.map_or(u64::MAX, |next| next.number))))
    }

    /// The first record after `position` that has an authentic header in one piece.
    fn first_after(&self, piece: usize, position: &Position) -> Result<Option<Position>> {
        let (inventory, mut best) = (self.inventory, None::<Position>);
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
