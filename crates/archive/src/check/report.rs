//! What verifying found.

use crate::discover::source_file::SourceFile;
use crate::report::Description;

/// The verdict on a set, or with [`Set::verify_partial`](crate::Set::verify_partial) on the pieces given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Health {
    /// Every byte is as it was written.
    Sound,
    /// Something is damaged or missing. After a full check this means that all can be restored.
    Damaged,
    /// The pieces at hand do not restore all of the set.
    Unrestorable,
}

/// The verdict on one piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PieceState {
    /// All of it is there and right.
    Sound,
    /// Some of it is wrong or missing.
    Damaged,
    /// Some of it is wrong under right checksums, which accidents do not do.
    Altered,
    /// No file of it was found.
    Missing,
}

/// The verdict on one volume or manifest.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileReport {
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
    /// What is wrong with it, or `None` if it is sound.
    pub problem: Option<String>,
}

/// The verdict on one piece.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PieceReport {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// The verdict.
    pub state: PieceState,
    /// Blocks and headers that none of its files has right. Too few pieces show only the first of
    /// each file.
    pub bad_blocks: u64,
    /// Which volumes were not found, in words.
    pub missing_volumes: Option<String>,
    /// Its files.
    pub files: Vec<FileReport>,
}

/// What verifying found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VerifyReport {
    /// The set.
    pub set: Description,
    /// The verdict.
    pub health: Health,
    /// How many more pieces can be lost, whichever they are. `None` if the set is not restorable
    /// from the pieces at hand.
    pub margin: Option<usize>,
    /// All N pieces, in order.
    pub pieces: Vec<PieceReport>,
    /// The manifests, with those that should be there and are not.
    pub manifests: Vec<FileReport>,
    /// Files with one of the set's names that cannot be recognised at all.
    pub unrecognised: Vec<FileReport>,
}

impl FileReport {
    pub(crate) fn of(file: &SourceFile, problem: Option<String>) -> Self {
        Self { path: file.path(), len: file.len(), problem }
    }
}

impl VerifyReport {
    pub(crate) fn has_sound_files(&self) -> bool {
        self.manifests.iter().chain(&self.unrecognised).all(|file| file.problem.is_none())
    }
}
