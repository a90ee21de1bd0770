//! Where media are read one at a time, and where their contents wait.

use std::ffi::OsString;
use std::path::PathBuf;

/// How to read a set one medium at a time. Start from [`MediaOptions::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MediaOptions {
    /// Where each medium appears in turn.
    pub place: OsString,
    /// Further sources, which stay attached throughout.
    pub other_sources: Vec<OsString>,
    /// The folder for copies of the media that were read earlier. It is created if its parent
    /// exists. A restore that fails leaves the copies, and the next restore goes on from them.
    pub scratch: PathBuf,
}

impl MediaOptions {
    /// The defaults, for this place and scratch folder.
    pub fn new(place: impl Into<OsString>, scratch: impl Into<PathBuf>) -> Self {
        Self { place: place.into(), other_sources: Vec::new(), scratch: scratch.into() }
    }
}
