//! Paths, which Windows keeps as UTF-16 that need not be valid.

use std::ffi::OsString;
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use windows_sys::Win32::Storage::FileSystem::FILE_READ_ATTRIBUTES;

pub use super::rename::{remove_file, rename};
pub use super::wildcards::expand as expand_wildcards;
use super::{api, prefix, stat};
use crate::types::Stat;

const REPLACEMENT_CHARACTER: u16 = 0xfffd;

pub fn from_bytes(bytes: &[u8]) -> OsString {
    let mut units = Vec::with_capacity(bytes.len());
    let mut rest = bytes;
    while let Some(chunk) = rest.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        rest = &rest[chunk.valid().len()..];
        match *rest {
            [] => {}
            // A surrogate, written as UTF-8 would write it if that were allowed.
            [0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, ..] => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                rest = &rest[3..];
            }
            _ => {
                units.push(REPLACEMENT_CHARACTER);
                rest = &rest[chunk.invalid().len()..];
            }
        }
    }
    OsString::from_wide(&units)
}

pub fn is_single_name(name: &[u8]) -> bool {
    // A colon names a drive, or a hidden stream of another file.
    let leads_elsewhere = |byte: &u8| matches!(byte, b'/' | b'\\' | b':' | 0);
    let converts_exactly =
        || str::from_utf8(name).is_ok() || from_bytes(name).as_encoded_bytes() == name;
    !matches!(name, b"" | b"..") && !name.iter().any(leads_elsewhere) && converts_exactly()
}

pub fn stat(path: &Path) -> io::Result<Stat> {
    stat::of_handle(&api::open(path, FILE_READ_ATTRIBUTES)?)
}

pub fn stat_no_follow(path: &Path) -> io::Result<Stat> {
    stat::of_handle(&api::open_no_follow(path, FILE_READ_ATTRIBUTES)?)
}

pub fn canonicalize(path: &Path) -> io::Result<PathBuf> {
    match path.canonicalize() {
        Ok(real) => Ok(prefix::plain(real)),
        // RAM disks and some virtual drives cannot name the path of an open file.
        Err(_) if path.exists() => std::path::absolute(path),
        Err(error) => Err(error),
    }
}
