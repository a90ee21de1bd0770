//! The one way to change a place. No other code can create, rename or remove a file there.
//!
//! ```text
//! stage -> sync -> read back -> confirm the lock -> keep a foreign file -> rename -> sync again
//! ```
//!
//! Code that checks or plans holds a `KnownPlace`, which cannot be changed.

pub(crate) mod carry_out;
pub(crate) mod index_file;
pub(crate) mod occupant;
pub(crate) mod page;
pub(crate) mod place;
pub(crate) mod quorum;
pub(crate) mod removal;
pub(crate) mod side_files;
pub(crate) mod staging;
pub(crate) mod update;
pub(crate) mod write_log;
