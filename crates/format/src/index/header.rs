//! The first line of an index: the series and its sets.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, require};
use crate::identity::{Coding, Params, Seal};
use crate::index::text::{Digest, is_default, text};
use crate::index::{MAX_LINE_LEN, append_line};
use crate::limits::MAX_PIECES;

/// The fields of the JSON object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// The version of the index.
    pub tercet_index: u16,
    /// The name of the series, which is that of its first set.
    #[serde(serialize_with = "text", deserialize_with = "serde_bytes::deserialize")]
    pub name: Vec<u8>,
    /// Known only to whoever can read the series. A set whose index has another is foreign.
    pub key: Digest,
    /// The options of the newest set.
    pub layout: Layout,
    /// Only in a copy outside the sets, and only if they have a passphrase.
    #[serde(default, skip_serializing_if = "is_default")]
    pub verifier: Option<Verifier>,
    /// From number 1 on.
    pub sets: Vec<SetRecord>,
}

/// The options that the next set takes over.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// K.
    pub need: u8,
    /// Whether each data piece is one channel.
    pub by_channel: bool,
    /// How data is split into channels.
    pub coding: Coding,
    /// Whether the sets are encrypted.
    pub sealed: bool,
    /// Whether they have a passphrase.
    pub passphrase: bool,
    /// Whether their places are left unrecorded.
    pub hide_places: bool,
    /// The zstd level, or `None` for no compression.
    pub level: Option<i32>,
    /// The volume size, as it was asked for.
    pub volume_size: Option<u64>,
    /// The recovery data, in percent.
    pub recovery: Option<u8>,
    /// Whether each place gets a rescue kit.
    pub rescue_kit: bool,
    /// Whether all pieces are in one place.
    pub together: bool,
    /// N − K.
    pub parity: u8,
    /// The owner's words for whoever finds a medium.
    #[serde(default, skip_serializing_if = "is_default")]
    pub message: Option<String>,
}

/// Tells whether a passphrase is the series', with no set at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verifier {
    /// For Argon2id.
    pub salt: [u8; 16],
    /// As a set would have it, were the series' key its secret.
    pub seal: Seal,
}

/// One set of a series.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetRecord {
    /// The ID that it joined the series with. `None` for a set that was lost before any index told of it.
    pub id: Option<Digest>,
    /// When it was written, by RFC 3339.
    pub written: Option<String>,
    /// The sets from this number up to itself were all in the places that it was written to.
    pub since: u32,
    /// Whether its run went on in the next set.
    #[serde(default, skip_serializing_if = "is_default")]
    pub partial: bool,
    /// Whether its owner has given it up.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lost: bool,
    /// Its ID since it was last repacked. The volumes of its versions then no longer hold.
    #[serde(default, skip_serializing_if = "is_default")]
    pub repacked: Option<Digest>,
    /// Where to find it.
    pub pieces: Vec<PieceRecord>,
}

/// Where one piece of a set is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PieceRecord {
    /// The label of its medium, or else the path or URL of its first volume, safe to print. Without
    /// recorded places, that is its file name alone.
    pub at: String,
    /// The owner's name for its medium.
    #[serde(default, skip_serializing_if = "is_default")]
    pub label: Option<String>,
    /// When its folder was created, in microseconds since 1970, or 0. That tells the folder from a new one at the same path.
    #[serde(default, skip_serializing_if = "is_default")]
    pub folder_created: u64,
    /// Whether `at` is a label.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_label: bool,
    /// Whether each volume has a medium of its own.
    #[serde(default, skip_serializing_if = "is_default")]
    pub medium_per_volume: bool,
}

impl Header {
    /// The version that this release writes.
    pub const VERSION: u16 = 1;

    /// The number of the newest set.
    pub fn last(&self) -> u32 {
        self.sets.len() as u32
    }

    /// The set with this number.
    pub fn set(&self, number: u32) -> Option<&SetRecord> {
        self.sets.get(number.checked_sub(1)? as usize)
    }

    /// Whether the set with this number was given up.
    pub fn is_lost(&self, number: u32) -> bool {
        self.set(number).is_some_and(|it| it.lost)
    }

    /// The numbers of the sets that were given up.
    pub fn lost(&self) -> std::collections::BTreeSet<u32> {
        self.sets.iter().zip(1..).filter(|(set, _)| set.lost).map(|(_, number)| number).collect()
    }

    /// The line, with its end.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        append_line(self, &mut line);
        require(line.len() <= MAX_LINE_LEN, "the list of its sets is longer than 16 MiB")?;
        Ok(line)
    }

    /// Reads a line without its end. Fields that it does not know are ignored.
    pub fn decode(line: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Start {
            tercet_index: u16,
        }
        let Start { tercet_index } = serde_json::from_slice(line).map_err(|_| Error::Damaged)?;
        if tercet_index > Self::VERSION {
            return Err(Error::Newer(tercet_index));
        }
        let header: Self = serde_json::from_slice(line).map_err(|_| Error::Damaged)?;
        let Layout { need, parity, .. } = header.layout;
        require(tercet_index == Self::VERSION, "there is no index version 0")?;
        require(Params::is_valid_name(&header.name), "the series has no valid name")?;
        require(
            need > 0 && usize::from(need) + usize::from(parity) <= MAX_PIECES,
            "K or N is out of range",
        )?;
        require(!header.sets.is_empty(), "the series has no set")?;
        for (set, number) in header.sets.iter().zip(1..) {
            require((1..=number).contains(&set.since), "a set was written beside a later one")?;
            require(set.pieces.len() <= MAX_PIECES, "a set has too many pieces")?;
        }
        header.verifier.iter().try_for_each(|it| it.seal.validate())?;
        Ok(header)
    }
}

impl PieceRecord {
    /// What to fetch for one volume.
    pub fn volume(&self, number: u32) -> String {
        match (self.is_label, self.medium_per_volume) {
            (true, true) => format!("{}-{number:03}", self.at),
            (false, _) if number > 1 => format!("{}.{number:03}", self.at),
            _ => self.at.clone(),
        }
    }
}
