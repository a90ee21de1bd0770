//! Packs onto one medium after another, at one place.
//!
//! The input is read once for each piece, with the key in memory, so no copy of the set is needed.
//! Every pass must therefore see the same input.

mod media;
mod medium;
pub(crate) mod run;
mod snapshot;
