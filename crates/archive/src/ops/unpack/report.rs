//! What an unpack did.

use std::path::PathBuf;

use crate::detail::IoKind;
use crate::report::Contents;

/// What an unpack did. One that fails part of the way has this as its error's
/// [`partial_report`](crate::Error::partial_report).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackReport {
    /// What was restored.
    pub contents: Contents,
    /// The folders among those entries.
    pub folders: u64,
    /// The restored entries that replaced something.
    pub replaced: u64,
    /// Entries that were skipped because they exist.
    pub skipped: u64,
    /// Files that changed while they were packed. A notice named each.
    pub changed: u64,
    /// Inputs that are not in the set because they could not be read when it was packed.
    pub left_out: u64,
    /// Whether a piece was missing or damaged, so that the set should be repaired.
    pub needs_repair: bool,
    /// The number of entries that were not restored. A notice named each.
    pub failed: u64,
    /// The first [`MAX_FAILURES`](Self::MAX_FAILURES) of them.
    pub failures: Vec<UnpackFailure>,
    /// After a dry run, the volumes whose records a real run reads if it meets no damage.
    pub reads: Vec<String>,
}

impl UnpackReport {
    /// The most failures that a report lists.
    pub const MAX_FAILURES: usize = 10_000;
}

/// An entry that was not restored, or only in part.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnpackFailure {
    /// Its path, relative to the target.
    pub path: PathBuf,
    /// Why it was not restored.
    pub reason: FailureReason,
}

/// Why an entry was not restored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureReason {
    /// Some or all of its bytes cannot be read from the set.
    Lost,
    /// Its name is taken, or a file stands where one of its folders belongs.
    Exists,
    /// It changed while it was packed, so the existing file was not replaced by it.
    ChangedCopy,
    /// The target refused it.
    Refused(IoKind),
}
