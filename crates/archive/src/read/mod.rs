//! Reads the records of one set:
//!
//! ```text
//! inventory -> record_iter -> stripe -> decode
//! ```
//!
//! Every kind of damage becomes a missing block, which the stripe rebuilds from parity. `absence`
//! and `copies` work out which files are not there, and `next_steps` what to do about that.

pub(crate) mod absence;
pub(crate) mod catalogue;
pub(crate) mod checksums;
pub(crate) mod copies;
pub(crate) mod damage;
pub(crate) mod fetcher;
pub(crate) mod headers;
pub(crate) mod inventory;
pub(crate) mod next_steps;
pub(crate) mod open_set;
pub(crate) mod prefetcher;
pub(crate) mod reach;
pub(crate) mod read_ahead;
pub(crate) mod record_iter;
pub(crate) mod record_reader;
pub(crate) mod shortage;
pub(crate) mod side_files;
#[cfg(test)]
mod tests;
