//! What a repair did.

use crate::check::report::VerifyReport;
use crate::report::Description;

/// What a repair did, or in a dry run would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepairReport {
    /// The set.
    pub set: Description,
    /// The path or URL of each volume that was written.
    pub volumes: Vec<String>,
    /// The path or URL of each manifest that was written.
    pub manifests: Vec<String>,
    /// Those volumes and manifests in more detail, and the recovery files.
    pub written: Vec<WrittenFile>,
    /// The final path of each file that an interrupted pack had left under a temporary name.
    pub renamed: Vec<String>,
    /// The files that were read, and their state before the repair.
    pub before: VerifyReport,
    /// Whether all pieces are now known to be intact. False if the repair failed in part, or was
    /// limited to some pieces and left others unread or damaged.
    pub is_intact: bool,
}

/// A file that a repair wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WrittenFile {
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
    /// Whether there was a file of that name before.
    pub replaces: bool,
}
