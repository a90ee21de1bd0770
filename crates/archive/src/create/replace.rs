//! Decides, before anything is written, whether the set in the places may be replaced.

use std::collections::HashSet;
use std::fmt::Display;

use tercet_format::{Manifest, SetId};
use tercet_platform::path::{stat, to_bytes};
use tercet_store::Address;

use crate::advice::pack::PackAdvice;
use crate::create::existing::{ExistingSet, OldFile};
use crate::create::options::PackOptions;
use crate::create::report::ReplacedSet;
use crate::discover::probe::Identified;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names;
use crate::text::{escape, show};
use crate::write::note::date_of;

/// The error for a replacement that would lose data, probably by accident.
pub(crate) fn old_set_is_kept(reason: impl Display) -> Error {
    Error::new(ErrorKind::Exists, format!("the old set is kept: {reason}"))
        .with_advice(PackAdvice::DiscardOld)
}

impl ExistingSet<'_> {
    /// `named` are all the new set's places, whether they exist or not.
    pub fn check_replaceable(
        &self,
        set_name: &[u8],
        named: &[Address],
        options: &PackOptions,
    ) -> Result<()> {
        let exists = |file: &OldFile<'_>, rest: &str| {
            let message = format!("{} already exists{rest}", show(file.path()));
            Error::new(ErrorKind::Exists, message).with_path(file.path())
        };
        if let Some(file) = self.files.iter().find(|file| !file.place.medium.can_rename) {
            let rest = "; a set in a bucket cannot be replaced safely, so choose another name or \
                        prefix, or delete that set's objects first";
            return Err(exists(file, rest).with_advice(PackAdvice::Rename));
        }
        let Some(first) = self.files.iter().min_by_key(|file| file.temporary.is_some()) else {
            return Ok(());
        };
        if options.discard_old {
            return Ok(());
        }
        if !options.force {
            return Err(exists(first, "").with_advice(PackAdvice::ReplaceOrRename));
        }
        self.files.iter().try_for_each(|file| check_file(file, set_name))?;
        self.current_manifests().into_iter().try_for_each(|old| self.check_places(old, named))
    }

    /// One manifest of each set that has its final names and was not replaced.
    pub fn current_manifests(&self) -> Vec<&Manifest> {
        let named = || {
            self.files.iter().filter(|file| file.temporary.is_none()).filter_map(OldFile::identity)
        };
        let mut skipped: HashSet<SetId> =
            named().flat_map(|file| &file.replaces).copied().collect();
        let manifests = named().filter_map(|file| file.manifest.as_deref());
        manifests.filter(|manifest| skipped.insert(manifest.id)).collect()
    }

    /// If a drive is not mounted, its folder would get a piece of the new set while the drive
    /// keeps one of the old, and the drives together might restore neither.
    fn check_places(&self, old: &Manifest, named: &[Address]) -> Result<()> {
        let holds_old_set = |address: &&Address| {
            let absolute = address.absolute();
            self.files_of(old.id).any(|file| file.place.absolute == absolute)
        };
        let (in_use, without): (Vec<&Address>, Vec<&Address>) =
            named.iter().partition(holds_old_set);
        let is_recorded = |address: &Address| {
            let absolute = address.absolute().to_os_string();
            old.pieces.iter().any(|piece| piece.place == to_bytes(&absolute))
        };
        let may_be_hidden =
            old.descriptor.params.hide_places && !old.together && in_use.len() < old.pieces.len();
        let Some(address) =
            without.into_iter().find(|address| may_be_hidden || is_recorded(address))
        else {
            return Ok(());
        };
        let place = address.to_os_string();
        let was =
            if may_be_hidden { "one of its pieces is missing" } else { "a piece was put there" };
        let reason = format!(
            "{} holds none of its files, and {was}; check that the drive is mounted",
            show(&place)
        );
        Err(old_set_is_kept(reason).with_path(place))
    }

    fn files_of(&self, id: SetId) -> impl Iterator<Item = &OldFile<'_>> {
        self.files
            .iter()
            .filter(move |file| file.identity().is_some_and(|identity| identity.id == id))
    }

    pub fn describe(&self) -> Vec<ReplacedSet> {
        let describe = |id: SetId| {
            let note = self.notes.iter().find(|note| note.text.is_of(&id));
            let modified = self.files_of(id).filter_map(|file| file.place.local_path(&file.name));
            let modified =
                modified.filter_map(|path| stat(&path).ok()).map(|file| file.modified.seconds);
            ReplacedSet {
                id: id.to_string(),
                date: note.and_then(|note| note.text.date()).or_else(|| date_of(modified.min()?)),
                len: self.files_of(id).map(|file| file.len).sum(),
            }
        };
        self.ids().into_iter().map(describe).collect()
    }
}

fn check_file(file: &OldFile<'_>, set_name: &[u8]) -> Result<()> {
    let is_namesake =
        |name: &[u8]| name != set_name && file_names::stem(name) == file_names::stem(set_name);
    let what = match &file.content {
        Identified::Newer(version) => {
            format!(
                "has format version {version}, which is newer than this program; upgrade tercet"
            )
        }
        Identified::Set(identity) if is_namesake(&identity.name) => {
            format!("belongs to a set of another name, '{}'", escape(&identity.name))
        }
        _ => return Ok(()),
    };
    Err(old_set_is_kept(format!("{} {what}", show(file.path()))).with_path(file.path()))
}
