//! Checks pieces against what they should hold. It works on ciphertext, so it needs no passphrase.

pub(crate) mod compare;
pub(crate) mod read_back;
pub(crate) mod report;
pub(crate) mod verify;
pub(crate) mod visitor;
