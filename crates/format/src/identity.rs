//! A set's parameters, and the ID that commits to them and to every key share.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::limits::{
    MAX_ARGON2_MEMORY_KIB, MAX_ARGON2_PARALLELISM, MAX_ARGON2_PASSES, MAX_NAME_LEN, MAX_PIECES,
    MAX_REPLACED, MAX_SCHEME_LEN,
};
use crate::wire;

/// One piece's Shamir share of the set's secret.
pub type Share = [u8; 32];

/// The hash of a share, as a descriptor lists it.
pub fn share_hash(share: &Share) -> [u8; 32] {
    blake3::derive_key("tercet 1 share hash", share)
}

/// The identity of a set. It prints as 64 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SetId(pub [u8; 32]);

impl SetId {
    /// The first 16 digits, which is how messages and temporary files name a set.
    pub fn short(&self) -> String {
        self.to_string()[..16].to_owned()
    }
}

impl fmt::Display for SetId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        blake3::Hash::from_bytes(self.0).fmt(formatter)
    }
}

/// Where a record's channels are cut into data parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cut {
    /// At the channel borders.
    Channels,
    /// Into parts of equal length.
    Equal,
}

/// The scheme that splits payloads into channels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Coding {
    /// The scheme's canonical text.
    pub scheme: String,
    /// Bits in a symbol.
    pub width: u8,
    /// Whether flags are unary.
    pub unary: bool,
    /// How often the core is split again.
    pub rounds: u8,
}

/// The cost parameters of Argon2id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Argon2Costs {
    /// Memory in KiB.
    pub memory_kib: u32,
    /// Passes over the memory.
    pub passes: u32,
    /// Degree of parallelism.
    pub parallelism: u32,
}

/// How payloads are encrypted, by what is needed to decrypt them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Seal {
    /// They are not encrypted.
    None,
    /// K key shares.
    Shares,
    /// K key shares and a passphrase.
    Passphrase {
        /// The cost of each guess.
        costs: Argon2Costs,
        /// Distinguishes a wrong passphrase from damage.
        check: [u8; 16],
    },
}

/// Everything that is fixed when a set is made.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Params {
    /// Random, so that no two sets share an ID. Argon2 uses it too.
    pub salt: [u8; 16],
    /// K, the number of pieces that restore the set.
    pub need: u8,
    /// N, the number of pieces.
    pub pieces: u8,
    /// How channels become parts.
    pub cut: Cut,
    /// How payloads become channels.
    pub coding: Coding,
    /// How plain bytes become payloads.
    pub seal: Seal,
    /// Whether manifests must not say where the pieces are.
    pub hide_places: bool,
    /// The sets that this one replaced.
    pub replaces: Vec<SetId>,
    /// The stem of the set's file names.
    #[serde(with = "serde_bytes")]
    pub name: Vec<u8>,
}

impl Params {
    /// K.
    pub fn need(&self) -> usize {
        self.need.into()
    }

    /// N.
    pub fn pieces(&self) -> usize {
        self.pieces.into()
    }

    /// Pieces in one lane have parts of equal length, and so their records at equal offsets.
    pub fn lane(&self, piece: usize) -> usize {
        match self.cut {
            Cut::Equal => 0,
            Cut::Channels if piece < self.need() => piece,
            Cut::Channels => 3,
        }
    }

    /// Whether `name` can name a set.
    pub fn is_valid_name(name: &[u8]) -> bool {
        name.len() <= MAX_NAME_LEN && is_component(name)
    }

    /// Applies the rules that need no knowledge of the scheme.
    pub fn validate(&self) -> Result<()> {
        require(self.pieces() <= MAX_PIECES, "a set has at most 64 pieces")?;
        require((1..=self.pieces).contains(&self.need), "K is not between 1 and N")?;
        let fits_channels = self.cut == Cut::Equal || (2..=3).contains(&self.need);
        require(fits_channels, "K is not the number of channels")?;
        require(self.coding.scheme.len() <= MAX_SCHEME_LEN, "the scheme's text is too long")?;
        require((1..=32).contains(&self.coding.rounds), "rounds are not between 1 and 32")?;
        require(self.replaces.len() <= MAX_REPLACED, "it replaces more than 8 sets")?;
        require(Self::is_valid_name(&self.name), "the set's name is not a plain file name")?;
        self.seal.validate()
    }
}

impl Seal {
    pub(crate) fn validate(&self) -> Result<()> {
        if let Seal::Passphrase { costs, .. } = *self {
            let in_range = (1..=MAX_ARGON2_PARALLELISM).contains(&costs.parallelism)
                && (1..=MAX_ARGON2_PASSES).contains(&costs.passes)
                && (8 * costs.parallelism..=MAX_ARGON2_MEMORY_KIB).contains(&costs.memory_kib);
            require(in_range, "the Argon2 costs are beyond the limits")?;
        }
        Ok(())
    }
}

/// Whether `name` is one path component that cannot lead out of its folder.
pub(crate) fn is_component(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

/// What a set's ID is the hash of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Descriptor {
    /// The parameters.
    pub params: Params,
    /// The hash of each piece's share.
    pub share_hashes: Vec<[u8; 32]>,
}

impl Descriptor {
    /// Describes the set that has these shares.
    pub fn new(params: Params, shares: &[Share]) -> Self {
        Self { params, share_hashes: shares.iter().map(share_hash).collect() }
    }

    /// The set's ID.
    pub fn id(&self) -> SetId {
        let mut bytes = Vec::new();
        wire::append(self, &mut bytes);
        SetId(blake3::derive_key("tercet 1 set id", &bytes))
    }

    /// Whether `share` is the true share of `piece`.
    pub fn has_share(&self, piece: usize, share: &Share) -> bool {
        self.share_hashes.get(piece) == Some(&share_hash(share))
    }

    pub(crate) fn validate(&self, id: SetId) -> Result<()> {
        self.params.validate()?;
        require(self.share_hashes.len() == self.params.pieces(), "it lacks a hash for each share")?;
        require(self.id() == id, "the ID does not match the parameters")
    }
}
