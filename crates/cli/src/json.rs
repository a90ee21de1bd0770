//! JSON that is safe to show in a terminal.

use std::fmt::Write;
use std::path::Path;

use serde_json::Value;
use tercet_text::is_hidden_control;

/// Indented, with a line end.
pub fn pretty(value: &Value) -> String {
    escape(&format!("{value:#}\n"))
}

/// On one line, without a line end.
pub fn compact(value: &Value) -> String {
    escape(&value.to_string())
}

/// Sets `key` to a path. A JSON string cannot hold bytes that are not UTF-8, so such a path is also
/// given exactly, as `KEY_hex`.
pub fn set_path(object: &mut Value, key: &str, path: &Path) {
    object[key] = path.to_string_lossy().into();
    if path.to_str().is_none() {
        let bytes = path.as_os_str().as_encoded_bytes().iter();
        object[format!("{key}_hex")] =
            bytes.map(|byte| format!("{byte:02x}")).collect::<String>().into();
    }
}

/// serde_json escapes only the characters below U+0020. The others that control a terminal or
/// reorder text can stand only inside strings, so they are replaced in the finished text.
fn escape(json: &str) -> String {
    let mut text = String::with_capacity(json.len());
    for character in json.chars() {
        match character {
            _ if is_hidden_control(character) => {
                let _ = write!(text, "\\u{:04x}", u32::from(character));
            }
            _ => text.push(character),
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_and_direction_characters_are_escaped_and_read_back() {
        let value = Value::from("é\x1b\x7f\u{9b}\u{200f}\u{202e}");
        assert_eq!(compact(&value), r#""é\u001b\u007f\u009b\u200f\u202e""#);
        assert_eq!(serde_json::from_str::<Value>(&pretty(&value)).unwrap(), value);
    }
}
