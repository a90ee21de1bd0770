//! Walks the inputs depth first, with each folder's names sorted, which is the order of the set.
//! Workers list and stat a bounded distance ahead.

use std::collections::VecDeque;
use std::time::Duration;

use rayon::prelude::*;
use tercet_platform::types::FileKind;

use crate::error::Result;
use crate::input::dir_cache::DirCache;
use crate::input::filter::Filter;
use crate::input::inputs::{Input, InputRole};
use crate::input::scan::{BATCH_LEN, Found, Scan, Step, Task};
use crate::input::stat::{SourceEntry, stat_entry};
use crate::input::warnings::{InputWarnings, Problem};
use crate::left_out::LeftOut;
use crate::runtime::control::Control;
use crate::runtime::pool::Pool;
use crate::runtime::workers::Workers;

/// How far one round of tasks reaches ahead. This bounds memory, for each level of the tree.
const ENTRIES_AHEAD: usize = 4096;
const TASKS_AHEAD: usize = 64;
/// A file is stat'ed again after this long, so that a change before it is read does not count as
/// a change while it is read.
const MAX_STAT_AGE: Duration = Duration::from_secs(1);

pub(crate) struct DirWalker<'a> {
    filter: &'a Filter,
    warnings: &'a InputWarnings<'a>,
    control: &'a Control,
    steps: VecDeque<Step<'a>>,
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
        filter: &'a Filter,
        warnings: &'a InputWarnings<'a>,
        control: &'a Control,
    ) -> Self {
        let to_step = |inputs: &[&'a Input]| Step::ToDo(Task::StatInputs(inputs.to_vec()));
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
            let Step::Done { found, time } = step else {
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
        let (input, path) = (file.input, &file.entry.path);
        let mut dirs = self.dir_caches.get();
        let found = dirs.in_parent(input, path, |dir, name| stat_entry(input, dir, name, path));
        found.ok().flatten().filter(|found| found.stat.kind == FileKind::File)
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
            tasks += usize::from(matches!(step, Step::ToDo(_)));
            entries = entries.saturating_add(step.estimated_len());
            front.push(step);
        }
        let run = |step: Step<'a>| match step {
            Step::ToDo(task) => Scan::run(task, self.filter, &mut self.dir_caches.get()),
            done => vec![done],
        };
        let results: Vec<Vec<Step<'a>>> = if tasks == 1 {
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
    filter: &Filter,
    warnings: &InputWarnings<'_>,
) -> Vec<&'a Input> {
    let mut last_excluded: Option<&Input> = None;
    let mut included = Vec::new();
    for input in inputs {
        if !last_excluded.is_some_and(|excluded| input.set_path.is_below(&excluded.set_path)) {
            if !filter.excludes(input, &input.set_path, || input.stat.kind == FileKind::Directory) {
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
