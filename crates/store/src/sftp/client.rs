//! Runs requests on a server. When the connection fails, it reconnects and repeats them.
//!
//! Only time without progress counts against the timeout, so a slow link is never a fault.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, sleep};

use super::command::{Prompts, ServerCommand};
use super::fault::{Fault, Result};
use super::session::Session;
use crate::error::Error;
use crate::place::Settings;
use crate::remote::{Breaker, Role};
use crate::throttle::Throttle;

/// The length of one read or write request. Every server must accept it.
pub const BLOCK_LEN: usize = 32 << 10;
/// 4 MiB, which is twice the window of an SSH channel, so that ssh never runs out of data.
pub const BLOCKS_IN_FLIGHT: usize = 128;
/// rclone waits for an earlier read only if that is less than eight blocks behind.
const RCLONE_READS_IN_FLIGHT: usize = 8;
/// rclone accepts packets of up to 256 KiB.
const RCLONE_WRITE_BLOCK_LEN: usize = 255 << 10;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Ctrl-C ends ssh and rclone too, so cleaning up needs time to log in again.
const GRACE_WHEN_CANCELLED: Duration = Duration::from_secs(10);
/// If no login has ever worked, the address is probably wrong, and waiting would not help.
const FIRST_LOGIN_ATTEMPTS: u32 = 5;

pub struct Client {
    pub command: Arc<ServerCommand>,
    pub runtime: &'static Runtime,
    pub breaker: Breaker<Fault>,
    /// The bytes that writers have queued and the server has not yet confirmed.
    pub backlog: watch::Sender<usize>,
    window: Arc<Semaphore>,
    /// Locked by the block that is taking its turns, so that this client counts as one transfer.
    throttle: Option<tokio::sync::Mutex<Arc<Throttle>>>,
    /// Locked during a login, so that all requests wait for the same one.
    session: tokio::sync::Mutex<Option<Arc<Session>>>,
    last_progress: Mutex<Instant>,
}

/// Limits the blocks that are in flight.
pub struct Window(Arc<Semaphore>);

/// Permission for one block to be in flight.
pub type WindowSlot = OwnedSemaphorePermit;

#[derive(Clone, Copy)]
pub enum Direction {
    Read,
    Write,
}

/// The failures of one request so far.
struct Backoff {
    failing_since: Option<Instant>,
    pause: Duration,
}

impl Client {
    fn new(command: ServerCommand, settings: &Settings, runtime: &'static Runtime) -> Self {
        Self {
            command: Arc::new(command),
            runtime,
            breaker: Breaker::new(settings.cancel.clone(), Fault::Cancelled, GRACE_WHEN_CANCELLED),
            backlog: watch::Sender::new(0),
            window: Arc::new(Semaphore::new(BLOCKS_IN_FLIGHT)),
            throttle: settings.throttle.clone().map(tokio::sync::Mutex::new),
            session: tokio::sync::Mutex::default(),
            last_progress: Mutex::new(Instant::now()),
        }
    }

    /// The window for one file. Over ssh, all files share one.
    ///
    /// rclone handles requests in parallel. It can put a few reads back in order, but after a failed
    /// write the later ones would wait for ever. It is a local process, so small windows suffice.
    pub fn window_for(&self, direction: Direction) -> Window {
        Window(match (self.command.is_rclone(), direction) {
            (true, Direction::Read) => Arc::new(Semaphore::new(RCLONE_READS_IN_FLIGHT)),
            (true, Direction::Write) => Arc::new(Semaphore::new(1)),
            (false, _) => self.window.clone(),
        })
    }

    pub fn write_block_len(&self) -> usize {
        if self.command.is_rclone() { RCLONE_WRITE_BLOCK_LEN } else { BLOCK_LEN }
    }

    /// Waits until the rate limit lets `len` more bytes pass.
    pub async fn pace(&self, len: usize) -> Result<()> {
        let Some(throttle) = &self.throttle else { return Ok(()) };
        let turns = async {
            let throttle = throttle.lock().await;
            for wait in throttle.waits(len) {
                sleep(wait).await;
            }
            Ok(())
        };
        self.breaker.guard(Role::Transfer, turns).await
    }

    /// Makes `request`, which must be safe to repeat, until it succeeds or fails permanently.
    pub async fn run<T, F: Future<Output = Result<T>>>(
        &self,
        role: Role,
        request: impl Fn(Arc<Session>) -> F,
    ) -> Result<T> {
        let retrying = async {
            let mut backoff = Backoff { failing_since: None, pause: FIRST_PAUSE };
            loop {
                match request(self.session(role, &mut backoff).await?).await {
                    Err(fault) if fault.is_transient() => {
                        self.pause(role, &mut backoff, fault).await?;
                    }
                    answer => {
                        if role == Role::Transfer {
                            *self.last_progress.lock() = Instant::now();
                        }
                        return answer;
                    }
                }
            }
        };
        self.breaker.guard(role, retrying).await
    }

    /// Runs `work` on the calling thread. Its failure becomes "cannot `action` `location`".
    pub fn wait<T>(
        &self,
        action: &str,
        location: impl Display,
        work: impl Future<Output = Result<T>>,
    ) -> crate::error::Result<T> {
        self.runtime.block_on(work).map_err(|fault| self.error(action, location, fault))
    }

    pub fn error(&self, action: &str, location: impl Display, fault: Fault) -> Error {
        let reason = fault.explain(&self.command.server);
        Error::cannot(fault.kind(), action, location, reason).caused_by(fault)
    }

    async fn session(&self, role: Role, backoff: &mut Backoff) -> Result<Arc<Session>> {
        let mut current = self.session.lock().await;
        if let Some(session) = current.as_ref().filter(|session| !session.has_ended()) {
            return Ok(session.clone());
        }
        let mut attempts = 0;
        loop {
            // Cleaning up may log in again, but must not ask for a password.
            let prompts = match self.breaker.check() {
                Ok(()) => Prompts::Allowed,
                Err(_) if role == Role::CleanUp && current.is_some() => Prompts::Forbidden,
                Err(fault) => return Err(fault),
            };
            let fault = match Session::start(&self.command, prompts).await {
                Ok(session) => return Ok(current.insert(Arc::new(session)).clone()),
                Err(fault) => fault,
            };
            attempts += 1;
            if !fault.is_transient() {
                // Also for a background request: repeating a refused login can lock the account.
                return Err(self.breaker.trip(Role::Transfer, fault));
            }
            if current.is_none() && attempts == FIRST_LOGIN_ATTEMPTS {
                return Err(self.give_up(role, fault));
            }
            self.pause(role, backoff, fault).await?;
        }
    }

    /// Waits before the next attempt, or gives up if nothing has worked for the whole timeout.
    async fn pause(&self, role: Role, backoff: &mut Backoff, fault: Fault) -> Result<()> {
        let now = Instant::now();
        let began = match fault {
            Fault::Stalled(silence) => now.checked_sub(silence).unwrap_or(now),
            _ => now,
        };
        let since = (*backoff.failing_since.get_or_insert(began)).max(*self.last_progress.lock());
        if now + backoff.pause >= since + self.command.timeout {
            return Err(self.give_up(role, fault));
        }
        sleep(backoff.pause).await;
        backoff.pause = (backoff.pause * 2).min(LONGEST_PAUSE);
        Ok(())
    }

    fn give_up(&self, role: Role, last: Fault) -> Fault {
        self.breaker.trip(role, Fault::GaveUp(Box::new(last)))
    }
}

impl Window {
    pub async fn slot(&self) -> WindowSlot {
        self.0.clone().acquire_owned().await.expect("the semaphore is never closed")
    }
}

/// An SSH connection has a fixed window, so places on one server are faster with one each.
const MAX_CONNECTIONS_TO_A_SERVER: usize = 4;
/// A client that no place uses is closed after between one and two of these.
const IDLE_INTERVAL: Duration = Duration::from_secs(1);

static POOL: Mutex<Vec<Pooled>> = Mutex::new(Vec::new());

struct Pooled {
    client: Arc<Client>,
    /// Identifies the run.
    cancel: Arc<AtomicBool>,
    was_idle: bool,
}

/// Shares clients between the places of one run, because each login takes time and may prompt.
pub fn pooled_client(
    command: ServerCommand,
    settings: &Settings,
    runtime: &'static Runtime,
) -> Arc<Client> {
    let cancel = &settings.cancel;
    let shares_one = command.is_rclone() || command.is_interactive();
    let limit = if shares_one { 1 } else { MAX_CONNECTIONS_TO_A_SERVER };
    let mut pool = POOL.lock();
    // A server that was given up on gets a new chance once no place uses it.
    pool.retain(|pooled| pooled.users() > 0 || pooled.client.breaker.check().is_ok());
    let candidates: Vec<_> = pool
        .iter_mut()
        .filter(|pooled| Arc::ptr_eq(&pooled.cancel, cancel) && *pooled.client.command == command)
        .collect();
    let is_at_limit = candidates.len() >= limit;
    let least_used = candidates.into_iter().min_by_key(|pooled| pooled.users());
    if let Some(pooled) = least_used.filter(|pooled| pooled.users() == 0 || is_at_limit) {
        pooled.was_idle = false;
        return pooled.client.clone();
    }
    let client = Arc::new(Client::new(command, settings, runtime));
    pool.push(Pooled { client: client.clone(), cancel: cancel.clone(), was_idle: false });
    runtime.spawn(close_when_idle(Arc::downgrade(&client)));
    client
}

impl Pooled {
    fn users(&self) -> usize {
        Arc::strong_count(&self.client) - 1
    }
}

async fn close_when_idle(client: std::sync::Weak<Client>) {
    loop {
        sleep(IDLE_INTERVAL).await;
        let mut pool = POOL.lock();
        let is_ours = |pooled: &Pooled| Arc::as_ptr(&pooled.client) == client.as_ptr();
        let Some(index) = pool.iter().position(is_ours) else { return };
        let is_idle = pool[index].users() == 0;
        if is_idle && pool[index].was_idle {
            pool.swap_remove(index);
            return;
        }
        pool[index].was_idle = is_idle;
    }
}
