//! Reads extended attributes, which on Linux include ACLs and capabilities.

use std::path::Path;

use rustix::fs::{lgetxattr, llistxattr};
use rustix::io::{Errno, Result};
use tercet_format::Xattr;

/// The most that Linux allows, for a value and for a list of names.
const MAX_LEN: usize = 64 << 10;

/// The attributes of `path` itself, sorted by name.
pub(crate) fn read(path: &Path) -> Result<Vec<Xattr>> {
    let names = match fetch(|buffer| llistxattr(path, buffer)) {
        Err(Errno::NOTSUP | Errno::NOSYS) => Vec::new(),
        names => names?,
    };
    let mut xattrs = Vec::new();
    for name in names.split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        match fetch(|buffer| lgetxattr(path, name, buffer)) {
            Ok(value) => xattrs.push(Xattr { name: name.to_vec(), value }),
            // It was removed since the listing.
            Err(Errno::NODATA) => {}
            Err(other) => return Err(other),
        }
    }
    xattrs.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    Ok(xattrs)
}

fn fetch(call: impl Fn(&mut [u8]) -> Result<usize>) -> Result<Vec<u8>> {
    let with_room = |room: usize| {
        let mut buffer = vec![0; room];
        call(&mut buffer).map(|len| buffer[..len].to_vec())
    };
    with_room(512)
        .or_else(|cause| if cause == Errno::RANGE { with_room(MAX_LEN) } else { Err(cause) })
}
