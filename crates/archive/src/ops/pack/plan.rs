//! Deals the walked entries out to shards. It reads no content, so that workers can.

use std::collections::HashMap;
use std::collections::hash_map::Entry as MapEntry;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;

use tercet_format::limits::SHARD_LEN;
use tercet_format::{ArchivePathBuf, Content, Entry, EntryKind, Extent};

use crate::error::Result;
use crate::ops::pack::inputs::{DirCache, Input};
use crate::ops::pack::stat::{ChangeKey, SourceEntry};
use crate::ops::pack::walk::DirWalker;
use crate::ops::pack::warnings::InputWarnings;
use crate::tree::system;

/// A table that reaches this takes no more. With the largest entry it stays within the limit.
const FULL_TABLE_LEN: usize = 1 << 20;
/// A file this small is not split between shards, where it would need both to survive.
const SMALL_FILE_LEN: u64 = 128 << 10;
const MAX_OPEN_FILES: usize = 64;
const EXTENT_LEN: usize = 12;

/// A file that all its stretches read through one descriptor.
pub(super) struct OpenFile {
    pub file: File,
    /// What has been told about it, so that nothing is told for every stretch.
    pub told: AtomicU8,
}

pub(super) struct Item<'a> {
    pub input: &'a Input,
    pub entry: Entry,
    pub change_key: ChangeKey,
    /// Where this is `None`, the worker opens the file.
    pub file: Option<Arc<OpenFile>>,
}

#[derive(Default)]
pub(super) struct ShardPlan<'a> {
    pub items: Vec<Item<'a>>,
    pub data_len: usize,
    table_len: usize,
    open_files: usize,
}

impl<'a> ShardPlan<'a> {
    fn room(&self) -> u64 {
        (SHARD_LEN - self.data_len) as u64
    }

    fn is_full(&self) -> bool {
        self.room() == 0 || self.table_len >= FULL_TABLE_LEN || self.open_files >= MAX_OPEN_FILES
    }

    fn push(&mut self, found: &SourceEntry<'a>, entry: Entry, file: Option<Arc<OpenFile>>) {
        self.data_len += entry.data_len() as usize;
        self.table_len += entry.max_encoded_len();
        self.open_files += usize::from(file.is_some());
        self.items.push(Item { input: found.input, entry, change_key: found.change_key, file });
    }
}

/// An entry that is not yet wholly in shards.
struct Pending<'a> {
    found: SourceEntry<'a>,
    file: Option<Arc<OpenFile>>,
    offset: u64,
}

pub(super) struct Planner<'a> {
    walk: DirWalker<'a>,
    warnings: &'a InputWarnings<'a>,
    dir_cache: DirCache<'a>,
    pending: Option<Pending<'a>>,
    /// The first name of each file that has more to come, and how many. The inode alone would not
    /// do as the key: the file may have been written to since, or its number given to another.
    first_names: HashMap<ChangeKey, (ArchivePathBuf, u64)>,
}

impl<'a> Planner<'a> {
    pub fn new(walk: DirWalker<'a>, warnings: &'a InputWarnings<'a>) -> Self {
        let (dir_cache, pending, first_names) = Default::default();
        Self { walk, warnings, dir_cache, pending, first_names }
    }

    pub fn next_shard(&mut self) -> Result<Option<ShardPlan<'a>>> {
        let mut shard = ShardPlan::default();
        while !shard.is_full() {
            let pending = match self.pending.take() {
                Some(pending) => Some(pending),
                None => match self.walk.next()? {
                    Some(found) => self.admit(found, shard.room()),
                    None => break,
                },
            };
            self.pending = pending.and_then(|pending| add(pending, &mut shard));
            if self.pending.is_some() {
                break;
            }
        }
        Ok((!shard.items.is_empty()).then_some(shard))
    }

    /// Turns further names into links, and opens the files that a worker could not just leave out.
    fn admit(&mut self, mut found: SourceEntry<'a>, room: u64) -> Option<Pending<'a>> {
        if found.names > 1
            && let MapEntry::Occupied(mut first) = self.first_names.entry(found.change_key)
        {
            first.get_mut().1 -= 1;
            let target = if first.get().1 == 0 { first.remove().0 } else { first.get().0.clone() };
            found.entry.kind = EntryKind::HardLink(target);
            found.entry.metadata.xattrs.clear();
            return Some(Pending { found, file: None, offset: 0 });
        }
        let must_open = found.entry.content().is_some_and(|content| {
            content.size > room.max(SMALL_FILE_LEN) || found.may_have_holes() || found.names > 1
        });
        let opened =
            must_open.then(|| self.dir_cache.open(found.input, &found.entry.path)).transpose();
        let opened =
            opened.map_err(|cause| self.warnings.left_out(found.input, &found.entry.path, cause));
        let file =
            opened.ok()?.map(|file| Arc::new(OpenFile { file: file.into(), told: 0.into() }));
        if found.names > 1 {
            found.entry.linked = true;
            self.first_names.insert(found.change_key, (found.entry.path.clone(), found.names - 1));
        }
        Some(Pending { found, file, offset: 0 })
    }
}

/// Adds as much as fits, and returns what is left.
fn add<'a>(mut pending: Pending<'a>, shard: &mut ShardPlan<'a>) -> Option<Pending<'a>> {
    let mut entry = pending.found.entry.clone();
    if let EntryKind::File(content) = &mut entry.kind {
        if content.size <= SMALL_FILE_LEN && content.size > shard.room() {
            return Some(pending);
        }
        plan_stretch(&pending, content, shard);
        pending.offset = content.end;
    }
    let is_done = entry.content().is_none_or(Content::is_last);
    // A small file is opened again by its worker, so that a tree of links needs few descriptors.
    let is_small = entry.content().is_some_and(|c| c.is_whole() && c.size <= SMALL_FILE_LEN);
    shard.push(&pending.found, entry, pending.file.clone().filter(|_| !is_small));
    (!is_done).then_some(pending)
}

fn plan_stretch(pending: &Pending<'_>, content: &mut Content, shard: &ShardPlan<'_>) {
    let sparse = pending.file.as_ref().filter(|_| pending.found.may_have_holes());
    let max_extents = 1 + FULL_TABLE_LEN.saturating_sub(shard.table_len) / EXTENT_LEN;
    let mut room = shard.room();
    (content.start, content.end) = (pending.offset, pending.offset);
    while !content.is_last() && room > 0 && content.extents.len() < max_extents {
        let rest = content.end..content.size;
        let Some(data) =
            sparse.map_or(Some(rest.clone()), |open| system::next_data(&open.file, rest))
        else {
            content.end = content.size;
            break;
        };
        let len = room.min(data.end - data.start);
        content.extents.push(Extent { offset: data.start, len: len as u32 });
        content.end = data.start + len;
        room -= len;
    }
}
