//! What the system tells about the disk under a local path.

use std::path::{Path, PathBuf};

use tercet_platform::disk::{file_system, physical_disks};
use tercet_platform::path::canonicalize;
use tercet_platform::types::FileSystem;

/// A local path, which need not exist yet.
pub(super) struct Site {
    /// The path itself or the nearest folder above it that exists, without links.
    pub existing: PathBuf,
    pub file_system: FileSystem,
    disks: Vec<String>,
}

impl Site {
    pub fn of(path: &Path) -> Option<Self> {
        let absolute = std::path::absolute(path).ok()?;
        let existing = absolute.ancestors().find_map(|path| canonicalize(path).ok())?;
        let file_system = file_system(&existing).ok()?;
        Some(Self { disks: physical_disks(&existing), existing, file_system })
    }

    /// Two partitions of one disk share it.
    pub fn shares_disk_with(&self, other: &Self) -> bool {
        self.file_system.device == other.file_system.device
            || self.disks.iter().any(|disk| other.disks.contains(disk))
    }
}
