//! What the reports say about a set, apart from its pieces.

use std::ffi::OsString;

use tercet_binomial::Codec;
use tercet_codec::SetLayout;
use tercet_format::{Cut, Seal, Totals, VERSION};

/// What is needed to read a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Secrecy {
    /// It is not encrypted, and a single piece can reveal its contents.
    Unsealed,
    /// Enough pieces.
    Sealed,
    /// Enough pieces and a passphrase.
    Passphrase,
}

/// What was fixed when a set was made. Any one piece shows this much.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The set's ID, as 64 hexadecimal digits.
    pub id: String,
    /// Its name, which its file names start with.
    pub name: OsString,
    /// The version of its format.
    pub format_version: u16,
    /// K: this many pieces restore it.
    pub need: usize,
    /// N: it has this many pieces.
    pub total: usize,
    /// Whether each data piece is one channel, and not an equal part of all.
    pub by_channel: bool,
    /// What is needed to read it.
    pub secrecy: Secrecy,
    /// How its data is split into channels.
    pub codec: Codec,
}

impl Description {
    pub(crate) fn of(layout: &SetLayout) -> Self {
        let params = &layout.params;
        Self {
            id: layout.id.to_string(),
            name: tercet_platform::path::from_bytes(&params.name),
            format_version: VERSION,
            need: params.need(),
            total: params.pieces(),
            by_channel: params.cut == Cut::Channels,
            secrecy: match params.seal {
                Seal::None => Secrecy::Unsealed,
                Seal::Shares => Secrecy::Sealed,
                Seal::Passphrase { .. } => Secrecy::Passphrase,
            },
            codec: layout.codec.clone(),
        }
    }
}

/// How much was packed or restored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contents {
    /// Files, folders, links and special files.
    pub entries: u64,
    /// Regular files. A stream counts as one, and further names of a file do not count.
    pub files: u64,
    /// Bytes in regular files, without holes.
    pub bytes: u64,
}

impl Contents {
    pub(crate) fn of(totals: Totals) -> Self {
        Self { entries: totals.entries, files: totals.files, bytes: totals.data_len }
    }
}
