//! Folders, buckets, SFTP servers and rclone remotes as places for tercet pieces (internal to
//! tercet).
//!
//! An [`Address`] names a place, and [`connect()`] turns it into a [`Place`]: a flat folder of files
//! that many threads write and read at once. Nothing here knows what the files hold.
//!
//! Every call blocks, so async code must make them from a thread that may block.

mod address;
#[cfg(feature = "s3")]
mod bucket;
mod connect;
mod environment;
mod error;
mod local;
mod place;
#[cfg(any(feature = "s3", feature = "sftp"))]
mod remote;
#[cfg(feature = "sftp")]
mod sftp;

pub use address::Address;
pub use address::remote::{BucketAddress, RcloneAddress, SftpAddress};
pub use connect::{connect, find_file};
pub use environment::Environment;
pub use error::{Error, ErrorKind, Result};
pub use place::{Listed, Lock, Medium, Place, Reader, Settings, WritablePlace, Writer};
