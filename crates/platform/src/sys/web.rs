//! A browser's worker. It has no file system: only the files that the user has chosen, by number.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::types::{Cause, Stat};

/// Offsets are `f64`, as JavaScript's are. No call keeps a pointer, or calls back.
mod worker {
    #[link(wasm_import_module = "worker")]
    unsafe extern "C" {
        /// The count of bytes, or -1 if the file is gone, or -2 for any other failure.
        pub fn read(file: u32, offset: f64, buffer: *mut u8, len: usize) -> i32;
        pub safe fn prefetch(file: u32, offset: f64, len: usize);
        /// Part 0 of a request is its JSON, and part 1 its bytes.
        pub safe fn request_len(part: u32) -> usize;
        pub fn copy_request(part: u32, buffer: *mut u8);
        pub fn reply(json: *const u8, json_len: usize, bytes: *const u8, bytes_len: usize);
    }
}

pub fn read_chosen(file: u32, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    // SAFETY: the worker writes at most `len` bytes.
    match unsafe { worker::read(file, offset as f64, buffer.as_mut_ptr(), buffer.len()) } {
        -1 => Err(io::Error::new(ErrorKind::NotFound, "it is gone, or its drive was removed")),
        count => count.try_into().map_err(|_| io::Error::other("the browser cannot read it")),
    }
}

pub fn prefetch_chosen(file: u32, offset: u64, len: usize) {
    worker::prefetch(file, offset as f64, len);
}

pub fn request() -> [Vec<u8>; 2] {
    [0, 1].map(|part| {
        let mut bytes = vec![0; worker::request_len(part)];
        // SAFETY: the worker writes the length that it has just given.
        unsafe { worker::copy_request(part, bytes.as_mut_ptr()) };
        bytes
    })
}

pub fn reply(json: &[u8], bytes: &[u8]) {
    // SAFETY: the worker only reads these two ranges.
    unsafe { worker::reply(json.as_ptr(), json.len(), bytes.as_ptr(), bytes.len()) }
}

#[macro_export]
macro_rules! serve_with {
    ($serve:path) => {
        // SAFETY: nothing else in the module has this name.
        #[unsafe(export_name = "serve")]
        extern "C" fn exported_serve() {
            $serve();
        }
    };
}

pub fn cause(_code: i32) -> Option<Cause> {
    None
}

pub fn from_bytes(bytes: &[u8]) -> OsString {
    String::from_utf8_lossy(bytes).into_owned().into()
}

pub fn is_single_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"..") && !name.contains(&b'/')
}

pub fn stat(_path: &Path) -> io::Result<Stat> {
    Err(ErrorKind::Unsupported.into())
}

pub fn canonicalize(_path: &Path) -> io::Result<PathBuf> {
    Err(ErrorKind::Unsupported.into())
}
