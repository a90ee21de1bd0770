//! Makes what was written survive a power cut.

use std::fs::File;
use std::io;

use crate::dir::Dir;
use crate::sys;

/// Makes a file's contents durable, the drive's own cache included (`F_FULLFSYNC` on macOS).
pub use sys::sync_file;

/// Like [`sync_file`], for a file that is closed. Succeeds where it may not be opened for that.
pub use sys::sync_file_at;

/// Makes the creations, renames and removals in the folder at `path` durable. Succeeds where a
/// folder cannot be synced: such file systems order these changes themselves.
pub use sys::sync_dir;

/// Makes everything that is written under a folder durable, in the cheapest way that the system
/// has: one `syncfs` on Linux, and a flush of each file elsewhere.
#[derive(Debug)]
pub struct TreeSync(sys::TreeSync);

impl TreeSync {
    /// Call this before writing: Linux reports only the write errors that come after it.
    pub fn begin(root: &Dir) -> io::Result<Self> {
        sys::TreeSync::begin(&root.0).map(Self)
    }

    /// Call this for each file, after its last write and before it is closed. Free on Linux.
    pub fn add_file(&self, file: &File) -> io::Result<()> {
        self.0.add_file(file)
    }

    /// Call this before writing in a folder that was there already: it may be a mount point.
    pub fn add_existing_dir(&self, dir: &Dir) -> io::Result<()> {
        self.0.add_existing_dir(&dir.0)
    }

    /// Waits until all so far is on the medium, and reports failed writes. It may be called again.
    pub fn flush(&self) -> io::Result<()> {
        self.0.flush()
    }
}
