//! Folders, buckets, SFTP servers and rclone remotes as places for tercet pieces (internal to
//! tercet).
//!
//! An [`Address`] names a place, and [`connect()`] turns it into a [`Place`]: a flat folder of files
//! that many threads write and read at once. Nothing here knows what the files hold.
//!
//! Every call blocks, so async code must make them from a thread that may block.

#![cfg_attr(target_family = "wasm", allow(dead_code, reason = "the restore page only reads"))]

use std::sync::Arc;

#[cfg(feature = "s3")]
use crate::bucket::Bucket;
#[cfg(feature = "sftp")]
use crate::sftp::SftpPlace;

mod address;
#[cfg(feature = "s3")]
mod bucket;
mod environment;
mod error;
#[cfg_attr(target_family = "wasm", path = "local_web.rs")]
mod local;
mod place;
#[cfg(any(feature = "s3", feature = "sftp"))]
mod remote;
#[cfg(feature = "sftp")]
mod sftp;
mod throttle;

pub use address::Address;
pub use address::remote::{BucketAddress, RcloneAddress, SftpAddress};
pub use environment::Environment;
pub use error::{Error, ErrorKind, Result};
#[cfg(target_family = "wasm")]
pub use local::ChosenFolder;
pub use place::{Listed, Lock, Medium, Place, Reader, Settings, WritablePlace, Writer};
pub use throttle::Throttle;

/// Returns the place at `address` without contacting it. Its settings are checked here.
pub fn connect(address: &Address, settings: &Settings) -> Result<Arc<dyn WritablePlace>> {
    Environment::of_process().connect(address, settings)
}

/// Returns the place and entry of the file at `address`, or `None` for a folder or prefix.
pub fn find_file(
    address: &Address,
    settings: &Settings,
) -> Result<Option<(Arc<dyn WritablePlace>, Listed)>> {
    Environment::of_process().find_file(address, settings)
}

impl Environment {
    /// Like [`connect()`], with the settings of remote places taken from these variables.
    pub fn connect(
        &self,
        address: &Address,
        settings: &Settings,
    ) -> Result<Arc<dyn WritablePlace>> {
        if let Some(throttle) = settings.throttle.as_ref().filter(|_| address.is_remote()) {
            throttle.note_remote_place();
        }
        match address {
            #[cfg(not(target_family = "wasm"))]
            Address::Local(path) => Ok(Arc::new(local::LocalPlace::new(path, settings))),
            #[cfg(feature = "s3")]
            Address::Bucket(bucket) => Ok(Arc::new(Bucket::connect(bucket, settings, self)?)),
            #[cfg(feature = "sftp")]
            Address::Sftp(server) => Ok(Arc::new(SftpPlace::over_ssh(server, settings, self)?)),
            #[cfg(feature = "sftp")]
            Address::Rclone(remote) => {
                Ok(Arc::new(SftpPlace::over_rclone(remote, settings, self)?))
            }
            #[cfg(not(all(feature = "s3", feature = "sftp")))]
            _ => Err(address.not_built()),
        }
    }

    /// Like [`find_file`], with the settings of remote places taken from these variables.
    pub fn find_file(
        &self,
        address: &Address,
        settings: &Settings,
    ) -> Result<Option<(Arc<dyn WritablePlace>, Listed)>> {
        let len = match address {
            Address::Local(path) => local::file_len(path)?,
            #[cfg(feature = "s3")]
            Address::Bucket(bucket) => Bucket::connect(bucket, settings, self)?.len_as_object()?,
            #[cfg(feature = "sftp")]
            Address::Sftp(server) => SftpPlace::over_ssh(server, settings, self)?.len_as_file()?,
            #[cfg(feature = "sftp")]
            Address::Rclone(remote) => SftpPlace::rclone_file_len(remote, settings, self)?,
            #[cfg(not(all(feature = "s3", feature = "sftp")))]
            _ => return Err(address.not_built()),
        };
        match (len, address.parent_and_name()) {
            (Some(len), Some((parent, name))) => {
                Ok(Some((self.connect(&parent, settings)?, Listed { name, len })))
            }
            _ => Ok(None),
        }
    }
}
