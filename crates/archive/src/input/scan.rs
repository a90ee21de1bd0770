//! The system calls of a walk, in tasks that any thread can run.

use std::io;
use std::time::Instant;

use tercet_format::{ArchivePath, ArchivePathBuf, Entry};
use tercet_platform::types::{FileKind, Stat};

use crate::input::dir_cache::DirCache;
use crate::input::filter::{CACHE_TAG, Filter, has_cache_tag};
use crate::input::inputs::{Input, InputRole};
use crate::input::stat::{SourceEntry, stat_entry};
use crate::input::warnings::Problem;

/// The most entries that one task stats.
pub(super) const BATCH_LEN: usize = 128;
/// Roughly what one name adds to the size of its folder.
const FOLDER_BYTES_PER_NAME: u64 = 64;

/// A run of the walk, in the order of the set.
pub(super) enum Step<'a> {
    Done { found: std::vec::IntoIter<Found<'a>>, time: Instant },
    ToDo(Task<'a>),
}

#[allow(
    clippy::large_enum_variant,
    reason = "nearly all are entries; a box would cost each an allocation"
)]
pub(super) enum Found<'a> {
    Entry(SourceEntry<'a>),
    Problem(&'a Input, ArchivePathBuf, Problem),
}

pub(super) enum Task<'a> {
    StatInputs(Vec<&'a Input>),
    List { input: &'a Input, folder: ArchivePathBuf, stat: Stat },
    StatNames { input: &'a Input, folder: ArchivePathBuf, names: Vec<Vec<u8>> },
}

impl Step<'_> {
    /// About how many entries it stands for.
    pub fn estimated_len(&self) -> usize {
        match self {
            Self::Done { found, .. } => found.len(),
            Self::ToDo(Task::StatInputs(inputs)) => inputs.len(),
            Self::ToDo(Task::StatNames { names, .. }) => names.len(),
            Self::ToDo(Task::List { stat, .. }) => (stat.len / FOLDER_BYTES_PER_NAME) as usize,
        }
    }
}

/// Runs one task, and collects the steps that replace it.
pub(super) struct Scan<'a> {
    filter: &'a Filter,
    steps: Vec<Step<'a>>,
    found: Vec<Found<'a>>,
}

impl<'a> Scan<'a> {
    pub fn run(task: Task<'a>, filter: &'a Filter, dirs: &mut DirCache<'a>) -> Vec<Step<'a>> {
        let mut scan = Self { filter, steps: Vec::new(), found: Vec::new() };
        match task {
            Task::StatInputs(inputs) => {
                inputs.into_iter().for_each(|input| scan.stat(input, &input.set_path, dirs));
            }
            Task::List { input, folder, stat } => scan.list(input, &folder, &stat, dirs),
            Task::StatNames { input, folder, names } => {
                scan.stat_names(input, &folder, &names, dirs)
            }
        }
        scan.end_step();
        scan.steps
    }

    fn stat(&mut self, input: &'a Input, path: &ArchivePath, dirs: &mut DirCache<'a>) {
        let outcome = dirs.in_parent(input, path, |dir, name| stat_entry(input, dir, name, path));
        self.add(input, path, outcome);
    }

    fn list(
        &mut self,
        input: &'a Input,
        folder: &ArchivePath,
        stat: &Stat,
        dirs: &mut DirCache<'a>,
    ) {
        let mut names = Vec::new();
        let listed = dirs.in_parent(input, folder, |dir, name| {
            dir.list(name)?.try_for_each(|name| name.map(|name| names.push(name)))
        });
        if let Err(cause) = listed {
            self.add_problem(input, folder, Problem::Unlisted(cause));
        }
        names.retain(|name| !self.filter.own_files.contains(stat.id, name));
        if self.filter.exclude_caches
            && names.iter().any(|name| name == CACHE_TAG)
            && dirs.open_folder(input, folder).is_ok_and(has_cache_tag)
        {
            names = vec![CACHE_TAG.to_vec()];
        }
        names.sort_unstable();
        // A folder that changes while it is listed can give a name twice.
        names.dedup();
        if names.len() <= BATCH_LEN {
            return self.stat_names(input, folder, &names, dirs);
        }
        let mut names = names.into_iter();
        while names.len() > 0 {
            let names = names.by_ref().take(BATCH_LEN).collect();
            self.add_task(Task::StatNames { input, folder: folder.to_owned(), names });
        }
    }

    fn stat_names(
        &mut self,
        input: &'a Input,
        folder: &ArchivePath,
        names: &[Vec<u8>],
        dirs: &mut DirCache<'a>,
    ) {
        if names.is_empty() {
            return;
        }
        let dir = dirs.open_folder(input, folder);
        for name in names {
            let path = folder.join(name);
            let dir = dir.as_deref().map_err(tercet_platform::error::copy);
            let is_folder = || {
                dir.as_ref()
                    .is_ok_and(|dir| dir.stat(name).is_ok_and(|s| s.kind == FileKind::Directory))
            };
            if !self.filter.excludes(input, &path, is_folder) {
                self.add(input, &path, dir.and_then(|dir| stat_entry(input, dir, name, &path)));
            }
        }
    }

    fn add(
        &mut self,
        input: &'a Input,
        path: &ArchivePath,
        outcome: io::Result<Option<SourceEntry<'a>>>,
    ) {
        let found = match outcome {
            Err(cause) => return self.add_problem(input, path, Problem::Unreadable(cause)),
            Ok(None) => return self.add_problem(input, path, Problem::Socket),
            Ok(Some(found)) => found,
        };
        if Entry::validate_path(path).is_err() {
            return self.add_problem(input, path, Problem::PathTooLong);
        }
        let stat = found.stat;
        self.found.push(Found::Entry(found));
        if stat.kind != FileKind::Directory || input.role == InputRole::Parent {
            return;
        }
        if self.filter.one_file_system && stat.id.device != input.stat.id.device {
            return self.add_problem(input, path, Problem::OtherFileSystem);
        }
        self.add_task(Task::List { input, folder: path.to_owned(), stat });
    }

    fn add_problem(&mut self, input: &'a Input, path: &ArchivePath, problem: Problem) {
        self.found.push(Found::Problem(input, path.to_owned(), problem));
    }

    fn add_task(&mut self, task: Task<'a>) {
        self.end_step();
        self.steps.push(Step::ToDo(task));
    }

    fn end_step(&mut self) {
        if !self.found.is_empty() {
            let found = std::mem::take(&mut self.found).into_iter();
            self.steps.push(Step::Done { found, time: Instant::now() });
        }
    }
}
