//! Repairs a set:
//!
//! ```text
//! publish an interrupted pack -> check -> plan -> list the files -> lock -> write volumes -> manifests
//! ```
//!
//! Each file gets its name only when it is whole and durable, so an interrupted repair leaves
//! things no worse.

pub(crate) mod assign;
pub(crate) mod destinations;
pub(crate) mod files;
pub(crate) mod in_place;
pub(crate) mod manifests;
pub(crate) mod media_plan;
pub(crate) mod medium_writer;
pub(crate) mod one_by_one;
pub(crate) mod options;
pub(crate) mod overwrite;
pub(crate) mod partial;
pub(crate) mod piece_repair;
pub(crate) mod plan;
pub(crate) mod publish;
pub(crate) mod recovery;
pub(crate) mod report;
pub(crate) mod rewrite;
pub(crate) mod run;
pub(crate) mod unresolved;
pub(crate) mod volume_size;
