//! Gets one record right. Checksums catch accidents at once; if the record still proves false,
//! the MACs tell which piece to route around.

use tercet_format::{End, Mac, Slot, data_digest};

use crate::codec::decode::Decoder;
use crate::codec::shares::Shares;
use crate::error::{Error, Result};
use crate::read::damage::DamageLog;
use crate::read::inventory::Inventory;
use crate::read::stripe::{Source, Stripe};
use crate::runtime::control::Control;
use crate::runtime::pool::{Pool, Pooled};

/// Fetches records as ciphertext, which takes no passphrase.
pub(crate) struct Fetcher<'a> {
    pub inventory: &'a Inventory,
    pub shares: &'a Shares,
    stripes: Pool<Stripe>,
    damage: DamageLog,
}

impl<'a> Fetcher<'a> {
    pub fn new(inventory: &'a Inventory) -> Result<Self> {
        let (stripes, damage) = Default::default();
        Ok(Self { inventory, shares: inventory.shares()?, stripes, damage })
    }

    /// The record's true data parts and their MACs, or `None` if it is beyond mending.
    pub fn fetch(&self, slot: &Slot) -> Result<Option<(Pooled<'_, Stripe>, Vec<Mac>)>> {
        self.fetch_until(slot, |stripe| {
            let macs = stripe.data_macs(&self.inventory.layout, slot, self.shares.macs());
            Ok((data_digest(&macs) == slot.data_digest).then_some(macs))
        })
    }

    /// One piece's true header and part, from what [`fetch`](Self::fetch) returned. A parity part
    /// is computed into `spare`.
    pub fn header_and_part<'s>(
        &self,
        slot: &Slot,
        (stripe, data_macs): &'s (Pooled<'_, Stripe>, Vec<Mac>),
        piece: usize,
        spare: &'s mut Vec<u8>,
    ) -> Result<(Vec<u8>, &'s [u8])> {
        let layout = &self.inventory.layout;
        let part = stripe.part(layout, slot, piece, spare)?;
        let mac =
            data_macs.get(piece).copied().unwrap_or_else(|| self.shares.macs().part_mac(part));
        Ok((layout.header(self.shares, slot, piece, mac), part))
    }

    /// Puts the record together in one way after another, until `prove` accepts one.
    fn fetch_until<T>(
        &self,
        slot: &Slot,
        prove: impl Fn(&Stripe) -> Result<Option<T>>,
    ) -> Result<Option<(Pooled<'_, Stripe>, T)>> {
        let (inventory, mut stripe, mut lacks) = (self.inventory, self.stripes.get(), Vec::new());
        let usual: Vec<Source> =
            inventory.preferred.iter().map(|&piece| Source { piece, first_copy: 0 }).collect();
        let is_complete = stripe.gather(inventory, slot, &usual, &mut lacks)?;
        let mut proof = if is_complete { prove(&stripe)? } else { None };
        if is_complete && proof.is_none() {
            let (trusted, doubtful) = self.sort_by_trust(slot)?;
            // A damaged part has no MAC to check, so each such part is left out in turn.
            for left_out in (0..=doubtful.len()).rev() {
                let others = doubtful.iter().enumerate().filter(|(index, _)| *index != left_out);
                let sources: Vec<Source> =
                    trusted.iter().chain(others.map(|(_, s)| s)).copied().collect();
                if proof.is_none() && stripe.gather(inventory, slot, &sources, &mut Vec::new())? {
                    proof = prove(&stripe)?;
                }
            }
        }
        self.damage.add(lacks, proof.is_some());
        Ok(proof.map(|proof| (stripe, proof)))
    }

    /// The pieces whose part matches its MAC, and those that cannot be judged or are false only
    /// in places. False ones come last, as their other blocks may still be needed.
    fn sort_by_trust(&self, slot: &Slot) -> Result<(Vec<Source>, Vec<Source>)> {
        let (mut trusted, mut doubtful, mut false_ones) = (Vec::new(), Vec::new(), Vec::new());
        for &piece in &self.inventory.preferred {
            let (span, files) =
                (self.inventory.layout.span(slot, piece), &self.inventory.pieces[piece]);
            let header = self.inventory.header_at(piece, span.offset, true)?;
            let copies: Vec<usize> = files.overlapping(span.offset..span.end()).collect();
            let mut verdict = (&mut doubtful, 0);
            let mut failed = Vec::new();
            for (first_copy, volume) in copies.iter().enumerate() {
                let mut part = vec![0; span.part_len];
                let mut wanted: Vec<bool> = (0..span.unit_count()).map(|unit| unit > 0).collect();
                files.read_units(&span, &mut wanted, first_copy, &mut |unit, framed| {
                    let data = span.unframe(unit - 1, framed);
                    data.map(|data| part[span.block_range(unit - 1)].copy_from_slice(data))
                        .is_some()
                })?;
                if wanted.contains(&true) {
                    break;
                }
                if header.as_ref().is_some_and(|h| h.part_mac == self.shares.macs().part_mac(&part))
                {
                    verdict = (&mut trusted, first_copy);
                    break;
                }
                failed.push(*volume);
                verdict = (&mut false_ones, 0);
            }
            verdict.0.push(Source { piece, first_copy: verdict.1 });
            if header.is_some() || self.has_forged_header(&span)? {
                failed.into_iter().for_each(|volume| self.damage.add_altered(piece, volume));
            }
        }
        doubtful.extend(false_ones);
        Ok((trusted, doubtful))
    }

    /// For a header that is not authentic: whether its checksum is right all the same.
    fn has_forged_header(&self, span: &tercet_format::Span) -> Result<bool> {
        let mut wanted: Vec<bool> = (0..span.unit_count()).map(|unit| unit == 0).collect();
        let mut is_intact = |_, bytes: &[u8]| self.inventory.layout.claims_place(bytes, span);
        self.inventory.pieces[usize::from(span.piece)].read_units(
            span,
            &mut wanted,
            0,
            &mut is_intact,
        )?;
        Ok(!wanted[0])
    }

    /// Tells of the damage met so far, and returns the number of notices.
    pub fn report_damage(&self, control: &Control) -> u64 {
        self.damage.tell(self.inventory, control)
    }
}

/// Fetches records as plain bytes.
pub(crate) struct RecordReader<'a> {
    pub fetcher: Fetcher<'a>,
    pub decoder: &'a Decoder,
}

impl<'a> RecordReader<'a> {
    pub fn inventory(&self) -> &'a Inventory {
        self.fetcher.inventory
    }

    /// The record's plain bytes, or `None` if it is beyond mending.
    pub fn read_plaintext(&self, slot: &Slot) -> Result<Option<Pooled<'a, Vec<u8>>>> {
        let layout = &self.inventory().layout;
        let decode =
            |stripe: &Stripe| self.decoder.decode(layout, slot, stripe.channels(layout, slot));
        Ok(self.fetcher.fetch_until(slot, decode)?.map(|(_, plain)| plain))
    }

    /// The end record, if it can be found without walking there.
    pub fn end(&self) -> Result<Option<End>> {
        let Some(slot) = self.inventory().end_slot()? else { return Ok(None) };
        // A walk comes by here again, and its damage is counted then.
        let aside = Self { fetcher: Fetcher::new(self.inventory())?, decoder: self.decoder };
        let decode = |plain: Pooled<'_, Vec<u8>>| End::decode(&plain, slot.position.number);
        aside.read_plaintext(&slot)?.map(decode).transpose().map_err(Error::invalid)
    }
}
