//! Compares all that is not a regular file's bytes.

use tercet_format::{Entry, EntryKind};
use tercet_platform::types::{FileKind, NO_OWNER, Timestamp};

use crate::entry::file_kind;
use crate::left_out::is_reserved;
use crate::ops::compare::report::DifferenceKind;

/// An entry's type and metadata in a fixed size, so that it can be kept for later hard links.
#[derive(Clone, Copy)]
pub(super) struct Fingerprint {
    pub kind: FileKind,
    link_target: Option<blake3::Hash>,
    mode: u32,
    uid: u32,
    gid: u32,
    modified: Timestamp,
    xattrs: Option<blake3::Hash>,
}

impl Fingerprint {
    pub fn of(Entry { kind, metadata, .. }: &Entry) -> Self {
        let mut xattrs = None;
        for xattr in metadata.xattrs.iter().filter(|xattr| !is_reserved(&xattr.name)) {
            for field in [&xattr.name, &xattr.value] {
                let hasher = xattrs.get_or_insert_with(blake3::Hasher::new);
                hasher.update(&(field.len() as u64).to_le_bytes()).update(field);
            }
        }
        Self {
            kind: file_kind(kind),
            link_target: match kind {
                EntryKind::Symlink(target) => Some(blake3::hash(target)),
                _ => None,
            },
            mode: metadata.mode,
            uid: metadata.uid,
            gid: metadata.gid,
            modified: Timestamp { seconds: metadata.mtime, nanos: metadata.mtime_nanos },
            xattrs: xattrs.map(|hasher| hasher.finalize()),
        }
    }

    pub fn differences(&self, other: &Self) -> Vec<DifferenceKind> {
        if self.kind != other.kind {
            return vec![DifferenceKind::Type];
        }
        let id_differs = |a: u32, b: u32| a != b && a != NO_OWNER && b != NO_OWNER;
        let checks = [
            (DifferenceKind::LinkTarget, self.link_target != other.link_target),
            // The mode of a symbolic link means nothing, and is not restored.
            (DifferenceKind::Mode, self.mode != other.mode && self.kind != FileKind::Symlink),
            (
                DifferenceKind::Owner,
                id_differs(self.uid, other.uid) || id_differs(self.gid, other.gid),
            ),
            (DifferenceKind::Modified, self.modified != other.modified),
            (DifferenceKind::Attributes, self.xattrs != other.xattrs),
        ];
        checks.into_iter().filter_map(|(kind, differs)| differs.then_some(kind)).collect()
    }
}
