//! The operating system behind one interface (internal to tercet).
//!
//! Each public module states what a call does on every system, and `sys` holds the
//! implementations. Calls return [`std::io::Result`]; [`types::Cause`] classifies the errors. What
//! a system cannot do fails as [`types::Cause::Unsupported`], unless its documentation says otherwise.
//!
//! Names within a folder are byte strings, as they are in a set: see [`path::to_bytes`].

pub mod capabilities;
pub mod dir;
pub mod disk;
pub mod error;
pub mod file;
pub mod metadata;
pub mod mount;
pub mod path;
pub mod process;
pub mod read_only_tree;
pub mod stdio;
pub mod sync;
#[expect(missing_docs, reason = "each call is documented once, where it is made public")]
mod sys;
pub mod types;

/// Exclusive locks on files, which the system releases when their holder dies.
pub mod lock {
    /// Opens or creates a file to lock, without following a link.
    pub use crate::sys::open_lock as open;

    /// Tries to lock a file from `open`, without waiting.
    pub use crate::sys::try_lock;

    /// Releases the lock, even if a child process still has a copy of the handle.
    pub use crate::sys::unlock;
}
