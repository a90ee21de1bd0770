//! Passphrases, made independent of how they were typed or saved.

use std::ffi::OsString;
use std::fmt;

use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use crate::diagnostics::error::{Error, Result};
use crate::payload::cipher::Secrecy;
use crate::text_file::decode_text;

/// A passphrase in Unicode's composed form. It is wiped when dropped, and never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Passphrase(Zeroizing<String>);

impl Passphrase {
    /// Takes text as typed. Composed and decomposed accents give the same passphrase.
    ///
    /// # Errors
    ///
    /// The text is empty.
    pub fn new(text: &str) -> Result<Self> {
        if text.is_empty() {
            return Err(Error::usage("the passphrase is empty; give at least one character"));
        }
        // Room for the worst case, so that growing leaves no copy behind.
        let mut composed = Zeroizing::new(String::with_capacity(3 * text.len()));
        composed.extend(text.nfc());
        Ok(Self(composed))
    }

    /// Takes the contents of a text file in UTF-8 or UTF-16, without its byte-order mark and the
    /// line ends at its end.
    ///
    /// ```
    /// use tercet_archive::Passphrase;
    ///
    /// assert_eq!(Passphrase::from_file_contents(b"\xff\xfeh\0i\0\r\0\n\0")?, Passphrase::new("hi")?);
    /// # Ok::<(), tercet_archive::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The contents are empty, or are not such text.
    pub fn from_file_contents(bytes: &[u8]) -> Result<Self> {
        let text = decode_text(bytes).filter(|text| !text.contains('\0')).ok_or_else(|| {
            Error::usage("the passphrase is neither UTF-8 nor UTF-16 text; save it as UTF-8")
        })?;
        let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
        let with_lf = Zeroizing::new(text.replace("\r\n", "\n"));
        Self::new(&Zeroizing::new(with_lf.replace('\r', "\n")))
    }

    /// What a user may not see in their own file, such as the space that `echo x > file` leaves on
    /// Windows.
    pub(crate) fn whitespace_warning(&self) -> Option<&'static str> {
        if self.0.contains('\n') {
            Some("it has more than one line, and all of them count")
        } else {
            (self.0.trim() != self.0.as_str())
                .then_some("it starts or ends with a space, which counts")
        }
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Passphrase(..)")
    }
}

/// A set or a series, for code that gets either its passphrase.
pub trait Unlock {
    /// Its name.
    fn name(&self) -> OsString;

    /// What is needed to read it. `None` if nothing at hand shows that.
    fn secrecy(&self) -> Option<Secrecy>;

    /// Whether only [`unlock`](Self::unlock) is lacking.
    fn needs_passphrase(&self) -> bool;

    /// Gives its passphrase.
    ///
    /// # Errors
    ///
    /// It is wrong, there is none, or there are too few pieces to tell.
    fn unlock(&mut self, passphrase: &Passphrase) -> Result<()>;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_passphrase() {
        let typed = Passphrase::new("caf\u{e9} au lait").unwrap();
        for body in ["caf\u{e9} au lait", "cafe\u{301} au lait"] {
            for (mark, end) in [("", ""), ("", "\n"), ("\u{feff}", "\r\n"), ("", "\r\n\r\n")] {
                let text = format!("{mark}{body}{end}");
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [text.into_bytes(), little, big] {
                    assert_eq!(Passphrase::from_file_contents(&bytes).unwrap(), typed);
                }
            }
        }
    }

    #[test]
    fn empty_and_undecodable_files_are_refused() {
        for bytes in [&b""[..], b"\r\n", b"\xef\xbb\xbf", b"caf\xe9", b"\xff\xfea"] {
            assert!(Passphrase::from_file_contents(bytes).is_err(), "{bytes:?}");
        }
    }
}
