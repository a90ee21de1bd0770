//! `--one-by-one`: its options, and the two ways to change a medium.

pub mod args;
mod change_command;
pub mod in_use;
mod prompt;
pub mod reading;
pub mod words;
