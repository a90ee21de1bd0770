//! Unpacking:
//!
//! ```text
//! walk or select -> fetch -> decode -> place files -> settle, in order -> sync
//!                   '--------- workers ----------'
//! ```

pub(crate) mod batch;
pub(crate) mod extractor;
pub(crate) mod file_writer;
pub(crate) mod finalize;
pub(crate) mod memory_budget;
pub(crate) mod metadata;
pub(crate) mod metadata_warnings;
pub(crate) mod multi_shard_file;
pub(crate) mod options;
pub(crate) mod rename;
pub(crate) mod report;
pub(crate) mod run;
pub(crate) mod select;
pub(crate) mod stream;
pub(crate) mod target;
