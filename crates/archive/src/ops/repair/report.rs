//! What a repair did.

use crate::check::report::VerifyReport;
use crate::error::{Error, Result};
use crate::publish::update::{FileRole, WrittenFile};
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
    /// Those volumes and manifests in more detail, and all other files that were written.
    pub written: Vec<WrittenFile>,
    /// The final path of each file that an interrupted pack had left under a temporary name.
    pub renamed: Vec<String>,
    /// The files that were read, and their state before the repair.
    pub before: VerifyReport,
    /// Whether all pieces are now known to be intact. False if the repair failed in part, or was
    /// limited to some pieces and left others unread or damaged.
    pub is_intact: bool,
}

impl RepairReport {
    /// For a repair that has written nothing yet.
    pub(super) fn new(before: &VerifyReport) -> Self {
        let (set, before) = (before.set.clone(), before.clone());
        let [volumes, manifests, renamed] = Default::default();
        Self { set, volumes, manifests, written: Vec::new(), renamed, before, is_intact: false }
    }

    pub(super) fn add(&mut self, role: FileRole, file: WrittenFile) {
        self.volumes.extend((role == FileRole::Volume).then(|| file.path.clone()));
        self.manifests.extend((role == FileRole::Manifest).then(|| file.path.clone()));
        self.written.push(file);
    }

    pub(super) fn unless(self, error: Option<Error>) -> Result<Self> {
        match error {
            Some(error) => Err(error.with_partial_report(self)),
            None => Ok(self),
        }
    }
}
