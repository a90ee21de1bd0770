//! Folders and buckets as places for tercet pieces (internal to tercet).
//!
//! An [`Address`] names a place, and [`connect`] turns it into a [`Place`]: a flat folder of files
//! that many threads write and read at once. Nothing here knows what the files hold.
//!
//! Every call blocks, so async code must make them from a thread that may.

mod address;
#[cfg(feature = "s3")]
mod bucket;
mod coverage;
mod environment;
mod error;
mod local;
mod place;

use std::sync::Arc;

pub use address::{Address, BucketAddress};
pub use environment::Environment;
pub use error::{Error, ErrorKind, Result};
pub use place::{Listed, Lock, Medium, Place, Reader, Settings, Writer};

/// Returns the place at `address` without touching it. A bucket's settings are checked here.
pub fn connect(address: &Address, settings: &Settings) -> Result<Arc<dyn Place>> {
    Environment::of_process().connect(address, settings)
}

/// Returns the place and entry of the file at `address`, or `None` for a folder or prefix.
pub fn find_file(
    address: &Address,
    settings: &Settings,
) -> Result<Option<(Arc<dyn Place>, Listed)>> {
    Environment::of_process().find_file(address, settings)
}

impl Environment {
    /// Like [`connect`], with a bucket's settings taken from these variables.
    pub fn connect(&self, address: &Address, settings: &Settings) -> Result<Arc<dyn Place>> {
        match address {
            Address::Local(path) => Ok(Arc::new(local::Folder::new(path, settings))),
            #[cfg(feature = "s3")]
            Address::Bucket(at) => Ok(Arc::new(bucket::Bucket::connect(at, settings, self)?)),
            #[cfg(not(feature = "s3"))]
            Address::Bucket(_) => Err(address::buckets_not_built()),
        }
    }

    /// Like [`find_file`], with a bucket's settings taken from these variables.
    pub fn find_file(
        &self,
        address: &Address,
        settings: &Settings,
    ) -> Result<Option<(Arc<dyn Place>, Listed)>> {
        let len = match address {
            Address::Local(path) => local::file_len(path)?,
            #[cfg(feature = "s3")]
            Address::Bucket(at) => bucket::object_len(at, settings, self)?,
            #[cfg(not(feature = "s3"))]
            Address::Bucket(_) => return Err(address::buckets_not_built()),
        };
        match (len, address.parent_and_name()) {
            (Some(len), Some((parent, name))) => {
                Ok(Some((self.connect(&parent, settings)?, Listed { name, len })))
            }
            _ => Ok(None),
        }
    }
}
