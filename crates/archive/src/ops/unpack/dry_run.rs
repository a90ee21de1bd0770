//! Works out what an unpack would do, from the catalogue and record headers. It writes nothing.

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::path::Path;

use tercet_format::{ArchivePath, Entry, EntryKind};
use tercet_platform::dir::Dir;
use tercet_platform::error::cause;
use tercet_platform::types::{Cause, FileKind};
use tercet_text::{NameRules, escape};

use crate::diagnostics::error::{Error, Result};
use crate::dir_cursor::DirCursor;
use crate::discover::inventory::Inventory;
use crate::entries::event::{Event, Joined};
use crate::entries::rename::adapt_path;
use crate::entry::{stream_entry, to_path};
use crate::ops::unpack::report::{Tally, UnpackReport};
use crate::ops::unpack::target::{FilesInUse, entries_for, require_local};
use crate::ops::unpack::{IfExists, UnpackOptions};
use crate::records::set::Set;
use crate::series::{Archive, ArchiveRef};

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

impl Set {
    /// Calls `visit` with each selected entry's path and what [`unpack`](Self::unpack) would do with
    /// it. It reads only the catalogue, and writes nothing.
    ///
    /// # Errors
    ///
    /// `visit` fails, or the unpack would fail as far as the catalogue shows.
    pub fn unpack_dry_run(
        &self,
        folder: impl AsRef<Path>,
        options: &UnpackOptions,
        mut visit: impl FnMut(&Path, UnpackAction) -> io::Result<()>,
    ) -> Result<UnpackReport> {
        dry_run(self.into(), folder.as_ref(), options, &mut visit)
    }

    /// The first file of each piece that an unpack reads if it meets no damage.
    #[doc(hidden)]
    pub fn pieces_to_read(&self) -> Vec<String> {
        let Inventory { preferred, pieces, layout, .. } = &self.inventory;
        let volumes =
            preferred.iter().take(layout.need()).filter_map(|it| pieces[*it].volumes.first());
        volumes.map(|volume| volume.file.path()).collect()
    }
}

impl Archive {
    /// As [`Set::unpack_dry_run`].
    pub fn unpack_dry_run(
        &self,
        folder: impl AsRef<Path>,
        options: &UnpackOptions,
        mut visit: impl FnMut(&Path, UnpackAction) -> io::Result<()>,
    ) -> Result<UnpackReport> {
        dry_run(self.by_ref(), folder.as_ref(), options, &mut visit)
    }
}

fn dry_run(
    set: ArchiveRef<'_>,
    folder: &Path,
    options: &UnpackOptions,
    visit: &mut Visit<'_>,
) -> Result<UnpackReport> {
    require_local(folder)?;
    let entries = entries_for(set, folder, options)?;
    let mut rehearsal = Rehearsal {
        cursor: open_if_exists(folder)?.map(DirCursor::new),
        if_exists: options.if_exists()?,
        in_use: FilesInUse::of(set, options),
        lost_link_targets: HashSet::new(),
        tally: Tally::new(folder, set.control()),
        visit,
    };
    for path in entries.filter.skipped_in_order() {
        // These exist and stay, so only their paths count.
        rehearsal.plan(Joined::of(Entry { path: path.clone(), ..stream_entry(b"") }))?;
    }
    let mut reads = BTreeSet::new();
    let outcome = entries.rehearse(&mut reads, &mut |event| match event {
        Event::End(file) => rehearsal.plan(file),
        _ => Ok(()),
    });
    rehearsal.tally.report.reads = reads.into_iter().map(|(.., path)| path).collect();
    rehearsal.tally.conclude(&entries, outcome)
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

struct Rehearsal<'a, 'v> {
    cursor: Option<DirCursor<Dir>>,
    if_exists: IfExists,
    in_use: FilesInUse,
    lost_link_targets: HashSet<blake3::Hash>,
    tally: Tally<'a>,
    visit: &'a mut Visit<'v>,
}

impl Rehearsal<'_, '_> {
    fn plan(&mut self, mut planned: Joined) -> Result<()> {
        let is_lost = match &planned.entry.kind {
            EntryKind::HardLink(original) => {
                self.lost_link_targets.contains(&blake3::hash(original))
            }
            _ => !planned.is_complete(),
        };
        let path_in_set = planned.entry.linked.then(|| blake3::hash(&planned.entry.path));
        if let Some(adapted) = adapt_path(NAME_RULES, &planned.entry.path) {
            planned.entry.path = adapted;
        }
        let path = &planned.entry.path;
        let action = self.choose(&planned, is_lost).unwrap_or_else(|cause| {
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
        file @ Joined { entry, .. }: &Joined,
        is_lost: bool,
    ) -> io::Result<UnpackAction> {
        let existing = self.existing_kind(&entry.path)?;
        let is_folder = entry.kind == EntryKind::Directory;
        Ok(match (existing, self.if_exists) {
            (Some(FileKind::Directory), _) if is_folder => UnpackAction::Merge,
            (Some(_), IfExists::Skip) if !is_folder => UnpackAction::Skip,
            (Some(_), IfExists::Fail | IfExists::Skip) => {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            _ if is_lost => {
                let what = match &entry.kind {
                    EntryKind::HardLink(to) => {
                        format!("is a hard link to {}, which would not be restored", escape(to))
                    }
                    _ => format!("is incomplete: {}", file.cause_of_loss()),
                };
                self.tally.lost(&entry.path, &what);
                UnpackAction::Fail
            }
            (None, _) => UnpackAction::Create,
            (Some(FileKind::File), IfExists::Replace) if file.has_changed => {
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
