//! Recovery data: Reed-Solomon parity over one volume's stored bytes, in a file beside it.
//!
//! The `writer` computes it while a volume is written. The `corrector` uses it to give a volume's
//! true bytes to a reader, and changes no file.

pub(crate) mod size;
#[cfg(test)]
mod tests;
pub(crate) mod writer;
