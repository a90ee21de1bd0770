//! `tercet verify`.

pub mod args;
pub mod run;
