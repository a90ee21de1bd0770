//! Shards the input: assigns the walked entries to shards. The workers read their contents.

use std::collections::hash_map::Entry as MapEntry;
use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_format::limits::SHARD_LEN;
use tercet_format::{ArchivePathBuf, Content, Entry, EntryKind, Extent, ReadStatus};
use tercet_platform::file::next_data;

use crate::diagnostics::error::Result;
use crate::input::inputs::{DirCache, Input};
use crate::input::stat::{ChangeKey, SourceEntry};
use crate::input::walk::DirWalker;
use crate::input::warnings::{InputWarnings, Problem};
use crate::left_out::LeftOut;
use crate::ops::pack::read::{Data, OpenFile};
use crate::ops::pack::tree::InputYields;

/// A table that reaches this takes no more. With the largest entry it stays within the limit.
const FULL_TABLE_LEN: usize = 1 << 20;
/// A file this small is not split between shards, where it would need both to survive.
const SMALL_FILE_LEN: u64 = 128 << 10;
const MAX_OPEN_FILES: usize = 64;
const EXTENT_LEN: usize = 12;

/// The first run of data from each offset that was asked about, for passes that must plan alike.
/// The answers can change while the file does not: reserved space is a hole until it has been read.
pub(super) type DataRuns = Mutex<HashMap<(ChangeKey, u64), Option<Range<u64>>>>;

/// An entry, or one segment of a file.
pub(super) struct PlannedEntry<'a> {
    pub input: &'a Input,
    pub entry: Entry,
    pub change_key: ChangeKey,
    /// Where this is `None`, the worker opens the file.
    pub file: Option<Arc<OpenFile>>,
}

#[derive(Default)]
pub(super) struct ShardPlan<'a> {
    pub entries: Vec<PlannedEntry<'a>>,
    pub data_len: usize,
    /// To be recorded on an entry that lies wholly in this shard.
    pub left_out: LeftOut,
    has_whole_entry: bool,
    pub table_len: usize,
    open_files: usize,
}

impl<'a> ShardPlan<'a> {
    fn room(&self) -> u64 {
        (SHARD_LEN - self.data_len) as u64
    }

    fn is_full(&self) -> bool {
        self.room() == 0 || self.table_len >= FULL_TABLE_LEN || self.open_files >= MAX_OPEN_FILES
    }

    /// Adds as much as fits, and returns what is left.
    fn add(&mut self, mut pending: Pending<'a>, runs: Option<&DataRuns>) -> Option<Pending<'a>> {
        let Some(size) = pending.size() else {
            self.push(pending);
            return None;
        };
        if size <= SMALL_FILE_LEN && size > self.room() {
            return Some(pending);
        }
        let segment = self.next_segment(&pending, size, runs);
        let rest = (!segment.is_last()).then(|| Pending {
            found: SourceEntry {
                entry: pending.found.entry.clone(),
                xattr_failure: None,
                ..pending.found
            },
            file: pending.file.clone(),
            offset: segment.end,
        });
        // A worker opens a small file again, so that a tree of hard links needs few descriptors.
        pending.file.take_if(|file| {
            segment.is_whole() && size <= SMALL_FILE_LEN && file.on_disk().is_some()
        });
        pending.found.entry.kind = EntryKind::File(segment);
        self.push(pending);
        rest
    }

    fn push(&mut self, Pending { found, file, .. }: Pending<'a>) {
        let SourceEntry { input, entry, stat, .. } = found;
        self.data_len += entry.data_len() as usize;
        self.table_len += entry.max_encoded_len();
        self.open_files += usize::from(file.as_ref().is_some_and(|file| file.on_disk().is_some()));
        self.has_whole_entry |= entry.content().is_none_or(Content::is_whole);
        self.entries.push(PlannedEntry { input, entry, change_key: ChangeKey::of(&stat), file });
    }

    fn next_segment(&self, pending: &Pending<'_>, size: u64, runs: Option<&DataRuns>) -> Content {
        let max_extents = 1 + FULL_TABLE_LEN.saturating_sub(self.table_len) / EXTENT_LEN;
        let status = pending.found.entry.content().map_or(ReadStatus::Steady, |whole| whole.status);
        let mut segment = Content {
            size,
            start: pending.offset,
            end: pending.offset,
            status,
            extents: Vec::new(),
        };
        let mut room = self.room();
        while !segment.is_last() && room > 0 && segment.extents.len() < max_extents {
            let Some(data) = pending.next_data(segment.end..size, runs) else {
                segment.end = size;
                break;
            };
            let len = room.min(data.end - data.start);
            segment.extents.push(Extent { offset: data.start, len: len as u32 });
            segment.end = data.start + len;
            room -= len;
        }
        segment
    }
}

/// An entry that is not yet wholly in shards.
struct Pending<'a> {
    found: SourceEntry<'a>,
    file: Option<Arc<OpenFile>>,
    offset: u64,
}

impl Pending<'_> {
    fn size(&self) -> Option<u64> {
        self.found.entry.content().map(|content| content.size)
    }

    fn next_data(&self, rest: Range<u64>, runs: Option<&DataRuns>) -> Option<Range<u64>> {
        let file = self.file.as_deref().and_then(OpenFile::on_disk);
        let Some(file) = file.filter(|_| self.found.may_have_holes()) else { return Some(rest) };
        let Some(runs) = runs else { return next_data(file, rest) };
        let key = (ChangeKey::of(&self.found.stat), rest.start);
        runs.lock().entry(key).or_insert_with(|| next_data(file, rest)).clone()
    }

    fn may_span_shards(&self, room: u64) -> bool {
        self.size()
            .is_some_and(|size| size > room.max(SMALL_FILE_LEN) || self.found.may_have_holes())
    }
}

/// The first name of a file with hard links, and how many of its names are still to come.
struct FirstName {
    path: ArchivePathBuf,
    names_left: u64,
}

/// What is left out is recorded on a nearby entry, which must be sure to get into the set. So the
/// planner itself opens the first whole file of each shard, and the file after one that spans shards.
pub(super) struct ShardPlanner<'a> {
    walk: DirWalker<'a>,
    warnings: &'a InputWarnings<'a>,
    dir_cache: DirCache<'a>,
    queue: VecDeque<Pending<'a>>,
    /// The inode alone would not do as the key: the file may have been written to since, or its
    /// number given to another.
    first_names: HashMap<ChangeKey, FirstName>,
    /// The next shard is likely to have as many. Growing its list would be serial work.
    last_entry_count: usize,
    pub yields: InputYields<'a>,
    pub data_runs: Option<&'a DataRuns>,
}

impl<'a> ShardPlanner<'a> {
    pub fn new(walk: DirWalker<'a>, warnings: &'a InputWarnings<'a>) -> Self {
        Self {
            walk,
            warnings,
            dir_cache: DirCache::default(),
            queue: VecDeque::new(),
            first_names: HashMap::new(),
            last_entry_count: 0,
            yields: InputYields::default(),
            data_runs: None,
        }
    }

    pub fn next_shard(&mut self) -> Result<Option<ShardPlan<'a>>> {
        let mut shard = ShardPlan::default();
        shard.entries.reserve(self.last_entry_count + self.last_entry_count / 8);
        while !shard.is_full() {
            if self.queue.is_empty() {
                self.admit_next(if shard.has_whole_entry { shard.room() } else { 0 })?;
            }
            let Some(mut pending) = self.queue.pop_front() else { break };
            if pending.offset == 0 && pending.may_span_shards(shard.room()) && self.is_at_end()? {
                std::mem::take(&mut self.walk.left_out).attach_to(&mut pending.found.entry);
            }
            if let Some(rest) = shard.add(pending, self.data_runs) {
                self.queue.push_front(rest);
                break;
            }
        }
        if shard.has_whole_entry {
            // This finds what is left out after the last entry, while a shard can still record it.
            self.is_at_end()?;
            shard.left_out = std::mem::take(&mut self.walk.left_out);
        }
        self.last_entry_count = shard.entries.len();
        Ok((!shard.entries.is_empty()).then_some(shard))
    }

    /// Whether no readable entry is left. Otherwise the next one is in the queue.
    fn is_at_end(&mut self) -> Result<bool> {
        if self.queue.is_empty() {
            self.admit_next(0)?;
        }
        Ok(self.queue.is_empty())
    }

    /// Queues the next entry, unless the walk has ended. A file over `max_unopened_len` is opened.
    fn admit_next(&mut self, max_unopened_len: u64) -> Result<()> {
        while let Some(found) = self.walk.next()? {
            if let Some(pending) = self.admit(found, max_unopened_len) {
                self.yields.count(
                    pending.found.input,
                    &pending.found.entry,
                    pending.found.stat.len,
                );
                self.queue.push_back(pending);
                break;
            }
        }
        Ok(())
    }

    /// Turns further names into links, and opens the files that a worker could not just leave out.
    fn admit(&mut self, mut found: SourceEntry<'a>, max_unopened_len: u64) -> Option<Pending<'a>> {
        let change_key = ChangeKey::of(&found.stat);
        if found.has_other_names()
            && let MapEntry::Occupied(mut first) = self.first_names.entry(change_key)
        {
            first.get_mut().names_left -= 1;
            let is_last_name = first.get().names_left == 0;
            let path = if is_last_name { first.remove().path } else { first.get().path.clone() };
            found.entry.kind = EntryKind::HardLink(path);
            found.entry.metadata.xattrs.clear();
            return Some(Pending { found, file: None, offset: 0 });
        }
        let must_open = found.entry.content().is_some_and(|content| {
            !(1..=max_unopened_len).contains(&content.size)
                || found.may_have_holes()
                || found.has_other_names()
        });
        let file = if must_open { Some(self.open(&mut found)?) } else { None };
        if found.has_other_names() {
            found.entry.linked = true;
            let first =
                FirstName { path: found.entry.path.clone(), names_left: found.stat.links - 1 };
            self.first_names.insert(change_key, first);
        }
        Some(Pending { found, file, offset: 0 })
    }

    /// `None` if the file is left out.
    fn open(&mut self, found: &mut SourceEntry<'a>) -> Option<Arc<OpenFile>> {
        let opened = self.dir_cache.open(found.input, &found.entry.path);
        let (file, problem) = match opened.and_then(|file| OpenFile::new(file, found)) {
            Ok((file, problem)) => (Some(file), problem),
            Err(cause) => (None, Some(Problem::Unreadable(cause))),
        };
        if let Some(OpenFile { data: Data::InMemory(bytes), .. }) = &file
            && let EntryKind::File(content) = &mut found.entry.kind
        {
            content.size = bytes.len() as u64;
            content.end = content.size;
            content.status =
                if problem.is_some() { ReadStatus::Changed } else { ReadStatus::Steady };
        }
        if let Some(problem) = problem {
            self.walk.left_out.extend(self.warnings.report(
                found.input,
                &found.entry.path,
                problem,
            ));
        }
        file.map(Arc::new)
    }
}
