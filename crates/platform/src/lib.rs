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
pub mod lock;
pub mod metadata;
pub mod mount;

pub mod path;
pub mod process;
pub mod read_only_tree;
pub mod stdio;
pub mod sync;
mod sys;
pub mod types;
