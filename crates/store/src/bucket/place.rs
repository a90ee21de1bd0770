//! The [`Place`] for `s3://` addresses.

use std::collections::HashSet;
use std::ffi::OsStr;

use object_store::ObjectStoreExt;
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};

use super::client::{Client, Object};
use super::download::Download;
use super::fault::Fault;
use super::lease::LeaseObject;
use super::writer::{ObjectWriter, PORTABLE_FILE_LEN};
use crate::address::bucket::BucketAddress;
use crate::address::{Address, check_name};
use crate::environment::Environment;
use crate::error::{ErrorKind, Result};
use crate::place::{Listed, Lock, Medium, Place, Reader, Settings, WritablePlace, Writer};
use crate::remote::breaker::Role;
use crate::remote::lease::Lease;
use crate::remote::reader::RemoteReader;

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
        if self.folder.address.prefix.is_empty() {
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
        Object::new(self.folder.client.clone(), self.folder.address.child(name))
    }

    /// What the keys of this place's files start with.
    fn key_prefix(&self) -> String {
        self.folder.address.child("").prefix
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
        Ok(Box::new(ObjectWriter::new(self.child(name)?)))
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
