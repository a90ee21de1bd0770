//! Names and counts as they appear in messages.

use std::ffi::OsStr;
use std::fmt::Write;

/// Makes a name safe to print. Control characters, the marks that reorder text, and bytes that
/// are not UTF-8 become escapes.
///
/// ```
/// assert_eq!(tercet_text::escape(b"caf\xc3\xa9\n\x1b[2J\xff"), r"café\n\x1b[2J\xff");
/// ```
pub fn escape(name: &[u8]) -> String {
    let mut text = String::with_capacity(name.len());
    for chunk in name.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\n' | '\r' | '\t' => text.extend(character.escape_default()),
                '\0'..='\x1f' | '\x7f' => push_byte(&mut text, character as u8),
                _ if is_hidden_control(character) => text.extend(character.escape_unicode()),
                _ => text.push(character),
            }
        }
        chunk.invalid().iter().for_each(|byte| push_byte(&mut text, *byte));
    }
    text
}

/// Whether a character beyond the ASCII controls steers a terminal or reorders text.
pub fn is_hidden_control(character: char) -> bool {
    matches!(character, '\u{7f}'..='\u{9f}' | '\u{61c}' | '\u{200e}' | '\u{200f}')
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn push_byte(text: &mut String, byte: u8) {
    let _ = write!(text, "\\x{byte:02x}");
}

/// [`escape`] for a path or an argument.
pub fn show(name: impl AsRef<OsStr>) -> String {
    escape(name.as_ref().as_encoded_bytes())
}

/// "1 piece", "2 pieces".
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// "a", "a and b", "a, b and c".
pub fn join_and(items: impl IntoIterator<Item = String>) -> String {
    let mut items: Vec<String> = items.into_iter().collect();
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

/// [`escape`] for prose, which keeps its line breaks and tabs.
pub fn escape_lines(text: &str) -> String {
    let escape_line = |line: &str| Vec::from_iter(line.split('\t').map(show)).join("\t");
    Vec::from_iter(text.lines().map(escape_line)).join("\n")
}

/// A place with its owner's name for it: `"blue drive" (/mnt/a)`. Either may be unknown.
pub fn labelled(label: Option<&String>, place: Option<String>) -> Option<String> {
    match (label.map(show), place) {
        (Some(label), Some(place)) => Some(format!("\"{label}\" ({place})")),
        (label, place) => label.map(|label| format!("\"{label}\"")).or(place),
    }
}
