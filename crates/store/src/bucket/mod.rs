//! A prefix in an S3-compatible bucket as a place.
//!
//! Callers block, while the requests run on a runtime that all buckets share:
//!
//! ```text
//! writer -> upload ---.
//! reader -> download -+-> retry -> object_store -> transport -> dialer
//! lease --------------'     '------- attempt -------'
//! ```

mod attempt;
mod client;
mod config;
mod dialer;
mod download;
mod fault;
mod holder;
mod lease;
mod reader;
mod retry;
mod transport;
mod upload;
mod writer;

use std::ffi::OsStr;

use object_store::ObjectStoreExt;
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};

use crate::address::check_name;
use crate::{
    Address, BucketAddress, Environment, ErrorKind, Listed, Lock, Medium, Place, Reader, Result,
    Settings, Writer,
};
use client::{Client, Object};
use fault::Fault;
use retry::Role;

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

    /// A prefix needs no creating, but a wrong bucket or key should show before any work is done.
    fn prepare(&self) -> Result<bool> {
        self.page("use", PaginatedListOptions { max_keys: Some(1), ..Default::default() })?;
        Ok(false)
    }

    /// A prefix goes with its last object.
    fn remove_if_empty(&self) {}

    fn medium(&self) -> Result<Medium> {
        let max_file_len = Some(writer::MAX_FILE_LEN);
        Ok(Medium { can_rename: false, max_file_len, device: None, mount_point: None })
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let prefix = self.key_prefix();
        let mut files = Vec::new();
        let mut page_token = None;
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
                next if next == page_token => {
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
        Ok(Box::new(reader::ObjectReader::new(self.child(&file.name)?, file.len)))
    }

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        Ok(Box::new(writer::ObjectWriter::new(self.child(name)?)))
    }

    fn rename(&self, from: &OsStr, _to: &OsStr) -> Result<()> {
        let reason = "object stores cannot rename; write it under its final name";
        Err(self.child(from)?.cannot(ErrorKind::Invalid, "rename", reason))
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        let object = self.child(name)?;
        object.wait("remove", remove(&object))
    }

    /// What a store has acknowledged is durable.
    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>> {
        Ok(Box::new(lease::Lease::take(self.child(name)?)?))
    }
}

/// The length of the object at `address`, or `None` if that can only be a prefix.
pub(crate) fn object_len(
    address: &BucketAddress,
    settings: &Settings,
    environment: &Environment,
) -> Result<Option<u64>> {
    if address.prefix.is_empty() {
        return Ok(None);
    }
    let object = Object::new(Client::new(address, settings, environment)?, address.clone())?;
    let Client { store, retry, .. } = &*object.client;
    object.wait("open", async {
        match retry.run(Role::Transfer, || store.head(&object.key)).await {
            // Some servers show a prefix as an empty object.
            Ok(found) => Ok(Some(found.size).filter(|&len| len > 0)),
            // Keys that are limited to `prefix/` are refused `prefix` itself. And a refused HEAD
            // gives no reason, where the listing that follows will.
            Err(Fault::Refused { .. }) => Ok(None),
            Err(fault) => Err(fault),
        }
    })
}

async fn remove(object: &Object) -> std::result::Result<(), Fault> {
    let Client { store, retry, .. } = &*object.client;
    match retry.run(Role::CleanUp, || store.delete(&object.key)).await {
        Err(fault) if fault.is_absent() => Ok(()),
        result => result,
    }
}
