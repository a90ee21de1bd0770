//! Records when the bytes of one attempt at a request last moved, so that a stall can be detected.
//!
//! object_store lies between the retry loop and the transport and passes nothing along, so the
//! record is a task-local value.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::fault::Fault;

tokio::task_local! {
    static CURRENT: Attempt;
}

#[derive(Clone)]
pub struct Attempt {
    started: Instant,
    last_movement: Arc<Mutex<Instant>>,
}

impl Attempt {
    pub fn start() -> Self {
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

    /// How long nothing has moved. It is capped at what [`Attempt::watch`] allows, because any more
    /// means that this process was suspended.
    pub fn idle(&self, stall_limit: Duration) -> Duration {
        let last = *self.last_movement.lock();
        last.elapsed().min(stall_limit + (last - self.started))
    }

    /// Runs `request` until no bytes have moved for `stall_limit`. After a long transfer it waits
    /// for up to `longest`, because on a slow link the socket's buffer takes long to drain.
    pub async fn watch<T>(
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
