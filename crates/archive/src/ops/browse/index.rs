//! A set's names and metadata in memory, at about 130 bytes for each entry.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;
use std::time::SystemTime;

use tercet_format::index::Digest;
use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind, Metadata, ReadStatus};
use tercet_platform::types::{FileKind, NO_OWNER, Timestamp, Xattr};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::entries::Entries;
use crate::entries::event::{Event, Joined, Segment};
use crate::entry::file_kind;
use crate::series::ArchiveRef;
use crate::series::shards::ShardList;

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
    pub shards: ShardList,
    /// The files of a series that must show this hash before they are read.
    pub in_doubt: HashMap<u32, (Digest, OnceLock<Result<()>>)>,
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

/// The most bytes of names, link targets and attributes. A hostile set could claim any amount.
const MAX_TEXT_LEN: usize = 1 << 30;
/// For the root, a stream, and a folder whose own entry is lost.
const PRIVATE_FOLDER_MODE: u32 = 0o700;
const STREAM_MODE: u32 = 0o644;

pub(super) fn build_index(set: ArchiveRef<'_>) -> Result<Index> {
    let (entries, mut builder) = (Entries::all(set)?, Builder::new());
    if entries.is_stream && entries.recorded_totals().is_none() {
        return Err(entries
            .loss("the end of the set cannot be read, so the length of its stream is unknown"));
    }
    entries.locate(&mut |_, _| Ok(true), &mut |event| match event {
        Event::Begin(entry) if entries.is_stream => {
            builder.begin(&Entry { metadata: unowned_metadata(STREAM_MODE), ..entry.clone() })
        }
        Event::Begin(entry) => builder.begin(entry),
        Event::Data(segment) => {
            let is_in_doubt =
                matches!(set, ArchiveRef::Series(it) if it.is_in_doubt(segment.item.set_number()));
            let sum = segment
                .item
                .shown
                .as_ref()
                .and_then(|it| it.version.sha256)
                .filter(|_| is_in_doubt);
            builder.index.in_doubt.extend(builder.file.zip(sum.map(|sum| (sum, OnceLock::new()))));
            builder.add_segment(&segment)
        }
        Event::End(file) => {
            entries.note_faults(&file);
            builder.end(file)
        }
        Event::Lost | Event::Gap => Ok(()),
    })?;
    entries.warn_of_left_out();
    builder.index.has_lost_names = entries.has_lost_names();
    if entries.has_lost_names() {
        set.control().notice(
            NoticeKind::Lost,
            "part of the set cannot be read, so some files are not shown",
        );
    }
    builder.finish()
}

fn unowned_metadata(mode: u32) -> Metadata {
    let mtime = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as i64;
    Metadata { mode, uid: NO_OWNER, gid: NO_OWNER, mtime, ..Metadata::default() }
}

/// A folder on the path of the latest entry.
struct OpenFolder {
    node: u32,
    path_len: usize,
    children: Vec<Child>,
}

struct Builder {
    index: Index,
    /// The root comes first, and stays.
    folders: Vec<OpenFolder>,
    previous_path: ArchivePathBuf,
    /// The node of the current entry, if that is a regular file with no earlier name.
    file: Option<u32>,
    link_targets: HashMap<blake3::Hash, u32>,
    xattr_indexes: HashMap<Vec<tercet_format::Xattr>, u32>,
    xattrs_len: usize,
}

fn to_u32(len: usize) -> Result<u32> {
    len.try_into().map_err(|_| too_large())
}

fn too_large() -> Error {
    let message = "the set has too many names and attributes to keep in memory; unpack it instead";
    Error::new(ErrorKind::Invalid, message)
}

impl Builder {
    fn new() -> Self {
        let mut index = Index::default();
        index.xattr_lists.push(Vec::new());
        index.nodes.push(new_node(
            FileKind::Directory,
            &unowned_metadata(PRIVATE_FOLDER_MODE),
            ROOT,
        ));
        Self {
            index,
            folders: vec![OpenFolder { node: ROOT, path_len: 0, children: Vec::new() }],
            previous_path: ArchivePathBuf::default(),
            file: None,
            link_targets: HashMap::new(),
            xattr_indexes: HashMap::new(),
            xattrs_len: 0,
        }
    }

    fn begin(&mut self, entry: &Entry) -> Result<()> {
        let previous_path = std::mem::take(&mut self.previous_path);
        self.enter_parent(&entry.path, &previous_path)?;
        self.add_entry(entry)
    }

    /// Leaves the folders that `path` is not in, and makes up those that have no entry.
    fn enter_parent(&mut self, path: &ArchivePath, previous_path: &ArchivePathBuf) -> Result<()> {
        let is_left = |folder: &mut OpenFolder| {
            !path.is_below(ArchivePath::new(&previous_path[..folder.path_len]))
        };
        while let Some(folder) = self.folders.pop_if(is_left) {
            self.end_folder(folder)?;
        }
        let known_len = self.folders.last().map_or(0, |folder| folder.path_len);
        for slash in (known_len + 1..path.len()).filter(|index| path[*index] == b'/') {
            if path[..slash] == previous_path[..] {
                return Err(Error::invalid("an entry lies below something that is not a folder"));
            }
            let metadata = unowned_metadata(PRIVATE_FOLDER_MODE);
            let path = path[..slash].into();
            self.add_entry(&Entry { path, metadata, linked: false, kind: EntryKind::Directory })?;
        }
        Ok(())
    }

    fn add_entry(&mut self, entry: &Entry) -> Result<()> {
        let original = match &entry.kind {
            EntryKind::HardLink(target) => self.link_targets.get(&blake3::hash(target)).copied(),
            _ => None,
        };
        let node = match original {
            Some(node) => {
                self.index.nodes[node as usize].links += 1;
                node
            }
            None => self.add_node(entry)?,
        };
        let name = self.add_text(entry.path.name())?;
        self.folders
            .last_mut()
            .into_iter()
            .for_each(|folder| folder.children.push(Child { name: name.clone(), node }));
        if entry.kind == EntryKind::Directory {
            self.folders.push(OpenFolder {
                node,
                path_len: entry.path.len(),
                children: Vec::new(),
            });
        } else if entry.linked {
            self.link_targets.insert(blake3::hash(&entry.path), node);
        }
        Ok(())
    }

    fn add_node(&mut self, entry: &Entry) -> Result<u32> {
        let number = to_u32(self.index.nodes.len())?;
        let parent = self.folders.last().map_or(ROOT, |folder| folder.node);
        let mut node = new_node(file_kind(&entry.kind), &entry.metadata, parent);
        node.xattrs = self.add_xattrs(&entry.metadata)?;
        match &entry.kind {
            EntryKind::Directory => self.index.nodes[parent as usize].links += 1,
            EntryKind::Symlink(target) => {
                node.size = target.len() as u64;
                node.contents = self.add_text(target)?;
            }
            EntryKind::File(_) | EntryKind::HardLink(_) => {
                node.contents.start = to_u32(self.index.extents.len())?;
                self.file = Some(number);
            }
            _ => {}
        }
        self.index.nodes.push(node);
        Ok(number)
    }

    fn add_segment(&mut self, segment: &Segment<'_, ()>) -> Result<()> {
        let content = segment.item.entry.content().filter(|it| it.status != ReadStatus::Unreadable);
        let Some((content, position)) = content.zip(segment.shard).filter(|_| !segment.is_past_end)
        else {
            return Ok(());
        };
        let shard = self.index.shards.index_of(segment.item.set_number(), position);
        let mut stored_at = ShardOffset { shard, offset: segment.item.data_offset as u32 };
        for extent in &content.extents {
            let range = extent.offset..extent.offset + u64::from(extent.len);
            self.index.data_len += u64::from(extent.len);
            self.index.extents.push(FileExtent { range, stored_at: Some(stored_at) });
            stored_at.offset += extent.len;
        }
        Ok(())
    }

    fn end(&mut self, Joined { entry, mut size, mut missing, .. }: Joined) -> Result<()> {
        if entry.content().is_none() {
            // A hard link gets a node only if its target is lost. With one missing byte, reading it fails.
            size = 1;
            missing.push(0..1);
        }
        self.previous_path = entry.path;
        let Some(node) = self.file.take() else { return Ok(()) };
        let Index { nodes, extents, .. } = &mut self.index;
        let node = &mut nodes[node as usize];
        extents.extend(missing.into_iter().map(|range| FileExtent { range, stored_at: None }));
        extents[node.contents.start as usize..].sort_by_key(|extent| extent.range.start);
        node.contents.end = to_u32(extents.len())?;
        node.size = size;
        Ok(())
    }

    fn end_folder(&mut self, OpenFolder { node, mut children, .. }: OpenFolder) -> Result<()> {
        let start = to_u32(self.index.children.len())?;
        self.index.children.append(&mut children);
        self.index.nodes[node as usize].contents = start..to_u32(self.index.children.len())?;
        Ok(())
    }

    fn add_text(&mut self, text: &[u8]) -> Result<Range<u32>> {
        let start = self.index.text.len();
        self.index.text.extend(text);
        self.check_text_len()?;
        Ok(start as u32..self.index.text.len() as u32)
    }

    fn add_xattrs(&mut self, metadata: &Metadata) -> Result<u32> {
        if metadata.xattrs.is_empty() {
            return Ok(0);
        }
        if let Some(known) = self.xattr_indexes.get(&metadata.xattrs) {
            return Ok(*known);
        }
        self.xattrs_len += 2 * metadata.xattrs_len();
        self.check_text_len()?;
        let number = to_u32(self.index.xattr_lists.len())?;
        let list = metadata
            .xattrs
            .iter()
            .cloned()
            .map(|xattr| Xattr { name: xattr.name, value: xattr.value });
        self.index.xattr_lists.push(list.collect());
        self.xattr_indexes.insert(metadata.xattrs.clone(), number);
        Ok(number)
    }

    fn check_text_len(&self) -> Result<()> {
        if self.index.text.len() + self.xattrs_len <= MAX_TEXT_LEN {
            Ok(())
        } else {
            Err(too_large())
        }
    }

    fn finish(mut self) -> Result<Index> {
        while let Some(folder) = self.folders.pop() {
            self.end_folder(folder)?;
        }
        Ok(self.index)
    }
}

fn new_node(kind: FileKind, metadata: &Metadata, parent: u32) -> Node {
    Node {
        kind,
        mode: metadata.mode,
        uid: metadata.uid,
        gid: metadata.gid,
        modified: Timestamp { seconds: metadata.mtime, nanos: metadata.mtime_nanos },
        size: 0,
        links: if kind == FileKind::Directory { 2 } else { 1 },
        parent,
        xattrs: 0,
        contents: 0..0,
    }
}
