//! What earlier packs of the same name left in the places. Looking at it changes nothing.
//!
//! A pack writes temporary manifests once all its pieces are durable, and renames nothing before
//! that. So temporary files without one are useless, and those with one are a whole set.

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::sync::Arc;

use tercet_codec::SetLayout;
use tercet_format::limits::MAX_REPLACED;
use tercet_format::names::{PAGE, is_stem_of, set_of_file, set_of_volume, split_member, stem};
use tercet_format::{About, Manifest, SetId};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_platform::types::FileId;
use tercet_store::{Address, Listed};

use crate::create::report::ReplacedSet;
use crate::diagnostics::error::Result;
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::dating::Dating;
use crate::health::page::page_kind;
use crate::publish::occupant::{Identity, Listing, Occupant};
use crate::publish::place::{KnownPlace, LockedPlace, is_private};
use crate::publish::side_files::{RescueFile, find_kit};
use crate::publish::staging::Staging;
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::runtime::workers::map_places;
use crate::temporary::{FinishedPacks, Temporary, before_keeping};
use crate::volume::file::SourceFile;
use crate::volume::recovery::stands_for_all;

/// A file with one of the set's names. It stays until the new set is complete.
pub(super) struct OldFile {
    pub place: Arc<KnownPlace>,
    pub found: Occupant,
    pub is_temporary: bool,
}

impl OldFile {
    pub fn path(&self) -> String {
        self.place.address().child_display(&self.found.listed.name)
    }
}

pub(crate) struct ExistingSet {
    name: Vec<u8>,
    pub(super) files: Vec<OldFile>,
    /// The notes and about files. They alone are no set, and may be overwritten.
    texts: Vec<OldFile>,
    finished: FinishedPacks,
    /// The local folders that have a restore page.
    pub with_page: Vec<FileId>,
    /// The path of a file of the latest other set that is named like one of the same series, and its number.
    pub(super) relative: Option<(u32, String)>,
}

impl ExistingSet {
    pub fn find(places: &[Arc<KnownPlace>], name: &[u8], control: &Control) -> Result<Self> {
        let listings = map_places(places.to_vec(), |it| &it.absolute, |it| Listing::of(&it))?;
        let temporary_of = |file: &Listed| Temporary::parse(&file.name).filter(|it| it.is_of(name));
        let temporaries = listings.iter().flat_map(Listing::files).filter_map(temporary_of);
        let finished = FinishedPacks::among(temporaries);
        let (mut files, mut with_page) = (Vec::new(), Vec::new());
        for (place, listing) in places.iter().zip(&listings) {
            if let Some((folder, page)) =
                place.folder_id.zip(listing.in_the_way(place, PAGE.as_ref()))
            {
                with_page.extend(
                    page_kind(&SourceFile::alone(&place.place, page, control))?.map(|_| folder),
                );
            }
            for file in listing.files() {
                let temporary = temporary_of(file);
                let has_name = || has_name_of_set(place, listing, file, name);
                if temporary.as_ref().map_or_else(has_name, |it| finished.wrote(it)) {
                    let (found, is_temporary) =
                        (Occupant::examine(place, file, control)?, temporary.is_some());
                    files.push(OldFile { place: Arc::clone(place), found, is_temporary });
                }
            }
        }
        let texts =
            files.extract_if(.., |it| matches!(it.found.content, Identity::Text(_))).collect();
        let (series, number) = split_member(name);
        let relatives = places.iter().zip(&listings).flat_map(|(place, listing)| {
            listing.files().filter_map(move |file| {
                let (other, other_number) = split_member(set_of_volume(&file.name)?);
                (other_number != number && is_stem_of(other, series))
                    .then(|| (other_number, place.address().child_display(&file.name)))
            })
        });
        Ok(Self {
            name: name.to_vec(),
            files,
            texts,
            finished,
            with_page,
            relative: relatives.max(),
        })
    }

    /// Removes the files of packs that did not finish.
    pub fn remove_unfinished(&self, place: &LockedPlace) -> Result<()> {
        place.remove_temporary_files(|file| file.is_of(&self.name) && !self.finished.wrote(file))
    }

    /// The local files that are known to be tercet's, each with its folder.
    pub fn recognised_files(&self) -> HashSet<(FileId, OsString)> {
        let id = |file: &OldFile| Some((file.place.folder_id?, file.found.listed.name.clone()));
        self.own_files().filter_map(id).collect()
    }

    fn own_files(&self) -> impl Iterator<Item = &OldFile> {
        let is_own = |file: &&OldFile| file.is_temporary || file.found.content != Identity::Unknown;
        self.files.iter().filter(is_own).chain(&self.texts)
    }

    /// The sets that the new one is written over.
    pub fn ids(&self) -> Vec<SetId> {
        let ids: BTreeSet<SetId> = self.files.iter().filter_map(|file| file.found.set()).collect();
        ids.into_iter().collect()
    }

    /// Those that the new set can record. Killed packs may have left more than fit, and readers
    /// can tell without the list that one with only temporary names is not in force.
    pub fn ids_to_record(&self) -> Vec<SetId> {
        let (mut ids, current) = (self.ids(), self.current_ids());
        ids.sort_by_key(|id| (!current.contains(id), self.files_of(*id).all(|it| it.is_temporary)));
        ids.truncate(MAX_REPLACED);
        ids
    }

    /// The sets that have begun to take their names, and that no other such set has replaced.
    pub(super) fn current_ids(&self) -> Vec<SetId> {
        let named = || self.files.iter().filter(|file| !file.is_temporary).map(|file| &file.found);
        let mut ids = self.ids();
        if named().any(|file| file.set().is_some()) {
            ids.retain(|id| {
                named().any(|file| file.set() == Some(*id))
                    && !named().filter_map(Occupant::params).any(|it| it.replaces.contains(id))
            });
        }
        ids
    }

    pub(super) fn files_of(&self, id: SetId) -> impl Iterator<Item = &OldFile> {
        self.files.iter().filter(move |file| file.found.set() == Some(id))
    }

    pub(super) fn manifest_of(&self, id: SetId) -> Option<&Manifest> {
        self.files_of(id).find_map(|file| match &file.found.content {
            Identity::Manifest(manifest) => Some(&**manifest),
            _ => None,
        })
    }

    pub(super) fn abouts_of(&self, id: SetId) -> impl Iterator<Item = (&Arc<KnownPlace>, About)> {
        self.texts.iter().filter(move |file| file.found.describes(id)).filter_map(|file| {
            let Identity::Text(text) = &file.found.content else { return None };
            Some((&file.place, About::decode(text).ok()?))
        })
    }

    /// The most recovery data that any place has, in percent.
    pub fn recovery(&self) -> Option<u8> {
        let percents = self.ids().into_iter().flat_map(|id| {
            let params = self.files_of(id).find_map(|file| file.found.params());
            let layout = params.and_then(|params| SetLayout::new(id, params.clone()).ok());
            let counts =
                move |piece: u8| layout.as_ref().is_none_or(|it| stands_for_all(it, piece.into()));
            let in_files = self.files_of(id).filter_map(move |file| match file.found.content {
                Identity::Recovery(volume, percent) if counts(volume.piece) => Some(percent),
                _ => None,
            });
            in_files.chain(self.abouts_of(id).filter_map(|(_, about)| about.recovery))
        });
        percents.max()
    }

    pub fn is_private(&self) -> bool {
        let volumes =
            self.files.iter().filter(|it| matches!(it.found.content, Identity::Volume(..)));
        is_private(volumes.filter_map(|it| it.place.local_path(&it.found.listed.name)))
    }

    pub fn rescue_kit(&self, control: &Control) -> Vec<RescueFile> {
        let mut places = Vec::new();
        for id in self.current_ids() {
            places.extend(self.files_of(id).map(|file| (id, &file.place)));
        }
        places.dedup_by_key(|(id, place)| (*id, Arc::as_ptr(place)));
        let about_in = |(id, place)| self.abouts_of(id).find(|it| Arc::ptr_eq(it.0, place));
        let abouts: Vec<_> = places.iter().map(|it| about_in(*it).map(|it| it.1)).collect();
        find_kit(
            places.iter().zip(&abouts).map(|(it, about)| (it.1.address(), about.as_ref())),
            control,
        )
    }

    pub fn describe(&self) -> Vec<ReplacedSet> {
        let describe = |id: SetId| {
            let paths =
                self.files_of(id).filter_map(|it| it.place.local_path(&it.found.listed.name));
            let abouts = Vec::from_iter(self.abouts_of(id).map(|(_, about)| about));
            let len = self.files_of(id).map(|file| file.found.listed.len).sum();
            ReplacedSet {
                id: id.to_string(),
                date: Dating::of(&abouts, paths).day(),
                len,
                contents: None,
            }
        };
        self.ids().into_iter().map(describe).collect()
    }

    /// Looks again for volumes of these sets, under any name. A place that fails is given instead.
    pub fn volumes_left(&self, places: &[Address], control: &Control) -> Vec<String> {
        let mut left = Vec::new();
        for (id, place) in
            self.ids().into_iter().flat_map(|id| places.iter().map(move |it| (id, it)))
        {
            match Set::among_files_of(place, id, &|_| true, control) {
                Ok(set) => left.extend(
                    set.iter()
                        .flat_map(|set| &set.inventory.pieces)
                        .flat_map(|piece| &piece.volumes)
                        .map(|volume| volume.file.path()),
                ),
                Err(_) => left.push(place.to_string()),
            }
        }
        left
    }

    /// Lets `staging` replace or remove those of tercet's own files that are `chosen`.
    pub fn allow_replacing(&self, staging: &Staging, chosen: impl Fn(&Occupant) -> bool) {
        let files = self.own_files().filter(|file| chosen(&file.found));
        files.for_each(|file| staging.allow_replacing(&file.place, &file.found));
    }
}

/// Removes what a new set has not overwritten of the old ones. A failure leaves them, and warns.
pub(crate) fn remove_leftovers(staging: &Staging, place: &LockedPlace, control: &Control) {
    if let Err(cause) = staging.remove_replaced(place) {
        control.warn(Notice::of_error(NoticeKind::Other, &cause));
    }
}

fn has_name_of_set(place: &KnownPlace, listing: &Listing, file: &Listed, set_name: &[u8]) -> bool {
    let name = before_keeping(&file.name);
    set_of_file(&name).is_some_and(|found| {
        let ours =
            || from_bytes(&[stem(set_name).as_bytes(), &to_bytes(&name)[found.len()..]].concat());
        is_stem_of(found, set_name) || listing.in_the_way(place, &ours()) == Some(file)
    })
}
