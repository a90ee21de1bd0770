//! The arithmetic between a set's stored bytes and its payloads. It is internal to tercet.
//!
//! ```text
//! sectors -> recovery data -> blocks -> parity -> stripe -> channels -> join -> payload
//! key shares -> secret -> key
//! ```
//!
//! It has no I/O, no threads and no C, and builds for WebAssembly. The caller brings AES-GCM and zstd.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only tercet uses it, and comments are for what names cannot say")]

mod aligned_buffer;
mod error;
mod key;
mod layout;
mod parity;
mod recovery;
mod sequence;
mod shares;
mod stripe;

pub use aligned_buffer::AlignedBuffer;
pub use error::{Error, Result};
pub use key::{Context, KeyMaterial};
pub use layout::{SetLayout, codec_of, coding_of, worst_channels_len};
pub use recovery::checksum_table::ChecksumTable;
pub use recovery::corrector::Corrector;
pub use recovery::file::{RecoveryFile, StoredFile, find_header};
pub use recovery::sums::{SectionParity, Sums};
pub use sequence::{RecordSummary, SequenceValidator};
pub use shares::{Shares, recover_shares};
pub use stripe::Stripe;
