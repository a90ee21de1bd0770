//! Walks the inputs depth first, with each folder's names sorted, which is the order of the set.
//! Workers list and stat a bounded distance ahead.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use tercet_format::{ArchivePath, ArchivePathBuf, Entry};
use tercet_platform::dir::Dir;
use tercet_platform::types::{FileKind, Stat};

use crate::diagnostics::error::Result;
use crate::input::choice::{CACHE_TAG, InputFilter, has_cache_tag};
use crate::input::inputs::{DirCache, Input, InputRole};
use crate::input::mounts::check_mount;
use crate::input::stat::{SourceEntry, stat_entry};
use crate::input::warnings::{InputWarnings, Problem};
use crate::left_out::LeftOut;
use crate::runtime::control::Control;
use crate::runtime::workers::{Pool, Workers};

/// How far one round of tasks reaches ahead. This bounds memory, for each level of the tree.
const ENTRIES_AHEAD: usize = 4096;
const TASKS_AHEAD: usize = 64;
/// A file is stat'ed again after this long, so that a change before it is read does not count as
/// a change while it is read.
const MAX_STAT_AGE: Duration = Duration::from_secs(1);

pub(crate) struct DirWalker<'a> {
    filter: &'a InputFilter,
    warnings: &'a InputWarnings<'a>,
    control: &'a Control,
    steps: VecDeque<WalkStep<'a>>,
    dir_caches: Pool<DirCache<'a>>,
    /// Not the pipeline's pool, where the walk would queue behind whole shards.
    workers: Option<Workers>,
    threads: usize,
    /// What could not be read, since this was last emptied.
    pub left_out: LeftOut,
}

impl<'a> DirWalker<'a> {
    pub fn new(
        inputs: &'a [Input],
        filter: &'a InputFilter,
        warnings: &'a InputWarnings<'a>,
        control: &'a Control,
    ) -> Self {
        let to_step = |inputs: &[&'a Input]| WalkStep::ToDo(Task::StatInputs(inputs.to_vec()));
        Self {
            filter,
            warnings,
            control,
            steps: included(inputs, filter, warnings).chunks(BATCH_LEN).map(to_step).collect(),
            dir_caches: Pool::default(),
            workers: None,
            threads: control.thread_count(),
            left_out: LeftOut::default(),
        }
    }

    pub fn next(&mut self) -> Result<Option<SourceEntry<'a>>> {
        while let Some(step) = self.steps.front_mut() {
            let WalkStep::Done { found, time } = step else {
                self.run_tasks()?;
                continue;
            };
            match found.next() {
                None => drop(self.steps.pop_front()),
                Some(Found::Problem(input, path, problem)) => {
                    self.left_out.extend(self.warnings.report(input, &path, problem));
                }
                Some(Found::Entry(mut found)) => {
                    if found.stat.kind == FileKind::File && time.elapsed() > MAX_STAT_AGE {
                        found = self.stat_again(&found).unwrap_or(found);
                    }
                    if let Some(problem) = found.xattr_failure.take().map(Problem::NoAttributes) {
                        let (input, path) = (found.input, &found.entry.path);
                        self.left_out.extend(self.warnings.report(input, path, problem));
                    }
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    /// `None` if it is no longer a regular file. Reading it will then report that.
    fn stat_again(&self, file: &SourceEntry<'a>) -> Option<SourceEntry<'a>> {
        self.dir_caches.get().stat(file.input, &file.entry.path)
    }

    /// Replaces the tasks near the front with their results.
    fn run_tasks(&mut self) -> Result<()> {
        self.control.check()?;
        let max_tasks = if self.threads == 1 { 1 } else { TASKS_AHEAD };
        let (mut tasks, mut entries) = (0, 0_usize);
        let mut front = Vec::new();
        while tasks < max_tasks
            && entries < ENTRIES_AHEAD
            && let Some(step) = self.steps.pop_front()
        {
            tasks += usize::from(matches!(step, WalkStep::ToDo(_)));
            entries = entries.saturating_add(step.estimated_len());
            front.push(step);
        }
        let run = |step: WalkStep<'a>| match step {
            WalkStep::ToDo(task) => Scan::run(task, self.filter, &mut self.dir_caches.get()),
            done => vec![done],
        };
        let results: Vec<Vec<WalkStep<'a>>> = if tasks == 1 {
            front.into_iter().map(run).collect()
        } else {
            let workers = match &mut self.workers {
                Some(workers) => workers,
                none => none.insert(Workers::start(self.threads)?),
            };
            workers.pool.install(|| front.into_par_iter().with_max_len(1).map(run).collect())
        };
        results.into_iter().flatten().rev().for_each(|step| self.steps.push_front(step));
        Ok(())
    }
}

/// The inputs that are not excluded, either themselves or by a folder on their path in the set.
fn included<'a>(
    inputs: &'a [Input],
    filter: &InputFilter,
    warnings: &InputWarnings<'_>,
) -> Vec<&'a Input> {
    let mut last_excluded: Option<&Input> = None;
    let mut included = Vec::new();
    for input in inputs.iter().filter(|input| filter.is_wanted(&input.set_path)) {
        if !last_excluded.is_some_and(|excluded| input.set_path.is_below(&excluded.set_path)) {
            if !filter.excludes(input, &input.set_path, || input.kind == FileKind::Directory) {
                included.push(input);
                continue;
            }
            last_excluded = Some(input);
        }
        if input.role == InputRole::Named {
            warnings.report(input, &input.set_path, Problem::ExcludedInput);
        }
    }
    included
}

/// The most entries that one task stats.
pub(super) const BATCH_LEN: usize = 128;
/// Roughly what one name adds to the size of its folder.
const FOLDER_BYTES_PER_NAME: u64 = 64;

/// A run of the walk, in the order of the set.
pub(super) enum WalkStep<'a> {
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

impl WalkStep<'_> {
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
    filter: &'a InputFilter,
    steps: Vec<WalkStep<'a>>,
    found: Vec<Found<'a>>,
}

impl<'a> Scan<'a> {
    pub fn run(
        task: Task<'a>,
        filter: &'a InputFilter,
        dirs: &mut DirCache<'a>,
    ) -> Vec<WalkStep<'a>> {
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
        let listed = match self.filter.limit_in(input, folder, stat.id.device) {
            Some(limit) => {
                names = limit;
                self.add_problem(input, folder, Problem::OtherFileSystem);
                Ok(())
            }
            None => dirs.in_parent(input, folder, |dir, name| {
                dir.list(name)?.try_for_each(|name| name.map(|name| names.push(name)))
            }),
        };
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
        if self.filter.wanted.is_some() {
            names.retain(|name| self.filter.is_wanted(&folder.join(name)));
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
            let mount = self.filter.mounts.at(input, &path);
            let is_folder = || {
                let has_kind =
                    |dir: &&Dir| dir.stat(name).is_ok_and(|s| s.kind == FileKind::Directory);
                mount.is_some() || dir.as_ref().is_ok_and(has_kind)
            };
            if self.filter.excludes(input, &path, is_folder) {
                continue;
            }
            if let (Some(mount), Ok(dir)) = (mount, &dir) {
                let is_wanted = !self.filter.one_file_system || input.has_listed_at(&path);
                if let Err(cause) = check_mount(mount, dir, name, is_wanted) {
                    let problem = if is_wanted {
                        Problem::Unreadable(cause)
                    } else {
                        Problem::OtherFileSystem
                    };
                    self.add_problem(input, &path, problem);
                    continue;
                }
            }
            self.add(input, &path, dir.and_then(|dir| stat_entry(input, dir, name, &path)));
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
        self.add_task(Task::List { input, folder: path.to_owned(), stat });
    }

    fn add_problem(&mut self, input: &'a Input, path: &ArchivePath, problem: Problem) {
        self.found.push(Found::Problem(input, path.to_owned(), problem));
    }

    fn add_task(&mut self, task: Task<'a>) {
        self.end_step();
        self.steps.push(WalkStep::ToDo(task));
    }

    fn end_step(&mut self) {
        if !self.found.is_empty() {
            let found = std::mem::take(&mut self.found).into_iter();
            self.steps.push(WalkStep::Done { found, time: Instant::now() });
        }
    }
}
