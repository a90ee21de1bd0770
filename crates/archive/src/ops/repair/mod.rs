//! Repairs a set. There is one plan, whether all media are attached, one is, or they take turns:
//!
//! ```text
//! verdict -> a goal for each place -> its files -> lock -> volumes -> side files -> unfinished names
//! ```
//!
//! Each file gets its name only when it is whole and durable, so an interrupted repair leaves
//! things no worse.

mod assign;
mod carry_out;
pub(crate) mod one_by_one;
pub(crate) mod options;
mod plan;
pub(crate) mod report;
mod rewrite;
pub(crate) mod run;
mod unfinished;
mod unresolved;
