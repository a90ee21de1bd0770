//! Recognises the exact file names that a set's writer uses.

use std::ffi::OsStr;

use tercet_format::Params;
use tercet_platform::path::to_bytes;

use crate::file_names::{
    ABOUT, MANIFEST, NOTE, Temporary, is_stem_of, role, set_of_file, split_volume,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OwnName {
    Volume {
        piece: usize,
        number: u32,
    },
    Manifest,
    /// The note or the about file.
    Note,
}

impl OwnName {
    /// `None` for any name that no writer would give a file of this set, such as `NAME.piece1.001`.
    pub fn parse(params: &Params, name: &OsStr) -> Option<Self> {
        let stem = set_of_file(name).filter(|stem| is_stem_of(stem, &params.name))?;
        let suffix = str::from_utf8(&to_bytes(name)[stem.len() + 1..]).ok()?;
        match suffix {
            MANIFEST => return Some(Self::Manifest),
            NOTE | ABOUT => return Some(Self::Note),
            _ => {}
        }
        let number = split_volume(name).1;
        let role_name = match number {
            0 => return None,
            1 => suffix,
            _ => suffix.strip_suffix(&format!(".{number:03}"))?,
        };
        let piece = (0..params.pieces()).find(|piece| role(params, *piece) == role_name)?;
        Some(Self::Volume { piece, number })
    }

    /// The piece that a file of this name holds, also while the name is still a temporary one.
    pub fn piece_of(params: &Params, name: &OsStr) -> Option<usize> {
        Self::volume_of(params, name).map(|(piece, _)| piece)
    }

    /// The same, with the number of the volume.
    pub fn volume_of(params: &Params, name: &OsStr) -> Option<(usize, u32)> {
        let final_name = Temporary::parse(name).map(|temporary| temporary.final_name);
        match Self::parse(params, final_name.as_deref().unwrap_or(name))? {
            Self::Volume { piece, number } => Some((piece, number)),
            Self::Manifest | Self::Note => None,
        }
    }
}

/// Whether the name ends like `.002`, or like `.002;1` as on an ISO 9660 disc.
pub(crate) fn has_volume_number(name: &OsStr) -> bool {
    let name = to_bytes(name);
    matches!(name.strip_suffix(b";1").unwrap_or(name),
        [.., b'.', a, b, c] if [a, b, c].iter().all(|digit| digit.is_ascii_digit()))
}
