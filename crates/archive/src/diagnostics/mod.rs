//! Errors, warnings, and what a user can do about them.

pub(crate) mod advice;
pub(crate) mod error;
pub(crate) mod notice;
