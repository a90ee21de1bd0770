//! Pack, unpack, verify and repair tercet channel sets.
//!
//! A *set* is one archive, stored as N *pieces* of which any K restore it.
//!
//! | To | Call |
//! |---|---|
//! | make a set | [`pack`], [`pack_stream`] |
//! | find one | [`Set::open`], and [`Set::unlock`] if it has a passphrase |
//! | find all on some drives | [`Survey::of`] |
//! | read it | [`Set::list`], [`Set::unpack`], [`Set::into_tree`] |
//! | let it grow, and read all its sets as one tree | [`add`], [`Archive::open`] |
//! | check it | [`Set::verify`], [`Set::compare`] |
//! | keep it whole | [`repair`], [`copy`], [`Set::repack`] |
//! | delete it | [`Removal::plan`] |
//!
//! A [`Control`] carries progress, warnings and cancellation.
//!
//! ```
#![doc = include_str!("../examples/operations.rs")]
//! ```
//!
//! # Features
//!
//! `s3`, `sftp` and `mount` are on by default. A program that uses only local folders builds far
//! fewer packages without them:
//!
//! ```toml
//! tercet-archive = { version = "1", default-features = false }
//! ```

#![forbid(unsafe_code)]
// As WebAssembly, this is the reader of the restore page, which uses a part of each layer.
#![cfg_attr(target_family = "wasm", allow(dead_code, unused_imports))]

#[cfg(not(target_family = "wasm"))]
mod api;
#[cfg(not(target_family = "wasm"))]
mod create;
mod diagnostics;
#[cfg(not(target_family = "wasm"))]
mod dir_cursor;
mod discover;
#[cfg(not(target_family = "wasm"))]
mod encoder;
mod entries;
mod entry;
#[cfg(not(target_family = "wasm"))]
mod health;
#[cfg(not(target_family = "wasm"))]
mod input;
mod left_out;
#[cfg(not(target_family = "wasm"))]
mod media;
#[cfg(not(target_family = "wasm"))]
mod ops;
#[cfg(target_family = "wasm")]
mod page;
mod pattern;
mod payload;
#[cfg(not(target_family = "wasm"))]
mod placement;
#[cfg(not(target_family = "wasm"))]
mod publish;
mod records;
mod runtime;
mod series;
#[cfg(test)]
mod simulator;
mod temporary;
mod text_file;
mod volume;

#[cfg(not(target_family = "wasm"))]
pub use api::*;
