//! A circuit breaker: once the run is cancelled or a server is given up on, requests fail at once
//! instead of each waiting for its own timeout.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::time::sleep;

const GRACE_WHEN_DOWN: Duration = Duration::from_secs(1);
/// The cancel flag is set by a signal handler, which cannot wake a task.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// What a request is for. That decides what happens to it once the breaker is open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Fails at once.
    Transfer,
    /// Fails at once. Nobody waits for it, so its own failure does not open the breaker.
    Background,
    /// Is not started. If it has started it gets a grace period, because only its answer tells
    /// what there is to clean up.
    Commit,
    /// Is still started, and gets a grace period.
    CleanUp,
}

/// `F` is the fault type of the protocol.
pub struct Breaker<F> {
    cancel: Arc<AtomicBool>,
    /// What requests fail with once the run is cancelled.
    cancelled: F,
    grace_when_cancelled: Duration,
    down: OnceLock<F>,
    /// Set when one clean-up has used up its grace period, so that the others do not wait too.
    clean_up_failed: AtomicBool,
}

impl<F: Clone> Breaker<F> {
    pub fn new(cancel: Arc<AtomicBool>, cancelled: F, grace_when_cancelled: Duration) -> Self {
        Self {
            cancel,
            cancelled,
            grace_when_cancelled,
            down: OnceLock::new(),
            clean_up_failed: AtomicBool::new(false),
        }
    }

    /// Fails if the run is cancelled or the server is down.
    pub fn check(&self) -> Result<(), F> {
        if self.cancel.load(Ordering::Relaxed) {
            return Err(self.cancelled.clone());
        }
        self.down.get().cloned().map_or(Ok(()), Err)
    }

    /// Waits until [`Breaker::check`] fails.
    pub async fn opened(&self) -> F {
        loop {
            match self.check() {
                Ok(()) => sleep(POLL_INTERVAL).await,
                Err(fault) => return fault,
            }
        }
    }

    /// Marks the server as down because of `fault`, and returns it.
    pub fn trip(&self, role: Role, fault: F) -> F {
        if role != Role::Background {
            self.down.get_or_init(|| fault.clone());
        }
        fault
    }

    /// Runs `request` for as long as its role allows.
    pub async fn guard<T>(
        &self,
        role: Role,
        request: impl Future<Output = Result<T, F>>,
    ) -> Result<T, F> {
        if role != Role::CleanUp || self.clean_up_failed.load(Ordering::Relaxed) {
            self.check()?;
        }
        tokio::select! {
            biased;
            result = request => result,
            fault = self.grace_ended(role) => Err(fault),
        }
    }

    async fn grace_ended(&self, role: Role) -> F {
        let fault = self.opened().await;
        if matches!(role, Role::Commit | Role::CleanUp) {
            let is_down = self.down.get().is_some();
            sleep(if is_down { GRACE_WHEN_DOWN } else { self.grace_when_cancelled }).await;
        }
        if role == Role::CleanUp {
            self.clean_up_failed.store(true, Ordering::Relaxed);
        }
        fault
    }
}
