//! Makes a new set from an old one, without writing any plaintext:
//!
//! ```text
//! fetch -> join -> decrypt -> encrypt with the new key -> split -> write -> commit
//! ```

pub(crate) mod options;
pub(crate) mod run;
