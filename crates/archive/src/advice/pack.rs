//! Advice about making a set.

use std::path::PathBuf;

/// A next step when making a set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PackAdvice {
    /// Replace the set that has this name, or choose another name.
    ReplaceOrRename,
    /// Give the set another name.
    Rename,
    /// If losing the old set is intended, say so.
    DiscardOld,
    /// Protect the set with a passphrase.
    AddPassphrase,
    /// Add places, or let this many pieces restore the set.
    AddPlacesOrNeed(usize),
    /// Let the number of places decide the number of parity pieces.
    LeaveParityOut,
    /// Turn compression off, in place of giving a level.
    TurnCompressionOff,
    /// Pack the data from this pipe or device as a stream.
    PackAsStream(PathBuf),
    /// Name this path to pack what a symbolic link leads to.
    NameLinkTarget(PathBuf),
}
