//! Repeats requests through passing faults, and knows when a store is not worth waiting for.
//!
//! Only time in which nothing moves counts against the timeout, so a slow link is never a fault.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::attempt::Attempt;
use super::fault::Fault;

/// The share of the timeout that a request may use. The rest is left for cleaning up.
const REQUEST_SHARE: f64 = 0.8;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// After this many stalls the server may just be slow to answer, and gets all the time left.
const EARLY_STALLS: u32 = 2;
/// S3 reports some passing faults under a good status, but a wrong server always answers so.
const MAX_GARBLED_ANSWERS: u32 = 5;
const GRACE_WHEN_CANCELLED: Duration = Duration::from_secs(3);
const GRACE_WHEN_DOWN: Duration = Duration::from_secs(1);
/// The flag that cancels is set by a signal handler, which cannot wake anything.
const STOP_POLL: Duration = Duration::from_millis(50);

/// What a request is for. That decides its fate once the run is cancelled or the store is down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Ends at once.
    Transfer,
    /// Ends at once. Nobody waits for it, so its failure does not mark the store as down.
    Background,
    /// Is not started, but has a moment to end: only its answer tells what there is to clean up.
    Commit,
    /// Is still started, and has a moment to end.
    CleanUp,
}

/// The retry policy of one place, and what it has learnt of the store's health.
pub struct Retry {
    patience: Duration,
    cancel: Arc<AtomicBool>,
    last_answer: Mutex<Option<Instant>>,
    down: OnceLock<Fault>,
    /// Set once a clean-up has used its moment in vain, so that those of 63 more files do not.
    abandoned: AtomicBool,
}

impl Retry {
    pub fn new(timeout: Duration, cancel: Arc<AtomicBool>) -> Self {
        Self {
            patience: timeout.mul_f64(REQUEST_SHARE),
            cancel,
            last_answer: Mutex::default(),
            down: OnceLock::new(),
            abandoned: AtomicBool::new(false),
        }
    }

    /// Fails if the run is cancelled or the store is down.
    pub fn check(&self) -> Result<(), Fault> {
        if self.cancel.load(Ordering::Relaxed) {
            return Err(Fault::Cancelled);
        }
        self.down.get().cloned().map_or(Ok(()), Err)
    }

    /// Waits until [`Retry::check`] fails.
    pub async fn stopped(&self) -> Fault {
        loop {
            match self.check() {
                Ok(()) => sleep(STOP_POLL).await,
                Err(fault) => return fault,
            }
        }
    }

    /// Makes `request`, which must be safe to repeat, until it succeeds or fails for good.
    pub async fn run<T, E: Into<Fault>, F: Future<Output = Result<T, E>>>(
        &self,
        role: Role,
        request: impl Fn() -> F,
    ) -> Result<T, Fault> {
        if role != Role::CleanUp || self.abandoned.load(Ordering::Relaxed) {
            self.check()?;
        }
        tokio::select! {
            biased;
            result = self.persist(role, request) => result,
            fault = self.cut_short(role) => Err(fault),
        }
    }

    async fn persist<T, E: Into<Fault>, F: Future<Output = Result<T, E>>>(
        &self,
        role: Role,
        request: impl Fn() -> F,
    ) -> Result<T, Fault> {
        let mut left = self.patience;
        let mut pause = FIRST_PAUSE;
        let (mut stalls, mut garbled) = (0, 0);
        loop {
            let attempt = Attempt::start();
            let usual = if stalls < EARLY_STALLS { self.patience / 4 } else { left };
            let once = async { request().await.map_err(Into::into) };
            let fault = match attempt.watch(once, usual, left).await {
                Err(fault) if fault.may_pass() => fault,
                answer => {
                    *self.last_answer.lock() = Some(Instant::now());
                    return answer;
                }
            };
            stalls += u32::from(matches!(fault, Fault::Stalled));
            garbled += u32::from(matches!(fault, Fault::Garbled(_)));
            if garbled == MAX_GARBLED_ANSWERS {
                return Err(fault);
            }
            // Requests that failed together should not come back together.
            let jittered = pause.mul_f64(0.5 + fastrand::f64() / 2.0);
            left = left.saturating_sub(attempt.idle(usual) + jittered);
            // An attempt with less time than this would end as a stall, and hide the real fault.
            if left <= self.patience / 32 {
                return Err(self.give_up(role, fault));
            }
            sleep(jittered).await;
            pause = (pause * 2).min(LONGEST_PAUSE).min(self.patience / 8).max(FIRST_PAUSE);
        }
    }

    fn give_up(&self, role: Role, last: Fault) -> Fault {
        let fault = Fault::GaveUp(Box::new(last));
        // One broken object says nothing of the others, if those are being served.
        let answers = self.last_answer.lock().is_some_and(|at| at.elapsed() < self.patience / 2);
        if role != Role::Background && !answers {
            self.down.get_or_init(|| fault.clone());
        }
        fault
    }

    async fn cut_short(&self, role: Role) -> Fault {
        let fault = self.stopped().await;
        if matches!(role, Role::Commit | Role::CleanUp) {
            let is_down = self.down.get().is_some();
            sleep(if is_down { GRACE_WHEN_DOWN } else { GRACE_WHEN_CANCELLED }).await;
        }
        if role == Role::CleanUp {
            self.abandoned.store(true, Ordering::Relaxed);
        }
        fault
    }
}
