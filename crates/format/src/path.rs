//! Paths inside a set: bytes with `/` between the names, the same on every system.

use std::borrow::Borrow;
use std::ops::Deref;

use ref_cast::RefCast;
use serde::{Deserialize, Serialize};

/// A borrowed path inside a set. The empty path is the top of the set.
#[derive(Debug, PartialEq, Eq, Hash, RefCast)]
#[repr(transparent)]
pub struct ArchivePath([u8]);

/// An owned [`ArchivePath`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ArchivePathBuf(#[serde(with = "serde_bytes")] Vec<u8>);

impl ArchivePath {
    /// Takes bytes as they are. [`Entry::validate_path`](crate::Entry::validate_path) checks them.
    pub fn new(bytes: &[u8]) -> &Self {
        Self::ref_cast(bytes)
    }

    /// The folder that holds it.
    pub fn parent(&self) -> &Self {
        Self::new(&self.0[..self.last_slash().unwrap_or(0)])
    }

    /// Its last name.
    pub fn name(&self) -> &[u8] {
        &self.0[self.last_slash().map_or(0, |slash| slash + 1)..]
    }

    /// Its names, from the top down.
    pub fn components(&self) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
        self.0.split(|byte| *byte == b'/')
    }

    /// Itself, then each folder above it, without the top.
    pub fn ancestors(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |path| Some(path.parent()))
            .take_while(|path| !path.is_empty())
    }

    /// The path of `name` in this folder.
    pub fn join(&self, name: &[u8]) -> ArchivePathBuf {
        if self.is_empty() { name.into() } else { [&self.0, b"/".as_slice(), name].concat().into() }
    }

    /// Whether it lies in `folder`, at any depth.
    pub fn is_below(&self, folder: &Self) -> bool {
        folder.is_empty()
            || self.0.strip_prefix(&folder.0).is_some_and(|rest| rest.starts_with(b"/"))
    }

    /// The order of a set: name by name, so that a folder's contents follow it at once.
    pub fn order(&self, other: &Self) -> std::cmp::Ordering {
        let common = self.iter().zip(other.iter()).take_while(|(a, b)| a == b).count();
        let key = |path: &Self| path.get(common).map(|byte| if *byte == b'/' { 0 } else { *byte });
        key(self).cmp(&key(other))
    }

    fn last_slash(&self) -> Option<usize> {
        self.0.iter().rposition(|byte| *byte == b'/')
    }
}

impl Deref for ArchivePath {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl ToOwned for ArchivePath {
    type Owned = ArchivePathBuf;

    fn to_owned(&self) -> ArchivePathBuf {
        ArchivePathBuf(self.0.to_vec())
    }
}

impl Deref for ArchivePathBuf {
    type Target = ArchivePath;

    fn deref(&self) -> &ArchivePath {
        ArchivePath::new(&self.0)
    }
}

impl Borrow<ArchivePath> for ArchivePathBuf {
    fn borrow(&self) -> &ArchivePath {
        self
    }
}

impl From<Vec<u8>> for ArchivePathBuf {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl From<&[u8]> for ArchivePathBuf {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }
}

impl From<&str> for ArchivePathBuf {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

impl From<String> for ArchivePathBuf {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl From<ArchivePathBuf> for Vec<u8> {
    fn from(path: ArchivePathBuf) -> Self {
        path.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_split_and_join_at_slashes_only() {
        let [path, folder, top] = ["a/b\\c/d", "a/b\\c", ""].map(ArchivePathBuf::from);
        assert_eq!((path.parent(), path.name()), (&*folder, &b"d"[..]));
        assert_eq!(folder.join(b"d"), path);
        assert_eq!(top.join(b"a").parent(), &*top);
        assert_eq!(path.ancestors().count(), 3);
        assert!(path.is_below(&folder) && path.is_below(&top));
        assert!(!path.is_below(&path) && !path.is_below(ArchivePath::new(b"a/b")));
    }
}
