//! What a helper does with an order: it reads a record through parity and joins it. Its worker then
//! has WebCrypto check the tag and decrypt, which this code cannot wait for.

use std::collections::VecDeque;

use serde_json::json;
use tercet_codec::{Context, Stripe};
use tercet_format::Slot;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::page::archives::open_set;
use crate::page::folders::Folders;
use crate::page::reply;
use crate::payload::compress::Decompressor;
use crate::records::fetcher::{Fetcher, RecordReader};
use crate::records::helpers::Order;
use crate::records::set::{Buffers, Set};
use crate::runtime::workers::Pool;

const MAX_OPEN_SETS: usize = 64;

#[derive(Default)]
pub(super) struct Helper {
    sets: VecDeque<Set>,
    buffers: Buffers,
    payloads: Pool<Vec<u8>>,
    decompressor: Decompressor,
}

impl Helper {
    /// Replies with the ciphertext and its tag, or with the plain bytes of a set that is not encrypted.
    pub fn join(&mut self, folders: &Folders, order: &Order) -> Result<()> {
        let lost = || Error::new(ErrorKind::DataLost, "the record cannot be read");
        let is_meant = |set: &&Set| set.inventory.layout.id.to_string() == order.set;
        if !self.sets.iter().any(|set| is_meant(&set)) {
            let found = folders.sets.iter().find(|it| it.id.as_ref() == Some(&order.set));
            let mut set = open_set(found.ok_or_else(lost)?)?;
            set.buffers = Some(self.buffers.clone());
            self.sets.truncate(MAX_OPEN_SETS - 1);
            self.sets.push_front(set);
        }
        let set = self.sets.iter().find(is_meant).ok_or_else(lost)?;
        let (layout, slot) =
            (&set.inventory.layout, &set.slot_at(&order.position)?.ok_or_else(lost)?);
        prefetch(set, slot);
        let fetcher = Fetcher::new(set)?;
        if order.key.is_none() {
            let reader = RecordReader { fetcher, decoder: set.decoder()? };
            let plain = reader.read_plaintext(slot)?.ok_or_else(lost)?;
            reply(&json!({ "isDamaged": reader.fetcher.has_met_damage() }), &plain);
        } else {
            let join = |stripe: &Stripe| {
                let mut payload = self.payloads.get();
                Ok(layout
                    .join(slot, stripe.channels(layout, slot), &mut payload)
                    .then_some(payload))
            };
            let (_, mut payload) = fetcher.fetch_until(slot, join)?.ok_or_else(lost)?;
            payload.extend(slot.tag);
            let context = Context::of(layout.id, slot);
            let seal = json!({ "nonce": context.nonce(), "associatedData": context.associated_data(), "isCompressed": slot.compressed });
            reply(&json!({ "isDamaged": fetcher.has_met_damage(), "seal": seal }), &payload);
        }
        set.inventory.release(slot);
        Ok(())
    }

    pub fn expand(&mut self, frame: Vec<u8>) -> Result<()> {
        let mut plain = self.payloads.get();
        self.decompressor.frame = frame;
        self.decompressor.expand(&mut plain).map(|()| reply(&json!({}), &plain))
    }
}

/// Each call to the browser is slow, so a part is read with one.
fn prefetch(set @ Set { inventory, .. }: &Set, slot: &Slot) {
    for piece in set.read_order().into_iter().take(inventory.layout.need()) {
        let span = inventory.layout.span(slot, piece);
        for extent in inventory.pieces[piece].extents(span.offset..span.end()) {
            extent.file.prefetch(extent.in_file);
        }
    }
}
