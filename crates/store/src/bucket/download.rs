//! Fetches ranges of one object. A transfer that breaks off resumes where it was.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use futures_util::TryStreamExt;
use http::StatusCode;
use object_store::{GetOptions, ObjectStore};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::client::Object;
use super::fault::Fault;
use super::retry::Attempt;
use crate::remote::Role;
use crate::remote::reader::{RangeFetcher, RangeFuture};

/// A transfer that brought this much before it broke off shows that the store is alive, and
/// restarts the timeout.
const MIN_PROGRESS_LEN: usize = 16 << 10;

/// Small chunks take little memory, but a connection each.
static QUEUED_REQUESTS: Semaphore = Semaphore::const_new(SLOTS as usize);
const SLOTS: u32 = 64;

pub struct Download {
    object: Object,
    /// The ETag first seen, so that bytes of two versions are never put together.
    version: OnceLock<String>,
    /// Every fault that retrying did not cure is one of the whole object, such as cold storage.
    /// So later reads fail with it at once, without a request.
    failure: OnceLock<Fault>,
}

/// How an attempt at a range ended.
enum Fetched {
    Complete,
    Partial,
}

impl Download {
    pub fn new(object: Object) -> Self {
        Self { object, version: OnceLock::new(), failure: OnceLock::new() }
    }

    /// The result is short only where the object ends before `range` does.
    async fn read(&self, range: Range<u64>) -> crate::error::Result<Vec<u8>> {
        let received = Mutex::new(Vec::with_capacity((range.end - range.start) as usize));
        loop {
            if let Some(fault) = self.failure.get() {
                return Err(self.object.explain("read", fault));
            }
            let before = received.lock().len();
            let request = || async {
                match self.fetch_rest(&range, &received).await {
                    Ok(()) => Ok(Fetched::Complete),
                    Err(Fault::Connection(_))
                        if received.lock().len() >= before + MIN_PROGRESS_LEN =>
                    {
                        Ok(Fetched::Partial)
                    }
                    Err(fault) => Err(fault),
                }
            };
            match self.object.client.retry.run(Role::Transfer, request).await {
                Ok(Fetched::Complete) => return Ok(received.into_inner()),
                Ok(Fetched::Partial) => {}
                Err(fault) => drop(self.failure.set(fault)),
            }
        }
    }

    async fn fetch_rest(&self, range: &Range<u64>, received: &Mutex<Vec<u8>>) -> Result<(), Fault> {
        let rest = range.start + received.lock().len() as u64..range.end;
        if rest.is_empty() {
            return Ok(());
        }
        let options = GetOptions::new().with_range(Some(rest));
        let answer = self.object.client.store.get_opts(&self.object.key, options).await;
        let answer = match answer.map_err(Fault::from) {
            Err(fault) if fault.status() == Some(StatusCode::RANGE_NOT_SATISFIABLE) => {
                return Ok(());
            }
            answer => answer?,
        };
        if let Some(version) = &answer.meta.e_tag
            && self.version.get_or_init(|| version.clone()) != version
        {
            return Err(Fault::Changed);
        }
        let mut due = (answer.range.end - answer.range.start) as usize;
        let mut body = answer.into_stream();
        while let Some(bytes) = body.try_next().await? {
            due = (due.checked_sub(bytes.len()))
                .ok_or_else(|| Fault::Garbled("it sent more than was asked for".into()))?;
            received.lock().extend_from_slice(&bytes);
            Attempt::current().pace(self.object.client.throttle.as_deref(), bytes.len()).await;
        }
        if due > 0 {
            return Err(Fault::Connection("the answer broke off".into()));
        }
        Ok(())
    }
}

impl RangeFetcher for Download {
    fn fetch(self: Arc<Self>, range: Range<u64>) -> RangeFuture {
        Box::pin(async move { self.read(range).await })
    }

    fn fetch_queued(self: Arc<Self>, range: Range<u64>) -> RangeFuture {
        Box::pin(async move {
            let slots = self.object.client.slots_per_request(SLOTS);
            let _slot = tokio::select! {
                biased;
                slot = QUEUED_REQUESTS.acquire_many(slots) => slot,
                fault = self.object.client.retry.breaker.opened() => {
                    return Err(self.object.explain("read", &fault));
                }
            };
            self.read(range).await
        })
    }
}
