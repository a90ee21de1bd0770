//! A prefix in an S3-compatible bucket as a place.
//!
//! ```text
//! place -> upload ---.
//!       -> download -+-> retry -> object_store -> transport -> connector
//!       -> lease ----'     '------- attempt -------'
//! ```

use std::collections::HashSet;
use std::ffi::OsStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::TryStreamExt;
use http::StatusCode;
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload, UpdateVersion};

use crate::address::remote::BucketAddress;
use crate::address::{Address, check_name};
use crate::bucket::client::{Client, Object};
use crate::bucket::download::Download;
use crate::bucket::fault::Fault;
use crate::bucket::upload::{PORTABLE_FILE_LEN, Upload};
use crate::environment::Environment;
use crate::error::{ErrorKind, Result};
use crate::place::{Listed, Lock, Medium, Place, Reader, Settings, WritablePlace, Writer};
use crate::remote::Role;
use crate::remote::lease::{Lease, LeaseFile, MAX_TEXT_LEN, Snapshot};
use crate::remote::reader::RemoteReader;

mod client;
mod config;
mod connector;
mod download;
mod fault;
mod retry;
mod transport;
mod upload;

/// Ends the listing of a server that never stops sending pages. A page usually has 1,000 keys.
const MAX_PAGES: usize = 10_000;

pub(crate) struct Bucket {
    address: Address,
    folder: Object,
}

impl Bucket {
    pub fn connect(
        address: &BucketAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Self> {
        let folder = Object::new(Client::new(address, settings, environment)?, address.clone())?;
        Ok(Self { address: Address::Bucket(address.clone()), folder })
    }

    /// The length of the object at this address, or `None` if that can only be a prefix.
    pub fn len_as_object(&self) -> Result<Option<u64>> {
        if self.folder.address.prefix.0.is_empty() {
            return Ok(None);
        }
        let Client { store, retry, .. } = &*self.folder.client;
        self.folder.wait("open", async {
            match retry.run(Role::Transfer, || store.head(&self.folder.key)).await {
                // Some servers show a prefix as an empty object.
                Ok(found) => Ok(Some(found.size).filter(|&len| len > 0)),
                // Keys that are limited to `prefix/` are refused `prefix` itself. And a refused
                // HEAD gives no reason, but the listing that follows will.
                Err(Fault::Refused { .. }) => Ok(None),
                Err(fault) => Err(fault),
            }
        })
    }

    fn child(&self, name: &OsStr) -> Result<Object> {
        check_name(&self.address, name)?;
        let name = name.to_str().ok_or_else(|| {
            let reason = format_args!("{name:?} is not UTF-8; choose another name");
            self.folder.cannot(ErrorKind::Invalid, "name an object in", reason)
        })?;
        let Object { client, address, .. } = &self.folder;
        Object::new(
            client.clone(),
            BucketAddress { prefix: address.prefix.child(name), ..address.clone() },
        )
    }

    /// What the keys of this place's files start with.
    fn key_prefix(&self) -> String {
        self.folder.address.prefix.child("").0
    }

    fn page(&self, action: &str, options: PaginatedListOptions) -> Result<PaginatedListResult> {
        let options = PaginatedListOptions { delimiter: Some("/".into()), ..options };
        let prefix = Some(self.key_prefix()).filter(|prefix| !prefix.is_empty());
        let Client { store, retry, .. } = &*self.folder.client;
        let request = || store.list_paginated(prefix.as_deref(), options.clone());
        self.folder.wait(action, retry.run(Role::Transfer, request))
    }
}

impl Place for Bucket {
    fn address(&self) -> &Address {
        &self.address
    }

    fn medium(&self) -> Result<Medium> {
        Ok(Medium { can_rename: false, max_file_len: Some(PORTABLE_FILE_LEN), ..Medium::default() })
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let prefix = self.key_prefix();
        let mut files = Vec::new();
        let (mut page_token, mut seen_tokens) = (None, HashSet::new());
        loop {
            let options =
                PaginatedListOptions { page_token: page_token.clone(), ..Default::default() };
            let page = self.page("list", options)?;
            files.extend(page.result.objects.into_iter().filter_map(|object| {
                // This drops the empty object with which some clients mark the folder itself.
                let name = object.location.as_ref().strip_prefix(&prefix)?;
                Some(Listed { name: name.into(), len: object.size })
            }));
            match page.page_token.filter(|token| !token.is_empty()) {
                None => break,
                Some(next)
                    if !seen_tokens.insert(next.clone()) || seen_tokens.len() > MAX_PAGES =>
                {
                    let fault = Fault::Garbled("its listing never ends".into());
                    return Err(self.folder.explain("list", &fault));
                }
                next => page_token = next,
            }
        }
        files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(files)
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        let download = Download::new(self.child(&file.name)?);
        Ok(Box::new(RemoteReader::new(download, file.len, self.folder.client.runtime)))
    }
}

impl WritablePlace for Bucket {
    /// A prefix needs no creating, but a wrong bucket or key should show before any work is done.
    fn prepare(&self) -> Result<bool> {
        self.page("use", PaginatedListOptions { max_keys: Some(1), ..Default::default() })?;
        Ok(false)
    }

    /// A prefix disappears with its last object.
    fn remove_if_empty(&self) {}

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        Ok(Box::new(Upload::new(self.child(name)?)))
    }

    fn rename(&self, from: &OsStr, _to: &OsStr) -> Result<()> {
        let reason = "object stores cannot rename; write it under its final name";
        Err(self.child(from)?.cannot(ErrorKind::Invalid, "rename", reason))
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        let object = self.child(name)?;
        object.wait("remove", object.remove())
    }

    /// What a store has acknowledged is durable.
    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>> {
        let (object, client) = (LeaseObject::new(self.child(name)?), &self.folder.client);
        Ok(Box::new(Lease::take(object, client.timeout, client.runtime)?))
    }
}

/// A lease in a bucket. Conditional writes make taking it atomic, where the server has them.
struct LeaseObject {
    object: Object,
    /// Cleared when the server turns out to lack conditional writes.
    is_conditional: AtomicBool,
}

struct Version {
    age: Duration,
    e_tag: Option<String>,
}

impl LeaseObject {
    fn new(object: Object) -> Self {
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

    async fn read(&self, role: Role) -> Result<Option<Snapshot<Version>>> {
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
            Ok::<_, Fault>(Snapshot { text, version })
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
