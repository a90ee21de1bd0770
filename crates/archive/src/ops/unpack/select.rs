//! Picks the entries of `--only` from the catalogue, so that no other shard is read.

use std::collections::{HashMap, HashSet, VecDeque};

use tercet_format::{ArchivePathBuf, End, Entry, EntryKind, Position};

use crate::archive_path::is_below;
use crate::error::{Error, Result};
use crate::ops::unpack::batch::Item;
use crate::ops::unpack::memory_budget::MemoryBudget;
use crate::patterns::Patterns;
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::record_reader::RecordReader;

/// A job whose entries reach this takes no more, so that a run of entries without data cannot pile up.
const FULL_JOB_LEN: usize = 1 << 20;

/// Entries whose data, if they have any, is in one shard.
pub(super) struct Picked {
    pub position: Option<Position>,
    pub items: Vec<Item>,
    entries_len: usize,
}

/// A file that is not selected while a further name of it is. It is restored under that name.
enum UnselectedLinkTarget {
    Stretches(Vec<(Position, Item)>),
    RestoredAs(ArchivePathBuf),
}

pub(super) struct Selector<'a> {
    catalogue: Catalogue<'a>,
    /// No pattern at all selects everything.
    only: &'a Patterns,
    pub matched: HashSet<usize>,
    pub has_lost_names: bool,
    previous: Option<Entry>,
    /// Folders above the current entry that nothing selected lies in so far.
    unsent_folders: Vec<Item>,
    borrowed: HashMap<ArchivePathBuf, UnselectedLinkTarget>,
    ready: VecDeque<Picked>,
    budget: MemoryBudget,
}

impl<'a> Selector<'a> {
    pub fn new(reader: &'a RecordReader<'a>, end: Option<End>, only: &'a Patterns) -> Result<Self> {
        let is_selected = |path: &[u8]| only.is_empty() || only.covering(path).next().is_some();
        let (mut borrowed, mut budget) = (HashMap::new(), MemoryBudget::default());
        if end.is_none_or(|end| end.totals.hard_links > 0) {
            let mut catalogue = Catalogue::new(reader, end);
            while let Some(indexed) = catalogue.next()? {
                let Indexed::Shard(shard) = indexed else { continue };
                for entry in shard.table.entries {
                    if let EntryKind::HardLink(target) = &entry.kind
                        && is_selected(&entry.path)
                        && !is_selected(target)
                    {
                        budget.take(&entry)?;
                        borrowed
                            .insert(target.clone(), UnselectedLinkTarget::Stretches(Vec::new()));
                    }
                }
            }
        }
        let (matched, has_lost_names, previous, unsent_folders, ready) = Default::default();
        let catalogue = Catalogue::new(reader, end);
        Ok(Self {
            catalogue,
            only,
            matched,
            has_lost_names,
            previous,
            unsent_folders,
            borrowed,
            ready,
            budget,
        })
    }

    pub fn next(&mut self) -> Result<Option<Picked>> {
        // The last job stays open, as the next table may add to it.
        while self.ready.len() < 2 {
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
        Ok(self.ready.pop_front())
    }

    fn consider(&mut self, position: Position, mut item: Item) -> Result<()> {
        let path = &item.entry.path;
        while let Some(folder) =
            self.unsent_folders.pop_if(|folder| !is_below(path, &folder.entry.path))
        {
            self.budget.give_back(&folder.entry);
        }
        let covering: Vec<usize> = self.only.covering(path).collect();
        if covering.is_empty() && !self.only.is_empty() {
            if item.entry.kind == EntryKind::Directory {
                self.budget.take(&item.entry)?;
                self.unsent_folders.push(item);
            } else if let Some(UnselectedLinkTarget::Stretches(stretches)) =
                self.borrowed.get_mut(path)
            {
                self.budget.take(&item.entry)?;
                stretches.push((position, item));
            }
            return Ok(());
        }
        self.matched.extend(covering);
        for folder in std::mem::take(&mut self.unsent_folders) {
            self.budget.give_back(&folder.entry);
            self.send(position, folder);
        }
        if let EntryKind::HardLink(target) = &mut item.entry.kind
            && let Some(borrowed) = self.borrowed.get_mut(target)
        {
            match std::mem::replace(
                borrowed,
                UnselectedLinkTarget::RestoredAs(item.entry.path.clone()),
            ) {
                UnselectedLinkTarget::Stretches(stretches) if !stretches.is_empty() => {
                    for (position, mut stretch) in stretches {
                        stretch.entry.path.clone_from(&item.entry.path);
                        self.send(position, stretch);
                    }
                    return Ok(());
                }
                UnselectedLinkTarget::Stretches(_) => {}
                UnselectedLinkTarget::RestoredAs(first) => {
                    target.clone_from(&first);
                    *borrowed = UnselectedLinkTarget::RestoredAs(first);
                }
            }
        }
        self.send(position, item);
        Ok(())
    }

    fn send(&mut self, position: Position, item: Item) {
        let needed = (item.entry.data_len() > 0).then_some(position);
        let entries_len = item.entry.max_encoded_len();
        let fits = |job: &&mut Picked| {
            job.entries_len < FULL_JOB_LEN && job.position.zip(needed).is_none_or(|(a, b)| a == b)
        };
        match self.ready.back_mut().filter(fits) {
            Some(job) => {
                job.position = job.position.or(needed);
                job.entries_len += entries_len;
                job.items.push(item);
            }
            None => {
                self.ready.push_back(Picked { position: needed, items: vec![item], entries_len })
            }
        }
    }
}
