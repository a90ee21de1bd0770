//! Reads record headers from whichever piece has them.

use tercet_format::{Position, RecordHeader, RecordKind, Slot, Span};

use crate::discover::volume::Volume;
use crate::discover::volume_reader::Lookup;
use crate::error::Result;
use crate::read::inventory::Inventory;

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

    /// The record at `position`. No piece is scanned while another may have the header in its place.
    pub fn slot_at(&self, position: &Position) -> Result<Option<Slot>> {
        for lookup in [Lookup::Direct, Lookup::Scan] {
            for piece in self.read_order() {
                let offset = position.offset(&self.layout.params, piece);
                let header = self.header_at(piece, offset, lookup)?;
                if let Some(header) = header.filter(|header| header.slot.position == *position) {
                    return Ok(Some(header.slot));
                }
            }
        }
        Ok(None)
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
