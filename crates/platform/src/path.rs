//! Paths as the user gives them, and their conversion to and from the bytes that a set stores.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::path::Path;

use tercet_text::NameRules;

use crate::sys;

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
pub use sys::from_bytes;

/// Whether `name`, joined to a folder, names an entry of that folder and nothing else.
pub fn is_single_name(name: &[u8]) -> bool {
    // In a path, Windows takes `NUL` for a device and drops a dot or space at the end.
    let is_misread = cfg!(windows) && !NameRules::WINDOWS.allows(name);
    name != b"." && sys::is_single_name(name) && !is_misread
}

/// Describes what `path` leads to, following links.
pub use sys::stat;

/// Describes `path` itself, even if it is a symbolic link.
#[cfg(not(target_family = "wasm"))]
pub use sys::stat_no_follow;

/// The absolute path without links. Unlike [`std::fs::canonicalize`], it gives `E:\set` rather than
/// `\\?\E:\set` on Windows.
pub use sys::canonicalize;

/// Renames a file in one step, replacing any file at `to`, even a read-only one.
#[cfg(not(target_family = "wasm"))]
pub use sys::rename;

/// Removes a file, even a read-only one.
#[cfg(not(target_family = "wasm"))]
pub use sys::remove_file;

/// Expands `*` and `?` in a command-line argument on Windows, whose shells leave that to programs.
/// The matches are sorted. On Unix, or if nothing matches, the result is the argument itself.
#[cfg(not(target_family = "wasm"))]
pub use sys::expand_wildcards;
