//! Quotes the words of a command that a user is to paste.

use std::ffi::OsStr;

use crate::message::escape;

/// One word for this system's shell, quoted only where it must be.
///
/// ```
/// assert_eq!(tercet_text::shell_quote("photos/2026".as_ref()), "photos/2026");
/// ```
pub fn shell_quote(word: &OsStr) -> String {
    shell_quote_bytes(word.as_encoded_bytes())
}

/// [`shell_quote`] for a word that a set records.
pub fn shell_quote_bytes(bytes: &[u8]) -> String {
    let text = escape(bytes);
    let is_printable = text.as_bytes() == bytes;
    let is_plain =
        |c: char| c.is_alphanumeric() || "_-./:+=".contains(c) || (cfg!(windows) && c == '\\');
    if is_printable && !text.is_empty() && text.chars().all(is_plain) {
        text
    } else if cfg!(windows) {
        quote_for_windows(&text)
    } else if is_printable {
        format!("'{}'", text.replace('\'', r"'\''"))
    } else {
        format!("$'{}'", bytes.escape_ascii())
    }
}

/// Both cmd and PowerShell take double quotes, and two of them for one in the word. A program reads
/// a backslash before a quote as an escape, unless the backslash is doubled.
fn quote_for_windows(text: &str) -> String {
    let quote = |part: &str| format!("\"{part}{}\"", &part[part.trim_end_matches('\\').len()..]);
    text.split('"').map(quote).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn on_windows_no_backslash_escapes_a_quote() {
        assert_eq!(super::quote_for_windows(r"E:\my sets\"), r#""E:\my sets\\""#);
        assert_eq!(super::quote_for_windows(r#"a\"b's"#), r#""a\\""b's""#);
    }
}
