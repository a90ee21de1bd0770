//! One module for each operation. None imports another.

pub(crate) mod browse;
pub(crate) mod compare;
pub(crate) mod copy;
pub(crate) mod index;
pub(crate) mod info;
pub(crate) mod list;
pub(crate) mod misplaced_sources;
pub(crate) mod pack;
pub(crate) mod remove;
pub(crate) mod repack;
pub(crate) mod repair;
pub(crate) mod unpack;
pub(crate) mod verify;
