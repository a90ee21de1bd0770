//! What a caller can choose about an unpack.

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::extract::filter::PathFilter;

/// How to unpack. The default restores everything and overwrites nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackOptions {
    /// Globs for what to restore. One with a `/` matches a whole path, any other a name at any
    /// depth. A folder brings all that is in it.
    pub only: Vec<String>,
    /// Globs for what to leave out, even if `only` selects it. Each matches the end of a path.
    pub exclude: Vec<String>,
    /// Whether to replace existing files.
    pub force: bool,
    /// Whether to keep existing files and not count that as a failure. Not with `force`.
    pub skip_existing: bool,
    /// Files that `force` must not replace, such as the one that holds the passphrase. The set's
    /// own files need not be named.
    pub keep: Vec<PathBuf>,
}

/// What to do where a name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IfExists {
    Fail,
    Skip,
    Replace,
}

impl UnpackOptions {
    pub(super) fn filter(&self) -> Result<PathFilter> {
        PathFilter::new(&self.only, &self.exclude)
    }

    pub(super) fn if_exists(&self) -> Result<IfExists> {
        if self.force && self.skip_existing {
            Err(Error::usage("existing files cannot be both replaced and skipped"))
        } else if self.force {
            Ok(IfExists::Replace)
        } else if self.skip_existing {
            Ok(IfExists::Skip)
        } else {
            Ok(IfExists::Fail)
        }
    }
}
