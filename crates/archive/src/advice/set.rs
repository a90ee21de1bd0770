//! Advice about finding, opening or repairing a set.

use std::ffi::OsString;

/// A next step when finding, opening or repairing a set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SetAdvice {
    /// Give the set's passphrase.
    GivePassphrase,
    /// Select one of these sets by its name or ID.
    SelectOneSet(Vec<SetChoice>),
    /// Do the same again with these places as further sources. The list is empty if it is not known
    /// where the other pieces are.
    AddSources(Vec<OsString>),
    /// Like `AddSources`, after a run that did what it could with the pieces at hand.
    ResumeWithSources(Vec<OsString>),
    /// Check the pieces at hand by themselves.
    VerifyPartial,
    /// Verify with these places as the only sources, to check a copy and not the original.
    VerifyCopies(Vec<OsString>),
    /// Repair the set.
    Repair(RepairAdvice),
    /// Repair the set from further pieces, whose places are not known.
    RepairWithOtherPieces,
    /// Repair the set with the places of the pieces that were not read as further sources.
    RepairWithUnread(RepairAdvice),
    /// Rebuild a piece in a new place, since it cannot be written where it is.
    RebuildElsewhere(RepairAdvice),
    /// If the pieces that were not read are in fact lost, rebuild them.
    RebuildIfLost(RepairAdvice),
    /// Unpack the set, which restores every file that is whole.
    Salvage,
}

/// One of several sets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SetChoice {
    /// Its name.
    pub name: OsString,
    /// The first digits of its ID.
    pub id: String,
}

/// What a repair needs beyond the present sources.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RepairAdvice {
    /// Places to add to the sources, since a repair writes to no others.
    pub more_sources: Vec<OsString>,
    /// For [`RepairOptions::pieces`](crate::RepairOptions::pieces).
    pub pieces: Vec<String>,
    /// For [`RepairOptions::places`](crate::RepairOptions::places). `None` stands for a new place,
    /// which the user must choose.
    pub places: Vec<Option<OsString>>,
}
