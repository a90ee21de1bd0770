//! One implementation for each system, with the same modules and signatures.

#[cfg(unix)]
mod unix;

#[cfg(unix)]
pub use unix::{dir, disk, error, file, lock, metadata, path, process, stdio, sync};
