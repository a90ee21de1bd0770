//! Turns the files in the sources into one set:
//!
//! ```text
//! sources -> search (probe each file) -> choose one set -> its inventory -> what is not there
//! ```

pub(crate) mod choose;
pub(crate) mod copies;
pub(crate) mod dating;
pub(crate) mod inventory;
pub(crate) mod leftovers;
pub(crate) mod next_steps;
pub(crate) mod recorded;
pub(crate) mod recovery_files;
pub(crate) mod search;
pub(crate) mod selection;
pub(crate) mod subfolders;
pub(crate) mod survey;
pub(crate) mod whereabouts;
