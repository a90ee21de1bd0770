//! The wrapping that volume heads and trailers, record headers and manifests share:
//! magic, version, length, body, MAC, checksum.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::checksum::crc32c;
use crate::error::{Error, Result, require};
use crate::limits::{MAX_HEADER_LEN, MAX_MANIFEST_LEN};
use crate::wire;

/// The format version that this crate reads and writes.
pub const VERSION: u16 = 1;

const PREFIX_LEN: usize = 14;
const MAC_LEN: usize = 16;
const CHECKSUM_LEN: usize = 4;

/// A keyed BLAKE3 hash, cut to 128 bits.
pub type Mac = [u8; MAC_LEN];

fn truncate(hash: blake3::Hash) -> Mac {
    std::array::from_fn(|index| hash.as_bytes()[index])
}

/// The keys that come from the shared secret alone, with no passphrase.
#[derive(Clone)]
pub struct MacKeys {
    envelope: [u8; 32],
    part: [u8; 32],
}

impl MacKeys {
    /// Derives both keys.
    pub fn derive(secret: &[u8; 32]) -> Self {
        Self {
            envelope: blake3::derive_key("tercet 1 envelope mac", secret),
            part: blake3::derive_key("tercet 1 part mac", secret),
        }
    }

    /// The MAC of one piece's part of a record.
    pub fn part_mac(&self, part: &[u8]) -> Mac {
        truncate(blake3::keyed_hash(&self.part, part))
    }

    fn envelope_mac(&self, covered: &[u8]) -> Mac {
        truncate(blake3::keyed_hash(&self.envelope, covered))
    }
}

/// Hashes the MACs of a record's data parts, so that any one header authenticates all of them.
pub fn data_digest(part_macs: &[Mac]) -> Mac {
    truncate(blake3::hash(part_macs.as_flattened()))
}

/// What an envelope holds. The value is the last byte of its magic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum EnvelopeKind {
    /// The start of a volume.
    Head = b'H',
    /// The end of a volume.
    Trailer = b'T',
    /// The header of a record.
    Record = b'R',
    /// A manifest.
    Manifest = b'M',
}

impl EnvelopeKind {
    fn from_byte(byte: u8) -> Option<Self> {
        [Self::Head, Self::Trailer, Self::Record, Self::Manifest]
            .into_iter()
            .find(|kind| *kind as u8 == byte)
    }

    fn max_len(self) -> usize {
        if self == Self::Manifest { MAX_MANIFEST_LEN } else { MAX_HEADER_LEN }
    }
}

/// An envelope whose checksum is right.
#[derive(Clone, Copy, Debug)]
pub struct Envelope<'a> {
    kind: EnvelopeKind,
    bytes: &'a [u8],
}

impl<'a> Envelope<'a> {
    /// The bytes that every envelope starts with.
    pub const MAGIC: &'static [u8; 7] = b"\x89TERCET";

    /// Wraps `body`.
    pub fn wrap(kind: EnvelopeKind, body: &impl Serialize, keys: &MacKeys) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(512);
        bytes.extend(Self::MAGIC);
        bytes.push(kind as u8);
        bytes.extend(VERSION.to_le_bytes());
        bytes.resize(PREFIX_LEN, 0);
        wire::append(body, &mut bytes);
        let body_len = (bytes.len() - PREFIX_LEN) as u32;
        bytes[PREFIX_LEN - 4..PREFIX_LEN].copy_from_slice(&body_len.to_le_bytes());
        bytes.extend(keys.envelope_mac(&bytes));
        bytes.extend(crc32c(&bytes).to_le_bytes());
        bytes
    }

    /// The length of the envelope around `body`.
    pub(crate) fn len_around(body: &impl Serialize) -> u64 {
        let mut bytes = Vec::new();
        wire::append(body, &mut bytes);
        (PREFIX_LEN + bytes.len() + MAC_LEN + CHECKSUM_LEN) as u64
    }

    /// Reads the envelope at the start of `bytes`, which may go on after it.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let Some(&[kind, v0, v1, l0, l1, l2, l3, ..]) = bytes.strip_prefix(Self::MAGIC) else {
            let same = bytes.iter().zip(Self::MAGIC).filter(|(found, due)| found == due).count();
            let is_near = 2 * same > bytes.len().min(Self::MAGIC.len());
            return Err(if is_near { Error::Damaged } else { Error::Foreign });
        };
        let kind = EnvelopeKind::from_byte(kind).ok_or(Error::Damaged)?;
        let len = (u32::from_le_bytes([l0, l1, l2, l3]) as usize)
            .saturating_add(PREFIX_LEN + MAC_LEN + CHECKSUM_LEN);
        let bytes = bytes.get(..len).filter(|_| len <= kind.max_len()).ok_or(Error::Damaged)?;
        let (covered, checksum) = bytes.split_at(len - CHECKSUM_LEN);
        if crc32c(covered).to_le_bytes() != checksum {
            return Err(Error::Damaged);
        }
        // The checksum comes first, so that a flipped bit never reads as a newer version.
        let version = u16::from_le_bytes([v0, v1]);
        if version > VERSION {
            return Err(Error::Newer(version));
        }
        require(version == VERSION, "there is no format version 0")?;
        Ok(Self { kind, bytes })
    }

    /// What it holds.
    pub fn kind(&self) -> EnvelopeKind {
        self.kind
    }

    /// All of its bytes.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Whether someone who knew the set's secret wrote it.
    pub fn is_authentic(&self, keys: &MacKeys) -> bool {
        let (covered, rest) = self.bytes.split_at(self.mac_offset());
        keys.envelope_mac(covered) == rest[..MAC_LEN]
    }

    pub(crate) fn body<T: DeserializeOwned>(&self) -> Result<T> {
        wire::decode(&self.bytes[PREFIX_LEN..self.mac_offset()])
    }

    fn mac_offset(&self) -> usize {
        self.bytes.len() - MAC_LEN - CHECKSUM_LEN
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<u8> {
        Envelope::wrap(EnvelopeKind::Head, &0x0102_u16, &MacKeys::derive(&[7; 32]))
    }

    #[test]
    fn layout_is_pinned() {
        assert_eq!(sample()[..16], *b"\x89TERCETH\x01\x00\x02\x00\x00\x00\x02\x01");
        assert_eq!(sample().len() as u64, Envelope::len_around(&0_u16));
    }

    #[test]
    fn every_flipped_bit_and_every_cut_reads_as_damage() {
        for bit in 0..sample().len() * 8 {
            let mut bytes = sample();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Envelope::parse(&bytes).unwrap_err(), Error::Damaged);
            assert_eq!(Envelope::parse(&sample()[..(bit / 8).max(1)]).unwrap_err(), Error::Damaged);
        }
    }

    #[test]
    fn other_files_are_foreign() {
        for foreign in [&b""[..], b"\x89PNG\r\n\x1a\n", b"some notes", &[0; 100]] {
            assert_eq!(Envelope::parse(foreign).unwrap_err(), Error::Foreign, "{foreign:?}");
        }
    }

    #[test]
    fn only_the_right_secret_authenticates() {
        let bytes = sample();
        let envelope = Envelope::parse(&bytes).unwrap();
        assert!(envelope.is_authentic(&MacKeys::derive(&[7; 32])));
        assert!(!envelope.is_authentic(&MacKeys::derive(&[8; 32])));
    }
}
