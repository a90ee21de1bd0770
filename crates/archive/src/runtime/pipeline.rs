//! Runs jobs on rayon workers and takes their results back in order, with a bounded number in
//! flight. Every operation streams through this, so none needs memory for more than a window.

use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use parking_lot::Mutex;

use crate::diagnostics::error::{Error, Result};
use crate::runtime::control::Control;
use crate::runtime::workers::Workers;

/// What the jobs in flight may take together in the worst case, unless there are many threads.
const MEMORY_BUDGET: u64 = 1 << 30;
const MEMORY_BUDGET_PER_THREAD: u64 = 128 << 20;

/// Work that can start only after the results before it were taken, such as a write at an offset.
pub(crate) type FollowUp<'a> = Box<dyn FnOnce() -> Result<()> + Send + 'a>;

enum Task<'a, J> {
    Job(u64, J),
    FollowUp(FollowUp<'a>),
}

enum Event<R> {
    JobDone(u64, Result<R>),
    FollowUpDone(Result<()>),
}

pub(crate) struct Pipeline<'a> {
    workers: Workers,
    window: usize,
    control: &'a Control,
}

impl<'a> Pipeline<'a> {
    /// `job_memory` is the most that one job can take.
    pub fn new(control: &'a Control, job_memory: u64) -> Result<Self> {
        let threads = control.thread_count();
        let budget = MEMORY_BUDGET.max(MEMORY_BUDGET_PER_THREAD.saturating_mul(threads as u64));
        let window = ((budget / job_memory.max(1)) as usize).clamp(1, 2 * threads + 2);
        Ok(Self { workers: Workers::start(threads.min(window))?, window, control })
    }

    /// `next` and `on_ordered` run on this thread, in the order of the jobs. The first error ends the
    /// run, once the running jobs have ended.
    pub fn run<'s, J: Send, R: Send>(
        &self,
        mut next: impl FnMut() -> Result<Option<J>>,
        work: impl Fn(J) -> Result<R> + Sync,
        mut on_ordered: impl FnMut(R) -> Result<Option<FollowUp<'s>>>,
    ) -> Result<()> {
        let (sender, events) = mpsc::channel();
        let tasks = Mutex::new(VecDeque::new());
        // A worker takes the task at the front, which need not be the one that it was woken for.
        let serve = || {
            let task = tasks.lock().pop_front();
            let event = task.map(|task| match task {
                Task::Job(number, job) => Event::JobDone(number, catch_panic(|| work(job))),
                Task::FollowUp(follow_up) => Event::FollowUpDone(catch_panic(follow_up)),
            });
            event.map(|event| sender.send(event));
        };
        self.workers.pool.in_place_scope(|scope| {
            let mut waiting = BTreeMap::new();
            let (mut started, mut delivered, mut in_flight) = (0, 0, 0);
            let mut exhausted = false;
            while !exhausted || in_flight > 0 {
                self.control.check()?;
                let can_start = !exhausted && in_flight < self.window;
                // With room for another job, don't wait for an event.
                let event = if can_start { events.try_recv().ok() } else { events.recv().ok() };
                match event {
                    Some(Event::JobDone(number, result)) => drop(waiting.insert(number, result)),
                    Some(Event::FollowUpDone(result)) => {
                        result?;
                        in_flight -= 1;
                    }
                    None => match next()? {
                        None => exhausted = true,
                        Some(job) => {
                            tasks.lock().push_back(Task::Job(started, job));
                            scope.spawn(|_| serve());
                            started += 1;
                            in_flight += 1;
                        }
                    },
                }
                while let Some(result) = waiting.remove(&delivered) {
                    delivered += 1;
                    let Some(follow_up) = on_ordered(result?)? else {
                        in_flight -= 1;
                        continue;
                    };
                    // Ahead of all jobs, while its bytes are still in the cache.
                    let mut tasks = tasks.lock();
                    let index = tasks.partition_point(|task| matches!(task, Task::FollowUp(_)));
                    tasks.insert(index, Task::FollowUp(follow_up));
                    scope.spawn(|_| serve());
                }
            }
            Ok(())
        })
    }
}

/// A worker that panicked must still report, or the pipeline would wait for ever.
pub(crate) fn catch_panic<T>(task: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(task)).unwrap_or_else(|_| Err(Error::internal("a worker failed")))
}
