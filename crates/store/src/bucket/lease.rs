//! A lock in a bucket: a small object that its holder keeps rewriting, and that others may take
//! over once it has gone unrenewed for its term, by the server's clock.
//!
//! Conditional writes make taking it atomic. Where a server lacks them two runs may both believe
//! that they have it, but only one is in the object, and the other learns so when it confirms.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use futures_util::TryStreamExt;
use http::StatusCode;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload, UpdateVersion};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::client::{Client, Object};
use super::fault::Fault;
use super::holder::{Holder, LONGEST_TERM};
use super::retry::Role;
use crate::{ErrorKind, Lock};

/// Servers give times in whole seconds.
const SHORTEST_TERM: Duration = Duration::from_secs(4);
const RENEWALS_PER_TERM: u32 = 6;
/// Each further attempt means that the object changed between reading and writing it.
const ATTEMPTS: usize = 4;
const MAX_TEXT_LEN: u64 = 4096;

type Result<T> = std::result::Result<T, Fault>;

pub struct Lease {
    claim: Arc<Claim>,
    renewing: AbortOnDropHandle<()>,
}

struct Claim {
    object: Object,
    holder: Holder,
    renewals: AtomicU64,
    /// Cleared when the server turns out to lack conditional writes.
    conditional: AtomicBool,
}

/// The lease object as it was read.
struct Found {
    /// `None` if it cannot be understood.
    holder: Option<Holder>,
    age: Duration,
    e_tag: Option<String>,
}

impl Lease {
    pub fn take(object: Object) -> crate::Result<Self> {
        // It outlasts any outage that its holder would sit out with the usual timeout.
        let term = (object.client.timeout * 2).clamp(SHORTEST_TERM, LONGEST_TERM);
        let claim = Arc::new(Claim {
            object,
            holder: Holder::this_run(term),
            renewals: AtomicU64::new(0),
            conditional: AtomicBool::new(true),
        });
        let object = &claim.object;
        if let Err(time_left) = object.wait("lock", claim.take())? {
            let reason = format_args!(
                "another run is writing there under the same name; wait for it to finish or, \
                 if it was killed, for {} seconds",
                time_left.as_secs() + 1
            );
            return Err(object.cannot(ErrorKind::Busy, "lock", reason));
        }
        let renewing = object.client.runtime.spawn(claim.clone().keep_renewing());
        Ok(Self { claim, renewing: AbortOnDropHandle::new(renewing) })
    }
}

impl Lock for Lease {
    /// Renews as well, so that what follows has a whole term to itself.
    fn confirm(&self) -> crate::Result<()> {
        let (object, action) = (&self.claim.object, "keep the lock");
        if object.wait(action, self.claim.renew(Role::Transfer))? {
            return Ok(());
        }
        let reason = "it was removed or taken over; make sure no other run writes there, and retry";
        Err(object.cannot(ErrorKind::Busy, action, reason))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.renewing.abort();
        // A lease that cannot be removed runs out.
        let _ = self.claim.object.client.runtime.block_on(self.claim.release());
    }
}

impl Claim {
    /// The inner error is the time for which another run's lease still holds.
    async fn take(&self) -> Result<std::result::Result<(), Duration>> {
        let mut found = self.read(Role::Transfer).await?;
        for _ in 0..ATTEMPTS {
            if let Some(time_left) = found.as_ref().and_then(Found::time_left) {
                return Ok(Err(time_left));
            }
            // Only reading tells whether it worked: a repeated write is refused because of the
            // first, and some servers ignore the condition.
            self.write(Role::Commit, found).await?;
            found = self.read(Role::CleanUp).await?;
            if self.is_in(&found) {
                return Ok(Ok(()));
            }
        }
        Ok(Err(self.holder.term))
    }

    async fn keep_renewing(self: Arc<Self>) {
        loop {
            sleep(self.holder.term / RENEWALS_PER_TERM).await;
            // After a fault, the next renewal may still be in time.
            if let Ok(false) = self.renew(Role::Background).await {
                break;
            }
        }
    }

    /// Tells whether the lease is still held.
    async fn renew(&self, role: Role) -> Result<bool> {
        let found = self.read(role).await?;
        if !self.is_in(&found) {
            return Ok(false);
        }
        // A refusal may be due to another renewal of this same lease.
        Ok(self.write(role, found).await? || self.is_in(&self.read(role).await?))
    }

    async fn release(&self) -> Result<()> {
        if self.is_in(&self.read(Role::CleanUp).await?) {
            super::remove(&self.object).await?;
        }
        Ok(())
    }

    fn is_in(&self, found: &Option<Found>) -> bool {
        found.as_ref().is_some_and(|found| found.holder == Some(self.holder))
    }

    async fn read(&self, role: Role) -> Result<Option<Found>> {
        let client = &self.object.client;
        let request = || async {
            let answer = client.store.get(&self.object.key).await?;
            let age = client.server_time() - answer.meta.last_modified;
            let e_tag = answer.meta.e_tag.clone();
            let mut holder = None;
            if answer.meta.size <= MAX_TEXT_LEN {
                let text: Vec<_> = answer.into_stream().try_collect().await?;
                holder = Holder::parse(&text.concat());
            }
            Ok::<_, Fault>(Found { holder, age: age.to_std().unwrap_or_default(), e_tag })
        };
        match client.retry.run(role, request).await {
            Err(fault) if fault.is_absent() => Ok(None),
            found => found.map(Some),
        }
    }

    /// Writes the lease in place of `found`, and tells whether the server accepted that.
    async fn write(&self, role: Role, found: Option<Found>) -> Result<bool> {
        let Client { store, retry, .. } = &*self.object.client;
        let renewal = self.renewals.fetch_add(1, Ordering::Relaxed);
        let text = PutPayload::from(self.holder.to_text(renewal));
        let condition = match found.map(|found| found.e_tag) {
            None => PutMode::Create,
            Some(None) => PutMode::Overwrite,
            Some(e_tag) => PutMode::Update(UpdateVersion { e_tag, version: None }),
        };
        loop {
            let conditional = self.conditional.load(Ordering::Relaxed);
            let mode = if conditional { condition.clone() } else { PutMode::Overwrite };
            let request = || store.put_opts(&self.object.key, text.clone(), mode.clone().into());
            let Err(fault) = retry.run(role, request).await else {
                return Ok(true);
            };
            match fault.status() {
                Some(StatusCode::PRECONDITION_FAILED | StatusCode::CONFLICT) => return Ok(false),
                Some(StatusCode::NOT_IMPLEMENTED | StatusCode::BAD_REQUEST) if conditional => {
                    self.conditional.store(false, Ordering::Relaxed);
                }
                _ if fault.is_absent() => return Ok(false),
                _ => return Err(fault),
            }
        }
    }
}

impl Found {
    fn time_left(&self) -> Option<Duration> {
        match self.holder {
            Some(holder) if holder.is_dead() => None,
            Some(holder) => holder.term.checked_sub(self.age),
            None => LONGEST_TERM.checked_sub(self.age),
        }
    }
}
