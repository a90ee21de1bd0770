//! Advice about recovery data, copying, and working one medium at a time.

/// A next step with single media.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MediaAdvice {
    /// Choose another scratch folder.
    OtherScratch,
    /// Repair the sources alone, from their recovery data.
    RepairAlone,
    /// Repair the set one medium at a time.
    RepairOneByOne,
}
