//! Starts a search: opens the sources, and the places that their manifests record.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;
use std::sync::Arc;

use tercet_format::names::{set_of_manifest, split_volume, volume_of_recovery};
use tercet_store::{Address, Listed, Place};

use crate::discover::probe::{Probed, probe};
use crate::discover::recorded::RecordedPlace;
use crate::discover::search::{FailedPlace, Origin, Search, par_map};
use crate::discover::source_file::{FoundBy, SourceFile};
use crate::discover::subfolders::has_volume_number;
use crate::error::{Error, Result};
use crate::file_names::volume_of_name;
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;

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

    /// Searches the places that are recorded in the manifests that are sources themselves.
    pub fn follow_manifests(&mut self) -> Result<()> {
        let named = self.manifests.iter().filter(|found| found.file.is_named());
        let recorded = named.flat_map(|found| &found.manifest.pieces).filter_map(|piece| {
            match RecordedPlace::parse(&piece.place) {
                RecordedPlace::Followable(address) => Some(address),
                RecordedPlace::NeedsNaming(_) | RecordedPlace::Unusable => None,
            }
        });
        self.add_places(recorded.collect(), Origin::Manifest)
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
