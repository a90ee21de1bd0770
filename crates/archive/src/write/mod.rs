//! Lays records into the volumes of pieces.

pub(crate) mod fan_out;
pub(crate) mod piece_writer;
