//! Makes a new set from shards, wherever they come from:
//!
//! ```text
//! lock places -> check the old set -> write records -> publish -> remove the old set
//! ```

pub(crate) mod existing;
pub(crate) mod new_set;
pub(crate) mod old_data;
pub(crate) mod options;
pub(crate) mod params;
pub(crate) mod places;
pub(crate) mod plan;
pub(crate) mod record_writer;
pub(crate) mod replace;
pub(crate) mod report;
pub(crate) mod space;
pub(crate) mod spool;
pub(crate) mod volumes;
