//! `tercet repair`.

pub mod args;
pub mod run;
pub mod summary;
