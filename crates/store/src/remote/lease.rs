//! The lock of a remote place: a small file that its holder keeps rewriting. Others may take it
//! over once it has not been renewed for its term, by the server's clock.
//!
//! Where a server cannot write conditionally, two runs may both believe that they have the lease.
//! But the file names only one, and the other finds out when it confirms.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use tercet_platform::process::{has_ended, process_id_scope};
use tokio::runtime::Runtime;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::Role;
use crate::error::{Error, ErrorKind, Result};
use crate::place::Lock;

/// A longer file is not a lease, and is not read.
pub const MAX_TEXT_LEN: u64 = 4096;
/// Servers give times in whole seconds.
const SHORTEST_TERM: Duration = Duration::from_secs(4);
const RENEWALS_PER_TERM: u32 = 6;
/// Each further attempt means that the file changed between reading and writing it.
const ATTEMPTS: usize = 4;
/// How long releasing waits for a renewal that is under way.
const RENEWAL_GRACE: Duration = Duration::from_secs(2);

/// The file that holds a lease, on one kind of server.
pub trait LeaseFile: Send + Sync + 'static {
    /// What is known about one state of the file, besides its text.
    type Version: Send + Sync;

    fn location(&self) -> String;

    /// Creates the file if it does not exist, and returns true only if that is certain to have
    /// been atomic. This saves reading the file before and after.
    fn create_new(&self, text: String) -> impl Future<Output = Result<bool>> + Send;

    fn read(
        &self,
        role: Role,
    ) -> impl Future<Output = Result<Option<Snapshot<Self::Version>>>> + Send;

    /// How long ago `version` was written, by the server's clock.
    fn age(&self, version: &Self::Version) -> impl Future<Output = Result<Duration>> + Send;

    /// Writes `text` over `replaced`. Returns false if the server saw another state of the file.
    fn write(
        &self,
        role: Role,
        text: String,
        replaced: Option<Self::Version>,
    ) -> impl Future<Output = Result<bool>> + Send;

    fn remove(&self) -> impl Future<Output = Result<()>> + Send;
}

/// A lease file as it was read.
pub struct Snapshot<V> {
    pub text: Vec<u8>,
    pub version: V,
}

pub struct Lease<F: LeaseFile> {
    tenure: Arc<Tenure<F>>,
    runtime: &'static Runtime,
    renewing: AbortOnDropHandle<()>,
}

struct Tenure<F> {
    file: F,
    holder: Holder,
    /// Locked during a renewal, so that nothing here reads a half-written file.
    renewals: Mutex<Renewals>,
}

struct Renewals {
    count: u64,
    latest: Instant,
}

impl<F: LeaseFile> Lease<F> {
    pub fn take(file: F, server_timeout: Duration, runtime: &'static Runtime) -> Result<Self> {
        // The term outlasts any outage that the holder would wait through.
        let holder = Holder::this_run((server_timeout * 2).clamp(SHORTEST_TERM, LONGEST_TERM));
        let renewals = Mutex::new(Renewals { count: 0, latest: Instant::now() });
        let tenure = Arc::new(Tenure { file, holder, renewals });
        runtime.block_on(tenure.take())?;
        let renewing = AbortOnDropHandle::new(runtime.spawn(tenure.clone().keep_renewing()));
        Ok(Self { tenure, runtime, renewing })
    }
}

impl<F: LeaseFile> Lock for Lease<F> {
    /// Also renews the lease if that is due, so that what follows has most of a term.
    fn confirm(&self) -> Result<()> {
        if self.runtime.block_on(self.tenure.renew_if_due(Role::Transfer))? {
            return Ok(());
        }
        Err(Error::lock_lost(self.tenure.file.location()))
    }
}

impl<F: LeaseFile> Drop for Lease<F> {
    fn drop(&mut self) {
        self.runtime.block_on(async {
            let _no_renewal = timeout(RENEWAL_GRACE, self.tenure.renewals.lock()).await;
            self.renewing.abort();
            // A lease that cannot be removed expires.
            let _ = self.tenure.release().await;
        });
    }
}

impl<F: LeaseFile> Tenure<F> {
    async fn take(&self) -> Result<()> {
        if self.file.create_new(self.holder.to_text(0)).await? {
            return Ok(());
        }
        let mut stored = self.file.read(Role::Transfer).await?;
        for _ in 0..ATTEMPTS {
            if self.is_holder_of(&stored) {
                return Ok(());
            }
            if let Some(stored) = &stored
                && let Some(time_left) = self.time_left(stored).await?
            {
                return Err(self.busy(time_left));
            }
            // Only reading tells whether it worked: a repeated write is refused because of the
            // first, and some servers ignore the condition.
            let replaced = stored.map(|stored| stored.version);
            self.file.write(Role::Commit, self.holder.to_text(0), replaced).await?;
            stored = self.file.read(Role::CleanUp).await?;
        }
        if self.is_holder_of(&stored) { Ok(()) } else { Err(self.busy(self.holder.term)) }
    }

    /// How long another run's lease still holds.
    async fn time_left(&self, stored: &Snapshot<F::Version>) -> Result<Option<Duration>> {
        let term = match Holder::parse(&stored.text) {
            Some(holder) if holder.is_dead() => return Ok(None),
            Some(holder) => holder.term,
            None => LONGEST_TERM,
        };
        Ok(term.checked_sub(self.file.age(&stored.version).await?))
    }

    fn busy(&self, time_left: Duration) -> Error {
        let reason = format_args!(
            "another run is writing there under the same name; wait for it to finish or, \
             if it was killed, for {} seconds",
            time_left.as_secs() + 1
        );
        Error::cannot(ErrorKind::Busy, "lock", self.file.location(), reason)
    }

    async fn keep_renewing(self: Arc<Self>) {
        loop {
            sleep(self.holder.term / RENEWALS_PER_TERM).await;
            // After an error, the next renewal may still be in time.
            if let Ok(false) = self.renew_if_due(Role::Background).await {
                break;
            }
        }
    }

    /// Returns whether the lease is still held.
    async fn renew_if_due(&self, role: Role) -> Result<bool> {
        let mut renewals = self.renewals.lock().await;
        let started = Instant::now();
        let stored = self.file.read(role).await?;
        if !self.is_holder_of(&stored) {
            return Ok(false);
        }
        if renewals.latest.elapsed() < self.holder.term / RENEWALS_PER_TERM {
            return Ok(true);
        }
        renewals.count += 1;
        let (text, replaced) = (self.holder.to_text(renewals.count), stored.map(|s| s.version));
        if self.file.write(role, text, replaced).await? {
            renewals.latest = started;
            return Ok(true);
        }
        // A repeated write is refused because of the first.
        Ok(self.is_holder_of(&self.file.read(role).await?))
    }

    async fn release(&self) -> Result<()> {
        if self.is_holder_of(&self.file.read(Role::CleanUp).await?) {
            self.file.remove().await?;
        }
        Ok(())
    }

    fn is_holder_of(&self, stored: &Option<Snapshot<F::Version>>) -> bool {
        stored.as_ref().is_some_and(|stored| Holder::parse(&stored.text) == Some(self.holder))
    }
}

const MARK: &str = "tercet-lease";
/// No lease is honoured for longer without a renewal, whatever it claims.
const LONGEST_TERM: Duration = Duration::from_secs(120);

/// What a lease says about the run that holds it, and how to tell that this run is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Holder {
    /// Tells apart two leases of one process.
    token: u64,
    /// Equal for processes that see the same process IDs, or 0 if unknown. A hash, so that it
    /// tells the provider nothing about the machine.
    machine: u64,
    process: u32,
    /// How long the lease lasts after each renewal.
    term: Duration,
}

impl Holder {
    fn this_run(term: Duration) -> Self {
        let (token, process) = (fastrand::u64(..), std::process::id());
        let term = Duration::from_secs(term.as_secs());
        Self { token, machine: this_machine().unwrap_or(0), process, term }
    }

    /// `renewal` makes each version differ, and with it the ETag that another run must name to take it over.
    fn to_text(self, renewal: u64) -> String {
        let Self { token, machine, process, term } = self;
        format!("{MARK} {token} {machine} {process} {} {renewal}\n", term.as_secs())
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(text).ok()?.strip_prefix(MARK)?.split_whitespace();
        let mut number = || words.next()?.parse::<u64>().ok();
        Some(Self {
            token: number()?,
            machine: number()?,
            process: number()?.try_into().ok()?,
            term: Duration::from_secs(number()?).min(LONGEST_TERM),
        })
    }

    /// Whether it ran on this machine and has ended, so that its term need not be waited out.
    fn is_dead(self) -> bool {
        this_machine() == Some(self.machine) && has_ended(self.process)
    }
}

fn this_machine() -> Option<u64> {
    let mut hasher = DefaultHasher::new();
    process_id_scope()?.hash(&mut hasher);
    Some(hasher.finish())
}
