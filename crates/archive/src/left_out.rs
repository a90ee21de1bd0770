//! What a pack could not read, as its set records it: in a reserved extended attribute.

use std::fmt;
use std::path::PathBuf;

use tercet_format::limits::MAX_XATTRS_LEN;
use tercet_format::{Entry, ReadStatus, Xattr};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_text::show;

use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::runtime::control::Control;

const RESERVED_PREFIX: &[u8] = b"tercet.";
const ATTRIBUTE: &[u8] = b"tercet.left-out";
const MAX_VALUE_LEN: usize = 32 << 10;
/// A longer path is cut to this.
const MAX_PATH_LEN: usize = 4096;
/// A longer list is only counted, so that no set can exhaust a reader's memory.
const MAX_NAMED: usize = 10_000;
/// The room in an entry's attributes that is enough for a count without names.
pub(crate) const MIN_ROOM: usize = 16 + ATTRIBUTE.len() + size_of::<u64>();

/// Whether an attribute belongs to the format, and not to the file that carries it.
pub(crate) fn is_reserved(attribute_name: &[u8]) -> bool {
    attribute_name.starts_with(RESERVED_PREFIX)
}

/// Why something is not in a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LeftOutReason {
    /// It could not be read.
    Unreadable = 0,
    /// It was deleted while the pack ran.
    Vanished = 1,
    /// It is a folder that could not be listed. The folder itself is in the set.
    Unlisted = 2,
    /// Only its extended attributes are missing.
    Attributes = 3,
    /// Its path is beyond the limits of the format.
    PathTooLong = 4,
    /// It is in the set, but changed while it was read.
    Changed = 5,
    /// A part of it could not be read.
    Incomplete = 6,
}

impl LeftOutReason {
    fn from_code(code: u8) -> Self {
        let known = [Self::Vanished, Self::Unlisted, Self::Attributes, Self::PathTooLong];
        known.into_iter().find(|reason| *reason as u8 == code).unwrap_or(Self::Unreadable)
    }
}

/// Something that was among a set's inputs, and is missing from the set in whole or in part.
/// It displays as one line that is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LeftOutEntry {
    /// The path that it has, or would have had, in the set.
    pub path: PathBuf,
    /// Why it is missing.
    pub reason: LeftOutReason,
}

impl LeftOutEntry {
    pub(crate) fn new(path: &[u8], reason: LeftOutReason) -> Self {
        Self { path: from_bytes(&path[..path.len().min(MAX_PATH_LEN)]).into(), reason }
    }
}

impl fmt::Display for LeftOutEntry {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.reason {
            LeftOutReason::Unreadable => "was left out of the set: it could not be read",
            LeftOutReason::Vanished => "was left out of the set: it was deleted during the pack",
            LeftOutReason::Unlisted => {
                "could not be listed, so its contents were left out of the set"
            }
            LeftOutReason::Attributes => "had extended attributes that were left out of the set",
            LeftOutReason::PathTooLong => "was left out of the set: its path is too long",
            LeftOutReason::Changed => {
                "changed while it was packed, so the set may hold a mix of old and new"
            }
            LeftOutReason::Incomplete => "could be read only in part when it was packed",
        };
        write!(formatter, "{} {what}", show(&self.path))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct LeftOut {
    pub items: Vec<LeftOutEntry>,
    /// How many more there are.
    pub unnamed: u64,
}

impl LeftOut {
    pub fn count(&self) -> u64 {
        self.unnamed.saturating_add(self.items.len() as u64)
    }

    pub fn is_empty(&self) -> bool {
        self.count() == 0
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = LeftOutEntry>) {
        for item in items {
            // Each segment of a file may have the same fault.
            if item.reason as u8 >= LeftOutReason::Changed as u8 && self.items.last() == Some(&item)
            {
                continue;
            }
            if self.items.len() < MAX_NAMED {
                self.items.push(item);
            } else {
                self.unnamed = self.unnamed.saturating_add(1);
            }
        }
    }

    pub fn append(&mut self, other: Self) {
        self.unnamed = self.unnamed.saturating_add(other.unnamed);
        self.extend(other.items);
    }

    /// Adds what `entry` records. Every segment of a file repeats it, so only the first counts.
    pub fn add_from(&mut self, entry: &Entry) {
        let attribute = entry.metadata.xattrs.iter().find(|xattr| xattr.name == ATTRIBUTE);
        if let Some(attribute) = attribute
            && entry.content().is_none_or(|content| content.start == 0)
        {
            // A value that is cut short still shows that something is missing.
            self.append(
                Self::decode(&attribute.value).unwrap_or(Self { items: Vec::new(), unnamed: 1 }),
            );
        }
    }

    /// For a reader that has no other way to tell of a file that was not read whole and steady.
    pub fn add_faults_of(&mut self, entry: &Entry) {
        let reason = match entry.content().map(|content| content.status) {
            None | Some(ReadStatus::Steady) => return,
            Some(ReadStatus::Changed | ReadStatus::Shrank(_)) => LeftOutReason::Changed,
            Some(_) => LeftOutReason::Incomplete,
        };
        self.extend([LeftOutEntry::new(&entry.path, reason)]);
    }

    /// Like [`add_from`](Self::add_from), and removes all reserved attributes from `entry`.
    pub fn take_from(&mut self, entry: &mut Entry) {
        self.add_from(entry);
        entry.metadata.xattrs.retain(|xattr| !is_reserved(&xattr.name));
    }

    /// Records the list on `entry`, with as many names as fit. An empty list adds nothing.
    pub fn attach_to(self, entry: &mut Entry) {
        if self.is_empty() {
            return;
        }
        let room = MAX_XATTRS_LEN.saturating_sub(entry.metadata.xattrs_len() + MIN_ROOM);
        let room = room.min(MAX_VALUE_LEN - size_of::<u64>());
        let mut named = Vec::new();
        let mut unnamed = self.count();
        for item in &self.items {
            let path = to_bytes(&item.path);
            let encoded =
                [&[item.reason as u8][..], &(path.len() as u16).to_le_bytes(), path].concat();
            if named.len() + encoded.len() <= room {
                named.extend(encoded);
                unnamed -= 1;
            }
        }
        let value = [&unnamed.to_le_bytes()[..], &named].concat();
        let xattrs = &mut entry.metadata.xattrs;
        let index = xattrs.partition_point(|xattr| xattr.name[..] < *ATTRIBUTE);
        xattrs.insert(index, Xattr { name: ATTRIBUTE.to_vec(), value });
    }

    fn decode(value: &[u8]) -> Option<Self> {
        let (unnamed, mut rest) = value.split_first_chunk()?;
        let mut list = Self { items: Vec::new(), unnamed: u64::from_le_bytes(*unnamed) };
        while let Some((code, after_code)) = rest.split_first() {
            let (len, after_len) = after_code.split_first_chunk()?;
            let path;
            (path, rest) = after_len.split_at_checked(u16::from_le_bytes(*len).into())?;
            list.extend([LeftOutEntry::new(path, LeftOutReason::from_code(*code))]);
        }
        Some(list)
    }

    /// Names each missing entry in a warning.
    pub fn warn(&self, control: &Control) {
        for item in &self.items {
            control
                .warn(Notice::new(NoticeKind::Unreadable, item.to_string()).with_path(&item.path));
        }
        if self.unnamed > 0 {
            let message = format!("further files or folders left out of the set: {}", self.unnamed);
            control.notice(NoticeKind::Unreadable, message);
        }
    }
}

#[cfg(test)]
mod tests {
    use tercet_format::{EntryKind, Metadata};

    use super::*;

    fn folder() -> Entry {
        Entry {
            path: "d".into(),
            metadata: Metadata::default(),
            linked: false,
            kind: EntryKind::Directory,
        }
    }

    #[test]
    fn the_attribute_has_the_specified_bytes() {
        let list =
            LeftOut { items: vec![LeftOutEntry::new(b"d/f", LeftOutReason::Unlisted)], unnamed: 7 };
        let mut entry = folder();
        list.clone().attach_to(&mut entry);
        assert_eq!(entry.metadata.xattrs[0].name, b"tercet.left-out");
        assert_eq!(entry.metadata.xattrs[0].value, b"\x07\0\0\0\0\0\0\0\x02\x03\0d/f");
        assert_eq!(LeftOut::decode(&entry.metadata.xattrs[0].value[..13]), None);

        let mut read = LeftOut::default();
        read.take_from(&mut entry);
        assert_eq!((read, entry), (list, folder()));
    }

    #[test]
    fn a_long_list_is_bounded_and_keeps_its_count() {
        let mut list = LeftOut::default();
        list.extend(vec![LeftOutEntry::new(&[b'x'; 97], LeftOutReason::Unreadable); 20_000]);
        let mut entry = folder();
        list.attach_to(&mut entry);
        assert!(entry.metadata.xattrs[0].value.len() <= MAX_VALUE_LEN);
        let mut read = LeftOut::default();
        read.add_from(&entry);
        assert_eq!((read.items.len(), read.count()), (327, 20_000));
    }
}
