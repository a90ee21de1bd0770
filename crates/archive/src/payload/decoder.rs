//! Turns a record's channels back into its plain bytes.

use std::sync::Arc;

use tercet_codec::{Context, SetLayout};
use tercet_format::Slot;

use crate::diagnostics::error::Result;
use crate::payload::cipher::Cipher;
use crate::payload::compress::Decompressor;
use crate::runtime::workers::{Pool, Pooled};

pub(crate) struct Decoder {
    pub cipher: Cipher,
    pub buffers: Arc<DecodeBuffers>,
}

#[derive(Default)]
pub(crate) struct DecodeBuffers {
    decompressors: Pool<Decompressor>,
    plains: Pool<Vec<u8>>,
}

impl Decoder {
    pub fn new(cipher: Cipher) -> Self {
        Self { cipher, buffers: Arc::default() }
    }

    /// The plain bytes, or `None` if these are not the channels that were written.
    pub fn decode(
        &self,
        layout: &SetLayout,
        slot: &Slot,
        channels: [&[u8]; 3],
    ) -> Result<Option<Pooled<'_, Vec<u8>>>> {
        if !slot.compressed {
            return Ok(self.decode_payload(layout, slot, channels));
        }
        let mut decompressor = self.buffers.decompressors.get();
        if !self.join_and_decrypt(layout, slot, channels, &mut decompressor.frame) {
            return Ok(None);
        }
        let mut plain = self.buffers.plains.get();
        decompressor.expand(&mut plain)?;
        Ok(Some(plain))
    }

    /// Plain bytes that were decoded elsewhere.
    #[cfg(target_family = "wasm")]
    pub fn adopt(&self, bytes: Vec<u8>) -> Pooled<'_, Vec<u8>> {
        let mut plain = self.buffers.plains.get();
        *plain = bytes;
        plain
    }

    /// Like [`decode`](Self::decode), but a compressed payload stays compressed.
    pub fn decode_payload(
        &self,
        layout: &SetLayout,
        slot: &Slot,
        channels: [&[u8]; 3],
    ) -> Option<Pooled<'_, Vec<u8>>> {
        let mut payload = self.buffers.plains.get();
        self.join_and_decrypt(layout, slot, channels, &mut payload).then_some(payload)
    }

    /// Tells whether `payload` is then authentic.
    fn join_and_decrypt(
        &self,
        layout: &SetLayout,
        slot: &Slot,
        channels: [&[u8]; 3],
        payload: &mut Vec<u8>,
    ) -> bool {
        layout.join(slot, channels, payload)
            && self.cipher.decrypt(&Context::of(layout.id, slot), &slot.tag, payload)
    }
}
