//! Turns an address into the place of its kind.

use std::sync::Arc;

use crate::address::Address;
#[cfg(feature = "s3")]
use crate::bucket::Bucket;
use crate::environment::Environment;
use crate::error::Result;
use crate::local;
use crate::place::{Listed, Settings, WritablePlace};
#[cfg(feature = "sftp")]
use crate::sftp::SftpPlace;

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
        match address {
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
