//! Turns a record's channels back into its plain bytes.

use tercet_binomial::{ChannelsRef, RoundBits};
use tercet_format::Slot;

use crate::codec::cipher::{Cipher, Context};
use crate::codec::compress::Decompressor;
use crate::codec::layout::SetLayout;
use crate::error::Result;
use crate::runtime::pool::{Pool, Pooled};

pub(crate) struct Decoder {
    cipher: Cipher,
    decompressors: Pool<Decompressor>,
    plains: Pool<Vec<u8>>,
}

impl Decoder {
    pub fn new(cipher: Cipher) -> Self {
        Self { cipher, decompressors: Pool::default(), plains: Pool::default() }
    }

    /// The plain bytes, or `None` if these are not the channels that were written.
    pub fn decode(
        &self,
        layout: &SetLayout,
        slot: &Slot,
        [core, flag, pflag]: [&[u8]; 3],
    ) -> Result<Option<Pooled<'_, Vec<u8>>>> {
        let rounds: Vec<RoundBits> =
            slot.round_bits.iter().map(|&[core, flag]| RoundBits { core, flag }).collect();
        let channels = ChannelsRef { core, flag, pflag, rounds: &rounds };
        let context = Context {
            id: layout.id,
            number: slot.position.number,
            kind: slot.kind,
            compressed: slot.compressed,
        };
        let (mut plain, mut decompressor) = (self.plains.get(), self.decompressors.get());
        let payload = if slot.compressed { &mut decompressor.frame } else { &mut *plain };
        let is_authentic = layout.codec.join(channels, slot.payload_len as usize, payload).is_ok()
            && self.cipher.decrypt(&context, &slot.tag, payload);
        if is_authentic && slot.compressed {
            decompressor.expand(&mut plain)?;
        }
        Ok(is_authentic.then_some(plain))
    }
}
