//! Record headers. Every piece holds one part of every record, behind a header that also
//! says where the record lies in all the other pieces.

use serde::{Deserialize, Serialize};

use crate::envelope::{Envelope, EnvelopeKind, Mac};
use crate::error::{Result, require};
use crate::identity::{Cut, Params, SetId, Share};
use crate::limits::{MAX_CHANNELS_LEN, MAX_OFFSET, MAX_PLAIN_LEN};
use crate::span::framed_len;

/// Where a record is. The first one is at the default position.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Position {
    /// The number of records before it.
    pub number: u64,
    /// The offset of its header in the pieces of each lane.
    pub offsets: [u64; 4],
}

impl Position {
    /// Its offset in one piece.
    pub fn offset(&self, params: &Params, piece: usize) -> u64 {
        self.offsets[params.lane(piece)]
    }

    /// Whether its number and all its offsets are greater than those of `other`.
    pub fn follows(&self, other: &Self) -> bool {
        self.number > other.number && self.offsets.iter().zip(other.offsets).all(|(a, b)| *a > b)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let in_range = self.offsets.iter().chain([&self.number]).all(|value| *value <= MAX_OFFSET);
        require(in_range, "a position is beyond 2^62")
    }
}

/// What a record's plain bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RecordKind {
    /// A shard of file contents, and its table.
    Files,
    /// A shard of a stream.
    Stream,
    /// A page of the catalogue.
    Page,
    /// The totals. Nothing follows.
    End,
}

/// The fields of a record header that are the same in every piece.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slot {
    /// Where the record is.
    pub position: Position,
    /// What it holds.
    pub kind: RecordKind,
    /// Whether the payload is a zstd frame.
    pub compressed: bool,
    /// The length of the payload, which is what the scheme splits.
    pub payload_len: u32,
    /// The lengths of core, flag and P-flag in bytes.
    pub channel_lens: [u32; 3],
    /// The core bits and the flag bits that each round made.
    pub round_bits: Vec<[u64; 2]>,
    /// Authenticates the payload.
    pub tag: [u8; 16],
    /// Authenticates the data parts, without the passphrase.
    pub data_digest: Mac,
}

impl Slot {
    /// The bytes in all channels.
    pub fn channels_len(&self) -> u64 {
        self.channel_lens.iter().copied().map(u64::from).sum()
    }

    /// The length of one piece's part.
    pub fn part_len(&self, params: &Params, piece: usize) -> usize {
        self.lane_len(params, params.lane(piece))
    }

    /// The length of the longest part, which is that of every parity part.
    pub fn parity_len(&self, params: &Params) -> usize {
        self.lane_len(params, 3)
    }

    /// The position of the record after this one.
    pub fn next(&self, params: &Params, header_len: u64) -> Position {
        let offsets = std::array::from_fn(|lane| {
            self.position.offsets[lane] + header_len + framed_len(self.lane_len(params, lane))
        });
        Position { number: self.position.number + 1, offsets }
    }

    fn lane_len(&self, params: &Params, lane: usize) -> usize {
        let [core, flag, pflag] = self.channel_lens;
        match params.cut {
            Cut::Equal => self.channels_len().div_ceil(params.need.into()) as usize,
            Cut::Channels => [core, flag, pflag, core.max(flag).max(pflag)][lane] as usize,
        }
    }

    fn validate(&self, params: &Params) -> Result<()> {
        self.position.validate()?;
        require(self.payload_len as usize <= MAX_PLAIN_LEN, "a payload is too long")?;
        require(self.channels_len() <= MAX_CHANNELS_LEN, "a record's channels are too long")?;
        let lacks_pflag = params.cut == Cut::Channels && params.need == 2;
        require(!lacks_pflag || self.channel_lens[2] == 0, "a P-flag has no piece to lie in")?;
        let rounds = usize::from(params.coding.rounds);
        require(self.round_bits.len() == rounds, "a record lacks the lengths of each round")
    }
}

/// The header before each part. It repeats all that is needed to open the set.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecordHeader {
    /// The set.
    pub id: SetId,
    /// The set's parameters.
    pub params: Params,
    /// The piece, from 0.
    pub piece: u8,
    /// The piece's share.
    pub share: Share,
    /// The MAC of the part that follows.
    pub part_mac: Mac,
    /// The record.
    pub slot: Slot,
}

impl RecordHeader {
    /// The length of every record header of a set.
    pub fn encoded_len(params: &Params) -> u64 {
        let slot = Slot {
            position: Position::default(),
            kind: RecordKind::End,
            compressed: false,
            payload_len: 0,
            channel_lens: [0; 3],
            round_bits: vec![[0; 2]; params.coding.rounds.into()],
            tag: [0; 16],
            data_digest: [0; 16],
        };
        let (id, params) = (SetId([0; 32]), params.clone());
        Envelope::len_around(&Self {
            id,
            params,
            piece: 0,
            share: [0; 32],
            part_mac: [0; 16],
            slot,
        })
    }

    /// Decodes and checks a header.
    pub fn decode(envelope: &Envelope<'_>) -> Result<Self> {
        require(envelope.kind() == EnvelopeKind::Record, "it is not a record header")?;
        let header: Self = envelope.body()?;
        header.params.validate()?;
        require(header.piece < header.params.pieces, "the piece's number is not below N")?;
        header.slot.validate(&header.params)?;
        Ok(header)
    }

    /// The offset of this header in its own piece.
    pub fn offset(&self) -> u64 {
        self.slot.position.offset(&self.params, self.piece.into())
    }
}
