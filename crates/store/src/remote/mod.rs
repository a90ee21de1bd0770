//! What buckets, SFTP servers and rclone remotes share. Callers block, while the requests run on
//! one async runtime.

pub mod breaker;
mod holder;
pub mod lease;
pub mod reader;
pub mod runtime;
pub mod timeout;
