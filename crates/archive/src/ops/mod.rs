//! One module for each operation. None imports another.

pub(crate) mod info;
pub(crate) mod list;
pub(crate) mod pack;
pub(crate) mod repair;
pub(crate) mod unpack;
