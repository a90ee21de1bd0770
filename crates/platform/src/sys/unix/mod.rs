//! Linux and macOS. `os` holds what differs between them.

pub mod dir;
pub mod disk;
pub mod error;
pub mod file;
pub mod lock;
pub mod metadata;
#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(target_os = "macos", path = "macos/mod.rs")]
mod os;
pub mod path;
pub mod process;
mod stat;
pub mod stdio;
pub mod sync;
mod xattrs;
