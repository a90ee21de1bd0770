//! `tercet analyze`.

pub mod args;
pub mod run;
