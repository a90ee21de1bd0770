//! Writes pieces, manifests and notes into places.

pub(crate) mod fan_out;
pub(crate) mod locked_place;
pub(crate) mod manifest;
pub(crate) mod note;
mod permissions;
pub(crate) mod piece_writer;
pub(crate) mod recovery_file;
pub(crate) mod staging;
mod write_log;
