//! What [`mount::serve`](crate::mount::serve) needs from its caller.

use std::io;
use std::ops::Range;

use crate::types::{Stat, Xattr};

/// A tree that never changes. Its nodes are numbered from 0, which is the root, and the names of a
/// hard-linked file share one node.
pub trait ReadOnlyTree: Send + Sync + 'static {
    /// Describes a node. [`NO_OWNER`](crate::types::NO_OWNER) is shown as the user who asks.
    fn stat(&self, node: u32) -> Stat;

    /// The node that has `name` in `folder`.
    fn lookup(&self, folder: u32, name: &[u8]) -> Option<u32>;

    /// The name and the node at `index` in `folder`.
    fn child(&self, folder: u32, index: usize) -> Option<(&[u8], u32)>;

    /// The folder that holds `folder`. The root holds itself.
    fn parent(&self, folder: u32) -> u32;

    /// Where a symbolic link points.
    fn link_target(&self, node: u32) -> &[u8];

    /// A node's extended attributes.
    fn xattrs(&self, node: u32) -> &[Xattr];

    /// Calls `deliver` once, with as much of `range` as lies within the file, or fails.
    fn read(&self, node: u32, range: Range<u64>, deliver: &mut dyn FnMut(&[u8])) -> io::Result<()>;

    /// The first range at or after `offset` that is not a hole.
    fn next_data(&self, node: u32, offset: u64) -> Option<Range<u64>>;

    /// The number of nodes.
    fn node_count(&self) -> u64;

    /// The bytes in all files, without holes.
    fn data_len(&self) -> u64;
}

/// Follows a mount from the thread that serves it.
pub trait MountWatcher {
    /// The tree can now be read.
    fn mounted(&mut self);

    /// Whether to unmount. It is asked several times a second.
    fn should_stop(&mut self) -> bool;
}
