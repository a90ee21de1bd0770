//! What buckets, SFTP servers and rclone remotes share. Callers block, while the requests run on
//! one async runtime.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use tokio::runtime::{Builder, Runtime};
use tokio::time::sleep;

use crate::environment::Environment;
use crate::error::{Error, ErrorKind};
use crate::place::Tiling;

pub mod lease;
pub mod reader;

/// Enough to encrypt for the fastest links.
const MAX_NETWORK_THREADS: usize = 4;

/// Starts the runtime when the first remote place is used, so that local runs do not pay for it.
pub fn runtime(location: impl Display) -> crate::error::Result<&'static Runtime> {
    static RUNTIME: OnceLock<std::io::Result<Runtime>> = OnceLock::new();
    let started = RUNTIME.get_or_init(|| {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        Builder::new_multi_thread()
            .worker_threads(cores.min(MAX_NETWORK_THREADS))
            .thread_name("tercet-network")
            .enable_all()
            .build()
    });
    started.as_ref().map_err(|cause| {
        let reason = format_args!("{cause}; raise the limits on threads and open files");
        Error::cannot(ErrorKind::Other, "start the network threads for", location, reason)
    })
}

/// The writes to a remote file that have not been sent yet. They arrive roughly in order.
#[derive(Default)]
pub struct Unsent {
    pub tiling: Tiling,
    /// By offset in the file.
    buffers: BTreeMap<u64, Bytes>,
}

impl Unsent {
    /// Takes the bytes of the claim at `offset`, and returns how far the file now has no gap.
    pub fn add(&mut self, offset: u64, buffer: Vec<u8>) -> u64 {
        self.buffers.insert(offset, buffer.into());
        self.tiling.complete(offset)
    }

    /// Removes the bytes before `end`.
    pub fn take_before(&mut self, end: u64) -> BTreeMap<u64, Bytes> {
        let later = self.buffers.split_off(&end);
        let mut taken = std::mem::replace(&mut self.buffers, later);
        if let Some((offset, last)) = taken.iter_mut().next_back()
            && offset + last.len() as u64 > end
        {
            self.buffers.insert(end, last.split_off((end - offset) as usize));
        }
        taken
    }
}

/// A zeroed buffer for one write. Running out of memory is an error here, not an abort.
pub fn write_buffer(len: usize, location: impl Display) -> crate::error::Result<Vec<u8>> {
    let mut buffer = Vec::new();
    buffer.try_reserve_exact(len).map_err(|cause| {
        let reason = format_args!("{cause}; free some memory");
        Error::cannot(ErrorKind::Other, "write", location, reason)
    })?;
    buffer.resize(len, 0);
    Ok(buffer)
}

/// How long a failing server is waited for, in every kind of remote place.
pub const TIMEOUT_VARIABLE: &str = "TERCET_REMOTE_TIMEOUT";
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_SECONDS: f64 = 86_400.0;

/// The timeout in the variable `name`, if it is set. The error says what is wrong with it.
pub fn read_timeout(environment: &Environment, name: &str) -> Result<Option<Duration>, String> {
    let text = environment.get(name).unwrap_or_default().to_string_lossy();
    if text.trim().is_empty() {
        return Ok(None);
    }
    match text.trim().parse() {
        Ok(seconds) if seconds > 0.0 && seconds <= MAX_SECONDS => {
            Ok(Some(Duration::from_secs_f64(seconds)))
        }
        _ => {
            Err(format!("{name} is not valid; set it to seconds, above 0 and up to {MAX_SECONDS}"))
        }
    }
}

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

/// A circuit breaker: once the run is cancelled or a server is given up on, requests fail at once
/// instead of each waiting for its own timeout.
///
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
