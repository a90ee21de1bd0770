//! Finds sources that were probably meant as paths in the set, as tar takes them.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use tercet_format::{ArchivePath, Entry, EntryKind};
use tercet_platform::path::{canonicalize, to_slash_bytes};
use tercet_store::Address;

use crate::diagnostics::error::Result;
use crate::entries::Entries;
use crate::entries::event::Event;
use crate::pattern::globs::Inclusions;
use crate::records::set::Set;
use crate::series::{Archive, ArchiveRef};

/// A source that holds nothing of the set, and names something in it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MisplacedSource {
    /// The source as it was given.
    pub source: OsString,
    /// The pattern that selects what it names.
    pub pattern: String,
}

struct Suspect<'a> {
    text: &'a str,
    as_pattern: Option<Inclusions>,
    is_file_on_disk: bool,
}

impl Set {
    /// Those of `sources` that hold nothing of this set and name something in it. A user who knows
    /// tar may have meant them to select paths.
    ///
    /// # Errors
    ///
    /// The catalogue is needed to tell, and the set cannot be opened.
    #[doc(hidden)]
    pub fn misplaced_sources(&self, sources: &[impl AsRef<OsStr>]) -> Result<Vec<MisplacedSource>> {
        let sources: Vec<&OsStr> = sources.iter().map(AsRef::as_ref).collect();
        misplaced_sources(self.into(), &sources)
    }
}

impl Archive {
    /// As [`Set::misplaced_sources`].
    #[doc(hidden)]
    pub fn misplaced_sources(&self, sources: &[impl AsRef<OsStr>]) -> Result<Vec<MisplacedSource>> {
        misplaced_sources(self.by_ref(), &Vec::from_iter(sources.iter().map(AsRef::as_ref)))
    }
}

fn misplaced_sources(set: ArchiveRef<'_>, sources: &[&OsStr]) -> Result<Vec<MisplacedSource>> {
    let mut suspects: Vec<Suspect<'_>> =
        unused_sources(set, sources).into_iter().filter_map(Suspect::new).collect();
    let mut misplaced = Vec::new();
    if suspects.is_empty() {
        return Ok(misplaced);
    }
    let entries = Entries::all(set)?;
    entries.list(&mut |event| {
        if let (Event::Begin(entry), false) = (event, entries.is_stream) {
            suspects.retain(|suspect| {
                let found = suspect
                    .pattern_for(entry)
                    .map(|pattern| MisplacedSource { source: suspect.text.into(), pattern });
                found.map(|found| misplaced.push(found)).is_none()
            });
        }
        Ok(())
    })?;
    Ok(misplaced)
}

/// The local sources that are no recorded place, and are not or do not hold a file of the set.
fn unused_sources<'a>(set: ArchiveRef<'_>, sources: &[&'a OsStr]) -> Vec<&'a str> {
    let mut used: HashSet<PathBuf> = set.local_files().into_iter().collect();
    used.extend(Vec::from_iter(used.iter().filter_map(|file| Some(file.parent()?.join(".")))));
    let is_recorded = |address: &Address| match set {
        ArchiveRef::Set(Set { inventory, .. }) => {
            inventory.layout.pieces().any(|piece| inventory.was_put_in(piece, address))
        }
        ArchiveRef::Series(_) => false,
    };
    let is_used = |source: &OsStr| {
        let Ok(address @ Address::Local(_)) = Address::parse(source) else { return true };
        let holds = |real: PathBuf| {
            used.iter().any(|path| canonicalize(path).is_ok_and(|path| path.starts_with(&real)))
        };
        used.contains(Path::new(source))
            || is_recorded(&address.absolute())
            || canonicalize(Path::new(source)).is_ok_and(holds)
    };
    sources.iter().filter(|source| !is_used(source)).filter_map(|source| source.to_str()).collect()
}

impl<'a> Suspect<'a> {
    fn new(text: &'a str) -> Option<Self> {
        let path = Path::new(text);
        let as_pattern = Inclusions::new(&[text.into()]).ok().filter(|_| !path.has_root());
        let is_file_on_disk = path.is_file();
        (as_pattern.is_some() || is_file_on_disk).then_some(Self {
            text,
            as_pattern,
            is_file_on_disk,
        })
    }

    fn pattern_for(&self, entry: &Entry) -> Option<String> {
        let is_folder = entry.kind == EntryKind::Directory;
        // A missing drive often has a common name, so a bare name does not stand for an inner folder.
        let is_specific = !is_folder
            || entry.path.parent().is_empty()
            || self.text.trim_end_matches('/').contains(['/', '*', '?']);
        let matches =
            |pattern: &Inclusions| !pattern.matching(&entry.path, || is_folder).is_empty();
        if is_specific && self.as_pattern.as_ref().is_some_and(matches) {
            return Some(self.text.to_owned());
        }
        if !self.is_file_on_disk || is_folder {
            return None;
        }
        let typed = to_slash_bytes(Path::new(self.text));
        let mut typed_names = ArchivePath::new(&typed).components().rev();
        let is_original =
            entry.path.components().rev().all(|name| typed_names.next() == Some(name));
        is_original.then(|| String::from_utf8_lossy(&entry.path).into_owned())
    }
}
