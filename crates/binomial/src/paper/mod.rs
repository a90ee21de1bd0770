//! The schemes of the paper, in which each channel is its symbols' bits in order.
//!
//! [`symbol_code`] is the reference, and codes one symbol at a time by arithmetic. The other coders
//! are faster, but handle only whole chunks and report no errors: they stop before a chunk that is
//! incomplete or invalid, and the reference does the rest of the round.

mod bits;
mod byte_join;
mod byte_join_fixed;
mod byte_split;
mod byte_words;
pub(crate) mod coder;
mod fast;
mod flags;
mod marked_words;
mod rank_table;
pub(crate) mod recoding;
mod streams;
mod symbol_code;
mod tables;
mod unrank_table;
mod wide_join;
mod wide_split;
mod wide_words;
