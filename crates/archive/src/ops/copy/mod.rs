//! Copies the pieces at hand to one place, and checks the copies.

pub(crate) mod report;
pub(crate) mod run;
