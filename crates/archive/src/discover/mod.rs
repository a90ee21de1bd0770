//! Turns the files in the sources into one set:
//!
//! ```text
//! search -> probe each file -> select one set
//! ```

pub(crate) mod piece;
pub(crate) mod probe;
pub(crate) mod scan;
pub(crate) mod search;
pub(crate) mod select_set;
pub(crate) mod source_file;
pub(crate) mod volume;
