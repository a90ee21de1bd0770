//! The `exact` scheme.
//!
//! Variable-length codes in a row can only be decoded serially. So each block sorts its codes into
//! five groups by their leading bits. All codes of a group have the same number of flag bits and
//! of core bits, and are stored as bit planes.

pub(crate) mod code;
mod join;
mod layout;
mod reference;
pub(crate) mod rounds;
mod split;
mod streams;
