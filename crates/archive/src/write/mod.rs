//! Writes pieces, manifests and notes into places.

pub(crate) mod locked_place;
pub(crate) mod manifest;
pub(crate) mod note;
pub(crate) mod piece_writer;
pub(crate) mod recovery_file;
pub(crate) mod staging;
