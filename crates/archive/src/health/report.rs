//! What verifying found.

use std::ffi::OsString;

use crate::diagnostics::advice::Advice;
use crate::discover::dating::Dating;
use crate::discover::leftovers::Leftover;
use crate::left_out::LeftOutEntry;
use crate::records::set::Description;
use crate::volume::file::SourceFile;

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
    /// Whether the problem is that it could not be read, which is no sign of damage.
    pub is_unread: bool,
    /// The number of the medium that it is on, if media took turns.
    pub(crate) medium: Option<u32>,
    /// Whether a volume is intact once its recovery data has corrected it.
    pub(crate) reads_intact: bool,
    /// The recovery file that a volume has, or should have.
    pub(crate) recovery: Option<Box<RecoveryReport>>,
}

#[derive(Clone, Debug)]
pub(crate) struct RecoveryReport {
    pub name: OsString,
    pub percent: u8,
    pub file: FileReport,
}

/// What a verdict is on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    WholeSet,
    /// Only what belongs in the sources.
    AtHand,
}

/// The verdict on one piece.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PieceReport {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// The owner's name for its medium.
    pub label: Option<String>,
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
    /// What the pack had to leave out, or stored while it changed. This is known only if the set can be decrypted.
    pub left_out: Vec<LeftOutEntry>,
    /// How many such entries there are. `left_out` may not name them all.
    pub left_out_count: u64,
    /// All N pieces, in order.
    pub pieces: Vec<PieceReport>,
    /// The manifests, with those that should be there and are not.
    pub manifests: Vec<FileReport>,
    /// The recovery files, with those that should be there and are not.
    pub recovery_files: Vec<FileReport>,
    /// The restore pages beside the pieces.
    pub pages: Vec<FileReport>,
    /// Files with one of the set's names that cannot be recognised at all.
    pub unrecognised: Vec<FileReport>,
    /// Pieces that are missing from one of the sources, though another copy of them was found.
    pub missing_copies: Vec<FileReport>,
    /// The files that still have temporary names, because their pack was interrupted.
    pub unfinished: Vec<String>,
    /// When the set was written.
    pub dating: Dating,
    /// The hidden temporary files in its places. They are no damage.
    pub leftovers: Vec<Leftover>,
    /// What the user can do next.
    pub advice: Vec<Advice>,
}

impl FileReport {
    pub(crate) fn of(file: &SourceFile, problem: Option<String>) -> Self {
        let problem = file.access_failure().map(ToString::to_string).or(problem);
        let is_unread = file.access_failure().is_some();
        Self {
            len: file.len(),
            problem,
            is_missing: false,
            is_unread,
            ..Self::missing(file.path())
        }
    }

    pub(crate) fn missing(path: String) -> Self {
        let problem = Some("it is missing".into());
        Self {
            path,
            len: 0,
            problem,
            is_missing: true,
            is_unread: false,
            medium: None,
            reads_intact: false,
            recovery: None,
        }
    }
}

impl VerifyReport {
    /// Whether anything is known to be damaged or missing. What was not read is neither.
    pub fn needs_repair(&self) -> bool {
        self.expected().any(|piece| piece.state != PieceState::Sound && piece.not_read.is_none())
            || self.side_files().any(|file| file.problem.is_some() && !file.is_unread)
            || !self.unfinished.is_empty()
    }

    /// The one rule for [`health`](Self::health).
    pub(crate) fn conclude(&mut self, scope: Scope) {
        let is_intact = self.expected().next().is_some()
            && self.expected().all(|piece| piece.state == PieceState::Sound)
            && self.side_files().all(|file| file.problem.is_none())
            && self.unfinished.is_empty();
        self.health = match scope {
            Scope::WholeSet if self.margin.is_none() => Health::Unrestorable,
            _ if is_intact => Health::Sound,
            _ => Health::Damaged,
        };
    }

    pub(crate) fn expected(&self) -> impl Iterator<Item = &PieceReport> {
        self.pieces.iter().filter(|piece| piece.was_expected)
    }

    fn side_files(&self) -> impl Iterator<Item = &FileReport> {
        [
            &self.manifests,
            &self.unrecognised,
            &self.missing_copies,
            &self.recovery_files,
            &self.pages,
        ]
        .into_iter()
        .flatten()
    }
}
