//! Turns the files in the sources into one set:
//!
//! ```text
//! sources -> search (probe each file) -> choose one set -> its volumes and manifests
//! ```

pub(crate) mod bytes;
pub(crate) mod candidates;
pub(crate) mod choose;
pub(crate) mod embedded;
pub(crate) mod ignored;
pub(crate) mod piece;
pub(crate) mod probe;
pub(crate) mod recorded;
pub(crate) mod recovery_files;
pub(crate) mod resync;
pub(crate) mod scan;
pub(crate) mod search;
pub(crate) mod select_set;
pub(crate) mod source_file;
pub(crate) mod sources;
pub(crate) mod subfolders;
pub(crate) mod volume;
pub(crate) mod volume_reader;
