//! Reads extended attributes.

use std::path::Path;

use rustix::fs::{lgetxattr, llistxattr};
use rustix::io::{Errno, Result};

use super::os;
use crate::types::Xattr;

/// Enough for most values and lists of names; for all on Linux; for more than a set can hold.
const BUFFER_LENS: [usize; 3] = [512, (64 << 10) + 1, 16 << 20];

/// The attributes of `path` itself, sorted by name.
pub fn read_all(path: &Path) -> Result<Vec<Xattr>> {
    let names = match fetch(|buffer| llistxattr(path, buffer)) {
        Err(Errno::NOTSUP | Errno::NOSYS) => Vec::new(),
        names => names?,
    };
    let mut xattrs = Vec::new();
    for name in names.split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        match fetch(|buffer| lgetxattr(path, name, buffer)) {
            Ok(value) => xattrs.push(Xattr { name: name.to_vec(), value }),
            // It was removed since the listing.
            Err(os::NO_SUCH_XATTR) => {}
            Err(other) => return Err(other),
        }
    }
    xattrs.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    Ok(xattrs)
}

fn fetch(call: impl Fn(&mut [u8]) -> Result<usize>) -> Result<Vec<u8>> {
    for room in BUFFER_LENS {
        let mut buffer = vec![0; room];
        match call(&mut buffer) {
            // macOS cuts a resource fork to fit, so a full buffer may not hold all of it.
            Ok(len) if len < room => return Ok(buffer[..len].to_vec()),
            Ok(_) | Err(Errno::RANGE) => {}
            Err(other) => return Err(other),
        }
    }
    Err(Errno::TOOBIG)
}
