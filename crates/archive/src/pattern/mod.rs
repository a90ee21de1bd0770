//! Patterns that select or exclude paths. `docs/unpack.md` has their rules.

pub(crate) mod exclusions;
pub(crate) mod globs;
