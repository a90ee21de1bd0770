//! Advice about making a set.

/// A next step when making a set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PackAdvice {
    /// Replace the set that has this name, or choose another name.
    ReplaceOrRename,
}
