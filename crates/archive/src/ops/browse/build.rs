//! Builds the index from the catalogue, whose entries come depth first and sorted.

use std::collections::HashMap;
use std::ops::Range;
use std::time::SystemTime;

use tercet_format::{
    ArchivePath, ArchivePathBuf, Entry, EntryKind, Metadata, Position, ReadStatus,
};
use tercet_platform::types::{FileKind, NO_OWNER, Timestamp, Xattr};

use crate::entry::file_kind;
use crate::error::{Error, ErrorKind, Result};
use crate::extract::batch::Item;
use crate::extract::segments::Segments;
use crate::left_out::LeftOut;
use crate::ops::browse::index::{Child, FileExtent, Index, Node, ROOT, ShardOffset};
use crate::ops::browse::stream_shards::stream_shards;
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::open_set::OpenSet;

/// The most bytes of names, link targets and attributes. A hostile set could claim any amount.
const MAX_TEXT_LEN: usize = 1 << 30;
/// For the root, a stream, and a folder whose own entry is lost.
const PRIVATE_FOLDER_MODE: u32 = 0o700;
const STREAM_MODE: u32 = 0o644;

pub(super) fn build_index(set: &OpenSet) -> Result<Index> {
    let reader = set.reader()?;
    let end = reader.end()?;
    let mut builder = Builder::new();
    if set.is_stream(end)? {
        for (position, mut item) in stream_shards(set, &reader, end)? {
            item.entry.metadata = unowned_metadata(STREAM_MODE);
            builder.add_shard(position, [item])?;
        }
    } else {
        let mut catalogue = Catalogue::new(&reader, end);
        while let Some(indexed) = catalogue.next()? {
            set.control.check()?;
            match indexed {
                Indexed::Shard(shard) => {
                    builder.add_shard(shard.position, Item::all_of(shard.table))?
                }
                Indexed::Lost => builder.index.has_lost_names = true,
            }
        }
    }
    builder.left_out.warn(&set.control);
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
    previous: Option<Entry>,
    /// The regular file that further segments may follow for.
    file: Option<(u32, Segments)>,
    link_targets: HashMap<blake3::Hash, u32>,
    xattr_indexes: HashMap<Vec<tercet_format::Xattr>, u32>,
    xattrs_len: usize,
    left_out: LeftOut,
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
            previous: None,
            file: None,
            link_targets: HashMap::new(),
            xattr_indexes: HashMap::new(),
            xattrs_len: 0,
            left_out: LeftOut::default(),
        }
    }

    fn add_shard(
        &mut self,
        position: Position,
        items: impl IntoIterator<Item = Item>,
    ) -> Result<()> {
        let shard = to_u32(self.index.shards.len())?;
        self.index.shards.push(position);
        for (number, Item { mut entry, data_offset, .. }) in items.into_iter().enumerate() {
            self.left_out.take_from(&mut entry);
            self.left_out.add_faults_of(&entry);
            let previous = self.previous.take();
            if let Some(previous) = previous.as_ref().filter(|_| number == 0) {
                entry.validate_after(previous).map_err(Error::invalid)?;
            }
            let previous_path = previous.map(|previous| previous.path).unwrap_or_default();
            if previous_path != entry.path {
                self.end_file()?;
                self.enter_parent(&entry.path, &previous_path)?;
                self.add_entry(&entry)?;
            }
            self.add_segment(&entry, ShardOffset { shard, offset: data_offset as u32 });
            self.previous = Some(entry);
        }
        Ok(())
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
                let mut segments = Segments::default();
                if entry.content().is_none() {
                    // The link's target is lost. With one missing byte, reading it fails.
                    segments.size = 1;
                }
                self.file = Some((number, segments));
            }
            _ => {}
        }
        self.index.nodes.push(node);
        Ok(number)
    }

    fn add_segment(&mut self, entry: &Entry, mut stored_at: ShardOffset) {
        let Some((content, (_, segments))) = entry.content().zip(self.file.as_mut()) else {
            return;
        };
        segments.add(content);
        for extent in &content.extents {
            let range = extent.offset..segments.size.min(extent.offset + u64::from(extent.len));
            if !range.is_empty() && content.status != ReadStatus::Unreadable {
                self.index.data_len += range.end - range.start;
                self.index.extents.push(FileExtent { range, stored_at: Some(stored_at) });
            }
            stored_at.offset += extent.len;
        }
    }

    fn end_file(&mut self) -> Result<()> {
        let Some((node, mut segments)) = self.file.take() else { return Ok(()) };
        let Index { nodes, extents, .. } = &mut self.index;
        let node = &mut nodes[node as usize];
        extents.extend(
            segments.missing().into_iter().map(|range| FileExtent { range, stored_at: None }),
        );
        extents[node.contents.start as usize..].sort_by_key(|extent| extent.range.start);
        node.contents.end = to_u32(extents.len())?;
        node.size = segments.size;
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
        self.end_file()?;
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
