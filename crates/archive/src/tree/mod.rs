//! Calls for reading and making file trees.

pub(crate) mod cursor;
pub(crate) mod system;
pub(crate) mod xattrs;
