//! Goes from record to record by their headers, and resynchronises after a gap.

use std::ops::Range;
use std::sync::atomic::Ordering;

use tercet_format::{Position, RecordKind, Slot};

use crate::discover::volume_reader::Lookup;
use crate::error::Result;
use crate::read::inventory::Inventory;

/// How far ahead of the iterator the pieces are fetched, all together.
const READ_AHEAD_LEN: u64 = 32 << 20;

pub(crate) enum Step {
    Record(Slot),
    /// No piece has a header for these records. The range ends at `u64::MAX` if none follows.
    Gap(Range<u64>),
}

pub(crate) struct RecordIter<'a> {
    inventory: &'a Inventory,
    next: Option<Position>,
    /// The pieces to fetch ahead, and how far each has come.
    read_ahead: Vec<(usize, u64)>,
}

impl<'a> RecordIter<'a> {
    pub fn new(inventory: &'a Inventory, start: Position) -> Self {
        Self { inventory, next: Some(start), read_ahead: Vec::new() }
    }

    /// For a reader of whole records, from the first `pieces` of the preferred ones.
    pub fn reading_ahead(mut self, pieces: usize) -> Self {
        self.read_ahead =
            self.inventory.preferred.iter().take(pieces).map(|piece| (*piece, 0)).collect();
        self
    }

    pub fn next(&mut self) -> Result<Option<Step>> {
        let Some(position) = self.next.take() else { return Ok(None) };
        self.fetch_ahead(&position);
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

    fn fetch_ahead(&mut self, position: &Position) {
        let len = READ_AHEAD_LEN / self.read_ahead.len().max(1) as u64;
        for (piece, fetched) in &mut self.read_ahead {
            let offset = position.offset(&self.inventory.layout.params, *piece);
            // In large steps, so that small records do not cost a request each.
            if *fetched < offset + len / 2 {
                self.inventory.pieces[*piece].prefetch(offset.max(*fetched)..offset + len);
                *fetched = offset + len;
            }
        }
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
