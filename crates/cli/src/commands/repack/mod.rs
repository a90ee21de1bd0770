//! `tercet repack`.

pub mod args;
pub mod run;
