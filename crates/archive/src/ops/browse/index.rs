//! A set's names and metadata in memory, at about 130 bytes for each entry.

use std::ops::Range;

use tercet_format::{ArchivePath, Position};
use tercet_platform::types::{FileKind, Timestamp, Xattr};

pub(super) const ROOT: u32 = 0;

/// A file, folder, link or device. All names of a hard-linked file lead to one node.
pub(super) struct Node {
    pub kind: FileKind,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub modified: Timestamp,
    pub size: u64,
    pub links: u32,
    /// The folder of its first name.
    pub parent: u32,
    /// An index into [`Index::xattr_lists`].
    pub xattrs: u32,
    /// By its kind: a range of [`Index::children`], [`Index::extents`] or [`Index::text`].
    pub contents: Range<u32>,
}

/// A name in a folder.
pub(super) struct Child {
    /// A range of [`Index::text`].
    pub name: Range<u32>,
    pub node: u32,
}

/// A range of a file that is not a hole.
pub(super) struct FileExtent {
    pub range: Range<u64>,
    /// `None` if the set does not have these bytes.
    pub stored_at: Option<ShardOffset>,
}

#[derive(Clone, Copy)]
pub(super) struct ShardOffset {
    /// An index into [`Index::shards`].
    pub shard: u32,
    pub offset: u32,
}

#[derive(Default)]
pub(super) struct Index {
    pub nodes: Vec<Node>,
    /// Each folder's are together, sorted by name.
    pub children: Vec<Child>,
    /// Each file's are together, sorted by offset.
    pub extents: Vec<FileExtent>,
    /// Names and link targets, end to end.
    pub text: Vec<u8>,
    /// Each distinct list once.
    pub xattr_lists: Vec<Vec<Xattr>>,
    pub shards: Vec<Position>,
    pub data_len: u64,
    pub has_lost_names: bool,
}

pub(super) fn slice<'a, T>(items: &'a [T], range: &Range<u32>) -> &'a [T] {
    &items[range.start as usize..range.end as usize]
}

impl Index {
    pub fn node(&self, node: u32) -> &Node {
        &self.nodes[node as usize]
    }

    pub fn name(&self, child: &Child) -> &[u8] {
        slice(&self.text, &child.name)
    }

    pub fn children_of(&self, folder: u32) -> &[Child] {
        self.contents_of(folder, FileKind::Directory, &self.children)
    }

    pub fn extents_of(&self, file: u32) -> &[FileExtent] {
        self.contents_of(file, FileKind::File, &self.extents)
    }

    pub fn link_target_of(&self, link: u32) -> &[u8] {
        self.contents_of(link, FileKind::Symlink, &self.text)
    }

    fn contents_of<'a, T>(&self, node: u32, kind: FileKind, items: &'a [T]) -> &'a [T] {
        let node = self.node(node);
        if node.kind == kind { slice(items, &node.contents) } else { &[] }
    }

    /// The extents of a file that end after `offset`.
    pub fn extents_from(&self, file: u32, offset: u64) -> &[FileExtent] {
        let extents = self.extents_of(file);
        &extents[extents.partition_point(|extent| extent.range.end <= offset)..]
    }

    pub fn lookup(&self, folder: u32, name: &[u8]) -> Option<u32> {
        let children = self.children_of(folder);
        let index = children.binary_search_by(|child| self.name(child).cmp(name)).ok()?;
        Some(children[index].node)
    }

    pub fn find(&self, path: &ArchivePath) -> Option<u32> {
        let mut names = path.components().filter(|name| !matches!(*name, b"" | b"."));
        names.try_fold(ROOT, |folder, name| self.lookup(folder, name))
    }

    /// The first path of a node. This searches each folder above it, so it is for messages only.
    pub fn path_of(&self, mut node: u32) -> Vec<u8> {
        let mut names = Vec::new();
        while node != ROOT {
            let parent = self.node(node).parent;
            let child = self.children_of(parent).iter().find(|child| child.node == node);
            names.extend(child.map(|child| self.name(child)));
            node = parent;
        }
        names.reverse();
        names.join(&b'/')
    }
}
