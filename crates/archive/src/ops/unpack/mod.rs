//! Restores a set into a folder, or writes it out as one file or as a tar:
//!
//! ```text
//! extract -> rename -> file_writer | join_segments -> replace_queue -> finalize -> sync
//!             workers              |                  main thread
//! ```

pub(crate) mod dry_run;
mod existing;
mod file_writer;
mod finalize;
mod folders;
mod hard_links;
mod join_segments;
mod metadata;
mod metadata_warnings;
pub(crate) mod options;
mod output_file;
mod rename;
mod replace_queue;
pub(crate) mod report;
pub(crate) mod run;
pub(crate) mod stream;
mod tally;
pub(crate) mod tar;
mod target;
mod temp_entry;
mod unnamed_file;
