//! Fetches ranges of one object. A transfer that breaks off resumes where it was.

use std::ops::Range;
use std::sync::OnceLock;

use futures_util::TryStreamExt;
use http::StatusCode;
use object_store::{GetOptions, ObjectStore};
use parking_lot::Mutex;

use super::client::Object;
use super::fault::Fault;
use super::retry::Role;

/// A transfer that brought this much before it broke off shows that the store is alive, and
/// starts the timeout afresh.
const WORTHWHILE_LEN: usize = 16 << 10;

pub struct Source {
    pub object: Object,
    /// The ETag first seen, so that bytes of two versions are never put together.
    version: OnceLock<String>,
    /// Spares later reads the wait, where this object alone stays unavailable.
    gave_up: OnceLock<Fault>,
}

impl Source {
    pub fn new(object: Object) -> Self {
        Self { object, version: OnceLock::new(), gave_up: OnceLock::new() }
    }

    /// The result is short only where the object ends before `range` does.
    pub async fn fetch(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
        let received = Mutex::new(Vec::with_capacity((range.end - range.start) as usize));
        loop {
            if let Some(fault) = self.gave_up.get() {
                return Err(fault.clone());
            }
            let before = received.lock().len();
            let request = || async {
                match self.fetch_rest(&range, &received).await {
                    Ok(()) => Ok(true),
                    Err(Fault::Connection(_))
                        if received.lock().len() >= before + WORTHWHILE_LEN =>
                    {
                        Ok(false)
                    }
                    Err(fault) => Err(fault),
                }
            };
            match self.object.client.retry.run(Role::Transfer, request).await {
                Ok(true) => return Ok(received.into_inner()),
                Ok(false) => {}
                Err(fault @ Fault::GaveUp(_)) => drop(self.gave_up.set(fault)),
                Err(fault) => return Err(fault),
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
        }
        if due > 0 {
            return Err(Fault::Connection("the answer broke off".into()));
        }
        Ok(())
    }
}
