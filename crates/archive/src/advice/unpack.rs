//! Advice about listing or restoring files.

/// A next step when listing or restoring files.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnpackAdvice {
    /// List the set to see which paths it holds.
    ListPaths,
}
