//! Windows, through the standard library where it has the call.

mod api;
pub mod dir;
pub mod disk;
pub mod error;
pub mod file;
pub mod lock;
pub mod metadata;
pub mod path;
mod prefix;
pub mod process;
mod rename;
mod stat;
pub mod stdio;
pub mod sync;
mod wildcards;
