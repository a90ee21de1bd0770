//! Volumes: their heads and trailers, which are both *marks*, and the rule for where one ends.

use serde::{Deserialize, Serialize};

use crate::envelope::{Envelope, EnvelopeKind};
use crate::error::{Result, require};
use crate::identity::{Descriptor, SetId, Share};
use crate::limits::{MAX_OFFSET, MIN_VOLUME_LEN};

/// The head or the trailer of a volume.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VolumeMark {
    /// The set.
    pub id: SetId,
    /// What the ID is the hash of.
    pub descriptor: Descriptor,
    /// The piece, from 0.
    pub piece: u8,
    /// The piece's share.
    pub share: Share,
    /// The volume, from 1.
    pub volume: u32,
    /// The volume size. It is 0 until the piece has been cut, so that a piece in one volume
    /// has the same bytes on every medium.
    pub volume_size: u64,
    /// The offset in the piece at which the volume starts.
    pub start: u64,
    /// In a head, `start`. In a trailer, the offset in the piece just past the volume.
    pub offset: u64,
    /// In the trailer of the piece's last volume, the offset of the end record. Otherwise 0.
    pub end_record: u64,
}

impl VolumeMark {
    /// The length of every head and trailer of a set.
    pub fn encoded_len(descriptor: &Descriptor) -> u64 {
        Envelope::len_around(&Self::first_head(descriptor, 0, [0; 32]))
    }

    /// The head of a piece's first volume.
    pub fn first_head(descriptor: &Descriptor, piece: u8, share: Share) -> Self {
        Self {
            id: descriptor.id(),
            descriptor: descriptor.clone(),
            piece,
            share,
            volume: 1,
            volume_size: 0,
            start: 0,
            offset: 0,
            end_record: 0,
        }
    }

    /// Decodes and checks a head or a trailer.
    pub fn decode(envelope: &Envelope<'_>) -> Result<Self> {
        let is_mark = matches!(envelope.kind(), EnvelopeKind::Head | EnvelopeKind::Trailer);
        require(is_mark, "it is not a volume's head or trailer")?;
        let mark: Self = envelope.body()?;
        mark.descriptor.validate(mark.id)?;
        let share_matches = mark.descriptor.has_share(mark.piece.into(), &mark.share);
        require(share_matches, "the share does not match its hash")?;
        require(mark.volume >= 1, "volumes count from 1")?;
        validate_volume_size(mark.volume_size)?;
        let in_order = mark.start.max(mark.end_record) <= mark.offset && mark.offset <= MAX_OFFSET;
        require(in_order, "a volume's offsets are out of order")?;
        Ok(mark)
    }

    /// Whether this is the trailer of a piece's last volume.
    pub fn ends_piece(&self) -> bool {
        self.end_record != 0
    }
}

pub(crate) fn validate_volume_size(size: u64) -> Result<()> {
    require(size == 0 || size >= MIN_VOLUME_LEN, "the volume size is below 64 kB")
}

/// Decides where a piece's volumes end: each takes units for as long as they fit.
#[derive(Clone, Debug)]
pub struct Cutter {
    room: u64,
    used: u64,
}

impl Cutter {
    /// `volume_size` counts head and trailer, each `mark_len` long. 0 means no limit.
    pub fn new(volume_size: u64, mark_len: u64) -> Self {
        let room = if volume_size == 0 { u64::MAX } else { volume_size - 2 * mark_len };
        Self { room, used: 0 }
    }

    /// Takes the next unit, and tells whether it starts a new volume.
    pub fn cuts_before(&mut self, unit_len: usize) -> bool {
        let cuts = unit_len as u64 > self.room - self.used;
        self.used = unit_len as u64 + if cuts { 0 } else { self.used };
        cuts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_volume_is_filled_to_the_last_byte() {
        let mut cutter = Cutter::new(100, 10);
        let cuts = [50, 30, 1, 79, 1].map(|len| cutter.cuts_before(len));
        assert_eq!(cuts, [false, false, true, false, true]);
    }
}
