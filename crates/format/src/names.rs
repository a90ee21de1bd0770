//! The names of a set's files. Writers follow them; readers take them only as hints.
//!
//! A set called `photos` has `photos.manifest`, and by default the pieces `photos.core`,
//! `photos.flag` and `photos.pflag`.

use std::ffi::{OsStr, OsString};

use tercet_text::{NameRules, escape};

use crate::channel::Channel;
use crate::identity::{Params, SetId};
use crate::limits::MAX_SERIES_LEN;

/// The ending of the manifest.
pub const MANIFEST: &str = "manifest";
/// The ending of the note for whoever finds a medium.
pub const NOTE: &str = "README.txt";
/// The ending of the [about file](crate::About).
pub const ABOUT: &str = "about";
/// The ending that a recovery file adds to the name of its volume.
pub const RECOVERY: &str = "recovery";
/// The restore page, which all sets in a place share.
pub const PAGE: &str = "tercet-restore.html";
/// The folder of the rescue kit.
pub const RESCUE_FOLDER: &str = "tercet-rescue";

/// What a set's file names start with: its name, adapted so that it fits every medium.
pub fn stem(set_name: &[u8]) -> String {
    // A name may end in a dot or a space here, since an extension follows.
    let adapted = NameRules::PORTABLE.adapt_with_ending(set_name, ".x");
    String::from_utf8_lossy(&adapted[..adapted.len() - ".x".len()]).into_owned()
}

/// Whether a file name that starts with `file_stem` may be of this set. Release 1.0 did not adapt
/// names, so both spellings count.
pub fn is_stem_of(file_stem: &[u8], set_name: &[u8]) -> bool {
    file_stem == set_name || file_stem == stem(set_name).as_bytes()
}

/// `NAME.ending`.
pub fn file_name(set_name: &[u8], ending: &str) -> OsString {
    format!("{}.{ending}", stem(set_name)).into()
}

/// `NAME.core`, then `NAME.core.002`. The first volume has no number, as a stream's length is
/// unknown when it starts.
pub fn volume_name(params: &Params, piece: usize, volume: u32) -> OsString {
    let number = if volume == 1 { String::new() } else { format!(".{volume:03}") };
    file_name(&params.name, &format!("{}{number}", params.role(piece)))
}

/// What the labels of a piece's media start with, where they take turns at one place.
pub fn label(params: &Params, id: &SetId, piece: usize) -> String {
    format!("{}-{}-{}", escape(&params.name), &id.short()[..6], params.role(piece))
}

/// The label of the medium that holds one volume of a piece, or without a `volume` all of it.
pub fn volume_label(params: &Params, id: &SetId, piece: usize, volume: Option<u32>) -> String {
    label(params, id, piece) + &volume.map(|volume| format!("-{volume:03}")).unwrap_or_default()
}

/// The volume's name, if `name` looks like that of a recovery file.
pub fn volume_of_recovery(name: &OsStr) -> Option<&OsStr> {
    let name = std::path::Path::new(name);
    name.file_stem().filter(|_| name.extension() == Some(RECOVERY.as_ref()))
}

/// What is before the last dot, and what is after it.
pub fn split_extension(name: &[u8]) -> Option<(&[u8], &str)> {
    let dot = name.iter().rposition(|byte| *byte == b'.')?;
    Some((&name[..dot], str::from_utf8(&name[dot + 1..]).ok()?))
}

/// The name of the set with this number in a series: `photos`, `photos.add0002` and on.
pub fn member_name(series: &[u8], number: u32) -> Vec<u8> {
    if number == 1 {
        series.to_vec()
    } else {
        [series, format!(".add{number:04}").as_bytes()].concat()
    }
}

/// The series and the number that a set's name hints at. Any other name is that of a first set.
pub fn split_member(name: &[u8]) -> (&[u8], u32) {
    let split = split_extension(name)
        .and_then(|(series, ending)| Some((series, number(ending.strip_prefix("add")?)?)));
    let is_exact = |(series, number): &(&[u8], u32)| {
        !series.is_empty()
            && (2..=MAX_SERIES_LEN).contains(number)
            && member_name(series, *number) == name
    };
    split.filter(is_exact).unwrap_or((name, 1))
}

fn number(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

/// Splits `.002` off a name. Any other name is that of a first volume.
pub fn split_volume(name: &OsStr) -> (&[u8], u32) {
    split_extension(name.as_encoded_bytes())
        .and_then(|(stem, digits)| Some((stem, number(digits).filter(|_| digits.len() >= 3)?)))
        .unwrap_or((name.as_encoded_bytes(), 1))
}

/// The stem, if `name` looks like that of a volume.
pub fn set_of_volume(name: &OsStr) -> Option<&[u8]> {
    let (stem, role) = split_extension(split_volume(name).0)?;
    let is_channel = Channel::ALL.iter().any(|channel| channel.name() == role);
    let is_numbered = |word| role.strip_prefix(word).and_then(number).is_some();
    (is_channel || is_numbered("parity") || is_numbered("piece")).then_some(stem)
}

/// The stem, if `name` looks like that of a manifest.
pub fn set_of_manifest(name: &OsStr) -> Option<&[u8]> {
    before(name, MANIFEST)
}

fn before<'a>(name: &'a OsStr, ending: &str) -> Option<&'a [u8]> {
    name.as_encoded_bytes().strip_suffix(ending.as_bytes())?.strip_suffix(b".")
}

/// The stem, if `name` looks like that of any file of a set.
pub fn set_of_file(name: &OsStr) -> Option<&[u8]> {
    set_of_volume(name)
        .or([MANIFEST, NOTE, ABOUT].into_iter().find_map(|ending| before(name, ending)))
        .or_else(|| set_of_volume(volume_of_recovery(name)?))
}

/// What a file of a given set is, by its exact name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OwnName {
    /// One file of a piece.
    Volume {
        /// The piece, from 0.
        piece: usize,
        /// The volume, from 1.
        number: u32,
    },
    /// The manifest.
    Manifest,
    /// The note or the about file.
    Note,
}

impl OwnName {
    /// `None` for any name that no writer would give a file of this set, such as `NAME.piece1.001`.
    pub fn parse(params: &Params, name: &OsStr) -> Option<Self> {
        let stem = set_of_file(name).filter(|stem| is_stem_of(stem, &params.name))?;
        let ending = str::from_utf8(&name.as_encoded_bytes()[stem.len() + 1..]).ok()?;
        let (role, number) = match (ending, split_volume(name).1) {
            (MANIFEST, _) => return Some(Self::Manifest),
            (NOTE | ABOUT, _) => return Some(Self::Note),
            (_, 0) => return None,
            (_, 1) => (ending, 1),
            (_, number) => (ending.strip_suffix(&format!(".{number:03}"))?, number),
        };
        let piece = (0..params.pieces()).find(|piece| params.role(*piece).to_string() == role)?;
        Some(Self::Volume { piece, number })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_fit_every_medium() {
        for (name, expected) in [
            ("db 12:30", "db 12_30.core"),
            ("aux", "aux_.core"),
            ("v1.", "v1..core"),
            ("é.b", "é.b.core"),
        ] {
            let file = file_name(name.as_bytes(), "core");
            assert_eq!(file, expected);
            assert!(is_stem_of(set_of_file(&file).unwrap(), name.as_bytes()));
        }
    }

    #[test]
    fn names_lead_back_to_their_set() {
        for name in ["a.b.core", "a.b.pflag.002", "a.b.piece12.1000", "a.b.manifest"] {
            assert_eq!(set_of_file(name.as_ref()), Some(&b"a.b"[..]), "{name}");
        }
        for name in ["core", "a.core.2", "a.parity", "a.core.txt", "a.manifest.002"] {
            assert_eq!(set_of_file(name.as_ref()), None, "{name}");
        }
    }
}
