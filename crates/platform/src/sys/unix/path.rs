//! Paths, which on Unix are bytes already.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs;

use super::stat::convert;
use crate::types::Stat;

pub fn from_bytes(bytes: &[u8]) -> OsString {
    OsStr::from_bytes(bytes).into()
}

pub fn is_single_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

pub fn stat(path: &Path) -> io::Result<Stat> {
    Ok(convert(fs::stat(path)?))
}

pub fn stat_no_follow(path: &Path) -> io::Result<Stat> {
    Ok(convert(fs::lstat(path)?))
}

pub fn canonicalize(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize()
}

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::rename(from, to)
}

pub fn remove_file(path: &Path) -> io::Result<()> {
    std::fs::remove_file(path)
}

pub fn expand_wildcards(argument: &Path) -> Vec<PathBuf> {
    vec![argument.into()]
}
