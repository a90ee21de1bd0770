//! Reads one record through parity, as ciphertext or as plaintext. Checksums catch accidents. If
//! the record still proves false, the MACs show which piece to leave out.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tercet_codec::{Shares, Stripe};
use tercet_format::{End, Mac, Slot, Span, data_digest};

use crate::diagnostics::error::{Error, Result};
use crate::discover::inventory::Inventory;
use crate::payload::decoder::Decoder;
use crate::records::damage::{DamageLog, RecordFate};
use crate::records::set::Set;
use crate::runtime::workers::{Pool, Pooled};
use crate::volume::piece::MissingUnits;
use crate::volume::reader::Lookup;

pub(crate) struct Fetcher<'a> {
    pub set: &'a Set,
    pub shares: &'a Shares,
    stripes: Arc<Pool<Stripe>>,
    damage: DamageLog,
}

/// A record's true data parts.
pub(crate) struct Reconstructed<'a> {
    pub stripe: Pooled<'a, Stripe>,
    data_macs: Vec<Mac>,
}

/// A piece to read, and which of its copies to try first.
#[derive(Clone, Copy)]
struct PieceSource {
    piece: usize,
    first_copy: usize,
}

/// What its MAC says about one piece's part of a record.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trust {
    Authentic,
    /// Some of its blocks are damaged, so there is no MAC to compute.
    Unknown,
    /// Its other blocks may still be true, and needed.
    Altered,
}

impl<'a> Fetcher<'a> {
    pub fn new(set: &'a Set) -> Result<Self> {
        let shares = set.inventory.shares()?;
        Ok(Self {
            set,
            shares,
            stripes: set.buffers.clone().unwrap_or_default().stripes,
            damage: DamageLog::default(),
        })
    }

    /// `None` if the record is lost.
    pub fn fetch(&self, slot: &Slot) -> Result<Option<Reconstructed<'_>>> {
        let fetched = self.fetch_until(slot, |stripe| {
            let macs = stripe.data_macs(&self.set.inventory.layout, slot, self.shares.macs());
            Ok((data_digest(&macs) == slot.data_digest).then_some(macs))
        })?;
        Ok(fetched.map(|(stripe, data_macs)| Reconstructed { stripe, data_macs }))
    }

    /// One piece's true header and part. A parity part is computed into `spare`.
    pub fn header_and_part<'s>(
        &self,
        slot: &Slot,
        record: &'s Reconstructed<'_>,
        piece: usize,
        spare: &'s mut Vec<u8>,
    ) -> Result<(Vec<u8>, &'s [u8])> {
        let layout = &self.set.inventory.layout;
        let part = record.stripe.part(layout, slot, piece, spare)?;
        let known = record.data_macs.get(piece).copied();
        let mac = known.unwrap_or_else(|| self.shares.macs().part_mac(part));
        Ok((layout.header(self.shares, slot, piece, mac), part))
    }

    /// Assembles the record in one way after another, until `prove` accepts one.
    pub(crate) fn fetch_until<T>(
        &self,
        slot: &Slot,
        prove: impl Fn(&Stripe) -> Result<Option<T>>,
    ) -> Result<Option<(Pooled<'_, Stripe>, T)>> {
        let (mut stripe, mut missing) = (self.stripes.get(), Vec::new());
        let pieces = self.set.read_order().into_iter();
        let usual: Vec<_> = pieces.map(|piece| PieceSource { piece, first_copy: 0 }).collect();
        let mut proof = None;
        if self.gather(&mut stripe, slot, &usual, &mut missing)? {
            proof = match prove(&stripe)? {
                None => self.gather_around_altered(slot, &mut stripe, prove)?,
                proof => proof,
            };
        }
        if proof.is_none() {
            self.set.learnt.has_lost_records.store(true, Ordering::Relaxed);
        }
        self.damage
            .add(missing, if proof.is_some() { RecordFate::Rebuilt } else { RecordFate::Lost });
        Ok(proof.map(|proof| (stripe, proof)))
    }

    /// Reads from the sources in turn until the stripe is complete, and returns whether it is.
    fn gather(
        &self,
        stripe: &mut Stripe,
        slot: &Slot,
        sources: &[PieceSource],
        missing: &mut Vec<MissingUnits>,
    ) -> Result<bool> {
        let Inventory { layout, pieces, found_len, .. } = &self.set.inventory;
        // A header alone must not be able to claim hundreds of megabytes of memory.
        if slot.parity_len(&layout.params) as u64 > *found_len {
            return Ok(false);
        }
        stripe.reset(layout, slot);
        for &PieceSource { piece, first_copy } in sources {
            if stripe.is_complete() {
                break;
            }
            let (span, need) = (layout.span(slot, piece), layout.need());
            // The header is not needed, but it lies on the way, and damage to it is worth reporting.
            let mut wanted: Vec<bool> = [true]
                .into_iter()
                .chain(stripe.lacking_blocks(need))
                .take(span.unit_count())
                .collect();
            let mut accept = |unit: usize, framed: &[u8]| match unit.checked_sub(1) {
                None => layout.claims_place(framed, &span),
                Some(block) => span
                    .unframe(block, framed)
                    .map(|data| stripe.put(need, piece, block, data))
                    .is_some(),
            };
            missing.extend(pieces[piece].read_units(
                &span,
                &mut wanted,
                first_copy,
                &mut accept,
            )?);
        }
        if stripe.is_complete() {
            stripe.rebuild(layout)?;
        }
        Ok(stripe.is_complete())
    }

    /// Reads the most trusted pieces first, and leaves out each of the others in turn.
    fn gather_around_altered<T>(
        &self,
        slot: &Slot,
        stripe: &mut Stripe,
        prove: impl Fn(&Stripe) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let judged = self.set.inventory.preferred.iter().map(|piece| self.judge_part(slot, *piece));
        let mut judged = judged.collect::<Result<Vec<_>>>()?;
        judged.sort_by_key(|(trust, _)| *trust);
        let authentic = judged.partition_point(|(trust, _)| *trust == Trust::Authentic);
        for left_out in (authentic..=judged.len()).rev() {
            let others = judged.iter().enumerate().filter(|(index, _)| *index != left_out);
            let sources: Vec<PieceSource> = others.map(|(_, (_, source))| *source).collect();
            if self.gather(stripe, slot, &sources, &mut Vec::new())?
                && let Some(proof) = prove(stripe)?
            {
                return Ok(Some(proof));
            }
        }
        Ok(None)
    }

    /// Tries each copy of a piece's part against its MAC, and logs those that fail.
    fn judge_part(&self, slot: &Slot, piece: usize) -> Result<(Trust, PieceSource)> {
        let (span, files) =
            (self.set.inventory.layout.span(slot, piece), &self.set.inventory.pieces[piece]);
        let header = self.set.inventory.header_at(piece, span.offset, Lookup::Scan)?;
        let mut verdict = (Trust::Unknown, PieceSource { piece, first_copy: 0 });
        for (first_copy, volume) in
            files.overlapping(span.offset..span.end()).into_iter().enumerate()
        {
            let Some(part) = self.read_part(&span, first_copy)? else { break };
            if header.as_ref().is_some_and(|h| h.part_mac == self.shares.macs().part_mac(&part)) {
                return Ok((Trust::Authentic, PieceSource { piece, first_copy }));
            }
            if header.is_some() || self.has_forged_header(&span)? {
                self.damage.add_altered(piece, volume);
            }
            verdict.0 = Trust::Altered;
        }
        Ok(verdict)
    }

    /// `None` if any block of it fails its checksum.
    fn read_part(&self, span: &Span, first_copy: usize) -> Result<Option<Vec<u8>>> {
        let mut part = vec![0; span.part_len];
        let mut wanted: Vec<bool> = (0..span.unit_count()).map(|unit| unit > 0).collect();
        let mut accept = |unit: usize, framed: &[u8]| {
            let data = span.unframe(unit - 1, framed);
            data.map(|data| part[span.block_range(unit - 1)].copy_from_slice(data)).is_some()
        };
        let files = &self.set.inventory.pieces[usize::from(span.piece)];
        files.read_units(span, &mut wanted, first_copy, &mut accept)?;
        Ok((!wanted.contains(&true)).then_some(part))
    }

    /// For a header that is not authentic: whether its checksum is right all the same.
    fn has_forged_header(&self, span: &Span) -> Result<bool> {
        let mut wanted: Vec<bool> = (0..span.unit_count()).map(|unit| unit == 0).collect();
        let mut is_intact = |_, bytes: &[u8]| self.set.inventory.layout.claims_place(bytes, span);
        let files = &self.set.inventory.pieces[usize::from(span.piece)];
        files.read_units(span, &mut wanted, 0, &mut is_intact)?;
        Ok(!wanted[0])
    }

    #[cfg(target_family = "wasm")]
    pub fn has_met_damage(&self) -> bool {
        !self.damage.is_empty()
            || self.set.inventory.volumes().any(|it| it.file.sector_damage().is_some())
    }

    /// Warns of the damage met so far. Returns how many of the warnings call for a repair.
    pub fn report_damage(&self) -> u64 {
        self.damage.report(self.set)
    }
}

pub(crate) struct RecordReader<'a> {
    pub fetcher: Fetcher<'a>,
    pub decoder: &'a Decoder,
}

impl<'a> RecordReader<'a> {
    pub fn inventory(&self) -> &'a Inventory {
        &self.fetcher.set.inventory
    }

    /// The record's plain bytes, or `None` if it is lost.
    pub fn read_plaintext(&self, slot: &Slot) -> Result<Option<Pooled<'a, Vec<u8>>>> {
        let layout = &self.inventory().layout;
        #[cfg(target_family = "wasm")]
        if let Some(plain) = crate::records::helpers::take(layout.id, slot.position) {
            return Ok(Some(self.decoder.adopt(plain)));
        }
        let decode =
            |stripe: &Stripe| self.decoder.decode(layout, slot, stripe.channels(layout, slot));
        Ok(self.fetcher.fetch_until(slot, decode)?.map(|(_, plain)| plain))
    }

    /// Like [`read_plaintext`](Self::read_plaintext), but a compressed payload stays compressed.
    pub fn read_payload(&self, slot: &Slot) -> Result<Option<Pooled<'a, Vec<u8>>>> {
        let layout = &self.inventory().layout;
        let decode = |stripe: &Stripe| {
            Ok(self.decoder.decode_payload(layout, slot, stripe.channels(layout, slot)))
        };
        Ok(self.fetcher.fetch_until(slot, decode)?.map(|(_, payload)| payload))
    }

    /// The end record, if it can be found without walking there.
    pub fn end(&self) -> Result<Option<End>> {
        let Some(slot) = self.inventory().end_slot()? else { return Ok(None) };
        // Its damage is counted when the records are read in order, so this read has its own log.
        let aside = Self { fetcher: Fetcher::new(self.fetcher.set)?, decoder: self.decoder };
        let decode = |plain: Pooled<'_, Vec<u8>>| End::decode(&plain, slot.position.number);
        aside.read_plaintext(&slot)?.map(decode).transpose().map_err(Error::invalid)
    }
}
