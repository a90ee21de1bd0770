//! Which names a file system takes, and how to adapt one that it does not.

use std::borrow::Cow;

/// The names that one file system takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameRules {
    /// Which characters and words are refused.
    pub charset: Charset,
    /// The longest name.
    pub max_len: NameLimit,
}

/// What a file system refuses in names, from the least to the most strict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Charset {
    /// Only `/` and zero bytes.
    Bytes,
    /// Also invalid UTF-8, as APFS does.
    Utf8,
    /// Also `\`, as Linux does on an SMB share, where it maps the other characters of Windows.
    NoBackslash,
    /// Also control characters, `"*:<>?\|`, a dot or space at the end, and device names such as
    /// `aux.c`. These are the rules of Windows, and of FAT, exFAT and NTFS media meant for it.
    Windows,
    /// The same on Windows itself, which can hold an unpaired surrogate (as WTF-8).
    WindowsNative,
}

/// The longest name, in the unit that the file system counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameLimit {
    /// Bytes, as on ext4.
    Bytes(usize),
    /// UTF-16 code units, as on NTFS and exFAT.
    Utf16(usize),
}

/// What follows the last dot is kept when a name is shortened, if it is no longer than this.
const MAX_EXTENSION_LEN: usize = 16;

impl NameRules {
    /// The rules of ext4, XFS and most other Unix file systems.
    pub const UNIX: Self = Self { charset: Charset::Bytes, max_len: NameLimit::Bytes(255) };
    /// The rules that Windows has on every medium.
    pub const WINDOWS: Self =
        Self { charset: Charset::WindowsNative, max_len: NameLimit::Utf16(255) };
    /// A name that passes these fits every common medium, on every system.
    pub const PORTABLE: Self = Self { charset: Charset::Windows, max_len: NameLimit::Bytes(255) };

    /// Whether `name` can be used as it is.
    pub fn allows(self, name: &[u8]) -> bool {
        *self.adapt(name) == *name
    }

    /// `name` itself if it is allowed. Otherwise refused characters become `_`, a device name gets
    /// a `_` (`aux_.c`), and a long name is cut before its extension. Two names may give one result.
    pub fn adapt(self, name: &[u8]) -> Cow<'_, [u8]> {
        if self.charset == Charset::Bytes && self.max_len.admits(name) {
            return Cow::Borrowed(name);
        }
        let adapted = self.adapt_with_suffix(name, "");
        if adapted == name { Cow::Borrowed(name) } else { Cow::Owned(adapted) }
    }

    /// Like [`NameRules::adapt`], with `suffix` before the extension: `notes (2).txt`.
    pub fn adapt_with_suffix(self, name: &[u8], suffix: &str) -> Vec<u8> {
        let name = self.replace_refused(name);
        let dot = name.iter().rposition(|&byte| byte == b'.');
        let dot = dot.filter(|&dot| dot > 0 && name.len() - dot <= MAX_EXTENSION_LEN);
        let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
        self.join(stem, &[suffix.as_bytes(), extension].concat())
    }

    /// Like [`NameRules::adapt`], with `ending` after the whole name: `notes.txt.partial`.
    pub fn adapt_with_ending(self, name: &[u8], ending: &str) -> Vec<u8> {
        self.join(&self.replace_refused(name), ending.as_bytes())
    }

    /// Joins the two, and drops characters from the end of `stem` until the result is allowed.
    fn join(self, stem: &[u8], ending: &[u8]) -> Vec<u8> {
        // No character has more than three bytes for each unit that it counts as.
        let (NameLimit::Bytes(limit) | NameLimit::Utf16(limit)) = self.max_len;
        let mut end = stem.len().min(3 * limit);
        loop {
            let splits_character = stem.get(end).copied().is_some_and(is_continuation);
            if !splits_character || end == 0 || end + 4 + ending.len() <= limit {
                let name = self.avoid_reserved([&stem[..end], ending].concat());
                if end == 0 || self.max_len.admits(&name) {
                    return name;
                }
            }
            end -= 1;
        }
    }

    fn replace_refused(self, name: &[u8]) -> Vec<u8> {
        if self.charset == Charset::Bytes {
            return name.to_vec();
        }
        let is_refused = |byte: u8| {
            (self.charset >= Charset::NoBackslash && byte == b'\\')
                || (self.charset >= Charset::Windows
                    && (byte < 0x20 || br#""*:<>?|"#.contains(&byte)))
        };
        let mut replaced = Vec::with_capacity(name.len());
        let mut rest = name;
        while let Some(chunk) = rest.utf8_chunks().next() {
            replaced.extend(
                chunk.valid().bytes().map(|byte| if is_refused(byte) { b'_' } else { byte }),
            );
            rest = &rest[chunk.valid().len()..];
            let invalid_len = match rest {
                [] => break,
                // WTF-8 writes a pair of surrogates as one character, never as two of these.
                [0xed, 0xa0..=0xaf, 0x80..=0xbf, 0xed, 0xb0..=0xbf, 0x80..=0xbf, ..] => 6,
                [0xed, 0xa0..=0xbf, 0x80..=0xbf, ..] if self.charset == Charset::WindowsNative => {
                    replaced.extend(&rest[..3]);
                    rest = &rest[3..];
                    continue;
                }
                [0xed, 0xa0..=0xbf, 0x80..=0xbf, ..] => 3,
                _ => chunk.invalid().len(),
            };
            replaced.push(b'_');
            rest = &rest[invalid_len..];
        }
        replaced
    }

    fn avoid_reserved(self, mut name: Vec<u8>) -> Vec<u8> {
        if self.charset >= Charset::Windows {
            let stem_len = name.iter().position(|&byte| byte == b'.').unwrap_or(name.len());
            if is_device_name(name[..stem_len].trim_ascii_end()) {
                name.insert(stem_len, b'_');
            }
            if matches!(name.last(), Some(b'.' | b' ')) {
                name.push(b'_');
            }
        }
        name
    }
}

impl NameLimit {
    fn admits(self, name: &[u8]) -> bool {
        match self {
            Self::Bytes(limit) => name.len() <= limit,
            Self::Utf16(limit) => {
                let characters = name.iter().filter(|&&byte| !is_continuation(byte));
                characters.map(|&first| if first >= 0xf0 { 2 } else { 1 }).sum::<usize>() <= limit
            }
        }
    }
}

fn is_continuation(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

fn is_device_name(stem: &[u8]) -> bool {
    let stem = stem.to_ascii_uppercase();
    match stem.strip_prefix(b"COM").or_else(|| stem.strip_prefix(b"LPT")) {
        // Windows counts the superscripts ¹, ² and ³ as digits here.
        Some(number) => matches!(number, [b'0'..=b'9'] | [0xc2, 0xb9 | 0xb2 | 0xb3]),
        None => matches!(&stem[..], b"CON" | b"PRN" | b"AUX" | b"NUL" | b"CONIN$" | b"CONOUT$"),
    }
}

/// Whether an operating system, and not the user, puts something of this name on a drive.
pub fn is_system_entry(name: &[u8]) -> bool {
    const NAMES: [&str; 13] = [
        "$RECYCLE.BIN",
        ".DS_Store",
        ".DocumentRevisions-V100",
        ".Spotlight-V100",
        ".TemporaryItems",
        ".Trashes",
        ".fseventsd",
        "LOST.DIR",
        "RECYCLER",
        "System Volume Information",
        "Thumbs.db",
        "desktop.ini",
        "lost+found",
    ];
    // Where a medium has no extended attributes, macOS keeps those of `NAME` in `._NAME`.
    name.starts_with(b"._")
        || name.starts_with(b".Trash-")
        || NAMES.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}
