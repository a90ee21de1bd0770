//! Turns the addresses that a caller gives into places.

use std::ffi::OsStr;
use std::sync::Arc;

use tercet_store::{Address, Place, Settings, WritablePlace};

use crate::error::{Error, Result};
use crate::runtime::control::Control;
use tercet_text::escape;

impl Control {
    pub(crate) fn store_settings(&self, no_mmap: bool) -> Settings {
        Settings { no_mmap, cancel: Arc::clone(&self.cancel) }
    }

    /// For reading. Only `publish` connects for writing.
    pub(crate) fn connect(&self, address: &Address) -> Result<Arc<dyn Place>> {
        Ok(self.interpose(tercet_store::connect(address, &self.store_settings(false))?))
    }

    pub(crate) fn interpose(&self, place: Arc<dyn WritablePlace>) -> Arc<dyn WritablePlace> {
        match &self.interposer {
            Some(interpose) => interpose(place),
            None => place,
        }
    }
}

/// Reads a place or source as the user gave it.
pub(crate) fn parse_address(text: &OsStr) -> Result<Address> {
    Address::parse(text).map_err(|cause| Error::usage(escape(cause.to_string().as_bytes())))
}
