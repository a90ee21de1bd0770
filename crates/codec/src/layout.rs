//! What follows from a set's parameters alone: its scheme, its parity and its headers.

use tercet_binomial::{ChannelsRef, Codec, FlagForm, RoundBits, Scheme, SchemeError};
use tercet_format::limits::{MAX_CHANNELS_LEN, MAX_PLAIN_LEN};
use tercet_format::{
    Coding, Descriptor, Envelope, EnvelopeKind, Mac, MacKeys, Params, RecordHeader, SetId, Slot,
    Span, VolumeMark,
};

use crate::error::{Error, Result};
use crate::parity::Parity;
use crate::shares::Shares;

pub struct SetLayout {
    pub id: SetId,
    pub params: Params,
    pub codec: Codec,
    pub parity: Parity,
    pub header_len: u64,
    pub mark_len: u64,
}

impl SetLayout {
    pub fn new(id: SetId, params: Params) -> Result<Self> {
        let codec = codec_of(&params.coding).map_err(|cause| match cause.is_environment() {
            true => Error::Environment(cause.to_string()),
            false => Error::invalid(format_args!("its scheme is not valid: {cause}")),
        })?;
        if params.cut == tercet_format::Cut::Channels && params.need() != codec.channel_count() {
            return Err(Error::invalid("K is not the number of channels"));
        }
        let blank_shares = vec![[0; 32]; params.pieces()];
        Ok(Self {
            id,
            codec,
            parity: Parity::new(params.need(), params.pieces())?,
            header_len: RecordHeader::encoded_len(&params),
            mark_len: VolumeMark::encoded_len(&Descriptor::new(params.clone(), &blank_shares)),
            params,
        })
    }

    pub fn need(&self) -> usize {
        self.params.need()
    }

    pub fn pieces(&self) -> std::ops::Range<usize> {
        0..self.params.pieces()
    }

    pub fn role(&self, piece: usize) -> String {
        self.params.role(piece).to_string()
    }

    pub fn span(&self, slot: &Slot, piece: usize) -> Span {
        Span {
            id: self.id,
            piece: piece as u8,
            offset: slot.position.offset(&self.params, piece),
            header_len: self.header_len,
            part_len: slot.part_len(&self.params, piece),
        }
    }

    /// The most memory that one record takes while `parts` of its parts are at hand.
    pub fn record_memory(&self, parts: usize) -> u64 {
        let channels = worst_channels_len(&self.codec).min(MAX_CHANNELS_LEN);
        let part = match self.params.cut {
            tercet_format::Cut::Equal => channels / self.need() as u64,
            tercet_format::Cut::Channels => channels,
        };
        2 * MAX_PLAIN_LEN as u64 + channels + part * parts.saturating_sub(self.need()) as u64
    }

    /// Joins a record's channels into `payload`, and tells whether they fit together.
    pub fn join(
        &self,
        slot: &Slot,
        [core, flag, pflag]: [&[u8]; 3],
        payload: &mut Vec<u8>,
    ) -> bool {
        let rounds: Vec<RoundBits> =
            slot.round_bits.iter().map(|&[core, flag]| RoundBits { core, flag }).collect();
        let channels = ChannelsRef { core, flag, pflag, rounds: &rounds };
        self.codec.join(channels, slot.payload_len as usize, payload).is_ok()
    }

    /// The header before one piece's part.
    pub fn header(&self, shares: &Shares, slot: &Slot, piece: usize, part_mac: Mac) -> Vec<u8> {
        let header = RecordHeader {
            id: self.id,
            params: self.params.clone(),
            piece: piece as u8,
            share: shares.of(piece),
            part_mac,
            slot: slot.clone(),
        };
        Envelope::wrap(EnvelopeKind::Record, &header, shares.macs())
    }

    /// Whether `bytes` are an intact header, true or not, that claims to be that of `span`.
    pub fn claims_place(&self, bytes: &[u8], span: &Span) -> bool {
        Envelope::parse(bytes).is_ok_and(|envelope| {
            RecordHeader::decode(&envelope).ok().is_none_or(|header| {
                (header.id, header.piece, header.offset()) == (span.id, span.piece, span.offset)
            })
        })
    }

    /// The header in `bytes`, if it belongs at `offset` of `piece` and, given keys, is authentic.
    pub fn accept_header(
        &self,
        bytes: &[u8],
        piece: usize,
        offset: u64,
        macs: Option<&MacKeys>,
    ) -> Option<RecordHeader> {
        let envelope = Envelope::parse(bytes).ok()?;
        let header = RecordHeader::decode(&envelope).ok()?;
        let belongs = header.id == self.id
            && header.params == self.params
            && usize::from(header.piece) == piece
            && header.offset() == offset
            && header.slot.channels_len()
                <= self.codec.worst_case_len(header.slot.payload_len.into());
        (belongs && macs.is_none_or(|macs| envelope.is_authentic(macs))).then_some(header)
    }
}

/// The most bytes that `codec` can make of one record.
pub fn worst_channels_len(codec: &Codec) -> u64 {
    codec.worst_case_len(MAX_PLAIN_LEN as u64)
}

pub fn coding_of(codec: &Codec) -> Coding {
    Coding {
        scheme: codec.scheme().to_string(),
        width: codec.width() as u8,
        unary: codec.flag_form() == FlagForm::Unary,
        rounds: codec.rounds() as u8,
    }
}

pub fn codec_of(coding: &Coding) -> std::result::Result<Codec, SchemeError> {
    let flag_form = if coding.unary { FlagForm::Unary } else { FlagForm::Binary };
    let scheme: Scheme = coding.scheme.parse()?;
    Codec::new(scheme, coding.width.into(), flag_form, coding.rounds.into())
}
