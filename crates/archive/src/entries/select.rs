//! Takes entries from the catalogue: those that are wanted, so that only their shards are read, and
//! those whose shards are lost.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use tercet_codec::{RecordSummary, SequenceValidator};
use tercet_format::limits::SHARD_LEN;
use tercet_format::{ArchivePathBuf, End, Entry, EntryKind, Position, Table};
use tercet_text::escape;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::entries::event::Item;
use crate::entries::filter::{PathFilter, PathMatcher};
use crate::left_out::LeftOut;
use crate::records::catalogue::{Catalogue, Indexed, Pages};
use crate::records::fetcher::RecordReader;
use crate::runtime::control::Control;

/// A job takes no more entries beyond this, so that entries without data cannot pile up.
pub(super) const FULL_JOB_LEN: usize = 1 << 20;

/// Entries whose data, if they have any, is in one shard.
pub(crate) struct Selected {
    pub shard: Option<Position>,
    pub items: Vec<Item>,
    entries_len: usize,
}

/// A file that is not selected while a hard link to it is. It is restored under the link's name.
enum UnselectedLinkTarget {
    Segments(Vec<(Position, Item)>),
    RestoredAs(ArchivePathBuf),
}

/// Gives all entries in order, a batch at each call.
pub(super) type Listing<'a> = Box<dyn FnMut() -> Result<Option<Batch>> + 'a>;

pub(super) enum Batch {
    /// With the shard that has their data.
    Items(Position, Vec<Item>),
    /// The names here are lost.
    Lost,
}

pub(crate) struct Selector<'a> {
    listing: Listing<'a>,
    matcher: PathMatcher<'a>,
    pub has_lost_names: bool,
    pub left_out: LeftOut,
    previous: Option<Entry>,
    /// Folders above the current entry that hold nothing selected so far.
    unselected_folders: Vec<Item>,
    link_targets: HashMap<ArchivePathBuf, UnselectedLinkTarget>,
    jobs: VecDeque<Selected>,
    budget: MemoryBudget,
}

impl<'a> Selector<'a> {
    pub fn of_set(
        reader: &'a RecordReader<'a>,
        end: Option<End>,
        filter: &'a PathFilter,
    ) -> Result<Self> {
        let open = || -> Result<Listing<'a>> {
            let mut catalogue = Catalogue::new(reader, end);
            Ok(Box::new(move || {
                Ok(catalogue.next()?.map(|indexed| match indexed {
                    Indexed::Shard(shard) => {
                        Batch::Items(shard.position, Item::all_of(shard.table).collect())
                    }
                    Indexed::Lost => Batch::Lost,
                }))
            }))
        };
        Self::new(&open, end.is_none_or(|end| end.totals.hard_links > 0), filter)
    }

    pub(super) fn new(
        open: &dyn Fn() -> Result<Listing<'a>>,
        may_have_links: bool,
        filter: &'a PathFilter,
    ) -> Result<Self> {
        let mut selector = Self {
            listing: open()?,
            matcher: filter.matcher(),
            has_lost_names: false,
            left_out: LeftOut::default(),
            previous: None,
            unselected_folders: Vec::new(),
            link_targets: HashMap::new(),
            jobs: VecDeque::new(),
            budget: MemoryBudget::default(),
        };
        if !filter.selects_all() && may_have_links {
            selector.find_unselected_link_targets(open()?)?;
        }
        Ok(selector)
    }

    fn find_unselected_link_targets(&mut self, mut listing: Listing<'_>) -> Result<()> {
        while let Some(batch) = listing()? {
            let Batch::Items(_, items) = batch else { continue };
            for Item { entry, .. } in items {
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

    /// Whether each job's shard comes after that of the one before.
    pub fn keeps_shard_order(&self) -> bool {
        self.link_targets.is_empty()
    }

    pub fn next(&mut self) -> Result<Option<Selected>> {
        // The last job is held back, as the next table may add to it.
        while self.jobs.len() < 2 {
            match (self.listing)()? {
                None => break,
                Some(Batch::Lost) => self.has_lost_names = true,
                Some(Batch::Items(shard, items)) => {
                    if let Some((first, previous)) = items.first().zip(self.previous.as_ref()) {
                        first.entry.validate_after(previous).map_err(Error::invalid)?;
                    }
                    self.previous =
                        items.last().map(|it| it.entry.clone()).or(self.previous.take());
                    items.into_iter().try_for_each(|item| self.consider(shard, item))?;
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
        let has_room = |job: &&mut Selected| {
            job.entries_len < FULL_JOB_LEN && job.shard.zip(shard).is_none_or(|(a, b)| a == b)
        };
        match self.jobs.back_mut().filter(has_room) {
            Some(job) => {
                job.shard = job.shard.or(shard);
                job.entries_len += entries_len;
                job.items.push(item);
            }
            None => self.jobs.push_back(Selected { shard, items: vec![item], entries_len }),
        }
    }
}

/// Gets the names in lost shards from the catalogue. That is also enough to restore the entries
/// that have no data.
pub(crate) struct Salvager<'a> {
    pages: Pages<'a>,
    /// `u64::MAX` if the end record is lost.
    shard_count: u64,
    control: &'a Control,
    /// Shards without names that are yet to be reported, as the next may join them, and what precedes them.
    unreported: Option<(Range<u64>, String)>,
    has_lost_names: bool,
}

impl<'a> Salvager<'a> {
    pub fn new(reader: &'a RecordReader<'a>, end: Option<End>, control: &'a Control) -> Self {
        let shard_count = end.map_or(u64::MAX, |end| end.catalogue.number);
        Self {
            pages: Pages::new(reader, end),
            shard_count,
            control,
            unreported: None,
            has_lost_names: false,
        }
    }

    /// Calls `deliver` with each table that the catalogue has for the records in `numbers`.
    pub fn recover_tables(
        &mut self,
        numbers: Range<u64>,
        validator: &mut SequenceValidator,
        mut deliver: impl FnMut(Table) -> Result<()>,
    ) -> Result<()> {
        let mut rest = numbers.start..numbers.end.min(self.shard_count);
        while !rest.is_empty() && !validator.is_past_shards {
            let known = self.pages.next_in(rest.clone())?;
            let unknown =
                rest.start..known.as_ref().map_or(rest.end, |shard| shard.position.number);
            if !unknown.is_empty() {
                self.lose_names(unknown.clone(), validator.last.as_ref());
            }
            let Some(shard) = known else { break };
            validator.check(RecordSummary::of_shard(&shard))?;
            deliver(shard.table)?;
            rest.start = unknown.end + 1;
        }
        Ok(())
    }

    fn lose_names(&mut self, shards: Range<u64>, previous: Option<&Entry>) {
        if let Some((known, _)) = self.unreported.as_mut().filter(|it| it.0.end == shards.start) {
            known.end = shards.end;
            return;
        }
        self.warn_of_lost_names();
        let position = match previous {
            Some(entry) => format!("after {}", escape(&entry.path)),
            None => "from the start of the set".to_owned(),
        };
        self.unreported = Some((shards, position));
    }

    /// Returns whether any names are lost.
    pub fn finish(mut self) -> bool {
        self.warn_of_lost_names();
        self.has_lost_names
    }

    fn warn_of_lost_names(&mut self) {
        let Some((shards, position)) = self.unreported.take() else { return };
        self.has_lost_names = true;
        let amount = match shards.end {
            u64::MAX => "everything".to_owned(),
            end => {
                format!("up to {} MiB", (end - shards.start).saturating_mul(SHARD_LEN as u64 >> 20))
            }
        };
        let message = format!(
            "{amount} {position} cannot be restored. The names of the files in that part are lost too"
        );
        self.control.notice(NoticeKind::Lost, message);
    }
}

/// Room for a million ordinary entries.
const LIMIT: usize = 256 << 20;

/// Limits the entries that are kept in memory. A few bytes of a hostile set can expand to an entry
/// of 1 MiB.
#[derive(Default)]
pub(crate) struct MemoryBudget {
    used: usize,
}

impl MemoryBudget {
    pub fn take(&mut self, entry: &Entry) -> Result<()> {
        self.used += entry.max_encoded_len();
        if self.used <= LIMIT {
            return Ok(());
        }
        let message = "the set is refused: it would take over 256 MiB of memory for names and \
                       attributes. If you selected a part of it, unpack all of it instead";
        Err(Error::new(ErrorKind::Invalid, message))
    }

    pub fn give_back(&mut self, entry: &Entry) {
        self.used = self.used.saturating_sub(entry.max_encoded_len());
    }
}
