//! A lease in a bucket. Conditional writes make taking it atomic, where the server has them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::TryStreamExt;
use http::StatusCode;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload, UpdateVersion};

use super::client::{Client, Object};
use super::fault::Fault;
use crate::error::Result;
use crate::remote::breaker::Role;
use crate::remote::lease::{LeaseFile, MAX_TEXT_LEN, Stored};

pub struct LeaseObject {
    object: Object,
    /// Cleared when the server turns out to lack conditional writes.
    is_conditional: AtomicBool,
}

pub struct Version {
    age: Duration,
    e_tag: Option<String>,
}

impl LeaseObject {
    pub fn new(object: Object) -> Self {
        Self { object, is_conditional: AtomicBool::new(true) }
    }

    async fn put(
        &self,
        role: Role,
        text: &PutPayload,
        mode: PutMode,
    ) -> std::result::Result<(), Fault> {
        let Client { store, retry, .. } = &*self.object.client;
        let request = || store.put_opts(&self.object.key, text.clone(), mode.clone().into());
        retry.run(role, request).await.map(drop)
    }

    async fn put_if_unchanged(
        &self,
        role: Role,
        text: &PutPayload,
        replaced: Option<Version>,
    ) -> std::result::Result<(), Fault> {
        let if_match = |e_tag: &str| {
            PutMode::Update(UpdateVersion { e_tag: Some(e_tag.into()), version: None })
        };
        let e_tag = match replaced.map(|version| version.e_tag) {
            None => return self.put(role, text, PutMode::Create).await,
            Some(None) => return self.put(role, text, PutMode::Overwrite).await,
            Some(Some(e_tag)) => e_tag,
        };
        match self.put(role, text, if_match(&e_tag)).await {
            // Ceph compares the ETag without its quotes. The second write is as conditional.
            Err(fault) if fault.status() == Some(StatusCode::PRECONDITION_FAILED) => {
                self.put(role, text, if_match(e_tag.trim_matches('"'))).await.map_err(|_| fault)
            }
            written => written,
        }
    }
}

impl LeaseFile for LeaseObject {
    type Version = Version;

    fn location(&self) -> String {
        self.object.address.to_string()
    }

    /// Some servers ignore the condition of a write, so it is never certain to be atomic.
    async fn create_new(&self, _text: String) -> Result<bool> {
        Ok(false)
    }

    async fn read(&self, role: Role) -> Result<Option<Stored<Version>>> {
        let client = &self.object.client;
        let request = || async {
            let answer = client.store.get(&self.object.key).await?;
            let age = (client.server_time() - answer.meta.last_modified).to_std();
            let version =
                Version { age: age.unwrap_or_default(), e_tag: answer.meta.e_tag.clone() };
            let mut text = Vec::new();
            if answer.meta.size <= MAX_TEXT_LEN {
                text = answer.into_stream().try_collect::<Vec<_>>().await?.concat();
            }
            Ok::<_, Fault>(Stored { text, version })
        };
        match client.retry.run(role, request).await {
            Err(fault) if fault.is_absent() => Ok(None),
            stored => stored.map(Some).map_err(|fault| self.object.explain("lock", &fault)),
        }
    }

    async fn age(&self, version: &Version) -> Result<Duration> {
        Ok(version.age)
    }

    async fn write(&self, role: Role, text: String, replaced: Option<Version>) -> Result<bool> {
        let text = PutPayload::from(text);
        if self.is_conditional.load(Ordering::Relaxed) {
            let Err(fault) = self.put_if_unchanged(role, &text, replaced).await else {
                return Ok(true);
            };
            match fault.status() {
                Some(StatusCode::PRECONDITION_FAILED | StatusCode::CONFLICT) => return Ok(false),
                Some(StatusCode::NOT_IMPLEMENTED | StatusCode::BAD_REQUEST) => {
                    self.is_conditional.store(false, Ordering::Relaxed);
                }
                _ if fault.is_absent() => return Ok(false),
                _ => return Err(self.object.explain("lock", &fault)),
            }
        }
        let written = self.put(role, &text, PutMode::Overwrite).await;
        written.map(|()| true).map_err(|fault| self.object.explain("lock", &fault))
    }

    async fn remove(&self) -> Result<()> {
        self.object.remove().await.map_err(|fault| self.object.explain("remove", &fault))
    }
}
