//! Paths as the user gives them, and their conversion to and from the bytes that a set stores.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

use crate::sys;
use crate::types::Stat;
use tercet_text::NameRules;

/// The bytes of a name or path: as they are on Unix, and UTF-8 on Windows (WTF-8, where a name has
/// an unpaired surrogate).
pub fn to_bytes<T: AsRef<OsStr> + ?Sized>(text: &T) -> &[u8] {
    text.as_ref().as_encoded_bytes()
}

/// Like [`to_bytes`], with `/` in place of each `\` on Windows.
pub fn to_slash_bytes(path: &Path) -> Cow<'_, [u8]> {
    let bytes = to_bytes(path);
    if cfg!(windows) {
        return bytes.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect();
    }
    Cow::Borrowed(bytes)
}

/// The inverse of [`to_bytes`]. On Windows, bytes that are not WTF-8 become U+FFFD.
pub fn from_bytes(bytes: &[u8]) -> OsString {
    sys::path::from_bytes(bytes)
}

/// Whether `name`, joined to a folder, names an entry of that folder and nothing else.
pub fn is_single_name(name: &[u8]) -> bool {
    // In a path, Windows takes `NUL` for a device and drops a dot or space at the end.
    let is_misread = cfg!(windows) && !NameRules::WINDOWS.allows(name);
    name != b"." && sys::path::is_single_name(name) && !is_misread
}

/// Describes what `path` leads to, following links.
pub fn stat(path: &Path) -> io::Result<Stat> {
    sys::path::stat(path)
}

/// Describes `path` itself, even if it is a symbolic link.
pub fn stat_no_follow(path: &Path) -> io::Result<Stat> {
    sys::path::stat_no_follow(path)
}

/// The absolute path without links. Unlike [`std::fs::canonicalize`], it gives `E:\set` rather than
/// `\\?\E:\set` on Windows.
pub fn canonicalize(path: &Path) -> io::Result<PathBuf> {
    sys::path::canonicalize(path)
}

/// Renames a file in one step, replacing any file at `to`, even a read-only one.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    sys::path::rename(from, to)
}

/// Removes a file, even a read-only one.
pub fn remove_file(path: &Path) -> io::Result<()> {
    sys::path::remove_file(path)
}

/// Expands `*` and `?` in a command-line argument on Windows, whose shells leave that to programs.
/// The matches are sorted. On Unix, or if nothing matches, the result is the argument itself.
pub fn expand_wildcards(argument: &Path) -> Vec<PathBuf> {
    sys::path::expand_wildcards(argument)
}
