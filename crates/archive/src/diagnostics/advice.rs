//! What a user can do about an error or a warning, where that depends on the program they use.
//!
//! Messages name no command and no flag. A program words each [`Advice`] in its own terms.

use std::ffi::OsString;
use std::path::PathBuf;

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
    /// About a series and its index.
    Series(SeriesAdvice),
}

impl From<SeriesAdvice> for Advice {
    fn from(advice: SeriesAdvice) -> Self {
        Self::Series(advice)
    }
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
    /// To keep one channel apart from the others, name its place.
    NameChannels,
    /// Cut the set by channel, and not into equal pieces.
    LeaveNeedOut,
    /// Give a place for the pieces that have no named one.
    AddPlaceForTheRest,
}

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

/// A next step when listing or restoring files.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnpackAdvice {
    /// List the set to see which paths it holds.
    ListPaths,
    /// Replace or skip the files that exist, or restore into another folder.
    ReplaceOrSkip,
    /// Select one file, or write a tar, or restore into a folder.
    SelectOneFile,
    /// Restore into a folder, where the intact parts of a damaged file are kept.
    SalvageIntoFolder,
    /// See that the system has FUSE, and that this user may mount with it.
    InstallFuse,
    /// Unmount this folder, where a mount whose program has ended is left.
    Unmount(PathBuf),
}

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

/// A next step with a series.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SeriesAdvice {
    /// Make this index file again from the media.
    RemakeIndex(PathBuf),
    /// Do so if the series was repacked since the index file was written.
    RemakeIndexIfRepacked,
    /// Replace the index file all the same, or choose another.
    ReplaceIndex,
    /// Vouch for the series in this place, by making an index file from it.
    MakeIndex(OsString),
    /// See what the set whose ID starts like this holds, before removing it.
    InspectSet(String),
    /// If the sets with these numbers are lost for good, store their files again.
    GiveUp(Vec<u32>),
    /// Add to the series, and replace none of its sets.
    Add,
    /// Run the add again. With media that take turns, make the index file again, or replace the set.
    AddAgain,
    /// Remove all later sets of the series with this name.
    RemoveLater(OsString),
    /// Repair all sets of the series, and rebuild their pieces in these places.
    RepairAll(Vec<OsString>),
    /// Repack all sets of the series together.
    RepackAll,
}
