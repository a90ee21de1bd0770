//! Turns a Linux ACL attribute into the text that tar programs keep ACLs in.

const VERSION: [u8; 4] = 2_u32.to_le_bytes();

/// The pax keyword and the text, if this attribute is a valid ACL.
pub(super) fn to_pax_record(name: &[u8], value: &[u8]) -> Option<(&'static str, String)> {
    let keyword = match name {
        b"system.posix_acl_access" => "SCHILY.acl.access",
        b"system.posix_acl_default" => "SCHILY.acl.default",
        _ => return None,
    };
    let (entries, []) = value.strip_prefix(&VERSION)?.as_chunks::<8>() else { return None };
    Some((keyword, entries.iter().map(entry_line).collect::<Option<String>>()?))
}

/// An entry is a 16-bit tag, 16 bits of rights and a 32-bit ID, all little-endian.
fn entry_line(entry: &[u8; 8]) -> Option<String> {
    let id = u32::from_le_bytes(*entry.last_chunk()?);
    let holder = match u16::from_le_bytes(*entry.first_chunk()?) {
        0x01 => "user:".to_owned(),
        0x02 => format!("user:{id}"),
        0x04 => "group:".to_owned(),
        0x08 => format!("group:{id}"),
        0x10 => "mask:".to_owned(),
        0x20 => "other:".to_owned(),
        _ => return None,
    };
    let letter = |bit: u8, letter: char| if entry[2] & bit == 0 { '-' } else { letter };
    Some(format!("{holder}:{}{}{}\n", letter(4, 'r'), letter(2, 'w'), letter(1, 'x')))
}
