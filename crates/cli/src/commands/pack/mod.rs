//! `tercet pack`.

pub mod args;
pub mod command_text;
pub mod dry_run;
pub mod inputs;
pub mod json;
mod misplaced;
pub mod rescue_kit;
pub mod run;
pub mod summary;
