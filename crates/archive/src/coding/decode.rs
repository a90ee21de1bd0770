//! Turns a record's channels back into its plain bytes.

use tercet_binomial::{ChannelsRef, RoundBits};
use tercet_format::Slot;

use super::cipher::Context;
use super::compress::Decompressor;
use super::{Blueprint, Cipher};
use crate::Result;
use crate::pipeline::{Lent, Recycler};

pub(crate) struct Decoder {
    cipher: Cipher,
    decompressors: Recycler<Decompressor>,
    plains: Recycler<Vec<u8>>,
}

impl Decoder {
    pub fn new(cipher: Cipher) -> Self {
        Self { cipher, decompressors: Recycler::default(), plains: Recycler::default() }
    }

    /// The plain bytes, or `None` if these are not the channels that were written.
    pub fn decode(
        &self,
        blueprint: &Blueprint,
        slot: &Slot,
        [core, flag, pflag]: [&[u8]; 3],
    ) -> Result<Option<Lent<'_, Vec<u8>>>> {
        let rounds: Vec<RoundBits> =
            slot.round_bits.iter().map(|&[core, flag]| RoundBits { core, flag }).collect();
        let channels = ChannelsRef { core, flag, pflag, rounds: &rounds };
        let context = Context {
            id: blueprint.id,
            number: slot.position.number,
            kind: slot.kind,
            compressed: slot.compressed,
        };
        let (mut plain, mut decompressor) = (self.plains.lend(), self.decompressors.lend());
        let payload = if slot.compressed { &mut decompressor.frame } else { &mut *plain };
        let is_authentic =
            blueprint.codec.join(channels, slot.payload_len as usize, payload).is_ok()
                && self.cipher.unseal(&context, &slot.tag, payload);
        if is_authentic && slot.compressed {
            decompressor.expand(&mut plain)?;
        }
        Ok(is_authentic.then_some(plain))
    }
}
