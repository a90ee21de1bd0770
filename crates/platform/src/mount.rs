//! Shows a read-only tree as a file system. Linux only, through FUSE.

use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::read_only_tree::{MountWatcher, ReadOnlyTree};

/// Whether [`serve`] can work: on Linux, with the `mount` feature.
pub const IS_SUPPORTED: bool = cfg!(all(target_os = "linux", feature = "mount"));

/// Mounts `tree`, `nosuid`, `nodev` and for this user alone, and returns once it is unmounted.
/// Modes are shown and not enforced. `source` is its name in the mount table.
pub fn serve(
    tree: Arc<dyn ReadOnlyTree>,
    source: &str,
    mount_point: &Path,
    watcher: &mut dyn MountWatcher,
) -> io::Result<()> {
    #[cfg(all(target_os = "linux", feature = "mount"))]
    return crate::sys::fuse::serve(tree, source, mount_point, watcher);
    #[cfg(not(all(target_os = "linux", feature = "mount")))]
    {
        let _ = (tree, source, mount_point, watcher);
        Err(io::ErrorKind::Unsupported.into())
    }
}
