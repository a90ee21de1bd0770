//! Collects the files that the sources lead to, and finds out what each is.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use rayon::prelude::*;
use tercet_store::{Address, Listed, Place};

use crate::discover::probe::{ManifestFile, Probed, probe};
use crate::discover::source_file::{OpenFiles, SourceFile};
use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{self, FinishedPacks, Temporary};
use crate::notice::{Notice, NoticeKind};
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;
use crate::runtime::workers::Workers;

/// Probing waits on media and servers, not on the processor.
const PROBE_THREADS: usize = 16;
/// How deep an unknown file is searched when pieces are short. Every shard starts with a header.
const LAST_RESORT_LEN: u64 = 5 << 20;

/// How a place came to be searched, from the weakest claim on it to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    /// A manifest records it.
    Manifest,
    /// A repair is to write there.
    Output,
    /// A source is a piece in it.
    PieceArgument,
    /// It is a source, or a source is a manifest in it.
    Argument,
}

pub(crate) struct SearchedPlace {
    pub place: Arc<dyn Place>,
    pub absolute: Address,
    pub origin: Origin,
    /// Whether all its files were looked at.
    pub is_listed: bool,
}

/// What one address turned out to be.
struct Opened {
    place: Arc<dyn Place>,
    named: Option<Listed>,
    listing: Vec<Listed>,
}

#[derive(Default)]
pub(crate) struct Search {
    pub places: Vec<SearchedPlace>,
    pub volumes: Vec<Volume>,
    pub manifests: Vec<ManifestFile>,
    pub refused: Vec<(Arc<SourceFile>, tercet_format::Error)>,
    pub unknown: Vec<Arc<SourceFile>>,
    /// Why sources could not be searched.
    pub failures: Vec<Error>,
    seen: HashSet<(usize, OsString)>,
    open_files: Arc<OpenFiles>,
    control: Control,
}

impl Search {
    fn new(control: &Control) -> Self {
        Self { control: control.clone(), ..Self::default() }
    }

    /// Looks at exactly these files, whatever their names.
    pub fn of_files<'a>(
        files: impl Iterator<Item = (&'a Arc<dyn Place>, &'a OsStr)>,
        control: &Control,
    ) -> Result<Self> {
        let mut search = Self::new(control);
        let mut listings: Vec<(&Arc<dyn Place>, usize, Vec<Listed>)> = Vec::new();
        let mut found = Vec::new();
        for (place, name) in files {
            if !listings.iter().any(|(known, ..)| Arc::ptr_eq(known, place)) {
                let index = search.register(place, Origin::PieceArgument);
                listings.push((place, index, place.list().stored()?));
            }
            let (_, index, listing) =
                listings.iter().find(|(known, ..)| Arc::ptr_eq(known, place)).expect("just added");
            let at =
                listing.binary_search_by(|file| file.name.as_os_str().cmp(name)).map_err(|_| {
                    Error::io(
                        "read",
                        place.address().child_display(name),
                        std::io::ErrorKind::NotFound,
                    )
                })?;
            found.extend(search.admit(*index, listing[at].clone(), true));
        }
        search.probe_all(found, 0)?;
        Ok(search)
    }

    /// The files that are no volume or manifest of the set `id`.
    pub fn files_outside(&self, id: tercet_format::SetId) -> Vec<&Arc<SourceFile>> {
        let volumes =
            self.volumes.iter().filter(|volume| volume.id != id).map(|volume| &volume.file);
        let manifests =
            self.manifests.iter().filter(|found| found.manifest.id != id).map(|found| &found.file);
        let refused = self.refused.iter().map(|(file, _)| file);
        volumes.chain(manifests).chain(refused).chain(&self.unknown).collect()
    }

    pub fn run(
        sources: &[&OsStr],
        outputs: &[Address],
        follows_manifests: bool,
        control: &Control,
    ) -> Result<Self> {
        let mut search = Self::new(control);
        let sources = sources.iter().map(|text| parse_address(text)).collect::<Result<Vec<_>>>()?;
        if sources.is_empty() {
            return Err(Error::usage("there is no source; name a place, a piece or a manifest"));
        }
        let opened = search.open_all(&sources, true)?;
        search.add_sources(opened)?;

        let named =
            search.manifests.iter().filter(|found| found.file.is_named && follows_manifests);
        let recorded =
            named.flat_map(|found| &found.manifest.pieces).filter(|p| !p.place.is_empty());
        let recorded =
            recorded.filter_map(|piece| Address::parse(OsStr::from_bytes(&piece.place)).ok());
        search.add_places(recorded.collect(), Origin::Manifest)?;
        search.add_places(outputs.to_vec(), Origin::Output)?;
        Ok(search)
    }

    fn open_all(&mut self, addresses: &[Address], may_be_files: bool) -> Result<Vec<Opened>> {
        let control = &self.control;
        let open = |address: &Address| -> Result<Opened> {
            let settings = control.store_settings(false);
            if may_be_files
                && let Some((place, file)) = tercet_store::find_file(address, &settings).stored()?
            {
                // One may be allowed to read a file and not to list its folder.
                let listing = place.list().unwrap_or_default();
                return Ok(Opened { place: control.interpose(place), named: Some(file), listing });
            }
            let place = control.connect(address, false)?;
            Ok(Opened { listing: place.list().stored()?, place, named: None })
        };
        let is_slow = addresses.iter().any(|address| matches!(address, Address::Bucket(_)));
        let outcomes = par_map(addresses, is_slow, open)?;
        control.check()?;
        let keep =
            |outcome: Result<Opened>| outcome.map_err(|cause| self.failures.push(cause)).ok();
        Ok(outcomes.into_iter().filter_map(keep).collect())
    }

    fn add_sources(&mut self, opened: Vec<Opened>) -> Result<()> {
        let mut named = Vec::new();
        for source in &opened {
            let origin =
                if source.named.is_some() { Origin::PieceArgument } else { Origin::Argument };
            let index = self.register(&source.place, origin);
            named.extend(source.named.clone().and_then(|file| self.admit(index, file, true)));
        }
        self.probe_all(named, 0)?;

        let mut found = Vec::new();
        for Opened { place, named, mut listing } in opened {
            let is_manifest = |file: &Listed| {
                file_names::set_of_manifest(&file.name).is_some()
                    || self.manifests.iter().any(|found| found.file.listed == *file)
            };
            let index = match named.filter(|file| !is_manifest(file)) {
                Some(piece) => {
                    let stem = file_names::split_volume(&piece.name).0;
                    listing.retain(|file| file_names::split_volume(&file.name).0 == stem);
                    self.register(&place, Origin::PieceArgument)
                }
                None => self.register_listed(&place, Origin::Argument),
            };
            found.extend(self.admit_listing(index, listing));
        }
        self.probe_all(found, 0)
    }

    fn add_places(&mut self, mut addresses: Vec<Address>, origin: Origin) -> Result<()> {
        let mut distinct = HashSet::new();
        addresses.retain(|address| {
            let absolute = address.absolute();
            let known = self.places.iter_mut().find(|place| place.absolute == absolute);
            let is_listed = known.is_some_and(|place| {
                place.origin = place.origin.max(origin);
                place.is_listed
            });
            !is_listed && distinct.insert(absolute)
        });
        let failures = self.failures.len();
        let mut found = Vec::new();
        for Opened { place, listing, .. } in self.open_all(&addresses, false)? {
            let index = self.register_listed(&place, origin);
            found.extend(self.admit_listing(index, listing));
        }
        if origin == Origin::Output {
            // An output need not exist yet, and any other fault shows when it is written to.
            self.failures.truncate(failures);
        }
        self.probe_all(found, 0)
    }

    fn register(&mut self, place: &Arc<dyn Place>, origin: Origin) -> usize {
        let absolute = place.address().absolute();
        let index = self.places.iter().position(|known| known.absolute == absolute);
        let index = index.unwrap_or_else(|| {
            self.places.push(SearchedPlace {
                place: Arc::clone(place),
                absolute,
                origin,
                is_listed: false,
            });
            self.places.len() - 1
        });
        self.places[index].origin = self.places[index].origin.max(origin);
        index
    }

    fn register_listed(&mut self, place: &Arc<dyn Place>, origin: Origin) -> usize {
        let index = self.register(place, origin);
        self.places[index].is_listed = true;
        index
    }

    fn admit(&mut self, place: usize, file: Listed, is_named: bool) -> Option<Arc<SourceFile>> {
        let is_new = self.seen.insert((place, file.name.clone()));
        let place = &self.places[place].place;
        is_new.then(|| SourceFile::new(place, file, is_named, &self.open_files, &self.control))
    }

    /// Temporary files count only beside a temporary manifest, which shows that they are finished.
    fn admit_listing(&mut self, place: usize, listing: Vec<Listed>) -> Vec<Arc<SourceFile>> {
        let temporaries = listing.iter().filter_map(|file| Temporary::parse(&file.name));
        let finished = FinishedPacks::among(temporaries);
        let counts = |file: &Listed| {
            Temporary::parse(&file.name).is_none_or(|temporary| finished.wrote(&temporary))
        };
        listing
            .into_iter()
            .filter(counts)
            .filter_map(|file| self.admit(place, file, false))
            .collect()
    }

    fn probe_all(&mut self, files: Vec<Arc<SourceFile>>, search_len: u64) -> Result<()> {
        let is_slow = files.len() > 4 * PROBE_THREADS || files.iter().any(|file| file.is_remote());
        let probed = par_map(&files, is_slow, |file| {
            probe(file, if is_likely_piece(file) { u64::MAX } else { search_len })
        })?;
        for (file, probed) in files.into_iter().zip(probed) {
            match probed? {
                Probed::Manifest(manifest) => self.manifests.push(*manifest),
                Probed::Volumes(volumes) => self.volumes.extend(volumes),
                Probed::Refused(cause) => self.refused.push((file, cause)),
                Probed::Unknown => self.unknown.push(file),
            }
        }
        Ok(())
    }

    /// Looks inside the longest `count` of the files whose names and ends told nothing.
    pub fn deep_scan(&mut self, count: usize) -> Result<()> {
        let mut unsearched: Vec<_> =
            self.unknown.extract_if(.., |file| !is_likely_piece(file)).collect();
        unsearched.sort_by_key(|file| std::cmp::Reverse(file.len()));
        self.unknown.extend(unsearched.drain(count.min(unsearched.len())..));
        self.probe_all(unsearched, LAST_RESORT_LEN)
    }

    /// The place that a file was found in.
    pub fn place_of(&self, file: &SourceFile) -> Option<&SearchedPlace> {
        self.places.iter().find(|searched| Arc::ptr_eq(&searched.place, &file.place))
    }

    pub fn tell_failures(&self) {
        for failure in &self.failures {
            self.control.warn(Notice::of_error(NoticeKind::Source, failure));
        }
    }

    /// Why no set at all was found.
    pub fn nothing_found(&self) -> Error {
        if let Some((file, cause)) = self.refused.first() {
            let is_newer = matches!(cause, tercet_format::Error::Newer(_));
            let kind = if is_newer { ErrorKind::NewerFormat } else { ErrorKind::Invalid };
            return Error::new(kind, format!("{} cannot be used: {cause}", file.shown()));
        }
        if let Some((first, rest)) = self.failures.split_first() {
            return rest.iter().cloned().fold(first.clone(), Error::and);
        }
        if let Some(failure) = self.unknown.iter().find_map(|file| file.failure()) {
            return failure.clone();
        }
        let message = match self.unknown.iter().find(|file| file.is_named) {
            Some(file) => {
                format!("{} is not a tercet piece or manifest, or is destroyed", file.shown())
            }
            None => {
                let places =
                    self.places.iter().map(|p| crate::text::show(p.place.address().to_os_string()));
                format!("there is no tercet set in {}", crate::text::join_and(places))
            }
        };
        let advice = "name the folders that hold the pieces (folders below them are not searched)";
        Error::new(ErrorKind::NotFound, format!("{message}; {advice}"))
    }
}

fn is_likely_piece(file: &SourceFile) -> bool {
    file.is_named || file_names::set_of_volume(&file.listed.name).is_some()
}

fn par_map<T: Sync, R: Send>(
    items: &[T],
    is_slow: bool,
    each: impl Fn(&T) -> R + Sync + Send,
) -> Result<Vec<R>> {
    if !is_slow || items.len() < 2 {
        return Ok(items.iter().map(each).collect());
    }
    let workers = Workers::start(items.len().min(PROBE_THREADS))?;
    Ok(workers.pool.install(|| items.par_iter().with_max_len(1).map(each).collect()))
}
