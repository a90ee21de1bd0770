//! Random access to the files of a set, for a program or as a mounted file system:
//!
//! ```text
//! catalogue -> build -> index (names, metadata, where each byte is) -> tree -> file_reader, mount
//!                                          shard_cache (decodes on demand, and ahead) -^
//! ```

mod build;
pub(crate) mod file_reader;
mod index;
mod mount;
pub(crate) mod set_tree;
mod shard_cache;
mod stream_shards;
mod tree;
