//! Packing:
//!
//! ```text
//! walk -> plan shards -> read -> encode -> offsets, in order -> write -> commit
//!                        '-- workers --'                       workers
//! ```

pub(crate) mod dry_run;
pub(crate) mod named_inputs;
pub(crate) mod one_by_one;
mod open_file;
mod plan;
mod read_ahead;
mod read_shard;
pub(crate) mod run;
mod stream;
mod tree;
