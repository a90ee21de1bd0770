//! `tercet pack`.

pub mod args;
pub mod run;
