//! The K data parts of one record, put together block by block from whichever pieces have them.

use tercet_format::{BLOCK_LEN, Cut, Mac, MacKeys, Slot};

use crate::codec::layout::SetLayout;
use crate::discover::piece::MissingUnits;
use crate::error::Result;
use crate::read::damage::MissingBlocks;
use crate::read::inventory::Inventory;

const EMPTY: u8 = u8::MAX;

/// A piece to read, and which of its copies to try first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PieceSource {
    pub piece: usize,
    pub first_copy: usize,
}

/// K rows, each as long as the longest part. A block that a data piece lacks is filled with the
/// same block of another piece, until the true one has been worked out.
#[derive(Default)]
pub(crate) struct Stripe {
    rows: Vec<u8>,
    row_len: usize,
    /// For each block, the piece that each row has it from.
    origins: Vec<u8>,
}

impl Stripe {
    /// Reads from the sources in turn until every block has K rows, and returns whether it has.
    pub(crate) fn gather(
        &mut self,
        inventory: &Inventory,
        slot: &Slot,
        sources: &[PieceSource],
        missing: &mut Vec<MissingBlocks>,
    ) -> Result<bool> {
        let (layout, need) = (&inventory.layout, inventory.layout.need());
        // A header alone must not be able to claim hundreds of megabytes of memory.
        if slot.parity_len(&layout.params) as u64 > inventory.found_len {
            return Ok(false);
        }
        self.reset(layout, slot);
        for &PieceSource { piece, first_copy } in sources {
            if !self.origins.contains(&EMPTY) {
                break;
            }
            let span = layout.span(slot, piece);
            let lacks_row = self.origins.chunks(need).map(|rows| rows.contains(&EMPTY));
            // The header is not needed, but it lies on the way, and damage to it is worth reporting.
            let mut wanted: Vec<bool> =
                [true].into_iter().chain(lacks_row).take(span.unit_count()).collect();
            let mut accept = |unit: usize, framed: &[u8]| match unit.checked_sub(1) {
                None => layout.claims_place(framed, &span),
                Some(block) => span
                    .unframe(block, framed)
                    .map(|data| self.put(need, piece, block, data))
                    .is_some(),
            };
            let unread =
                inventory.pieces[piece].read_units(&span, &mut wanted, first_copy, &mut accept)?;
            let of_piece = |MissingUnits { volume, count }| MissingBlocks { piece, volume, count };
            missing.extend(unread.into_iter().map(of_piece));
        }
        let is_complete = !self.origins.contains(&EMPTY);
        if is_complete {
            self.rebuild(layout)?;
        }
        Ok(is_complete)
    }

    fn reset(&mut self, layout: &SetLayout, slot: &Slot) {
        let (params, need) = (&layout.params, layout.need());
        self.row_len = slot.parity_len(params);
        self.rows.resize(need * self.row_len, 0);
        self.origins.clear();
        self.origins.resize(need * self.row_len.div_ceil(BLOCK_LEN), EMPTY);
        // The blocks past the end of a short part are zeros, known without any piece.
        for row in 0..need {
            for block in slot.part_len(params, row).div_ceil(BLOCK_LEN)..self.origins.len() / need {
                self.put(need, row, block, &[]);
            }
        }
    }

    fn block_range(&self, row: usize, block: usize) -> std::ops::Range<usize> {
        let start = row * self.row_len;
        start + block * BLOCK_LEN..start + self.row_len.min((block + 1) * BLOCK_LEN)
    }

    fn put(&mut self, need: usize, piece: usize, block: usize, data: &[u8]) {
        let origins = &mut self.origins[block * need..][..need];
        let own_row = Some(piece).filter(|piece| origins.get(*piece) == Some(&EMPTY));
        if let Some(row) = own_row.or_else(|| origins.iter().position(|origin| *origin == EMPTY)) {
            origins[row] = piece as u8;
            let range = self.block_range(row, block);
            let (front, padding) = self.rows[range].split_at_mut(data.len());
            front.copy_from_slice(data);
            padding.fill(0);
        }
    }

    fn rebuild(&mut self, layout: &SetLayout) -> Result<()> {
        let need = layout.need();
        let mut rebuilt = Vec::new();
        for (block, given) in self.origins.chunks(need).enumerate() {
            let wanted: Vec<u8> =
                (0..need as u8).filter(|row| given[usize::from(*row)] != *row).collect();
            if wanted.is_empty() {
                continue;
            }
            let len = self.block_range(0, block).len();
            let inputs: Vec<&[u8]> =
                (0..need).map(|row| &self.rows[self.block_range(row, block)]).collect();
            rebuilt.resize(wanted.len() * len, 0);
            let mut outputs: Vec<&mut [u8]> = rebuilt.chunks_mut(len).collect();
            let coder = layout.parity.coder(given, &wanted)?;
            coder.encode(&inputs, &mut outputs).map_err(crate::error::Error::internal)?;
            for (row, bytes) in wanted.into_iter().zip(rebuilt.chunks(len)) {
                let range = self.block_range(row.into(), block);
                self.rows[range].copy_from_slice(bytes);
            }
        }
        Ok(())
    }

    /// Whether all of a data piece's part was read from that piece.
    pub fn has_own_part(&self, layout: &SetLayout, piece: usize) -> bool {
        let mut rows = self.origins.chunks(layout.need());
        piece < layout.need() && rows.all(|origins| usize::from(origins[piece]) == piece)
    }

    fn data_part(&self, layout: &SetLayout, slot: &Slot, piece: usize) -> &[u8] {
        &self.rows[piece * self.row_len..][..slot.part_len(&layout.params, piece)]
    }

    /// Any piece's part. A parity part is computed into `spare`.
    pub fn part<'a>(
        &'a self,
        layout: &SetLayout,
        slot: &Slot,
        piece: usize,
        spare: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        if piece < layout.need() {
            return Ok(self.data_part(layout, slot, piece));
        }
        let data: Vec<&[u8]> =
            (0..layout.need()).map(|row| self.data_part(layout, slot, row)).collect();
        spare.resize(self.row_len, 0);
        layout.parity.encode(&data, &[piece as u8], &mut [spare])?;
        Ok(spare)
    }

    pub fn data_macs(&self, layout: &SetLayout, slot: &Slot, macs: &MacKeys) -> Vec<Mac> {
        (0..layout.need()).map(|row| macs.part_mac(self.data_part(layout, slot, row))).collect()
    }

    /// Core, flag and P-flag.
    pub fn channels(&self, layout: &SetLayout, slot: &Slot) -> [&[u8]; 3] {
        let lens = slot.channel_lens.map(|len| len as usize);
        std::array::from_fn(|channel| {
            let start = match layout.params.cut {
                Cut::Equal => lens[..channel].iter().sum(),
                Cut::Channels => channel * self.row_len,
            };
            &self.rows[start..][..lens[channel]]
        })
    }
}
