//! What the transport observes of one try at a request, for the retry loop to judge it by.
//!
//! object_store lies between the two and passes nothing along, so the record travels with the task.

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

    /// How long nothing has moved. Any more than [`Attempt::watch`] allows is not the store's
    /// doing: the process was suspended.
    pub fn idle(&self, usual: Duration) -> Duration {
        let last = *self.last_movement.lock();
        last.elapsed().min(usual + (last - self.started))
    }

    /// Runs `request` for as long as bytes move, and until they have rested for `usual` or, after
    /// a long transfer, for up to `longest`: on a slow link, the bytes that are still in the
    /// socket's buffer take long to leave too, and do so unseen.
    pub async fn watch<T>(
        &self,
        request: impl Future<Output = Result<T, Fault>>,
        usual: Duration,
        longest: Duration,
    ) -> Result<T, Fault> {
        let stall = async {
            loop {
                let last = *self.last_movement.lock();
                sleep_until(last + longest.min(usual + (last - self.started))).await;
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
