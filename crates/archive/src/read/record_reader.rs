//! Reads one record as plaintext.

use tercet_codec::Stripe;
use tercet_format::{End, Slot};

use crate::codec::decode::Decoder;
use crate::error::{Error, Result};
use crate::read::fetcher::Fetcher;
use crate::read::inventory::Inventory;
use crate::runtime::pool::Pooled;

pub(crate) struct RecordReader<'a> {
    pub fetcher: Fetcher<'a>,
    pub decoder: &'a Decoder,
}

impl<'a> RecordReader<'a> {
    pub fn inventory(&self) -> &'a Inventory {
        self.fetcher.inventory
    }

    /// The record's plain bytes, or `None` if it is lost.
    pub fn read_plaintext(&self, slot: &Slot) -> Result<Option<Pooled<'a, Vec<u8>>>> {
        let layout = &self.inventory().layout;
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
        let aside = Self { fetcher: Fetcher::new(self.inventory())?, decoder: self.decoder };
        let decode = |plain: Pooled<'_, Vec<u8>>| End::decode(&plain, slot.position.number);
        aside.read_plaintext(&slot)?.map(decode).transpose().map_err(Error::invalid)
    }
}
