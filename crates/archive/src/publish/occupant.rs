//! The file that has a name which a run needs, and whose it is.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;

use tercet_format::limits::MAX_MANIFEST_LEN;
use tercet_format::recovery::VolumeId;
use tercet_format::{About, Error as FormatError, Manifest, Params, SetId};
use tercet_rescue::TITLE;
use tercet_store::Listed;

use crate::diagnostics::error::{Error, Result};
use crate::discover::recovery_files::identify_recovery;
use crate::health::page::{PageKind, page_kind};
use crate::publish::place::KnownPlace;
use crate::runtime::control::Control;
use crate::volume::file::SourceFile;
use crate::volume::marks::{Probed, probe};

/// Matching bytes at a file's ends that are no accident.
const MIN_MATCH: usize = 4;

/// What a file is, by its content.
#[derive(Clone, PartialEq)]
pub(crate) enum Identity {
    Volume(SetId, Params),
    Manifest(Box<Manifest>),
    /// With the volume that it corrects, and its percentage.
    Recovery(VolumeId, u8),
    /// A note or an about file. It alone is no set.
    Text(Vec<u8>),
    /// A restore page, which belongs to no one set.
    Page(PageKind),
    /// It has this format version, which is newer than this release.
    Newer(u16),
    Unknown,
}

#[derive(Clone)]
pub(crate) struct Occupant {
    pub listed: Listed,
    pub content: Identity,
    /// Why it could not be read, if that is no sign of damage.
    pub failure: Option<Error>,
}

impl Occupant {
    pub fn examine(place: &KnownPlace, listed: &Listed, control: &Control) -> Result<Self> {
        let file = SourceFile::alone(&place.place, listed, control);
        let content = match probe(&file, 0)? {
            Probed::Manifest(found) => Identity::Manifest(Box::new(found.manifest)),
            Probed::Volumes(volumes) => (volumes.into_iter().next())
                .map_or(Identity::Unknown, |volume| Identity::Volume(volume.id, volume.params)),
            Probed::Refused(FormatError::Newer(version)) => Identity::Newer(version),
            Probed::Refused(_) => Identity::Unknown,
            Probed::Unknown => match identify_recovery(&file)? {
                Some(Ok(header)) => Identity::Recovery(header.volume, header.percent),
                Some(Err(FormatError::Newer(version))) => Identity::Newer(version),
                _ => {
                    page_kind(&file)?.map_or_else(|| text_in(&file), |it| Ok(Identity::Page(it)))?
                }
            },
        };
        Ok(Self { listed: listed.clone(), content, failure: file.access_failure().cloned() })
    }

    pub fn is_manifest_of(&self, id: SetId) -> bool {
        matches!(&self.content, Identity::Manifest(manifest) if manifest.id == id)
    }

    /// The set whose data it holds or lists.
    pub fn set(&self) -> Option<SetId> {
        match &self.content {
            Identity::Volume(id, _) | Identity::Recovery(VolumeId { set: id, .. }, _) => Some(*id),
            Identity::Manifest(manifest) => Some(manifest.id),
            _ => None,
        }
    }

    pub fn params(&self) -> Option<&Params> {
        match &self.content {
            Identity::Volume(_, params) => Some(params),
            Identity::Manifest(manifest) => Some(&manifest.descriptor.params),
            _ => None,
        }
    }

    /// Whether it is the note or the about file of this set.
    pub fn describes(&self, id: SetId) -> bool {
        matches!(&self.content, Identity::Text(text) if has(text, id.to_string().as_bytes()))
    }

    /// For a file that has the right name and cannot be identified: whether it is what damage left
    /// of one that is `len` bytes long, and starts or ends as `new` does.
    pub fn is_remnant(&self, place: &KnownPlace, len: u64, new: &[u8], id: SetId) -> Result<bool> {
        let file = SourceFile::alone(&place.place, &self.listed, &Control::default());
        let start = file.read_vec(0, MAX_MANIFEST_LEN)?;
        let is_unread = start.is_empty() && file.len() > 0;
        Ok(file.len() == len || (!is_unread && resembles(&start, new, id)) || is_blank(&file)?)
    }
}

fn text_in(file: &SourceFile) -> Result<Identity> {
    let start = file.read_vec(0, TITLE.len())?;
    if start != TITLE.as_bytes() && !start.starts_with(About::START) {
        return Ok(Identity::Unknown);
    }
    let text = file.read_vec(0, About::MAX_LEN)?;
    Ok(match About::decode(&text) {
        Err(FormatError::Newer(version)) => Identity::Newer(version),
        _ => Identity::Text(text),
    })
}

fn has(bytes: &[u8], part: &[u8]) -> bool {
    memchr::memmem::find(bytes, part).is_some()
}

fn resembles(old: &[u8], new: &[u8], id: SetId) -> bool {
    let same_start = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let same_end = old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a == b).count();
    same_start + same_end >= MIN_MATCH.min(old.len()) || has(old, &id.0)
}

/// Whether all of it reads as zeros.
fn is_blank(file: &SourceFile) -> Result<bool> {
    let mut buffer = vec![0; file.len().clamp(1, 1 << 20) as usize];
    for offset in (0..file.len()).step_by(buffer.len()) {
        let count = file.read(offset, &mut buffer)?;
        if buffer[..count].iter().any(|byte| *byte != 0) {
            return Ok(false);
        }
    }
    Ok(file.failure().is_none())
}

/// The files of a place, by their names in lower case.
pub(crate) struct Listing(BTreeMap<String, Vec<Listed>>);

impl Listing {
    pub fn of(place: &KnownPlace) -> Result<Self> {
        Self::of_some(place, &|_| true)
    }

    /// Only of what may be in the way of these names.
    pub fn for_names<'a>(
        place: &KnownPlace,
        names: impl IntoIterator<Item = &'a OsStr>,
    ) -> Result<Self> {
        let names = HashSet::<_>::from_iter(names.into_iter().map(fold));
        Self::of_some(place, &|name| names.contains(&fold(name)))
    }

    pub fn of_some(place: &KnownPlace, is_wanted: &dyn Fn(&OsStr) -> bool) -> Result<Self> {
        let mut files: BTreeMap<String, Vec<Listed>> = BTreeMap::new();
        place
            .list_some(is_wanted)?
            .into_iter()
            .for_each(|it| files.entry(fold(&it.name)).or_default().push(it));
        Ok(Self(files))
    }

    pub fn files(&self) -> impl Iterator<Item = &Listed> {
        self.0.values().flatten()
    }

    /// The file that writing `name` would replace. Where case is ignored, `Photos.core` would
    /// replace `photos.core`.
    pub fn in_the_way(&self, place: &KnownPlace, name: &OsStr) -> Option<&Listed> {
        let alike = self.0.get(&fold(name))?;
        let opens_as_ours = |file: &&Listed| {
            let ours = Listed { name: name.to_owned(), len: file.len };
            place.medium.can_rename
                && place.place.open(&ours).and_then(|file| file.read_at(0, &mut [0])).is_ok()
        };
        alike.iter().find(|file| file.name == name).or_else(|| alike.first().filter(opens_as_ours))
    }

    /// `NAME.ending`, or `NAME.ending2` and on where that is taken.
    pub fn free_name(&self, name: &OsStr, ending: &str) -> std::ffi::OsString {
        let numbers =
            [String::new()].into_iter().chain((2..).map(|number: u64| number.to_string()));
        let mut names =
            numbers.map(|number| [name, format!(".{ending}{number}").as_ref()].join("".as_ref()));
        names.find(|name| !self.0.contains_key(&fold(name))).unwrap_or_default()
    }
}

fn fold(name: &OsStr) -> String {
    name.to_string_lossy().to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_remnant_has_the_start_the_end_or_the_id() {
        let (id, new) = (SetId([7; 32]), b"\x89TERCETM and so on 1234");
        for old in
            [&b""[..], b"\x89T", b"\x89TERx", b"xx1234", &[&b"xx"[..], &[7; 32], b"y"].concat()]
        {
            assert!(resembles(old, new, id), "{old:?}");
        }
        for old in [&b"my notes"[..], b"\x89PNG\r\n", b"x"] {
            assert!(!resembles(old, new, id), "{old:?}");
        }
    }
}
