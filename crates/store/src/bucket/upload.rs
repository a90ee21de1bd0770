//! Sends the parts of one object, and ensures that the upload is either completed or aborted.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use object_store::multipart::{MultipartStore, PartId};
use object_store::{MultipartId, ObjectStoreExt, PutPayload};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::{JoinError, JoinSet};

use super::client::{Client, Object};
use super::fault::Fault;
use crate::remote::breaker::Role;

/// The same for all parts but the last, as some providers insist.
pub const PART_LEN: u64 = 8 << 20;

/// A part stays in memory until the store has it. So this, shared by all writers of the process,
/// bounds that memory, and makes writers wait when the network is the slower side.
static PARTS_IN_FLIGHT: Semaphore = Semaphore::const_new(12);

type Result<T> = std::result::Result<T, Fault>;
type Started = Shared<BoxFuture<'static, Result<MultipartId>>>;

pub struct Upload {
    object: Object,
    /// Set from the first part until the upload is complete.
    started: OnceLock<Started>,
    parts: Mutex<Parts>,
}

#[derive(Default)]
struct Parts {
    sending: JoinSet<Result<(usize, PartId)>>,
    stored: BTreeMap<usize, PartId>,
    failure: Option<Fault>,
}

impl Upload {
    pub fn new(object: Object) -> Self {
        Self { object, started: OnceLock::new(), parts: Mutex::default() }
    }

    /// Fails if there is no point in writing more.
    pub fn check(&self) -> crate::error::Result<()> {
        let mut parts = self.parts.lock();
        while let Some(outcome) = parts.sending.try_join_next() {
            parts.record(outcome);
        }
        let checked = parts.check().and_then(|()| self.object.client.retry.breaker.check());
        checked.map_err(|fault| self.object.explain("write", &fault))
    }

    /// Waits for a free slot, and leaves the part to be sent in the background.
    pub fn send_part(&self, index: usize, part: PutPayload) -> crate::error::Result<()> {
        let started = self.started.get_or_init(|| start(self.object.clone())).clone();
        let slot = self.object.wait("write", async {
            tokio::select! {
                biased;
                fault = self.object.client.retry.breaker.opened() => {
                    Err(self.parts.lock().failure.get_or_insert(fault).clone())
                }
                slot = PARTS_IN_FLIGHT.acquire() => Ok(slot),
            }
        })?;
        let object = self.object.clone();
        let send = async move {
            let _slot = slot;
            let id = started.await?;
            let Client { store, retry, .. } = &*object.client;
            let request = || store.put_part(&object.key, &id, index, part.clone());
            Ok((index, retry.run(Role::Transfer, request).await?))
        };
        self.parts.lock().sending.spawn_on(send, self.object.client.runtime.handle());
        Ok(())
    }

    /// Sends the last part and makes the object appear.
    pub fn finish(mut self, index: usize, last: PutPayload) -> crate::error::Result<()> {
        self.check()?;
        let Some(started) = self.started.get().cloned() else {
            let Client { store, retry, .. } = &*self.object.client;
            let request = || store.put(&self.object.key, last.clone());
            return self.object.wait("write", retry.run(Role::Commit, request)).map(drop);
        };
        let len = index as u64 * PART_LEN + last.content_length() as u64;
        self.send_part(index, last)?;
        let parts = self.object.wait("write", self.parts.get_mut().all_stored())?;
        self.object.wait("finish", complete(&self.object, started, parts, len))?;
        self.started.take();
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let Some(started) = self.started.take() else {
            return;
        };
        let Client { store, retry, runtime, .. } = &*self.object.client;
        runtime.block_on(async {
            self.parts.get_mut().sending.shutdown().await;
            if let Ok(id) = started.await {
                // The failure that led here is the one to report.
                let request = || store.abort_multipart(&self.object.key, &id);
                let _ = retry.run(Role::CleanUp, request).await;
            }
        });
    }
}

impl Parts {
    fn record(&mut self, outcome: std::result::Result<Result<(usize, PartId)>, JoinError>) {
        match outcome.unwrap_or_else(|error| Err(error.into())) {
            Ok((index, part)) => drop(self.stored.insert(index, part)),
            Err(fault) => drop(self.failure.get_or_insert(fault)),
        }
    }

    fn check(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    async fn all_stored(&mut self) -> Result<Vec<PartId>> {
        while self.failure.is_none()
            && let Some(outcome) = self.sending.join_next().await
        {
            self.record(outcome);
        }
        self.check()?;
        Ok(std::mem::take(&mut self.stored).into_values().collect())
    }
}

/// A task of its own, so that the ID arrives for the abort even if every part is dropped.
fn start(object: Object) -> Started {
    let task = object.client.runtime.spawn(async move {
        let Client { store, retry, .. } = &*object.client;
        retry.run(Role::Commit, || store.create_multipart(&object.key)).await
    });
    async { task.await? }.boxed().shared()
}

async fn complete(object: &Object, started: Started, parts: Vec<PartId>, len: u64) -> Result<()> {
    let Client { store, retry, .. } = &*object.client;
    let id = started.await?;
    let tries = AtomicU32::new(0);
    let request = || {
        tries.fetch_add(1, Ordering::Relaxed);
        store.complete_multipart(&object.key, &id, parts.clone())
    };
    // Some servers join the parts before they answer, and drop the upload if the client hangs up.
    match retry.run_slow(Role::Commit, request).await {
        Ok(_) => Ok(()),
        // An earlier try may have ended the upload, and only its answer been lost.
        Err(fault) if fault.is_absent() && tries.into_inner() > 1 => {
            let found = retry.run(Role::Commit, || store.head(&object.key)).await;
            if found.is_ok_and(|found| found.size == len) { Ok(()) } else { Err(fault) }
        }
        Err(fault) => Err(fault),
    }
}
