//! The one verdict on volumes, pieces and a set. It works on ciphertext, so it needs no passphrase.
//!
//! ```text
//! scrub every record -> judge each piece, manifest and place -> verdict and advice
//! ```

pub(crate) mod page;
pub(crate) mod pieces;
pub(crate) mod places;
pub(crate) mod report;
pub(crate) mod scrub;
pub(crate) mod verdict;
