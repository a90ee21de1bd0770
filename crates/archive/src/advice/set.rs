//! Advice about finding, opening or repairing a set.

/// A next step when finding, opening or repairing a set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SetAdvice {
    /// Give the set's passphrase.
    GivePassphrase,
    /// Select one of the sets by its name or ID.
    SelectOneSet,
}
