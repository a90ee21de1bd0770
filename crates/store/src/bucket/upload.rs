//! Gathers writes into the parts of one object, sends them, and ensures that the upload is either
//! completed or aborted.
//!
//! Each write gets a buffer of its own, and a part is a list of slices of those, so the bytes that
//! the caller fills in are the ones that go to the socket.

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
use crate::error::ErrorKind;
use crate::place::Writer;
use crate::remote::{Role, Unsent, write_buffer};

/// The same for all parts but the last, as some providers insist.
const PART_LEN: u64 = 8 << 20;
/// The size of new volumes. Amazon allows 10,000 parts, but Scaleway only 1,000.
pub const PORTABLE_FILE_LEN: u64 = 1000 * PART_LEN;
/// 64 GiB. Existing sets have volumes of this size, and a repair must be able to rewrite one.
const MAX_FILE_LEN: u64 = 8192 * PART_LEN;

/// A part stays in memory until the store has it. So this, shared by all writers of the process,
/// bounds that memory, and makes writers wait when the network is the slower side.
static PARTS_IN_FLIGHT: Semaphore = Semaphore::const_new(SLOTS as usize);
const SLOTS: u32 = 12;

type Result<T> = std::result::Result<T, Fault>;
type Started = Shared<BoxFuture<'static, Result<MultipartId>>>;

pub struct Upload {
    object: Object,
    gathered: Mutex<Gathered>,
    /// Set from the first part until the upload is complete.
    started: OnceLock<Started>,
    parts: Mutex<Transfers>,
}

#[derive(Default)]
struct Gathered {
    unsent: Unsent,
    next_part: usize,
}

#[derive(Default)]
struct Transfers {
    sending: JoinSet<Result<(usize, PartId)>>,
    stored: BTreeMap<usize, PartId>,
    failure: Option<Fault>,
}

impl Upload {
    pub fn new(object: Object) -> Self {
        Self {
            object,
            gathered: Mutex::default(),
            started: OnceLock::new(),
            parts: Mutex::default(),
        }
    }

    /// Fails if there is no point in writing more.
    fn check(&self) -> crate::error::Result<()> {
        let mut parts = self.parts.lock();
        while let Some(outcome) = parts.sending.try_join_next() {
            parts.record(outcome);
        }
        let checked = parts.check().and_then(|()| self.object.client.retry.breaker.check());
        checked.map_err(|fault| self.object.explain("write", &fault))
    }

    /// Waits for a free slot, and leaves the part to be sent in the background.
    fn send_part(&self, index: usize, part: PutPayload) -> crate::error::Result<()> {
        let started = self.started.get_or_init(|| start(self.object.clone())).clone();
        let slots = self.object.client.slots_per_request(SLOTS);
        let slot = self.object.wait("write", async {
            tokio::select! {
                biased;
                fault = self.object.client.retry.breaker.opened() => {
                    Err(self.parts.lock().failure.get_or_insert(fault).clone())
                }
                slot = PARTS_IN_FLIGHT.acquire_many(slots) => Ok(slot),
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
}

impl Writer for Upload {
    fn write_with(
        &self,
        offset: u64,
        len: usize,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> crate::error::Result<()> {
        if len == 0 {
            fill(&mut []);
            return Ok(());
        }
        self.check()?;
        let claimed =
            self.gathered.lock().unsent.tiling.claim(offset, len, &self.object.address)?;
        if claimed.end > MAX_FILE_LEN {
            let limit = MAX_FILE_LEN >> 30;
            let reason = format_args!("an object holds {limit} GiB; choose a smaller volume size");
            return Err(self.object.cannot(ErrorKind::FileTooLarge, "write", reason));
        }
        let mut buffer = write_buffer(len, &self.object.address)?;
        fill(&mut buffer);
        let parts = self.gathered.lock().add(offset, buffer);
        parts.into_iter().try_for_each(|(index, part)| self.send_part(index, part))
    }

    /// Sends the last part and makes the object appear.
    fn finish(mut self: Box<Self>) -> crate::error::Result<u64> {
        let gathered = self.gathered.get_mut();
        let len = gathered.unsent.tiling.whole_len(&self.object.address)?;
        let (index, last) = gathered.take_part();
        self.check()?;
        let Some(started) = self.started.get().cloned() else {
            let Client { store, retry, .. } = &*self.object.client;
            let request = || store.put(&self.object.key, last.clone());
            return self.object.wait("write", retry.run(Role::Commit, request)).map(|_| len);
        };
        self.send_part(index, last)?;
        let parts = self.object.wait("write", self.parts.get_mut().all_stored())?;
        self.object.wait("finish", complete(&self.object, started, parts, len))?;
        self.started.take();
        Ok(len)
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

impl Gathered {
    /// Returns the parts that `buffer` completes. A part is held until a byte follows it, so that
    /// the last one is never empty and a file of one part needs no multipart upload.
    fn add(&mut self, offset: u64, buffer: Vec<u8>) -> Vec<(usize, PutPayload)> {
        let ready = (self.unsent.add(offset, buffer).saturating_sub(1) / PART_LEN) as usize;
        (self.next_part..ready).map(|_| self.take_part()).collect()
    }

    fn take_part(&mut self) -> (usize, PutPayload) {
        let index = self.next_part;
        self.next_part += 1;
        (index, self.unsent.take_before(self.next_part as u64 * PART_LEN).into_values().collect())
    }
}

impl Transfers {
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
