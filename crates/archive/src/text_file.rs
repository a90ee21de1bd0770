//! Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark.

use zeroize::Zeroizing;

use crate::diagnostics::error::{Error, Result};

/// The lines of a list file, as bytes, without a byte-order mark, line ends or blank lines.
///
/// UTF-16 becomes UTF-8. Other bytes stay as they are, since file names need not be UTF-8. A list
/// with zero bytes between its items, as `find -print0` writes, is split there instead.
///
/// ```
/// use tercet_archive::list_file_lines;
///
/// assert_eq!(list_file_lines(b"\xef\xbb\xbfa\r\n\r\nb")?, [b"a", b"b"]);
/// assert_eq!(list_file_lines(b"\xff\xfea\0\n\0b\0")?, [b"a", b"b"]);
/// assert_eq!(list_file_lines(b"a\nb\0cde\0")?, [b"a\nb", b"cde"]);
/// # Ok::<(), tercet_archive::Error>(())
/// ```
///
/// # Errors
///
/// It is marked as UTF-16, and is not valid as that.
pub fn list_file_lines(contents: &[u8]) -> Result<Vec<Vec<u8>>> {
    let is_marked = matches!(contents, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    let is_utf16 = is_marked || looks_like_utf16_lines(contents);
    let decoded =
        is_utf16.then(|| decode_text(contents).filter(|text| !text.contains('\0'))).flatten();
    if is_marked && decoded.is_none() {
        return Err(Error::usage("the list is neither UTF-8 nor UTF-16 text; save it as UTF-8"));
    }
    let bytes = decoded.as_ref().map_or(contents, |text| text.as_bytes());
    let separators: &[u8] = if bytes.contains(&0) { b"\0" } else { b"\r\n" };
    // Joining files with `cat` leaves marks at the start of later lines too.
    let lines = bytes.split(|byte| separators.contains(byte));
    let lines = lines.map(|line| line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line));
    Ok(lines.filter(|line| !line.trim_ascii().is_empty()).map(<[u8]>::to_vec).collect())
}

/// The text of a file in UTF-8 or UTF-16, without its byte-order mark. `None` for other bytes.
pub fn prose_of_file(contents: &[u8]) -> Option<String> {
    let text = decode_text(contents).filter(|text| !text.contains('\0'))?;
    Some(text.trim_start_matches('\u{feff}').to_owned())
}

/// Tells UTF-16 without a mark from a list with zero bytes as separators: it has a line end, or
/// nearly every other byte is zero.
fn looks_like_utf16_lines(bytes: &[u8]) -> bool {
    let (units, []) = bytes.as_chunks::<2>() else { return false };
    let has_line_end =
        units.iter().any(|unit| matches!(unit, [b'\n' | b'\r', 0] | [0, b'\n' | b'\r']));
    let with_zero = units.iter().filter(|unit| unit.contains(&0)).count();
    has_line_end || (units.len() > 3 && 4 * with_zero > 3 * units.len())
}

/// `None` for bytes that are neither UTF-8 nor UTF-16. The text may be a passphrase, so it is wiped
/// when dropped. A byte-order mark stays in it.
pub(crate) fn decode_text(bytes: &[u8]) -> Option<Zeroizing<String>> {
    // Without a mark, UTF-16 shows by its zero bytes, and their side tells the byte order.
    let zeros = |side: usize| bytes.iter().skip(side).step_by(2).filter(|byte| **byte == 0).count();
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ if zeros(1) > zeros(0) => u16::from_le_bytes,
        _ if zeros(0) > 0 => u16::from_be_bytes,
        _ => return str::from_utf8(bytes).ok().map(|text| Zeroizing::new(text.to_owned())),
    };
    let (pairs, []) = bytes.as_chunks::<2>() else { return None };
    let mut text = Zeroizing::new(String::with_capacity(3 * pairs.len()));
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.ok()?);
    }
    Some(text)
}
