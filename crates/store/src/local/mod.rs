//! A folder on a mounted file system as a place.

mod folder;
mod lock;
#[cfg_attr(not(target_os = "linux"), path = "no_mapping.rs")]
mod mapping;
mod output;
mod reader;
mod write_queue;
mod writer;

pub(crate) use folder::{Folder, file_len};
