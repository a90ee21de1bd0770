//! What earlier packs of the same name left in the places.
//!
//! A pack writes temporary manifests once all its pieces are durable, and renames nothing before
//! that. So temporary files without one are useless, and those with one are a whole set.

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;

use tercet_format::SetId;
use tercet_format::limits::MAX_REPLACED;
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_platform::types::FileId;
use tercet_store::Listed;

use crate::discover::probe::{Identified, Identity, identify};
use crate::error::{Result, Stored};
use crate::file_names::{self, FinishedPacks, Temporary};
use crate::notice::{Notice, NoticeKind};
use crate::runtime::control::Control;
use crate::runtime::overlap::map_places;
use crate::text::show;
use crate::write::locked_place::KnownPlace;
use crate::write::note::{FoundNote, read_note};
use crate::write::staging::Staging;

/// A file with one of the set's names. It stays until the new set is complete.
pub(super) struct OldFile<'a> {
    pub place: &'a KnownPlace,
    pub name: OsString,
    pub len: u64,
    pub temporary: Option<Temporary>,
    pub content: Identified,
}

impl OldFile<'_> {
    pub fn identity(&self) -> Option<&Identity> {
        match &self.content {
            Identified::Set(identity) => Some(identity),
            _ => None,
        }
    }

    pub fn path(&self) -> String {
        self.place.place.address().child_display(&self.name)
    }
}

/// A note alone is no set, and may be overwritten.
pub(super) struct OldNote<'a> {
    pub place: &'a KnownPlace,
    pub name: OsString,
    pub text: FoundNote,
}

#[derive(Default)]
pub(crate) struct ExistingSet<'a> {
    pub(super) files: Vec<OldFile<'a>>,
    pub(super) notes: Vec<OldNote<'a>>,
    /// The temporary files of packs that did not finish.
    unfinished: Vec<(&'a KnownPlace, OsString)>,
}

impl<'a> ExistingSet<'a> {
    /// Removes the files of unfinished packs, and completes an interrupted commit. The places must
    /// be locked.
    pub fn recover(places: &[&'a KnownPlace], set_name: &[u8], control: &Control) -> Result<Self> {
        let existing = Self::find(places, set_name, control)?;
        existing
            .unfinished
            .iter()
            .try_for_each(|(place, name)| place.place.remove(name).stored())?;
        let interrupted = existing.interrupted_commits();
        if interrupted.is_empty() {
            return Ok(existing);
        }
        existing.complete_commits(&interrupted)?;
        let message =
            "an earlier pack was stopped at its last step; its set now has its final file names";
        control.notice(NoticeKind::Other, message);
        Self::find(places, set_name, control)
    }

    /// Changes nothing.
    pub fn find(places: &[&'a KnownPlace], set_name: &[u8], control: &Control) -> Result<Self> {
        let listings = map_places(
            places.to_vec(),
            |known| &known.absolute,
            |known| known.place.list().stored(),
        )?;
        let temporary_of =
            |file: &Listed| Temporary::parse(&file.name).filter(|t| t.is_of(set_name));
        let finished = FinishedPacks::among(listings.iter().flatten().filter_map(temporary_of));
        let mut existing = Self::default();
        for (&place, listing) in places.iter().zip(&listings) {
            for file in listing {
                let temporary = temporary_of(file);
                let name = match &temporary {
                    Some(temporary) if finished.wrote(temporary) => Some(file.name.clone()),
                    Some(_) => {
                        existing.unfinished.push((place, file.name.clone()));
                        None
                    }
                    None => name_in_the_way(place, listing, file, set_name),
                };
                let Some(name) = name else { continue };
                if let Some(text) = read_note(&*place.place, file) {
                    existing.notes.push(OldNote { place, name, text });
                    continue;
                }
                let content = identify(&place.place, file, control)?;
                existing.files.push(OldFile { place, name, len: file.len, temporary, content });
            }
        }
        Ok(existing)
    }

    /// The short IDs of the sets whose temporary files should get their final names: a set that
    /// has some already and was not replaced since, or the only set there is.
    fn interrupted_commits(&self) -> BTreeSet<String> {
        let temporaries = self.files.iter().filter_map(|file| file.temporary.as_ref());
        let mut ids: BTreeSet<String> = temporaries.map(|file| file.short_id.clone()).collect();
        let named = || self.files.iter().filter(|file| file.temporary.is_none());
        if named().next().is_some() || ids.len() > 1 {
            ids.retain(|short_id| {
                let is_it = |id: &SetId| id.short() == *short_id;
                let named = || named().filter_map(OldFile::identity);
                named().any(|file| is_it(&file.id))
                    && !named().any(|file| file.replaces.iter().any(is_it))
            });
        }
        ids
    }

    fn complete_commits(&self, short_ids: &BTreeSet<String>) -> Result<()> {
        let is_due = |temporary: &&Temporary| short_ids.contains(&temporary.short_id);
        let mut due: Vec<(&OldFile<'_>, &Temporary)> = (self.files.iter())
            .filter_map(|file| Some((file, file.temporary.as_ref().filter(is_due)?)))
            .collect();
        due.sort_by_key(|(_, temporary)| temporary.is_manifest());
        for (file, temporary) in due {
            if temporary.is_manifest() {
                file.place.place.sync().stored()?;
            }
            file.place.place.rename(&file.name, &temporary.final_name).stored()?;
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// The local files that are known to be tercet's, each with its folder.
    pub fn recognised_files(&self) -> HashSet<(FileId, OsString)> {
        let files = self.files.iter().filter(|file| !matches!(file.content, Identified::Unknown));
        let files = files.map(|file| (file.place, &file.name));
        let notes = self.notes.iter().map(|note| (note.place, &note.name));
        files
            .chain(notes)
            .filter_map(|(place, name)| Some((place.folder_id?, name.clone())))
            .collect()
    }

    /// The sets that the new one is written over.
    pub fn ids(&self) -> Vec<SetId> {
        let ids: BTreeSet<SetId> =
            self.files.iter().filter_map(|file| Some(file.identity()?.id)).collect();
        ids.into_iter().take(MAX_REPLACED).collect()
    }

    /// Renames the files that the new set would overwrite and that may be the user's own.
    pub fn move_unknown_files_aside(&self, staging: &Staging, control: &Control) -> Result<()> {
        let is_in_danger = |file: &&OldFile<'_>| {
            matches!(file.content, Identified::Unknown)
                && staging.contains(&file.place.place, &file.name)
        };
        for file in self.files.iter().filter(is_in_danger) {
            let place = &file.place.place;
            let free_name = file_names::name_for_old_file(&file.name, &place.list().stored()?);
            place.rename(&file.name, &free_name).stored()?;
            let kept = place.address().child_display(&free_name);
            let message = format!(
                "replaced {}, which was damaged or not tercet's; it is kept as {}",
                show(file.path()),
                show(&kept)
            );
            control.warn(Notice::new(NoticeKind::Other, message).with_path(kept));
        }
        Ok(())
    }

    /// Removes what the new set's files have not replaced. A file that is not recognisably
    /// tercet's stays.
    pub fn remove_leftovers(&self, staging: &Staging, control: &Control) {
        let is_ours = |file: &&OldFile<'_>| {
            file.temporary.is_some() || !matches!(file.content, Identified::Unknown)
        };
        let mut files: Vec<&OldFile<'_>> = self.files.iter().filter(is_ours).collect();
        // Temporary manifests go first: if this is cut short, the rest then counts as unfinished.
        files.sort_by_key(|file| !file.temporary.as_ref().is_some_and(Temporary::is_manifest));
        let files = files.into_iter().map(|file| (file.place, &file.name));
        let notes = self.notes.iter().map(|note| (note.place, &note.name));
        for (place, name) in
            files.chain(notes).filter(|(place, name)| !staging.contains(&place.place, name))
        {
            if let Err(cause) = place.place.remove(name).stored() {
                control.warn(Notice::of_error(NoticeKind::Other, &cause));
            }
        }
    }
}

/// The new set's spelling of a file's name, if the file has one of the set's names.
fn name_in_the_way(
    place: &KnownPlace,
    listing: &[Listed],
    file: &Listed,
    set_name: &[u8],
) -> Option<OsString> {
    let stem = file_names::set_of_file(&file.name)?;
    if file_names::is_stem_of(stem, set_name) {
        return Some(file.name.clone());
    }
    // Where case is ignored, `Photos.core` would replace `photos.core`.
    let our_stem = file_names::stem(set_name);
    let fold = |name: &[u8]| String::from_utf8_lossy(name).to_lowercase();
    let name = from_bytes(&[&our_stem, &to_bytes(&file.name)[stem.len()..]].concat());
    let ours = Listed { name, len: file.len };
    let is_same_file = place.medium.can_rename
        && fold(stem) == fold(&our_stem)
        && listing.binary_search_by(|other| other.name.cmp(&ours.name)).is_err()
        && place.place.open(&ours).is_ok();
    is_same_file.then_some(ours.name)
}
