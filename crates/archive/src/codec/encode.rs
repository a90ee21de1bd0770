//! Turns a record's plain bytes into its N parts.

use tercet_binomial::Channels;
use tercet_codec::{Context, SetLayout, Shares};
use tercet_format::{Cut, Mac, Params, Position, RecordKind, Slot, data_digest};

use crate::codec::cipher::Cipher;
use crate::codec::compress::Compressor;
use crate::codec::decode::Decoder;
use crate::codec::payload_log::PayloadLog;
use crate::error::Result;
use crate::runtime::control::Control;
use crate::runtime::pool::{Pool, Pooled};

#[derive(Default)]
struct Parts {
    /// The core's buffer ends up with all three channels, end to end.
    channels: Channels,
    parity: Vec<u8>,
}

impl Parts {
    fn part(&self, params: &Params, slot: &Slot, piece: usize) -> &[u8] {
        let len = slot.part_len(params, piece);
        match piece.checked_sub(params.need()) {
            Some(row) => &self.parity[row * len..][..len],
            None => {
                let start: usize = (0..piece).map(|before| slot.part_len(params, before)).sum();
                &self.channels.core[start..][..len]
            }
        }
    }
}

/// A record that lacks only its offsets, which depend on the records before it.
pub(crate) struct Encoded<'a> {
    pub slot: Slot,
    pub part_macs: Vec<Mac>,
    parts: Pooled<'a, Parts>,
}

impl Encoded<'_> {
    pub fn part(&self, params: &Params, piece: usize) -> &[u8] {
        self.parts.part(params, &self.slot, piece)
    }
}

pub(crate) struct Encoder {
    pub layout: SetLayout,
    pub shares: Shares,
    cipher: Cipher,
    level: Option<i32>,
    compressors: Pool<Compressor>,
    parts: Pool<Parts>,
    control: Control,
    payload_log: Option<PayloadLog>,
}

impl Encoder {
    pub fn new(
        layout: SetLayout,
        shares: Shares,
        cipher: Cipher,
        level: Option<i32>,
        control: &Control,
    ) -> Self {
        Self {
            layout,
            shares,
            cipher,
            level,
            compressors: Pool::default(),
            parts: Pool::default(),
            control: control.clone(),
            payload_log: None,
        }
    }

    /// Lets a record be encoded again, and refuses it if its payload then differs.
    pub fn for_several_passes(self) -> Self {
        Self { payload_log: Some(PayloadLog::default()), ..self }
    }

    /// For reading back what this encodes.
    pub fn decoder(&self) -> Decoder {
        Decoder::new(self.cipher.clone())
    }

    /// Encodes the record `number`. It may overwrite `plain`.
    pub fn encode(&self, number: u64, kind: RecordKind, plain: &mut [u8]) -> Result<Encoded<'_>> {
        let mut compressor = self.compressors.get();
        let compressed = self
            .level
            .map_or(Ok(false), |level| compressor.try_compress(plain, level, &self.control))?;
        let payload = if compressed { &mut compressor.frame } else { plain };
        self.encode_payload(Context { id: self.layout.id, number, kind, compressed }, payload)
    }

    /// Encodes the decrypted payload of another set's record, under the same number. It overwrites
    /// `payload`.
    pub fn encode_payload_of(&self, slot: &Slot, payload: &mut [u8]) -> Result<Encoded<'_>> {
        self.encode_payload(Context::of(self.layout.id, slot), payload)
    }

    fn encode_payload(&self, context: Context, payload: &mut [u8]) -> Result<Encoded<'_>> {
        let params = &self.layout.params;
        self.payload_log.iter().try_for_each(|log| log.check(&context, payload))?;
        let tag = self.cipher.encrypt(&context, payload)?;
        let mut parts = self.parts.get();
        self.layout.codec.split(payload, &mut parts.channels);

        let Channels { core, flag, pflag, rounds } = &mut parts.channels;
        let mut slot = Slot {
            position: Position { number: context.number, ..Position::default() },
            kind: context.kind,
            compressed: context.compressed,
            payload_len: payload.len() as u32,
            channel_lens: [core.len(), flag.len(), pflag.len()].map(|len| len as u32),
            round_bits: rounds.iter().map(|round| [round.core, round.flag]).collect(),
            tag,
            data_digest: Mac::default(),
        };
        core.extend_from_slice(flag);
        core.extend_from_slice(pflag);
        if params.cut == Cut::Equal {
            core.resize(params.need() * slot.parity_len(params), 0);
        }
        self.add_parity(&slot, &mut parts)?;

        let part_mac = |piece| self.shares.macs().part_mac(parts.part(params, &slot, piece));
        let part_macs: Vec<Mac> = self.layout.pieces().map(part_mac).collect();
        slot.data_digest = data_digest(&part_macs[..params.need()]);
        Ok(Encoded { slot, part_macs, parts })
    }

    fn add_parity(&self, slot: &Slot, parts: &mut Parts) -> Result<()> {
        let params = &self.layout.params;
        let wanted: Vec<u8> = (params.need..params.pieces).collect();
        let len = slot.parity_len(params);
        let mut parity = std::mem::take(&mut parts.parity);
        parity.resize(wanted.len() * len, 0);
        let data: Vec<&[u8]> =
            (0..params.need()).map(|row| parts.part(params, slot, row)).collect();
        let mut outputs: Vec<&mut [u8]> = parity.chunks_mut(len.max(1)).collect();
        self.layout.parity.encode(&data, &wanted, &mut outputs)?;
        parts.parity = parity;
        Ok(())
    }
}
