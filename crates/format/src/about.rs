//! `NAME.about`: what one medium should hold of a set. It reads without the key, so it is a hint.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::recovery::Code;

/// For each piece, the numbers of some of its volumes, or `None` for all of them.
pub type Holdings = BTreeMap<usize, Option<BTreeSet<u32>>>;

/// The fields of the JSON object.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct About {
    /// The version of this file.
    pub tercet_about: u16,
    /// The set's ID, as 64 hexadecimal digits.
    pub set: String,
    /// When the set was written, by RFC 3339. Without a `writer`, it is the time of its files.
    pub written: Option<String>,
    /// The version of the program that wrote the set.
    pub writer: Option<String>,
    /// The recovery data beside each volume on this medium, in percent.
    pub recovery: Option<u8>,
    /// Whether this medium was given a rescue kit.
    pub rescue_kit: bool,
    /// The file name of the kit's program.
    pub rescue_program: Option<String>,
    /// The volumes that belong on this medium. None do where the manifest is kept apart.
    pub pieces: Holdings,
    /// For each piece that was written more than once, its places after the one in the manifest.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub copies: BTreeMap<usize, Vec<String>>,
    /// The recovery data beside each volume of the core, in percent, if that is more than `recovery`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub core_recovery: Option<u8>,
    /// For a repacked set: when its contents were first packed, by RFC 3339, or `unknown`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packed: Option<String>,
    /// Whether the pack found no data, or an input that was unreadable or changed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lacks_data: bool,
    /// Whether the pack went on without a place, and no repair has made up for that yet.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lacks_places: bool,
    /// For a repacked set: the IDs that it had before, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub was: Vec<String>,
    /// For a set that was added to a series, or started one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub series: Option<SeriesHint>,
    /// The owner's words for whoever finds the medium.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// The owner's name for the medium of each piece. If the set hides its places, only for those here.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<usize, String>,
    /// Whether this medium was given the restore page.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub page: bool,
    /// Whether the set's volume size was too small for that page.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub too_small_for_page: bool,
}

/// What a series shows of itself without the key.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SeriesHint {
    /// The numbers of the earlier sets that were given up as lost.
    pub lost: BTreeSet<u32>,
}

impl About {
    /// The version that this release writes.
    pub const VERSION: u16 = 1;
    /// How every such file starts.
    pub const START: &'static [u8] = b"{\n  \"tercet_about\":";
    /// A reader looks no further than this.
    pub const MAX_LEN: usize = 1 << 20;

    /// The most further copies of one piece.
    pub const MAX_COPIES: usize = 16;

    /// The most bytes in a message.
    pub const MAX_MESSAGE_LEN: usize = 4000;
    /// The most bytes in a label.
    pub const MAX_LABEL_LEN: usize = 200;

    /// The file's bytes.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = serde_json::to_vec_pretty(self).unwrap_or_default();
        bytes.push(b'\n');
        bytes
    }

    /// Reads a file. Fields that it does not know are ignored.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let about: Self = serde_json::from_slice(bytes).map_err(|_| Error::Damaged)?;
        let mut percents = about.recovery.into_iter().chain(about.core_recovery);
        let is_valid = percents.all(|percent| Code::for_percent(percent).is_ok())
            && about.copies.values().all(|places| places.len() <= Self::MAX_COPIES)
            && about.message.iter().all(|message| message.len() <= Self::MAX_MESSAGE_LEN)
            && about.labels.values().all(|label| label.len() <= Self::MAX_LABEL_LEN);
        match about.tercet_about {
            Self::VERSION if is_valid => Ok(about),
            ..=Self::VERSION => Err(Error::Damaged),
            newer => Err(Error::Newer(newer)),
        }
    }
}
