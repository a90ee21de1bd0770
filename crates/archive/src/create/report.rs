//! What a caller learns about a new set.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::report::{Contents, Description};

/// A set that is complete and durable.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackReport {
    /// The set.
    pub set: Description,
    /// Its pieces, in order.
    pub pieces: Vec<PackedPiece>,
    /// What it holds.
    pub contents: Contents,
    /// How many of its entries are folders.
    pub folders: u64,
    /// Inputs that are not in the set, or only in part. A notice named each.
    pub unreadable: u64,
    /// Files that changed while they were read. A notice named each.
    pub changed: u64,
    /// The sets of the same name that it replaced.
    pub replaced: Vec<ReplacedSet>,
    /// The volumes of those sets that are still in its places, as under other names.
    pub old_volumes_left: Vec<String>,
    /// Whether it was read back from its media.
    pub verified: bool,
    /// How many whole disks it can lose, if any of its places is local.
    pub spare_disks: Option<usize>,
    /// Its recovery data, in percent.
    pub recovery: Option<u8>,
}

/// One piece of a new set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackedPiece {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// Its place, as given.
    pub place: OsString,
    /// The path or URL of its first volume.
    pub path: String,
    /// Where the file system of a local place is mounted.
    pub mount_point: Option<PathBuf>,
    /// The bytes in all its volumes.
    pub len: u64,
    /// How many volumes it has.
    pub volumes: u32,
    /// The labels of its media, if they were written one by one.
    pub labels: Vec<String>,
}

/// A set that a new one of the same name replaces.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReplacedSet {
    /// Its ID, as 64 hexadecimal digits.
    pub id: String,
    /// The day it was written, such as `2026-03-01`, by its about file or else by its files.
    pub date: Option<String>,
    /// The bytes in its files in the new set's places.
    pub len: u64,
    /// What it holds. This is given only in the error for a set that exists, if it can be read.
    pub contents: Option<Contents>,
}
