//! Reads extended attributes.

use std::path::Path;

use rustix::fs::{lgetxattr, llistxattr};
use rustix::io::{Errno, Result};

use super::os;
use crate::types::Xattr;

/// Enough for most values and lists of names, which then take one call.
const USUAL_LEN: usize = 512;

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
    let mut buffer = vec![0; USUAL_LEN];
    loop {
        match call(&mut buffer) {
            // macOS cuts a resource fork to fit, so a full buffer may not hold all.
            Ok(len) if len < buffer.len() => return Ok(buffer[..len].to_vec()),
            Ok(_) | Err(Errno::RANGE) => {
                let needed = call(&mut [])?;
                if needed < buffer.len() {
                    return call(&mut buffer).map(|len| buffer[..len].to_vec());
                }
                buffer.resize(needed + 1, 0);
            }
            Err(other) => return Err(other),
        }
    }
}
