//! `tercet unpack`.

pub mod args;
pub mod run;
