//! What verifying found.

use crate::advice::any::Advice;
use crate::discover::source_file::SourceFile;
use crate::left_out::LeftOutEntry;
use crate::read::recovery_check::RecoveryState;
use crate::report::Description;

/// The verdict on a set, or with [`Set::verify_partial`](crate::Set::verify_partial) on the pieces given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Health {
    /// Every byte is as it was written.
    Sound,
    /// Something is damaged, missing or was not read. After a full check this means that all can be
    /// restored.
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
    /// No file of it was found. [`PieceReport::not_read`] says whether it was looked for.
    Missing,
}

/// Why a piece was not read, or not in full. None of these is a sign of damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NotRead {
    /// Its place is not among the sources.
    NotNamed,
    /// Its place is on a server that only a manifest names.
    NotContacted,
    /// A permission or a login was refused.
    PermissionDenied,
    /// Its server or drive does not answer.
    Unreachable,
    /// It is in cold storage.
    Archived,
    /// Its place failed in another way.
    Failed,
}

/// The verdict on one volume or manifest.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileReport {
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
    /// What is wrong with it, or `None` if it is intact.
    pub problem: Option<String>,
    /// Whether the problem is that there is no such file.
    pub is_missing: bool,
}

/// The verdict on one piece.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PieceReport {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// The verdict.
    pub state: PieceState,
    /// Why it could not be checked in full. It may then be intact, whatever `state` says.
    pub not_read: Option<NotRead>,
    /// Why it is missing or was not read, in words.
    pub remark: Option<String>,
    /// False for a piece that a partial check leaves out, as it belongs on another medium.
    pub was_expected: bool,
    /// Blocks and headers that none of its files has right. Too few pieces show only the first of
    /// each file.
    pub bad_blocks: u64,
    /// Which volumes were not found, in words.
    pub missing_volumes: Option<String>,
    /// The file names of those volumes, in words, with one entry for each run.
    pub missing_files: Vec<String>,
    /// Its files.
    pub files: Vec<FileReport>,
}

/// A place in which pieces were found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlaceReport {
    /// Its path or URL.
    pub path: String,
    /// What each piece in it is called.
    pub pieces: Vec<String>,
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
    /// The same for whole places.
    pub margin_places: Option<usize>,
    /// The same for whole disks, with each remote place as a disk of its own. Also `None` if no
    /// place is local.
    pub margin_disks: Option<usize>,
    /// The places that hold the pieces.
    pub places: Vec<PlaceReport>,
    /// What the pack had to leave out. This is known only if the set can be decrypted.
    pub left_out: Vec<LeftOutEntry>,
    /// How many such entries there are. `left_out` may not name them all.
    pub left_out_count: u64,
    /// All N pieces, in order.
    pub pieces: Vec<PieceReport>,
    /// The manifests, with those that should be there and are not.
    pub manifests: Vec<FileReport>,
    /// The recovery files, with those that should be there and are not.
    pub recovery_files: Vec<FileReport>,
    /// Files with one of the set's names that cannot be recognised at all.
    pub unrecognised: Vec<FileReport>,
    /// Pieces that are missing from one of the sources, though another copy of them was found.
    pub missing_copies: Vec<FileReport>,
    /// The files that still have temporary names, because their pack was interrupted.
    pub unfinished: Vec<String>,
    /// What the user can do next.
    pub advice: Vec<Advice>,
}

impl FileReport {
    pub(crate) fn of(file: &SourceFile, problem: Option<String>) -> Self {
        Self { path: file.path(), len: file.len(), problem, is_missing: false }
    }

    /// `None` for a volume that has no recovery file, and is not expected to.
    pub(crate) fn of_recovery(state: RecoveryState<'_>) -> Option<Self> {
        state.percent.map(|_| match state.found {
            Some(found) => Self::of(&found.file, state.problem),
            None => Self::missing(state.path()),
        })
    }

    pub(crate) fn missing(path: String) -> Self {
        Self { path, len: 0, problem: Some("it is missing".into()), is_missing: true }
    }
}

impl VerifyReport {
    /// Whether anything is known to be damaged or missing. A piece that was not read is neither.
    pub fn needs_repair(&self) -> bool {
        let is_faulty = |piece: &PieceReport| {
            piece.was_expected && piece.state != PieceState::Sound && piece.not_read.is_none()
        };
        self.pieces.iter().any(is_faulty) || !self.has_intact_side_files()
    }

    /// Whether nothing is wrong apart from the pieces themselves.
    pub(crate) fn has_intact_side_files(&self) -> bool {
        let mut files = self
            .manifests
            .iter()
            .chain(&self.unrecognised)
            .chain(&self.missing_copies)
            .chain(&self.recovery_files);
        files.all(|file| file.problem.is_none()) && self.unfinished.is_empty()
    }
}
