//! Advice about listing or restoring files.

use std::path::PathBuf;

/// A next step when listing or restoring files.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnpackAdvice {
    /// List the set to see which paths it holds.
    ListPaths,
    /// Replace or skip the files that exist, or restore into another folder.
    ReplaceOrSkip,
    /// Select one file, or write a tar, or restore into a folder.
    SelectOneFile,
    /// Restore into a folder, where the intact parts of a damaged file are kept.
    SalvageIntoFolder,
    /// See that the system has FUSE, and that this user may mount with it.
    InstallFuse,
    /// Unmount this folder, where a mount whose program has ended is left.
    Unmount(PathBuf),
}
