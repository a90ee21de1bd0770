//! Compares a set with live files, in the same pass over the media that verifies it:
//!
//! ```text
//! verify -> contents (read the live file) | merge with the walk -> metadata, hard links
//!                 workers                 |             main thread
//! ```

mod contents;
mod live;
mod merge;
mod metadata;
mod own_files;
pub(crate) mod report;
pub(crate) mod run;
mod stream;
