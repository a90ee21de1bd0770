//! Checks pieces against what they should hold. It works on ciphertext, so it needs no passphrase.
//!
//! ```text
//! compare every record -> judge each piece, manifest and place -> verdict and advice
//! ```

pub(crate) mod compare;
pub(crate) mod margin;
pub(crate) mod pieces;
pub(crate) mod places;
pub(crate) mod read_back;
pub(crate) mod report;
pub(crate) mod verify;
pub(crate) mod visitor;
