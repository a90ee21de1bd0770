//! What a set's headers and manifest say, without reading its data.

use std::ffi::OsString;

use tercet_platform::path::from_bytes;

use crate::diagnostics::error::Result;
use crate::discover::dating::Dating;
use crate::discover::leftovers::Leftover;
use crate::records::headers::covers_every_record;
use crate::records::set::{Contents, Description, Set};
use crate::volume::marks::Volume;
use crate::volume::piece::is_complete;

/// A summary of a set. It does not show whether the pieces are intact: [`Set::verify`](crate::Set::verify) does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The set.
    pub set: Description,
    /// All N pieces, in order, found or not.
    pub pieces: Vec<PieceInfo>,
    /// The path or URL of each manifest that was found.
    pub manifests: Vec<String>,
    /// What it holds, if there are enough pieces, and the passphrase where it has one.
    pub contents: Option<Contents>,
    /// The owner's words for whoever finds a medium. They can hold any character.
    pub message: Option<String>,
    /// When it was written.
    pub dating: Dating,
    /// Whether the volumes that were found are enough to restore it, if they are intact.
    pub is_restorable: bool,
    /// The hidden temporary files in its places.
    pub leftovers: Vec<Leftover>,
}

/// One piece of a set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PieceInfo {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// The owner's name for its medium.
    pub label: Option<String>,
    /// Its volumes and their copies. Empty if it was not found.
    pub files: Vec<PieceFile>,
    /// Whether the files reach from its start to its end.
    pub complete: bool,
    /// The bytes in all its volumes, according to the manifest.
    pub recorded_len: Option<u64>,
    /// Where it was put, according to the manifest.
    pub recorded_place: Option<OsString>,
    /// Where further copies of it were put, according to the about file.
    pub recorded_copies: Vec<OsString>,
}

/// One file of a piece.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PieceFile {
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
    /// Which volume it is, from 1.
    pub volume: u32,
}

impl PieceFile {
    pub(crate) fn of(volume: &Volume) -> Self {
        Self { path: volume.file.path(), len: volume.file.len(), volume: volume.number() }
    }
}

impl Set {
    /// Describes the set and the pieces that were found, however few.
    ///
    /// # Errors
    ///
    /// The end record breaks the format, or the run is cancelled.
    pub fn info(&self) -> Result<Info> {
        let inventory = &self.inventory;
        let pieces = inventory.pieces.iter().enumerate().map(|(index, piece)| PieceInfo {
            role: inventory.layout.role(index),
            label: inventory.owner_label(index).cloned(),
            files: piece.volumes.iter().map(PieceFile::of).collect(),
            complete: is_complete(&piece.volumes),
            recorded_len: inventory.manifest().map(|manifest| manifest.pieces[index].len),
            recorded_place: inventory.recorded_place(index).map(from_bytes),
            recorded_copies: inventory.recorded_places(index).skip(1).map(from_bytes).collect(),
        });
        let end = self.reader().ok().map(|reader| reader.end()).transpose()?.flatten();
        let pieces: Vec<PieceInfo> = pieces.collect();
        let has_enough =
            pieces.iter().filter(|piece| piece.complete).count() >= inventory.layout.need();
        Ok(Info {
            set: self.description(),
            pieces,
            message: inventory.message().cloned(),
            dating: inventory.dating(),
            is_restorable: inventory.shares().is_ok() && (has_enough || covers_every_record(self)?),
            leftovers: inventory.search.leftovers(),
            manifests: inventory.manifests.iter().map(|found| found.file.path()).collect(),
            contents: end.map(|end| Contents::of(end.totals)),
        })
    }
}
