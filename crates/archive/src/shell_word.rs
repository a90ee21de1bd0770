//! Quotes the words of a command that a user is to paste.

use std::ffi::OsStr;

use crate::text::escape;

/// One word for this system's shell, quoted only where it must be.
///
/// ```
/// assert_eq!(tercet_archive::shell_quote("photos/2026".as_ref()), "photos/2026");
/// ```
pub fn shell_quote(word: &OsStr) -> String {
    let bytes = word.as_encoded_bytes();
    let text = escape(bytes);
    let is_printable = text.as_bytes() == bytes;
    let is_plain =
        |c: char| c.is_alphanumeric() || "_-./:+=".contains(c) || (cfg!(windows) && c == '\\');
    if is_printable && !text.is_empty() && text.chars().all(is_plain) {
        text
    } else if cfg!(windows) {
        // Both cmd and PowerShell take double quotes, which no Windows path can hold.
        format!("\"{text}\"")
    } else if is_printable {
        format!("'{}'", text.replace('\'', r"'\''"))
    } else {
        format!("$'{}'", bytes.escape_ascii())
    }
}
