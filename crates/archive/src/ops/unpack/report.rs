//! What an unpack did.

use crate::report::Contents;

/// An unpack in which every byte is right.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackReport {
    /// What was restored.
    pub contents: Contents,
    /// Files that changed while they were packed. A notice named each.
    pub changed: u64,
    /// Whether a piece was missing or damaged, so that the set should be repaired.
    pub needs_repair: bool,
}
