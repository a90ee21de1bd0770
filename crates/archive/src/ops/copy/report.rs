//! What a copy did, and what its place now holds.

use crate::publish::update::WrittenFile;
use crate::report::Description;

/// What a copy did, or in a dry run would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CopyReport {
    /// The set.
    pub set: Description,
    /// What became of each volume in the sources.
    pub volumes: Vec<CopiedVolume>,
    /// All the files that were written.
    pub written: Vec<WrittenFile>,
    /// The pieces that the place now holds, in words.
    pub held: String,
    /// The pieces and volumes that it lacks, in words.
    pub lacking: Vec<String>,
    /// What a restore from this place alone would still need, in words. `None` if its volumes are
    /// enough, should they all be intact.
    pub needed: Option<String>,
}

/// One volume in the place.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CopiedVolume {
    /// Its path or URL.
    pub path: String,
    /// How it came to be there.
    pub outcome: CopyOutcome,
}

/// What became of one volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CopyOutcome {
    /// It was copied, and is intact.
    Copied,
    /// Its source is damaged. The copy is intact, thanks to recovery data.
    Corrected,
    /// The place had it already, intact.
    AlreadyThere,
    /// The place has it with damage that only other pieces can repair.
    Damaged,
}
