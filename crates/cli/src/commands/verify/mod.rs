//! `tercet verify`.

mod against;
pub mod args;
pub mod json;
pub mod run;
pub mod text;
