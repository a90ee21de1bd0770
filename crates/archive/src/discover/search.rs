//! Looks at the files of the sources, and of the places that their manifests record.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use tercet_format::names::{
    ABOUT, PAGE, file_name, set_of_manifest, set_of_volume, split_volume, volume_of_recovery,
};
use tercet_format::{About, SetId};
use tercet_store::{Address, Listed, Place};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::recovery_files::{RecoverySource, pair_with_volumes, take_recovery_files};
use crate::discover::subfolders::has_volume_number;
use crate::runtime::control::{Control, parse_address};
use crate::runtime::workers::Workers;
use crate::temporary::{FinishedPacks, TempKind, Temporary, volume_of_name};
use crate::volume::file::{FoundBy, ReadContext, SourceFile};
use crate::volume::marks::{ManifestFile, Probed, Volume, probe};

/// Probing waits for media and servers, not for the processor.
const PROBE_THREADS: usize = 16;
/// How far into an unknown file a deep scan goes. Every shard starts with a header.
const DEEP_SCAN_LEN: u64 = 5 << 20;

/// Why a place was searched, from the weakest reason to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    /// A manifest records it.
    Manifest,
    /// A repair is to write there.
    Output,
    /// It lies below a source.
    Subfolder,
    /// A source is a piece in it.
    PieceArgument,
    /// A source is a manifest in it.
    ManifestArgument,
    /// It is a source.
    Argument,
}

impl Origin {
    /// Whether the user gave the place, or a file or folder that stands for it, as a source.
    pub fn is_source(self) -> bool {
        self >= Self::Subfolder
    }
}

#[derive(Clone)]
pub(crate) struct SearchedPlace {
    pub place: Arc<dyn Place>,
    pub absolute: Address,
    pub origin: Origin,
    /// Whether all its files were looked at.
    pub is_listed: bool,
    pub page: Option<Arc<FoundPage>>,
}

/// The restore page of a place. All sets of a survey share this, so that it is read once.
pub(crate) struct FoundPage {
    pub file: Arc<SourceFile>,
    pub is_released: OnceLock<bool>,
}

/// A source or recorded place that could not be searched.
#[derive(Clone)]
pub(crate) struct FailedPlace {
    pub address: Address,
    pub absolute: Address,
    pub origin: Origin,
    pub error: Error,
}

/// A file of tercet's that is too new for this release, or breaks the format.
pub(crate) struct RefusedFile {
    pub file: Arc<SourceFile>,
    pub cause: tercet_format::Error,
}

impl RefusedFile {
    pub fn is_newer(&self) -> bool {
        matches!(self.cause, tercet_format::Error::Newer(_))
    }

    pub fn error(&self) -> Error {
        let kind = if self.is_newer() { ErrorKind::NewerFormat } else { ErrorKind::Invalid };
        let message = format!("{} cannot be used: {}", self.file.shown(), self.cause);
        Error::new(kind, message).with_path(self.file.path())
    }
}

#[derive(Default)]
pub(crate) struct Search {
    pub places: Vec<SearchedPlace>,
    pub failures: Vec<FailedPlace>,
    pub volumes: Vec<Volume>,
    pub manifests: Vec<ManifestFile>,
    pub refused: Vec<RefusedFile>,
    pub unknown: Vec<Arc<SourceFile>>,
    pub recovery_files: Vec<RecoverySource>,
    /// The temporary files that are of no use in their place, each with its index.
    pub(super) unread_temporaries: Vec<(usize, Listed)>,
    /// Whether it has only the files that a survey found for one set.
    pub is_narrowed: bool,
    pub(super) has_followed: bool,
    pub(super) control: Control,
    place_indices: HashMap<Address, usize>,
    /// Every file, by the index of its place and its name.
    files: HashMap<(usize, OsString), Arc<SourceFile>>,
    context: Arc<ReadContext>,
}

impl Search {
    pub fn new(control: &Control) -> Self {
        Self { control: control.clone(), context: ReadContext::new(control), ..Self::default() }
    }

    /// The place that a file was found in.
    pub fn place_of(&self, file: &SourceFile) -> &SearchedPlace {
        &self.places[file.place_index]
    }

    pub fn index_of(&self, absolute: &Address) -> Option<usize> {
        self.place_indices.get(absolute).copied()
    }

    /// The file of this name in a place, if the search saw it.
    pub fn file(&self, place: usize, name: &std::ffi::OsStr) -> Option<&Arc<SourceFile>> {
        self.files.get(&(place, name.to_owned()))
    }

    /// With the index of its place, each file that was seen, also those that were not read.
    pub fn listed_files(&self) -> impl Iterator<Item = (usize, &Listed)> {
        let unread = self.unread_temporaries.iter().map(|(place, file)| (*place, file));
        self.all_files().map(|file| (file.place_index, &file.listed)).chain(unread)
    }

    pub fn all_files(&self) -> impl Iterator<Item = &Arc<SourceFile>> {
        self.files.values()
    }

    /// The file `NAME.suffix` of a set, also where an interrupted pack has not yet named it.
    pub fn side_file(
        &self,
        place: usize,
        set: (&[u8], SetId),
        suffix: &str,
    ) -> Option<&Arc<SourceFile>> {
        let name = file_name(set.0, suffix);
        let temporary = Temporary::new(name.clone(), &set.1, TempKind::Pack).name();
        self.file(place, &temporary).or_else(|| self.file(place, &name))
    }

    /// The about file of a set, if the place has one that can be read.
    pub fn about_in(&self, place: usize, name: &[u8], id: SetId) -> Option<About> {
        let bytes = self.side_file(place, (name, id), ABOUT)?.read_vec(0, About::MAX_LEN).ok()?;
        About::decode(&bytes).ok().filter(|about| about.set == id.to_string())
    }

    /// The files that are no volume or manifest of the set `id`.
    pub fn files_outside(&self, id: SetId) -> impl Iterator<Item = &Arc<SourceFile>> {
        let volumes = self.volumes.iter().filter(move |volume| volume.id != id);
        let manifests = self.manifests.iter().filter(move |found| found.manifest.id != id);
        let known = volumes.map(|volume| &volume.file).chain(manifests.map(|found| &found.file));
        known.chain(self.refused.iter().map(|refused| &refused.file)).chain(&self.unknown)
    }

    /// The recovery file that corrects `volume`.
    pub fn recovery_file_of(&self, volume: &Arc<SourceFile>) -> Option<&RecoverySource> {
        let corrects = |source: &&RecoverySource| {
            source.volume.as_ref().is_some_and(|corrected| Arc::ptr_eq(corrected, volume))
        };
        self.recovery_files.iter().find(corrects)
    }

    /// From now on, reads come from the media and not from this machine's cache.
    pub fn bypass_cache(&self) {
        self.context.bypass_cache();
        self.files.values().filter(|file| !file.is_remote()).for_each(|file| file.close());
    }

    /// Windows cannot replace a file that is open.
    pub fn close_files(&self) {
        self.files.values().for_each(|file| file.close());
    }

    /// Returns the place's index. A place that is known keeps the stronger origin.
    pub(super) fn register(&mut self, place: &Arc<dyn Place>, origin: Origin) -> usize {
        let absolute = place.address().absolute();
        let index = *self.place_indices.entry(absolute.clone()).or_insert(self.places.len());
        match self.places.get_mut(index) {
            Some(known) => known.origin = known.origin.max(origin),
            None => {
                let place = Arc::clone(place);
                self.places.push(SearchedPlace {
                    place,
                    absolute,
                    origin,
                    is_listed: false,
                    page: None,
                });
            }
        }
        index
    }

    /// `None` if the file has been seen before, or is the restore page.
    pub(super) fn admit(
        &mut self,
        index: usize,
        file: Listed,
        found_by: FoundBy,
    ) -> Option<Arc<SourceFile>> {
        let key = (index, file.name.clone());
        if self.files.contains_key(&key) {
            return None;
        }
        let file = SourceFile::new(&self.places[index].place, index, file, found_by, &self.context);
        if file.listed.name == PAGE && found_by == FoundBy::Listing {
            self.places[index].page =
                Some(Arc::new(FoundPage { file, is_released: OnceLock::new() }));
            return None;
        }
        self.files.insert(key, Arc::clone(&file));
        Some(file)
    }

    /// Temporary files count only beside a temporary manifest, which shows that they are finished.
    pub(super) fn admit_listing(
        &mut self,
        index: usize,
        mut listing: Vec<Listed>,
    ) -> Vec<Arc<SourceFile>> {
        let temporaries = listing.iter().filter_map(|file| Temporary::parse(&file.name));
        let finished = FinishedPacks::among(temporaries);
        let is_useless =
            |file: &mut Listed| Temporary::parse(&file.name).is_some_and(|it| !finished.wrote(&it));
        self.unread_temporaries.retain(|(place, _)| *place != index);
        self.unread_temporaries
            .extend(listing.extract_if(.., is_useless).map(|file| (index, file)));
        listing.into_iter().filter_map(|file| self.admit(index, file, FoundBy::Listing)).collect()
    }

    /// Looks at both ends of each file, and through all of one that is named like a volume.
    pub(super) fn probe_all(&mut self, files: Vec<Arc<SourceFile>>) -> Result<()> {
        let first_new = self.unknown.len();
        self.probe_to_depth(files, 0)?;
        self.recovery_files.extend(take_recovery_files(&mut self.unknown, first_new)?);
        let corrected =
            pair_with_volumes(&mut self.recovery_files, &mut self.volumes, &mut self.unknown)?;
        self.probe_to_depth(corrected, 0)
    }

    /// Looks inside the longest `count` of the files whose names and ends showed nothing.
    pub fn deep_scan(&mut self, count: usize) -> Result<()> {
        let with_manifest: HashSet<usize> =
            self.manifests.iter().map(|found| found.file.place_index).collect();
        // The files below a source are many, and most have nothing to do with a set.
        let is_due = |file: &mut Arc<SourceFile>| {
            let is_below = self.places[file.place_index].origin == Origin::Subfolder;
            !is_likely_volume(file) && (!is_below || with_manifest.contains(&file.place_index))
        };
        let mut due: Vec<_> = self.unknown.extract_if(.., is_due).collect();
        due.sort_by_key(|file| std::cmp::Reverse(file.len()));
        self.unknown.extend(due.drain(count.min(due.len())..));
        self.probe_to_depth(due, DEEP_SCAN_LEN)
    }

    fn probe_to_depth(&mut self, files: Vec<Arc<SourceFile>>, scan_len: u64) -> Result<()> {
        let probe_one = |file: &Arc<SourceFile>| {
            let probed = probe(file, if is_likely_volume(file) { u64::MAX } else { scan_len });
            if !matches!(probed, Ok(Probed::Volumes(_))) {
                file.close();
            }
            probed
        };
        let is_slow = files.len() > 4 * PROBE_THREADS || files.iter().any(|file| file.is_remote());
        let probed = if is_slow {
            par_map(&files, probe_one)?
        } else {
            files.iter().map(probe_one).collect()
        };
        for (file, probed) in files.into_iter().zip(probed) {
            match probed? {
                Probed::Manifest(manifest) => self.manifests.push(*manifest),
                Probed::Volumes(volumes) => self.volumes.extend(volumes),
                Probed::Refused(cause) => self.refused.push(RefusedFile { file, cause }),
                Probed::Unknown => self.unknown.push(file),
            }
        }
        Ok(())
    }
}

fn is_likely_volume(file: &SourceFile) -> bool {
    file.is_named() || set_of_volume(&file.listed.name).is_some()
}

/// For work that mostly waits.
fn par_map<T: Sync, R: Send>(items: &[T], each: impl Fn(&T) -> R + Sync + Send) -> Result<Vec<R>> {
    if items.len() < 2 || cfg!(target_family = "wasm") {
        return Ok(items.iter().map(each).collect());
    }
    let workers = Workers::start(items.len().min(PROBE_THREADS))?;
    Ok(workers.pool.install(|| items.par_iter().with_max_len(1).map(each).collect()))
}

/// What an address turned out to be.
enum Opened {
    Folder { place: Arc<dyn Place>, listing: Vec<Listed> },
    File { place: Arc<dyn Place>, file: Listed },
}

impl Search {
    /// Looks at the files of the sources. A piece brings the files beside it that share its name,
    /// and a manifest brings its whole place.
    pub fn of_sources(sources: &[&OsStr], control: &Control) -> Result<Self> {
        let sources = sources.iter().map(|text| parse_address(text)).collect::<Result<Vec<_>>>()?;
        if sources.is_empty() {
            return Err(Error::usage("there is no source; name a place, a piece or a manifest"));
        }
        let mut search = Self::new(control);
        let (mut named, mut listings) = (Vec::new(), BTreeMap::new());
        for opened in search.open_all(&sources, Origin::Argument)? {
            match opened {
                Opened::Folder { place, listing } => {
                    let index = search.register(&place, Origin::Argument);
                    search.places[index].is_listed = true;
                    listings.insert(index, listing);
                }
                Opened::File { place, file } => {
                    let index = search.register(&place, Origin::PieceArgument);
                    named.extend(search.admit(index, file, FoundBy::Name));
                }
            }
        }
        search.probe_all(named.clone())?;

        let by_name = named.iter().filter(|file| set_of_manifest(&file.listed.name).is_some());
        for file in search.manifests.iter().map(|found| &found.file).chain(by_name) {
            let searched = &mut search.places[file.place_index];
            searched.origin = searched.origin.max(Origin::ManifestArgument);
            searched.is_listed = true;
        }
        let stems: HashSet<(usize, &[u8])> = named
            .iter()
            .map(|file| (file.place_index, split_volume(&file.listed.name).0))
            .collect();
        let (mut found, mut numbered) = (Vec::new(), Vec::new());
        for index in 0..search.places.len() {
            let searched = &mut search.places[index];
            // One may be allowed to read a file and not to list its folder.
            let listing = listings.remove(&index).or_else(|| searched.place.list().ok());
            searched.is_listed &= listing.is_some();
            let mut listing = listing.unwrap_or_default();
            if !searched.is_listed {
                let is_other = |file: &mut Listed| {
                    let volume = volume_of_recovery(&file.name);
                    !stems.contains(&(index, split_volume(volume.unwrap_or(&file.name)).0))
                };
                let others = listing.extract_if(.., is_other);
                numbered.extend(
                    others.filter(|file| has_volume_number(&file.name)).map(|file| (index, file)),
                );
            }
            found.extend(search.admit_listing(index, listing));
        }
        search.probe_all(found)?;
        search.add_renamed_volumes(numbered)?;
        Ok(search)
    }

    /// Looks at the files of one place whose names are wanted. A place that fails has none.
    pub fn of_place(
        address: &Address,
        is_wanted: &dyn Fn(&OsStr) -> bool,
        control: &Control,
    ) -> Result<Self> {
        let mut search = Self::new(control);
        let list = |place: Arc<dyn Place>| Ok((place.list_some(is_wanted)?, place));
        if let Ok((listing, place)) = control.connect(address).and_then(list) {
            search.add_listed(&place, listing, Origin::Argument)?;
        }
        control.check().map(|()| search)
    }

    /// On a disc, `PHOTOS.PIE` goes on in `PHOTOS_P.002`. So beside a source that has been renamed,
    /// the files with a number are looked at, and those of the same piece are kept.
    fn add_renamed_volumes(&mut self, numbered: Vec<(usize, Listed)>) -> Result<()> {
        let renamed = self.volumes.iter().filter(|volume| {
            volume.file.is_named()
                && volume_of_name(&volume.params, &volume.file.listed.name).is_none()
        });
        let wanted: HashSet<_> = renamed.map(|v| (v.file.place_index, v.id, v.piece)).collect();
        let places: HashSet<usize> = wanted.iter().map(|(place, ..)| *place).collect();
        let mut found = Vec::new();
        for (index, listed) in numbered.into_iter().filter(|(index, _)| places.contains(index)) {
            let file = SourceFile::alone(&self.places[index].place, &listed, &self.control);
            if let Probed::Volumes(volumes) = probe(&file, 0)?
                && volumes.iter().any(|volume| wanted.contains(&(index, volume.id, volume.piece)))
            {
                found.extend(self.admit(index, listed, FoundBy::Listing));
            }
        }
        self.probe_all(found)
    }

    /// Looks at exactly these files, whatever their names, and reads them from their media.
    pub fn of_files(files: Vec<(&Arc<dyn Place>, Listed)>, control: &Control) -> Result<Self> {
        let (mut search, mut found) = (Self::new(control), Vec::new());
        search.bypass_cache();
        for (place, file) in files {
            let index = search.register(place, Origin::PieceArgument);
            found.extend(search.admit(index, file, FoundBy::Name));
        }
        search.probe_all(found)?;
        Ok(search)
    }

    /// Looks at these files of a place, and at no other.
    pub fn add_listed(
        &mut self,
        place: &Arc<dyn Place>,
        listing: Vec<Listed>,
        origin: Origin,
    ) -> Result<()> {
        let index = self.register(place, origin);
        self.places[index].is_listed = true;
        let found = self.admit_listing(index, listing);
        self.probe_all(found)
    }

    /// Searches the places that a repair is to write to.
    pub fn add_outputs(&mut self, outputs: &[Address]) -> Result<()> {
        self.add_places(outputs.to_vec(), Origin::Output)?;
        // An output need not exist yet, even if it is a source too. Writing shows any other fault.
        for absolute in outputs.iter().map(Address::absolute) {
            let failures = self.failures.iter_mut().filter(|failed| failed.absolute == absolute);
            failures.for_each(|failed| failed.origin = Origin::Output);
        }
        Ok(())
    }

    pub(super) fn add_places(&mut self, mut addresses: Vec<Address>, origin: Origin) -> Result<()> {
        let mut seen: HashSet<Address> =
            self.failures.iter().map(|failed| failed.absolute.clone()).collect();
        addresses.retain(|address| {
            let absolute = address.absolute();
            let known = self.index_of(&absolute).map(|index| &mut self.places[index]);
            let is_listed = known.is_some_and(|place| {
                place.origin = place.origin.max(origin);
                place.is_listed
            });
            !is_listed && seen.insert(absolute)
        });
        let mut found = Vec::new();
        for opened in self.open_all(&addresses, origin)? {
            if let Opened::Folder { place, listing } = opened {
                let index = self.register(&place, origin);
                self.places[index].is_listed = true;
                found.extend(self.admit_listing(index, listing));
            }
        }
        self.probe_all(found)
    }

    /// Those that cannot be opened are added to the failures. Only a source may be a file.
    fn open_all(&mut self, addresses: &[Address], origin: Origin) -> Result<Vec<Opened>> {
        let control = &self.control;
        let open = |address: &Address| -> Result<Opened> {
            if origin == Origin::Argument
                && let Some((place, file)) =
                    tercet_store::find_file(address, &control.store_settings(false))?
            {
                return Ok(Opened::File { place: control.interpose(place), file });
            }
            let place = control.connect(address)?;
            Ok(Opened::Folder { listing: place.list()?, place })
        };
        let outcomes = if addresses.iter().any(Address::is_remote) {
            par_map(addresses, open)?
        } else {
            addresses.iter().map(open).collect()
        };
        control.check()?;
        let mut opened = Vec::new();
        for (address, outcome) in addresses.iter().zip(outcomes) {
            match outcome {
                Ok(found) => opened.push(found),
                Err(error) => {
                    let (address, absolute) = (address.clone(), address.absolute());
                    self.failures.push(FailedPlace { address, absolute, origin, error });
                }
            }
        }
        Ok(opened)
    }
}
