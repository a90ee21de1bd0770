//! Reads the records of one set:
//!
//! ```text
//! inventory -> record_iter -> stripe -> decode
//! ```
//!
//! Every kind of damage becomes a missing block, which the stripe rebuilds from parity.

pub(crate) mod catalogue;
pub(crate) mod checksums;
pub(crate) mod damage;
pub(crate) mod inventory;
pub(crate) mod open_set;
pub(crate) mod record_iter;
pub(crate) mod record_reader;
pub(crate) mod sequence;
pub(crate) mod stripe;
