//! The manifest: which pieces a set has, and where they were put.

use serde::{Deserialize, Serialize};

use crate::envelope::{Envelope, EnvelopeKind};
use crate::error::{Result, require};
use crate::identity::{Descriptor, SetId};
use crate::names::label;
use crate::volume::validate_volume_size;

/// What a manifest says about one piece.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PieceEntry {
    /// The bytes in all its volumes.
    pub len: u64,
    /// How many volumes it has.
    pub volumes: u32,
    /// The volume size; 0 for a piece in one volume.
    pub volume_size: u64,
    /// An absolute path, a URL or a medium's label. Empty if that is unknown, hidden, or the manifest's own place.
    #[serde(with = "serde_bytes")]
    pub place: Vec<u8>,
}

/// The description of a finished set. It holds no share.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    /// The set.
    pub id: SetId,
    /// What the ID is the hash of.
    pub descriptor: Descriptor,
    /// Whether all pieces were put in one place.
    pub together: bool,
    /// The pieces, in order.
    pub pieces: Vec<PieceEntry>,
}

impl Manifest {
    /// Decodes and checks the contents of a manifest file. Its MAC is not checked, as that takes
    /// K pieces.
    pub fn from_bytes(file: &[u8]) -> Result<Self> {
        Self::decode(&Envelope::parse(file)?)
    }

    /// Whether the place of a piece is the [`label`] of its media, and not a path or a URL.
    pub fn is_labelled(&self, piece: usize) -> bool {
        self.pieces[piece].place == label(&self.descriptor.params, &self.id, piece).as_bytes()
    }

    /// Decodes and checks a manifest.
    pub fn decode(envelope: &Envelope<'_>) -> Result<Self> {
        require(envelope.kind() == EnvelopeKind::Manifest, "it is not a manifest")?;
        let manifest: Self = envelope.body()?;
        manifest.descriptor.validate(manifest.id)?;
        let lists_all = manifest.pieces.len() == manifest.descriptor.params.pieces();
        require(lists_all, "the manifest does not list N pieces")?;
        manifest.pieces.iter().try_for_each(|piece| validate_volume_size(piece.volume_size))?;
        Ok(manifest)
    }
}
