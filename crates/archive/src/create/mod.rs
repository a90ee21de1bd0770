//! Makes a new set from shards, wherever they come from:
//!
//! ```text
//! lock places -> check the old set -> write records -> publish -> remove the old set
//! ```

pub(crate) mod addresses;
pub(crate) mod existing;
pub(crate) mod labelling;
pub(crate) mod new_set;
pub(crate) mod options;
pub(crate) mod replace;
pub(crate) mod report;
pub(crate) mod small_core;
pub(crate) mod space;
pub(crate) mod versions;
