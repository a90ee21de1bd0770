//! What a caller can choose about an unpack.

/// How to unpack. The default restores everything and overwrites nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackOptions {
    /// Globs for what to restore. One with a `/` matches a whole path, any other a name at any
    /// depth. A folder brings all that is in it.
    pub only: Vec<String>,
    /// Whether to replace existing files.
    pub force: bool,
}
