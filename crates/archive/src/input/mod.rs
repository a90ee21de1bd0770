//! Reads live files, to pack them or to compare them with a set:
//!
//! ```text
//! choice -> walk -> scan (list, filter, stat; on workers) -> entries, in the order of the set
//! ```

pub(crate) mod choice;
pub(crate) mod inputs;
mod mounts;
pub(crate) mod stat;
pub(crate) mod walk;
pub(crate) mod warnings;
