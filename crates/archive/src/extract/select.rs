//! Picks the wanted entries from the catalogue, so that only their shards are read.

use std::collections::{HashMap, VecDeque};

use tercet_format::{ArchivePathBuf, End, Entry, EntryKind, Position};

use crate::error::{Error, Result};
use crate::extract::batch::Item;
use crate::extract::filter::{PathFilter, PathMatcher};
use crate::extract::memory_budget::MemoryBudget;
use crate::left_out::LeftOut;
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::record_reader::RecordReader;

/// A job takes no more entries beyond this, so that entries without data cannot pile up.
const FULL_JOB_LEN: usize = 1 << 20;

/// Entries whose data, if they have any, is in one shard.
pub(super) struct Job {
    pub shard: Option<Position>,
    pub items: Vec<Item>,
    entries_len: usize,
}

/// A file that is not selected while a hard link to it is. It is restored under the link's name.
enum UnselectedLinkTarget {
    Segments(Vec<(Position, Item)>),
    RestoredAs(ArchivePathBuf),
}

pub(super) struct Selector<'a> {
    catalogue: Catalogue<'a>,
    matcher: PathMatcher<'a>,
    pub has_lost_names: bool,
    pub left_out: LeftOut,
    previous: Option<Entry>,
    /// Folders above the current entry that hold nothing selected so far.
    unselected_folders: Vec<Item>,
    link_targets: HashMap<ArchivePathBuf, UnselectedLinkTarget>,
    jobs: VecDeque<Job>,
    budget: MemoryBudget,
}

impl<'a> Selector<'a> {
    pub fn new(
        reader: &'a RecordReader<'a>,
        end: Option<End>,
        filter: &'a PathFilter,
    ) -> Result<Self> {
        let mut selector = Self {
            catalogue: Catalogue::new(reader, end),
            matcher: filter.matcher(),
            has_lost_names: false,
            left_out: LeftOut::default(),
            previous: None,
            unselected_folders: Vec::new(),
            link_targets: HashMap::new(),
            jobs: VecDeque::new(),
            budget: MemoryBudget::default(),
        };
        if !filter.selects_all() && end.is_none_or(|end| end.totals.hard_links > 0) {
            selector.find_unselected_link_targets(Catalogue::new(reader, end))?;
        }
        Ok(selector)
    }

    fn find_unselected_link_targets(&mut self, mut catalogue: Catalogue<'_>) -> Result<()> {
        while let Some(indexed) = catalogue.next()? {
            let Indexed::Shard(shard) = indexed else { continue };
            for entry in shard.table.entries {
                if let EntryKind::HardLink(target) = &entry.kind
                    && self.matcher.selects(&entry)
                    && !self.matcher.selects_file(target)
                {
                    self.budget.take(&entry)?;
                    let segments = UnselectedLinkTarget::Segments(Vec::new());
                    self.link_targets.insert(target.clone(), segments);
                }
            }
        }
        Ok(())
    }

    pub fn next(&mut self) -> Result<Option<Job>> {
        // The last job is held back, as the next table may add to it.
        while self.jobs.len() < 2 {
            match self.catalogue.next()? {
                None => break,
                Some(Indexed::Lost) => self.has_lost_names = true,
                Some(Indexed::Shard(shard)) => {
                    let entries = &shard.table.entries;
                    if let Some((first, previous)) = entries.first().zip(self.previous.as_ref()) {
                        first.validate_after(previous).map_err(Error::invalid)?;
                    }
                    self.previous = entries.last().cloned().or(self.previous.take());
                    Item::all_of(shard.table)
                        .try_for_each(|item| self.consider(shard.position, item))?;
                }
            }
        }
        Ok(self.jobs.pop_front())
    }

    fn consider(&mut self, shard: Position, mut item: Item) -> Result<()> {
        self.left_out.take_from(&mut item.entry);
        let is_left = |folder: &mut Item| !item.entry.path.is_below(&folder.entry.path);
        while let Some(folder) = self.unselected_folders.pop_if(is_left) {
            self.budget.give_back(&folder.entry);
        }
        if !self.matcher.selects(&item.entry) {
            return self.keep_if_needed(shard, item);
        }
        for folder in std::mem::take(&mut self.unselected_folders) {
            self.budget.give_back(&folder.entry);
            self.add_to_job(shard, folder);
        }
        if let EntryKind::HardLink(target) = &mut item.entry.kind
            && let Some(link_target) = self.link_targets.get_mut(target)
        {
            match link_target {
                UnselectedLinkTarget::RestoredAs(first) => target.clone_from(first),
                UnselectedLinkTarget::Segments(segments) if segments.is_empty() => {}
                UnselectedLinkTarget::Segments(segments) => {
                    let segments = std::mem::take(segments);
                    *link_target = UnselectedLinkTarget::RestoredAs(item.entry.path.clone());
                    for (shard, mut segment) in segments {
                        segment.entry.path.clone_from(&item.entry.path);
                        self.add_to_job(shard, segment);
                    }
                    return Ok(());
                }
            }
        }
        self.add_to_job(shard, item);
        Ok(())
    }

    /// Keeps an entry that is not selected, if a later one may need it.
    fn keep_if_needed(&mut self, shard: Position, item: Item) -> Result<()> {
        if item.entry.kind == EntryKind::Directory {
            self.budget.take(&item.entry)?;
            self.unselected_folders.push(Item { is_selected: false, ..item });
        } else if let Some(UnselectedLinkTarget::Segments(segments)) =
            self.link_targets.get_mut(&item.entry.path)
        {
            self.budget.take(&item.entry)?;
            segments.push((shard, item));
        }
        Ok(())
    }

    fn add_to_job(&mut self, shard: Position, item: Item) {
        let shard = (item.entry.data_len() > 0).then_some(shard);
        let entries_len = item.entry.max_encoded_len();
        let has_room = |job: &&mut Job| {
            job.entries_len < FULL_JOB_LEN && job.shard.zip(shard).is_none_or(|(a, b)| a == b)
        };
        match self.jobs.back_mut().filter(has_room) {
            Some(job) => {
                job.shard = job.shard.or(shard);
                job.entries_len += entries_len;
                job.items.push(item);
            }
            None => self.jobs.push_back(Job { shard, items: vec![item], entries_len }),
        }
    }
}
