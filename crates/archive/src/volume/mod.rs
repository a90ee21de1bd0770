//! One file of a piece: its head and trailer, its blocks, and its recovery data.

pub(crate) mod file;
pub(crate) mod marks;
pub(crate) mod piece;
pub(crate) mod reader;
pub(crate) mod recovery;
pub(crate) mod sector_loss;
#[cfg(test)]
mod tests;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod writer;
