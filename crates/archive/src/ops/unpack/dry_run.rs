//! Works out what an unpack would do, from the catalogue and record headers. It writes nothing.

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::path::Path;

use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::error::cause;
use tercet_platform::types::{Cause, FileKind};
use tercet_text::NameRules;

use crate::dir_cursor::DirCursor;
use crate::entry::{stream_entry, to_path};
use crate::error::{Error, Result};
use crate::extract::batch::{Item, UNKNOWN_SIZE};
use crate::extract::extractor::Extractor;
use crate::extract::segments::Segments;
use crate::ops::unpack::existing::{FilesInUse, filter_for};
use crate::ops::unpack::options::{IfExists, UnpackOptions};
use crate::ops::unpack::rename::adapt_path;
use crate::ops::unpack::report::UnpackReport;
use crate::ops::unpack::tally::Tally;
use crate::ops::unpack::target::require_local;
use crate::read::open_set::OpenSet;

/// Finding the target's own rules would take writing to it.
const NAME_RULES: NameRules = if cfg!(windows) { NameRules::WINDOWS } else { NameRules::UNIX };

/// What an unpack would do with one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnpackAction {
    /// Make it, where nothing has its name.
    Create,
    /// Put it in place of what has its name.
    Replace,
    /// Use the folder that has its name.
    Merge,
    /// Keep what has its name.
    Skip,
    /// Fail to restore it.
    Fail,
}

type Visit<'a> = dyn FnMut(&Path, UnpackAction) -> io::Result<()> + 'a;

pub(crate) fn dry_run(
    set: &OpenSet,
    folder: &Path,
    options: &UnpackOptions,
    visit: &mut Visit<'_>,
) -> Result<UnpackReport> {
    require_local(folder)?;
    let filter = filter_for(set, folder, options)?;
    let reader = set.reader()?;
    let extractor = Extractor::new(set, &reader, &filter)?;
    let mut planner = Planner {
        cursor: open_if_exists(folder)?.map(DirCursor::new),
        if_exists: options.if_exists()?,
        in_use: FilesInUse::of(set, options),
        lost_link_targets: HashSet::new(),
        tally: Tally::new(folder, &set.control),
        visit,
    };
    for path in filter.skipped_in_order() {
        // These exist and stay, so only their paths count.
        planner.plan(PlannedEntry::new(Entry { path: path.clone(), ..stream_entry(b"") }))?;
    }
    let (mut current, mut reads) = (None::<PlannedEntry>, BTreeSet::new());
    let outcome = extractor.rehearse(&mut reads, |Item { entry, .. }, has_data| {
        if let Some(previous) = current.take_if(|current| current.entry.path != entry.path) {
            planner.plan(previous)?;
        }
        let planned = current.get_or_insert_with(|| PlannedEntry::new(entry.clone()));
        entry.content().inspect(|content| planned.segments.add(content));
        planned.data_len += entry.data_len();
        planned.lacks_data |= !has_data && entry.data_len() > 0;
        if extractor.is_stream && planned.segments.size != UNKNOWN_SIZE {
            planned.data_len = planned.segments.size;
        }
        Ok(())
    });
    let outcome = outcome.and_then(|()| current.map_or(Ok(()), |last| planner.plan(last)));
    planner.tally.report.reads = reads.into_iter().map(|(.., path)| path).collect();
    planner.tally.conclude(&extractor, outcome)
}

pub(crate) fn pieces_to_read(set: &OpenSet) -> Vec<String> {
    let inventory = &set.inventory;
    let pieces = inventory.preferred.iter().take(inventory.layout.need());
    let volumes = pieces.filter_map(|piece| inventory.pieces[*piece].volumes.first());
    volumes
        .map(|volume| volume.file.place.address().child_display(&volume.file.listed.name))
        .collect()
}

/// `None` if an unpack would make the folder.
fn open_if_exists(folder: &Path) -> Result<Option<Dir>> {
    let has_parent = || folder.parent().is_some_and(|parent| parent.join(".").is_dir());
    match Dir::open(folder) {
        Ok(dir) => Ok(Some(dir)),
        Err(error) if cause(&error) == Cause::NotFound && has_parent() => Ok(None),
        Err(error) => Err(Error::io("open", folder, error)),
    }
}

struct PlannedEntry {
    entry: Entry,
    segments: Segments,
    data_len: u64,
    lacks_data: bool,
}

impl PlannedEntry {
    fn new(entry: Entry) -> Self {
        Self { entry, segments: Segments::default(), data_len: 0, lacks_data: false }
    }
}

struct Planner<'a, 'v> {
    cursor: Option<DirCursor<Dir>>,
    if_exists: IfExists,
    in_use: FilesInUse,
    lost_link_targets: HashSet<ArchivePathBuf>,
    tally: Tally<'a>,
    visit: &'a mut Visit<'v>,
}

impl Planner<'_, '_> {
    fn plan(&mut self, mut planned: PlannedEntry) -> Result<()> {
        if let EntryKind::HardLink(original) = &planned.entry.kind {
            planned.lacks_data = self.lost_link_targets.contains(original);
        }
        let path_in_set = planned.entry.linked.then(|| planned.entry.path.clone());
        if let Some(adapted) = adapt_path(NAME_RULES, &planned.entry.path) {
            planned.entry.path = adapted;
        }
        let path = &planned.entry.path;
        let action = self.choose(&planned).unwrap_or_else(|cause| {
            self.tally.cannot_create(path, cause);
            UnpackAction::Fail
        });
        match action {
            UnpackAction::Fail => self.lost_link_targets.extend(path_in_set),
            UnpackAction::Skip => self.tally.report.skipped += 1,
            _ => self.tally.restored(&planned.entry, planned.data_len),
        }
        self.tally.report.replaced += u64::from(action == UnpackAction::Replace);
        (self.visit)(&to_path(path), action)
            .map_err(|cause| Error::stream_io("write the list", cause))
    }

    fn choose(
        &mut self,
        PlannedEntry { entry, segments, lacks_data, .. }: &PlannedEntry,
    ) -> io::Result<UnpackAction> {
        let existing = self.existing_kind(&entry.path)?;
        let is_folder = entry.kind == EntryKind::Directory;
        Ok(match (existing, self.if_exists) {
            (Some(FileKind::Directory), _) if is_folder => UnpackAction::Merge,
            (Some(_), IfExists::Skip) if !is_folder => UnpackAction::Skip,
            (Some(_), IfExists::Fail | IfExists::Skip) => {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            _ if *lacks_data || segments.was_unreadable => {
                self.tally
                    .lost(&entry.path, &format!("is incomplete: {}", segments.cause_of_loss()));
                UnpackAction::Fail
            }
            (None, _) => UnpackAction::Create,
            (Some(FileKind::File), IfExists::Replace) if segments.has_changed => {
                self.tally
                    .kept_over_changed_copy(&entry.path, "the set's copy would be put beside it");
                UnpackAction::Fail
            }
            (Some(FileKind::Directory), IfExists::Replace) if self.has_entries(&entry.path)? => {
                return Err(io::ErrorKind::DirectoryNotEmpty.into());
            }
            (Some(_), IfExists::Replace) => UnpackAction::Replace,
        })
    }

    fn existing_kind(&mut self, path: &ArchivePath) -> io::Result<Option<FileKind>> {
        let Some(cursor) = &mut self.cursor else { return Ok(None) };
        let enter = |parent: &Dir, path: &ArchivePath| {
            self.in_use.kind_of(parent, path.name()).and_then(|_| parent.open_dir(path.name()))
        };
        match cursor.open_with(path.parent(), enter) {
            Ok(dir) => self.in_use.kind_of(dir, path.name()),
            Err(error) => match cause(&error) {
                Cause::NotFound => Ok(None),
                Cause::NotDirectory if self.if_exists == IfExists::Replace => Ok(None),
                _ => Err(error),
            },
        }
    }

    fn has_entries(&mut self, folder: &ArchivePath) -> io::Result<bool> {
        let Some(cursor) = &mut self.cursor else { return Ok(false) };
        Ok(cursor.open_parent(folder)?.list(folder.name())?.next().is_some())
    }
}
