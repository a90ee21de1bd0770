//! Advice from any operation.

use crate::advice::media::MediaAdvice;
use crate::advice::pack::PackAdvice;
use crate::advice::set::SetAdvice;
use crate::advice::unpack::UnpackAdvice;

/// A next step for the user, for a program to word in the terms of its own interface.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// About making a set.
    Pack(PackAdvice),
    /// About finding, opening or repairing a set.
    Set(SetAdvice),
    /// About listing or restoring files.
    Unpack(UnpackAdvice),
    /// About recovery data, and working one medium at a time.
    Media(MediaAdvice),
}

impl From<PackAdvice> for Advice {
    fn from(advice: PackAdvice) -> Self {
        Self::Pack(advice)
    }
}

impl From<SetAdvice> for Advice {
    fn from(advice: SetAdvice) -> Self {
        Self::Set(advice)
    }
}

impl From<UnpackAdvice> for Advice {
    fn from(advice: UnpackAdvice) -> Self {
        Self::Unpack(advice)
    }
}

impl From<MediaAdvice> for Advice {
    fn from(advice: MediaAdvice) -> Self {
        Self::Media(advice)
    }
}
