//! The K data parts of one record, put together block by block from whichever pieces have them.

use tercet_format::{BLOCK_LEN, Cut, Mac, MacKeys, Slot};

use crate::error::{Error, Result};
use crate::layout::SetLayout;

const EMPTY: u8 = u8::MAX;

/// K rows, each as long as the longest part. A block that a data piece lacks is filled with the
/// same block of another piece, until the true one has been worked out.
#[derive(Default)]
pub struct Stripe {
    rows: Vec<u8>,
    row_len: usize,
    /// For each block, the piece that each row has it from.
    origins: Vec<u8>,
}

impl Stripe {
    /// Whether every block has K rows.
    pub fn is_complete(&self) -> bool {
        !self.origins.contains(&EMPTY)
    }

    /// For each block, whether a further piece would add to it.
    pub fn lacking_blocks(&self, need: usize) -> impl Iterator<Item = bool> {
        self.origins.chunks(need).map(|rows| rows.contains(&EMPTY))
    }

    /// Empties it for another record.
    pub fn reset(&mut self, layout: &SetLayout, slot: &Slot) {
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

    /// Takes one block of any piece's part.
    pub fn put(&mut self, need: usize, piece: usize, block: usize, data: &[u8]) {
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

    /// Turns the parity blocks of a complete stripe into the data that they stand in for.
    pub fn rebuild(&mut self, layout: &SetLayout) -> Result<()> {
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
            coder.encode(&inputs, &mut outputs).map_err(Error::internal)?;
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
