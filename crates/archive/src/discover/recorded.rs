//! The places that manifests and about files record, and how a search follows them.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf, Prefix};

use tercet_format::names::volume_name;
use tercet_format::{Manifest, SetId};
use tercet_platform::path::{from_bytes, is_single_name};
use tercet_store::Address;
use tercet_text::{escape, show};

use crate::diagnostics::error::Result;
use crate::diagnostics::notice::NoticeKind;
use crate::discover::search::{Origin, Search};

/// How many folders deep media may lie below the one that they moved with.
const MAX_MOVED_DEPTH: usize = 4;

impl Search {
    /// Searches the places that are recorded in the manifests that are sources themselves, and
    /// then those of the copies that the about files there record.
    pub fn follow_manifests(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.has_followed, true) {
            return Ok(());
        }
        let named = self.manifests.iter().filter(|found| found.file.is_named());
        let named: Vec<_> = named.map(|it| (it.manifest.clone(), it.file.place_index)).collect();
        for (manifest, at) in &named {
            let pieces = manifest.pieces.iter().map(|piece| piece.place.clone());
            self.follow(manifest, *at, &pieces.enumerate().collect::<Vec<_>>())?;
            let name = &manifest.descriptor.params.name;
            let places = [*at].into_iter().chain(0..self.places.len());
            let about = places.filter_map(|place| self.about_in(place, name, manifest.id)).next();
            let copies = about.into_iter().flat_map(|about| about.copies);
            let copies = copies.filter(|(piece, _)| *piece < manifest.pieces.len());
            let copies =
                copies.flat_map(|(piece, all)| all.into_iter().map(move |it| (piece, it.into())));
            self.follow(manifest, *at, &copies.collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// Searches the `recorded` place of each piece. Where the piece is not there, it may have moved
    /// together with the manifest, which lies in the place of the index `at`.
    fn follow(
        &mut self,
        manifest: &Manifest,
        at: usize,
        recorded: &[(usize, Vec<u8>)],
    ) -> Result<()> {
        let followable = recorded.iter().filter_map(|(_, text)| match RecordedPlace::parse(text) {
            RecordedPlace::Followable(address) => Some(address),
            RecordedPlace::NeedsNaming(_) | RecordedPlace::Unusable => None,
        });
        self.add_places(followable.collect(), Origin::Manifest)?;
        let here = &self.places[at].absolute;
        let is_here = |text: &[u8]| RecordedPlace::parse(text).address() == Some(here);
        let mut known =
            manifest.pieces.iter().map(|it| &it.place).chain(recorded.iter().map(|it| &it.1));
        let (Address::Local(folder), false) = (here, known.any(|text| is_here(text))) else {
            return Ok(());
        };
        let mut moved = BTreeSet::new();
        for (piece, text) in recorded.iter().filter(|it| !self.may_hold(&it.1, manifest.id, it.0)) {
            let name = volume_name(&manifest.descriptor.params, *piece, 1);
            for path in moved_with(folder, text).filter(|it| it.join(&name).is_file()) {
                let message = format!(
                    "{} does not have its piece; looking in {} instead",
                    escape(text),
                    show(&path)
                );
                if path != *folder && moved.insert(path) {
                    self.control.notice(NoticeKind::NotRead, message);
                }
            }
        }
        self.add_places(moved.into_iter().map(Address::Local).collect(), Origin::Manifest)
    }

    /// False if a recorded path is known to have nothing of the piece.
    fn may_hold(&self, recorded: &[u8], id: SetId, piece: usize) -> bool {
        RecordedPlace::parse(recorded).address().is_some_and(|address| {
            let place = self.index_of(&address.absolute());
            let mut volumes = self.volumes.iter().filter(|it| (it.id, it.piece) == (id, piece));
            address.is_remote() || volumes.any(|it| Some(it.file.place_index) == place)
        })
    }
}

/// Where the path `recorded`, which may be of another system, can be now if it has moved together
/// with `folder`: its last names, below `folder` or a folder above that.
fn moved_with<'a>(folder: &'a Path, recorded: &'a [u8]) -> impl Iterator<Item = PathBuf> {
    let is_separator = |byte: &u8| *byte == b'/' || (*byte == b'\\' && !recorded.starts_with(b"/"));
    let names = recorded.rsplit(is_separator).take_while(|name| is_single_name(name));
    let endings = names.take(MAX_MOVED_DEPTH).scan(PathBuf::new(), |ending, name| {
        *ending = Path::new(&from_bytes(name)).iter().chain(ending.iter()).collect();
        Some(ending.clone())
    });
    endings.flat_map(|ending| {
        folder.ancestors().take(MAX_MOVED_DEPTH + 1).map(move |it| it.join(&ending))
    })
}

/// A place that a manifest records. It is a hint, and may come from a stranger.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum RecordedPlace {
    /// It can be searched without asking the user.
    Followable(Address),
    /// Opening it would contact a host that the manifest chose, so the user must name it.
    NeedsNaming(Address),
    /// A label, or a path of another operating system.
    Unusable,
}

impl RecordedPlace {
    pub fn parse(text: &[u8]) -> Self {
        let Ok(address) = Address::parse(&from_bytes(text)) else { return Self::Unusable };
        match &address {
            Address::Local(path) if !path.is_absolute() => Self::Unusable,
            Address::Local(path) if is_network_or_device_path(path) => Self::NeedsNaming(address),
            _ if address.needs_explicit_naming() => Self::NeedsNaming(address),
            _ => Self::Followable(address),
        }
    }

    pub fn address(&self) -> Option<&Address> {
        match self {
            Self::Followable(address) | Self::NeedsNaming(address) => Some(address),
            Self::Unusable => None,
        }
    }
}

/// On Windows, any absolute path that does not start with a drive letter.
fn is_network_or_device_path(path: &Path) -> bool {
    matches!(
        path.components().next(),
        Some(Component::Prefix(prefix))
            if !matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_))
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_followed(text: &str) -> bool {
        matches!(RecordedPlace::parse(text.as_bytes()), RecordedPlace::Followable(_))
    }

    #[test]
    fn only_this_systems_own_absolute_paths_are_followed() {
        assert_eq!(is_followed("/mnt/usb1"), cfg!(unix));
        assert_eq!(is_followed(r"E:\set"), cfg!(windows));
        assert_eq!(is_followed("//host/share"), cfg!(unix));
        for text in
            [r"\\host\share", r"\\?\UNC\host\share", r"\\.\pipe\x", "disc 2", "..", "", "ftp://y"]
        {
            assert!(!is_followed(text), "{text}");
        }
    }
}
