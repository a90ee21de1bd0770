//! Widens a search as far as needed, and separates the files of one set from the rest.

use std::collections::BTreeSet;
use std::ffi::OsString;

use tercet_format::names::set_of_manifest;
use tercet_format::{Params, SetId};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_text::show;

use crate::advice::set::{SetAdvice, SetChoice};
use crate::discover::candidates::Candidate;
use crate::discover::choose::{Choice, FoundSet, Wanted, choose};
use crate::discover::ignored::SetWas;
use crate::discover::probe::ManifestFile;
use crate::discover::search::Search;
use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind, Result};

/// How many unknown files are scanned for a piece that the set can probably do without.
const SPARE_CANDIDATES: usize = 4;

/// Which set is meant, where the sources hold several. The default takes the only one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selection {
    /// The set's name.
    pub name: Option<OsString>,
    /// The set's ID, or the first digits of it.
    pub id: Option<String>,
    /// Do not follow a manifest to the other places that it records.
    pub sources_only: bool,
}

/// The files of one set.
pub(crate) struct SelectedSet {
    pub id: SetId,
    pub params: Params,
    pub volumes: Vec<Volume>,
    pub manifests: Vec<ManifestFile>,
    /// Still holds the files of other sets, and those of none.
    pub search: Search,
}

pub(crate) fn select_set(mut search: Search, selection: &Selection) -> Result<SelectedSet> {
    if let Some(id) = &selection.id
        && (id.is_empty() || id.len() > 64 || !id.bytes().all(|byte| byte.is_ascii_hexdigit()))
    {
        let message = "is not a set's ID, which consists of up to 64 hexadecimal digits";
        return Err(Error::usage(format!("'{}' {message}", show(id))));
    }
    widen(&mut search, selection)?;
    let all = Candidate::all(&search);
    if all.is_empty() {
        return Err(search.nothing_found());
    }
    search.warn_failed_sources();
    let chosen = match choice(&search, &all, selection) {
        Choice::One(index) => &all[index],
        Choice::NoMatch if selection.name.is_none() && selection.id.is_none() => {
            return Err(search.nothing_found());
        }
        Choice::NoMatch => {
            let message = "the sources hold no such set. They lead to these:";
            return Err(listing(ErrorKind::NotFound, message, all.iter()));
        }
        Choice::Ambiguous(indices) => {
            let message = "the sources hold files of several sets:";
            return Err(listing(ErrorKind::Ambiguous, message, indices.iter().map(|at| &all[*at])));
        }
    };
    let is_specified =
        selection.name.is_some() || selection.id.is_some() || chosen.found.has_named_manifest();
    let was = if is_specified { SetWas::Specified } else { SetWas::Inferred };
    search.warn_ignored_files(&all, chosen, was);
    take_set(search, chosen.found.id)
}

/// Searches below the sources that hold no piece of the set, and then, if pieces are still lacking,
/// inside unknown files.
fn widen(search: &mut Search, selection: &Selection) -> Result<()> {
    let all = Candidate::all(search);
    let likely = match choice(search, &all, selection) {
        Choice::One(index) => vec![index],
        Choice::NoMatch => Vec::new(),
        Choice::Ambiguous(indices) => indices,
    };
    let files = likely.into_iter().flat_map(|index| &all[index].found.files);
    let holders: BTreeSet<usize> =
        files.filter(|file| file.piece.is_some()).map(|file| file.place).collect();
    search.search_subfolders(|place| holders.contains(&place))?;

    let all = Candidate::all(search);
    let Choice::One(index) = choice(search, &all, selection) else {
        return search.deep_scan(usize::MAX);
    };
    let Candidate { found, params, .. } = &all[index];
    if found.piece_count() == params.pieces() {
        return Ok(());
    }
    search.deep_scan(if found.has_enough() { SPARE_CANDIDATES } else { usize::MAX })
}

fn choice(search: &Search, all: &[Candidate], selection: &Selection) -> Choice {
    let unusable = search.unknown.iter().chain(search.refused.iter().map(|refused| &refused.file));
    let wanted = Wanted {
        name: selection.name.as_ref().map(to_bytes),
        id_prefix: selection.id.as_ref().map(|id| id.to_lowercase()),
        damaged_manifest: unusable
            .filter(|file| file.is_named())
            .find_map(|file| set_of_manifest(&file.listed.name)),
    };
    let sets: Vec<FoundSet> = all.iter().map(|set| set.found.clone()).collect();
    choose(&sets, &wanted)
}

fn listing<'a>(
    kind: ErrorKind,
    message: &str,
    sets: impl Iterator<Item = &'a Candidate> + Clone,
) -> Error {
    let choices = sets
        .clone()
        .map(|set| SetChoice { name: from_bytes(&set.params.name), id: set.found.id.short() });
    let error = sets.map(Candidate::line).fold(Error::new(kind, message), Error::with_line);
    error.with_advice(SetAdvice::SelectOneSet(choices.collect()))
}

/// Separates the files of the set `id` from the others.
pub(crate) fn take_set(mut search: Search, id: SetId) -> Result<SelectedSet> {
    let set = Candidate::all(&search).into_iter().find(|set| set.found.id == id);
    let params = set.ok_or_else(|| search.nothing_found())?.params;
    let is_ours = |volume: &mut Volume| volume.id == id && volume.piece < params.pieces();
    let volumes = search.volumes.extract_if(.., is_ours).collect();
    let manifests = search.manifests.extract_if(.., |found| found.manifest.id == id).collect();
    Ok(SelectedSet { id, params, volumes, manifests, search })
}
