//! The AVX2 kernel. A row is two registers of two 16-byte lanes each.

pub(super) mod features;
mod look_up;
mod merge;
mod ops;
mod packing;
mod partition;
mod vectors;
