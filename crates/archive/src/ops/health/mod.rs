//! Verifying and repairing. Both work on ciphertext, so neither needs the passphrase.

pub(crate) mod checksums;
pub(crate) mod compare;
pub(crate) mod repair;
pub(crate) mod report;
pub(crate) mod verify;
