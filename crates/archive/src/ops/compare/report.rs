//! How a set differs from live files.

use std::path::PathBuf;

use crate::check::report::VerifyReport;

/// The outcome of comparing a set with live files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CompareReport {
    /// The state of the set itself.
    pub verify: VerifyReport,
    /// The number of entries that are both in the set and on disk.
    pub compared: u64,
    /// Each entry that is not the same in both.
    pub differences: Vec<Difference>,
}

impl CompareReport {
    /// Whether deleting the live files would lose contents, and not only metadata.
    pub fn lacks_contents(&self) -> bool {
        self.verify.margin.is_none()
            || self
                .differences
                .iter()
                .flat_map(|found| &found.kinds)
                .any(|kind| kind.is_of_contents())
    }
}

/// One entry that is not the same in the set and on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The path that it has, or would have, in the set.
    pub path: PathBuf,
    /// Its path on disk, unless it is only in the set.
    pub disk_path: Option<PathBuf>,
    /// What differs. Never empty.
    pub kinds: Vec<DifferenceKind>,
}

/// One way in which an entry differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DifferenceKind {
    /// It is not in the set.
    OnlyOnDisk,
    /// It is not on disk.
    OnlyInSet,
    /// It is on disk, and the set's copy of it is incomplete or in a part that cannot be read.
    NotRestorable,
    /// It cannot be read on disk, so it was not compared.
    Unreadable,
    /// A file's bytes or size.
    Contents,
    /// Whether it is a file, a folder, a link and so on, or a device's numbers.
    Type,
    /// Where a symbolic link points.
    LinkTarget,
    /// It is a hard link in the set, and a separate file on disk.
    HardLink,
    /// The permission bits.
    Mode,
    /// The owner or the group.
    Owner,
    /// The modification time.
    Modified,
    /// Extended attributes, which include ACLs.
    Attributes,
    /// It is a socket, which no set holds and which has no contents.
    Socket,
    /// It was named, and is excluded, or the exclusions left nothing but folders to compare.
    NotCompared,
}

impl DifferenceKind {
    /// Whether it means that contents on disk may not be in the set.
    pub fn is_of_contents(self) -> bool {
        use DifferenceKind::{Attributes, HardLink, Mode, Modified, OnlyInSet, Owner, Socket};
        !matches!(self, OnlyInSet | HardLink | Mode | Owner | Modified | Attributes | Socket)
    }
}
