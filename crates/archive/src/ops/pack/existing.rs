//! What earlier packs of the same name left in the places.
//!
//! A pack writes a temporary manifest into every place once all its pieces are durable, and renames
//! nothing before that. So temporary files without one are litter, and those with one may be the
//! only whole set there is.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use tercet_format::SetId;
use tercet_format::limits::MAX_REPLACED;
use tercet_store::Listed;

use crate::advice::pack::PackAdvice;
use crate::discover::probe::{Identity, identify};
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{self, FinishedPacks, Temporary};
use crate::notice::NoticeKind;
use crate::ops::pack::filter::FolderId;
use crate::ops::pack::places::Places;
use crate::runtime::control::Control;
use crate::text::show;
use crate::write::locked_place::LockedPlace;
use crate::write::note::is_note;
use crate::write::staging::Staging;

/// A file of an earlier set. It stays until the new set stands.
struct OldFile<'a> {
    target: &'a LockedPlace,
    name: OsString,
    temporary: Option<Temporary>,
    identity: Option<Identity>,
}

pub(super) struct ExistingSet<'a> {
    files: Vec<OldFile<'a>>,
    /// A note alone is no set, and may be written over.
    notes: Vec<(&'a LockedPlace, OsString)>,
}

impl<'a> ExistingSet<'a> {
    /// Clears litter, completes an interrupted commit, and checks that what is left may go.
    pub fn recover(
        places: &'a Places,
        name: &[u8],
        force: bool,
        control: &Control,
    ) -> Result<Self> {
        let mut existing = Self::survey(places, name, control)?;
        if existing.complete_commit(control)? {
            existing = Self::survey(places, name, control)?;
        }
        for file in existing.files.iter().filter(|file| file.temporary.is_none()) {
            let path = file.target.place.address().child_display(&file.name);
            let exists = |rest: &str| {
                Error::new(ErrorKind::Exists, format!("{} already exists{rest}", show(&path)))
                    .with_path(&path)
            };
            if !file.target.medium.can_rename {
                return Err(exists(
                    "; a set in a bucket cannot be replaced safely, so choose another name or \
                     prefix, or delete that set's objects first",
                ));
            }
            if !force {
                return Err(exists("").with_advice(PackAdvice::ReplaceOrRename));
            }
        }
        Ok(existing)
    }

    fn survey(places: &'a Places, set_name: &[u8], control: &Control) -> Result<Self> {
        let (mut files, mut notes) = (Vec::new(), Vec::new());
        for target in &places.targets {
            let listing = target.place.list().stored()?;
            let temporary_of =
                |file: &Listed| Temporary::parse(&file.name).filter(|t| t.is_of(set_name));
            let finished = FinishedPacks::among(listing.iter().filter_map(temporary_of));
            for file in &listing {
                let temporary = temporary_of(file);
                let name = match &temporary {
                    Some(temporary) if finished.wrote(temporary) => file.name.clone(),
                    Some(_) => {
                        target.place.remove(&file.name).stored()?;
                        continue;
                    }
                    None => match name_in_the_way(target, file, set_name) {
                        Some(name) if is_old_note(target, file) => {
                            notes.push((target, name));
                            continue;
                        }
                        Some(name) => name,
                        None => continue,
                    },
                };
                let identity = identify(&target.place, file, control)?;
                files.push(OldFile { target, name, temporary, identity });
            }
        }
        Ok(Self { files, notes })
    }

    /// Finishes the renaming that a killed pack began, and tells whether there was any.
    fn complete_commit(&self, control: &Control) -> Result<bool> {
        let named = || {
            let named = self.files.iter().filter(|file| file.temporary.is_none());
            named.filter_map(|file| file.identity.as_ref())
        };
        let has_begun = |temporary: &Temporary| {
            let is_it = |id: &SetId| id.short() == temporary.short_id;
            named().any(|file| is_it(&file.id))
                && !named().any(|file| file.replaces.iter().any(is_it))
        };
        let mut due: Vec<(&OldFile<'_>, &Temporary)> = (self.files.iter())
            .filter_map(|file| Some((file, file.temporary.as_ref().filter(|t| has_begun(t))?)))
            .collect();
        due.sort_by_key(|(_, temporary)| temporary.is_manifest());
        for (file, temporary) in &due {
            if temporary.is_manifest() {
                file.target.place.sync().stored()?;
            }
            file.target.place.rename(&file.name, &temporary.final_name).stored()?;
        }
        if !due.is_empty() {
            control.notice(NoticeKind::Other, "completed an earlier pack that was interrupted");
        }
        Ok(!due.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// The local files that are known to be tercet's, each with its folder.
    pub fn recognised_files(&self) -> impl Iterator<Item = (FolderId, OsString)> {
        let files = self.files.iter().filter(|file| file.identity.is_some());
        let files =
            files.map(|file| (file.target, file.name.clone())).chain(self.notes.iter().cloned());
        files.filter_map(|(target, name)| Some((target.folder_id()?, name)))
    }

    /// The sets that the new one is written over.
    pub fn ids(&self) -> Vec<SetId> {
        let identities = self.files.iter().filter_map(|file| file.identity.as_ref());
        let mut ids: Vec<SetId> = identities.map(|identity| identity.id).collect();
        ids.sort_unstable();
        ids.dedup();
        ids.truncate(MAX_REPLACED);
        ids
    }

    /// Removes what the new set's files have not replaced. A file that is not recognisably
    /// tercet's stays.
    pub fn remove_leftovers(&self, staging: &Staging, control: &Control) {
        let mut files: Vec<&OldFile<'_>> = self.files.iter().collect();
        // Without its temporary manifest the rest is plain litter, should this be cut short.
        files.sort_by_key(|file| !file.temporary.as_ref().is_some_and(Temporary::is_manifest));
        for file in files {
            let is_replaced = staging.has(&file.target.place, &file.name);
            if file.identity.is_none() && is_replaced {
                let path = show(file.target.place.address().child_display(&file.name));
                control.notice(
                    NoticeKind::Other,
                    format!("replaced {path}, which was damaged or not tercet's"),
                );
            }
            if (file.temporary.is_some() || file.identity.is_some())
                && !is_replaced
                && let Err(cause) = file.target.place.remove(&file.name).stored()
            {
                control
                    .notice(NoticeKind::Other, format!("a file of the old set is left: {cause}"));
            }
        }
    }
}

/// The new set's spelling of a file's name, if the file has one of the set's names.
fn name_in_the_way(target: &LockedPlace, file: &Listed, set_name: &[u8]) -> Option<OsString> {
    let stem = file_names::set_of_file(&file.name)?;
    let fold = |name: &[u8]| String::from_utf8_lossy(name).to_lowercase();
    let ours = [set_name, &file.name.as_bytes()[stem.len()..]].concat();
    let ours = Listed { name: OsStr::from_bytes(&ours).to_owned(), len: file.len };
    // Where case is ignored, `Photos.core` would replace `photos.core`.
    let is_same = stem == set_name
        || (target.medium.can_rename
            && fold(stem) == fold(set_name)
            && ignores_case(target, &ours));
    is_same.then_some(ours.name)
}

fn ignores_case(target: &LockedPlace, unlisted: &Listed) -> bool {
    let is_listed =
        target.place.list().is_ok_and(|all| all.iter().any(|f| f.name == unlisted.name));
    !is_listed && target.place.open(unlisted).is_ok()
}

fn is_old_note(target: &LockedPlace, file: &Listed) -> bool {
    let mut start = [0; 64];
    file.name.as_bytes().ends_with(file_names::NOTE.as_bytes())
        && target.place.open(file).and_then(|note| note.read_at(0, &mut start)).is_ok()
        && is_note(&start)
}
