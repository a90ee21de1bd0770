//! Recovery data: Reed-Solomon parity over one volume's stored bytes, in a file beside it.

pub(crate) mod checksum_table;
pub(crate) mod corrector;
pub(crate) mod file;
pub(crate) mod reed_solomon;
pub(crate) mod sums;
