//! `tercet unpack`.

pub mod args;
mod dry_run;
mod json;
pub mod run;
mod summary;
