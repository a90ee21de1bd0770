//! What an add does with each path, and how that adds up.

use tercet_format::ArchivePathBuf;
use tercet_format::index::Version;

pub(super) struct Change {
    pub path: ArchivePathBuf,
    pub size: u64,
    pub class: Class,
    pub action: Action,
}

pub(super) enum Action {
    /// Pack it. What has no content is packed too, so that the set shows it by itself.
    Store {
        link: u64,
    },
    /// Record this version, whose content an earlier set holds.
    Refer(Box<Version>),
    /// It is unchanged, and need not be hashed next time. This alone is no reason for a set.
    Restamp(u32),
    Gone {
        moved: bool,
    },
}

/// The field of [`Changes`] that counts a change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    New,
    Changed,
    Moved,
    Copied,
    Metadata,
    Gone,
    StoredAgain,
    Folder,
    /// The new name of what has moved.
    MoveTarget,
}

impl Change {
    pub fn is_gone(&self) -> bool {
        matches!(self.action, Action::Gone { .. })
    }

    pub fn is_restamp(&self) -> bool {
        matches!(self.action, Action::Restamp(_))
    }
}

/// Some files, links and special files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Amount {
    /// How many.
    pub files: u64,
    /// Their sizes together.
    pub bytes: u64,
}

/// How the inputs differ from what a series had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    /// At a new path, and stored.
    pub new: Amount,
    /// With other content, and stored.
    pub changed: Amount,
    /// Gone from one path and found at another. No content is stored.
    pub moved: Amount,
    /// With content that the series has under another path, which is not stored again.
    pub copied: Amount,
    /// With the same content, and another mode, owner, time or attribute.
    pub metadata: Amount,
    /// No longer on disk. They stay in the series.
    pub gone: Amount,
    /// Unchanged, and stored again because their set is lost.
    pub stored_again: Amount,
    /// Folders that are new, changed or gone.
    pub folders: u64,
}

impl Changes {
    pub(super) fn count(&mut self, class: Class, size: u64) {
        let amount = match class {
            Class::New => &mut self.new,
            Class::Changed => &mut self.changed,
            Class::Moved => &mut self.moved,
            Class::Copied => &mut self.copied,
            Class::Metadata => &mut self.metadata,
            Class::Gone => &mut self.gone,
            Class::StoredAgain => &mut self.stored_again,
            Class::Folder => return self.folders += 1,
            Class::MoveTarget => return,
        };
        *amount = Amount { files: amount.files + 1, bytes: amount.bytes.saturating_add(size) };
    }
}
