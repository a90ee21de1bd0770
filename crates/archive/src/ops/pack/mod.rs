//! Packing:
//!
//! ```text
//! walk -> plan shards -> fill -> encode -> offsets, in order -> write -> commit
//!                        '-- workers --'                       workers
//! ```

pub(crate) mod commit;
pub(crate) mod existing;
pub(crate) mod filter;
pub(crate) mod inputs;
pub(crate) mod options;
pub(crate) mod places;
pub(crate) mod plan;
pub(crate) mod read_shard;
pub(crate) mod record_writer;
pub(crate) mod run;
pub(crate) mod spool;
pub(crate) mod stat;
pub(crate) mod walk;
pub(crate) mod warnings;
