//! The records of one open set:
//!
//! ```text
//! headers -> fetcher (blocks, parity) -> decoder
//! ```
//!
//! Every kind of damage becomes a missing block, which parity rebuilds.

pub(crate) mod catalogue;
pub(crate) mod damage;
pub(crate) mod fetcher;
pub(crate) mod headers;
#[cfg(target_family = "wasm")]
pub(crate) mod helpers;
pub(crate) mod read_ahead;
pub(crate) mod set;
#[cfg(test)]
mod tests;
pub(crate) mod volume_map;
