//! Repeats requests after transient faults, and gives up on a store that stays down.
//!
//! Only time in which no bytes move counts against the timeout, so a slow link is never a fault.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::fault::Fault;
use crate::remote::{Breaker, Role};
use crate::throttle::Throttle;

/// The share of the timeout that a request may use. The rest is left for cleaning up.
const REQUEST_SHARE: f64 = 0.8;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const GRACE_WHEN_CANCELLED: Duration = Duration::from_secs(3);
/// How many budgets the first attempt at a slow request may stay unanswered.
const SLOW_REQUEST_FACTOR: u32 = 4;
/// After this many stalls the server may just be slow to answer, and gets all the time left.
const EARLY_STALLS: u32 = 2;
/// An invalid answer may be a passing fault, but a server that is not S3 always gives one.
const MAX_GARBLED_ANSWERS: u32 = 5;

/// The retry policy of one place, and what it has learnt about the store.
pub struct Retry {
    pub breaker: Breaker<Fault>,
    /// How long one request may fail before it is given up on.
    budget: Duration,
    last_answer: Mutex<Option<Instant>>,
}

impl Retry {
    pub fn new(timeout: Duration, cancel: Arc<AtomicBool>) -> Self {
        Self {
            breaker: Breaker::new(cancel, Fault::Cancelled, GRACE_WHEN_CANCELLED),
            budget: timeout.mul_f64(REQUEST_SHARE),
            last_answer: Mutex::default(),
        }
    }

    /// Makes `request`, which must be safe to repeat, until it succeeds or fails permanently.
    pub async fn run<T, E: Into<Fault>, F: Future<Output = Result<T, E>>>(
        &self,
        role: Role,
        request: impl Fn() -> F,
    ) -> Result<T, Fault> {
        self.breaker.guard(role, self.repeat(role, request, Duration::ZERO)).await
    }

    /// Like [`Retry::run`], for a request that the server may work on in silence for long, and
    /// that hanging up could spoil.
    pub async fn run_slow<T, E: Into<Fault>, F: Future<Output = Result<T, E>>>(
        &self,
        role: Role,
        request: impl Fn() -> F,
    ) -> Result<T, Fault> {
        let extra_wait = self.budget * SLOW_REQUEST_FACTOR;
        self.breaker.guard(role, self.repeat(role, request, extra_wait)).await
    }

    async fn repeat<T, E: Into<Fault>, F: Future<Output = Result<T, E>>>(
        &self,
        role: Role,
        request: impl Fn() -> F,
        extra_wait: Duration,
    ) -> Result<T, Fault> {
        let mut left = self.budget;
        let mut pause = FIRST_PAUSE;
        let (mut stalls, mut garbled) = (0, 0);
        loop {
            let attempt = Attempt::start();
            let stall_limit = if stalls < EARLY_STALLS { self.budget / 4 } else { left };
            let extra = if stalls == 0 { extra_wait } else { Duration::ZERO };
            let once = async { request().await.map_err(Into::into) };
            let fault = match attempt.watch(once, stall_limit + extra, left + extra).await {
                Err(fault) if fault.is_transient() => fault,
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
            // Requests that failed together should not be repeated together.
            let jittered = pause.mul_f64(0.5 + fastrand::f64() / 2.0);
            left = left.saturating_sub(attempt.idle(stall_limit) + jittered);
            // An attempt with less time than this would end as a stall, and hide the real fault.
            if left <= self.budget / 32 {
                return Err(self.give_up(role, fault));
            }
            sleep(jittered).await;
            pause = (pause * 2).min(LONGEST_PAUSE).min(self.budget / 8).max(FIRST_PAUSE);
        }
    }

    fn give_up(&self, role: Role, last: Fault) -> Fault {
        let fault = Fault::GaveUp(Box::new(last));
        // The store is not down if it is still serving other objects.
        let is_answering = self.last_answer.lock().is_some_and(|at| at.elapsed() < self.budget / 2);
        if is_answering { fault } else { self.breaker.trip(role, fault) }
    }
}

tokio::task_local! {
    static CURRENT: Attempt;
}

/// Records when the bytes of one attempt at a request last moved, so that a stall can be detected.
///
/// object_store lies between the retry loop and the transport and passes nothing along, so the
/// record is a task-local value.
#[derive(Clone)]
pub struct Attempt {
    started: Instant,
    last_movement: Arc<Mutex<Instant>>,
}

impl Attempt {
    fn start() -> Self {
        let started = Instant::now();
        Self { started, last_movement: Arc::new(Mutex::new(started)) }
    }

    /// The attempt that is being watched on this task.
    pub fn current() -> Self {
        CURRENT.try_with(Self::clone).unwrap_or_else(|_| Self::start())
    }

    /// Notes that bytes of a body went out or came in.
    pub fn moved(&self) {
        *self.last_movement.lock() = Instant::now();
    }

    /// Waits until the rate limit lets `len` more bytes pass, which is no stall.
    pub async fn pace(&self, throttle: Option<&Throttle>, len: usize) {
        if let Some(throttle) = throttle {
            for wait in throttle.waits(len) {
                sleep(wait).await;
                self.moved();
            }
        }
    }

    /// How long nothing has moved. It is capped at what [`Attempt::watch`] allows, because any more
    /// means that this process was suspended.
    fn idle(&self, stall_limit: Duration) -> Duration {
        let last = *self.last_movement.lock();
        last.elapsed().min(stall_limit + (last - self.started))
    }

    /// Runs `request` until no bytes have moved for `stall_limit`. After a long transfer it waits
    /// for up to `longest`, because on a slow link the socket's buffer takes long to drain.
    async fn watch<T>(
        &self,
        request: impl Future<Output = Result<T, Fault>>,
        stall_limit: Duration,
        longest: Duration,
    ) -> Result<T, Fault> {
        let stall = async {
            loop {
                let last = *self.last_movement.lock();
                sleep_until(last + longest.min(stall_limit + (last - self.started))).await;
                if last == *self.last_movement.lock() {
                    break;
                }
            }
        };
        tokio::select! {
            biased;
            result = CURRENT.scope(self.clone(), request) => result,
            () = stall => Err(Fault::Stalled),
        }
    }
}
