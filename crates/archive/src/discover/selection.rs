//! Widens a search as far as needed, separates the files of one set, and explains the rest.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_format::names::{OwnName, set_of_manifest};
use tercet_format::{About, Params, SetId};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_text::{count, escape, join_and, show};

use crate::diagnostics::advice::{SetAdvice, SetChoice};
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::choose::{Choice, FoundFile, FoundSet, Wanted, choose};
use crate::discover::dating::Dating;
use crate::discover::search::{FailedPlace, Origin, Search};
use crate::discover::subfolders::MAX_DEPTH;
use crate::discover::survey::Findings;
use crate::temporary::{Temporary, before_keeping};
use crate::volume::file::SourceFile;
use crate::volume::marks::{ManifestFile, Volume};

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
    /// What a [`Survey`](crate::Survey) found for the set, which spares a second search of all files.
    pub(crate) findings: Option<Findings>,
    /// A search that has looked for a series in vain. The first operation goes on with it.
    pub(crate) begun: Option<BegunSearch>,
}

#[derive(Clone)]
pub(crate) struct BegunSearch(pub Arc<AssertUnwindSafe<Mutex<Option<Search>>>>);

impl std::fmt::Debug for BegunSearch {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("BegunSearch").finish_non_exhaustive()
    }
}

impl Selection {
    /// One that has followed manifests is of no use if they are not to be.
    pub(crate) fn take_begun(&self) -> Option<Search> {
        self.begun
            .as_ref()?
            .0
            .lock()
            .take()
            .filter(|search| !(search.has_followed && self.sources_only))
    }

    pub(crate) fn resuming(&self, search: Search) -> Self {
        Self {
            begun: Some(BegunSearch(Arc::new(AssertUnwindSafe(Mutex::new(Some(search)))))),
            ..self.clone()
        }
    }

    pub(super) fn check_id(&self) -> Result<()> {
        let is_wrong = |id: &&String| {
            id.is_empty() || id.len() > 64 || !id.bytes().all(|it| it.is_ascii_hexdigit())
        };
        let message = "is not a set's ID, which consists of up to 64 hexadecimal digits";
        self.id
            .as_ref()
            .filter(is_wrong)
            .map_or(Ok(()), |id| Err(Error::usage(format!("'{}' {message}", show(id)))))
    }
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
    selection.check_id()?;
    widen(&mut search, selection)?;
    let all = Candidate::all(&search);
    if all.is_empty() {
        return Err(search.nothing_found());
    }
    if !search.is_narrowed {
        search.warn_failed_sources();
    }
    let chosen = match choice(&search, &all, selection) {
        Choice::One(index) => &all[index],
        Choice::NoMatch if selection.name.is_none() && selection.id.is_none() => {
            return Err(search.nothing_found());
        }
        Choice::NoMatch => {
            return Err(search.no_such_set(&all));
        }
        Choice::Ambiguous(indices) => {
            let message = "the sources hold files of several sets:";
            return Err(search.listing(
                ErrorKind::Ambiguous,
                message,
                indices.iter().map(|at| &all[*at]),
            ));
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

/// Separates the files of the set `id` from the others.
pub(crate) fn take_set(mut search: Search, id: SetId) -> Result<SelectedSet> {
    let set = Candidate::all(&search).into_iter().find(|set| set.found.id == id);
    let params = set.ok_or_else(|| search.nothing_found())?.params;
    let is_ours = |volume: &mut Volume| volume.id == id && volume.piece < params.pieces();
    let volumes = search.volumes.extract_if(.., is_ours).collect();
    let manifests = search.manifests.extract_if(.., |found| found.manifest.id == id).collect();
    Ok(SelectedSet { id, params, volumes, manifests, search })
}

/// How many files a message names.
const MAX_SHOWN: usize = 4;

pub(crate) struct Candidate {
    pub found: FoundSet,
    pub params: Params,
    pub files: Vec<Arc<SourceFile>>,
}

impl Candidate {
    /// All sets that the search has seen a file of, sorted by ID.
    pub fn all(search: &Search) -> Vec<Self> {
        let mut sets: BTreeMap<SetId, Self> = BTreeMap::new();
        let mut add = |id: SetId, params: &Params, file: &Arc<SourceFile>, piece: Option<usize>| {
            let set = sets.entry(id).or_insert_with(|| Self::new(id, params));
            set.files.push(Arc::clone(file));
            set.found.files.push(FoundFile {
                place: file.place_index,
                origin: search.place_of(file).origin,
                piece,
                is_named: file.is_named(),
                is_set_aside: before_keeping(&file.listed.name) != file.listed.name,
                is_temporary: Temporary::parse(&file.listed.name).is_some(),
            });
        };
        // A set's parameters come from its first file. The ID proves those in a manifest or a mark.
        for found in &search.manifests {
            add(found.manifest.id, &found.manifest.descriptor.params, &found.file, None);
        }
        let (marked, unmarked): (Vec<&Volume>, Vec<&Volume>) =
            search.volumes.iter().partition(|volume| volume.mark().is_some());
        for volume in marked.into_iter().chain(unmarked) {
            add(volume.id, &volume.params, &volume.file, Some(volume.piece));
        }
        sets.into_values().collect()
    }

    /// Without those that only a manifest has led to.
    pub fn in_sources(search: &Search) -> Vec<Self> {
        let mut sets = Self::all(search);
        sets.retain(|set| set.found.files.iter().any(|file| file.origin.is_source()));
        sets
    }

    fn new(id: SetId, params: &Params) -> Self {
        let found = FoundSet {
            id,
            name: params.name.clone(),
            need: params.need(),
            replaces: params.replaces.clone(),
            files: Vec::new(),
        };
        Self { found, params: params.clone(), files: Vec::new() }
    }

    /// "'photos' (ID 0123456789abcdef)".
    pub fn title(&self) -> String {
        format!("'{}' (ID {})", escape(&self.params.name), self.found.id.short())
    }

    pub fn some_files(&self) -> String {
        let more = self.files.len().saturating_sub(MAX_SHOWN);
        let shown = self.files.iter().take(MAX_SHOWN).map(|file| file.shown());
        join_and(shown.chain((more > 0).then(|| format!("{more} more"))))
    }

    pub fn abouts(&self, search: &Search) -> Vec<About> {
        let places = self.found.places().into_iter();
        places.filter_map(|it| search.about_in(it, &self.params.name, self.found.id)).collect()
    }

    pub fn dating(&self, abouts: &[About]) -> Dating {
        let volumes = self.files.iter().zip(&self.found.files).filter(|(_, it)| it.piece.is_some());
        Dating::of(abouts, volumes.filter_map(|(file, _)| file.local_path()))
    }

    /// A line for a list of sets.
    fn line(&self, dating: &Dating) -> String {
        let mut line = format!("  {dating}  {}", self.title());
        if !self.params.replaces.is_empty() {
            let replaced = join_and(self.params.replaces.iter().map(SetId::short));
            line += &format!(", which says that it replaced {replaced}");
        }
        let (found, need) = (count(self.found.piece_count(), "piece"), self.params.need);
        format!("{line}: {found} found, {need} needed, in {}", self.some_files())
    }
}

const NOT_A_PIECE: &str = "is not a tercet piece or manifest";

/// Whether the user said which set they mean, and so knows that there may be others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SetWas {
    Specified,
    Inferred,
}

impl Search {
    /// A recorded place that fails is reported later, with the piece that it should hold.
    pub fn failed_sources(&self) -> impl Iterator<Item = &FailedPlace> {
        self.failures.iter().filter(|failed| failed.origin == Origin::Argument)
    }

    pub fn warn_failed_sources(&self) {
        for failed in self.failed_sources() {
            let notice = Notice::of_error(NoticeKind::Source, &failed.error);
            self.control.warn(notice.with_path(failed.address.to_os_string()));
        }
    }

    pub(super) fn no_such_set(&self, all: &[Candidate]) -> Error {
        self.listing(
            ErrorKind::NotFound,
            "the sources hold no such set. They lead to these:",
            all.iter(),
        )
    }

    /// An error with a line for each set, oldest first.
    fn listing<'a>(
        &self,
        kind: ErrorKind,
        message: &str,
        sets: impl Iterator<Item = &'a Candidate>,
    ) -> Error {
        let mut sets = Vec::from_iter(sets.map(|set| (set.dating(&set.abouts(self)), set)));
        sets.sort_by_key(|(dating, set)| (dating.time, &set.params.name));
        let lines = sets.iter().map(|(dating, set)| set.line(dating));
        let choices = sets.iter().map(|(_, it)| SetChoice {
            name: from_bytes(&it.params.name),
            id: it.found.id.short(),
        });
        let message = Vec::from_iter([message.to_owned()].into_iter().chain(lines)).join("\n");
        Error::new(kind, message).with_advice(SetAdvice::SelectOneSet(choices.collect()))
    }

    /// Why no set at all was found.
    pub fn nothing_found(&self) -> Error {
        if let Some(refused) = self.refused.first() {
            return refused.error();
        }
        let failures = self.failed_sources().map(|failed| failed.error.clone());
        let in_sources =
            self.unknown.iter().filter(|f| self.place_of(f).origin > Origin::Subfolder);
        let unreadable = in_sources.filter_map(|file| file.failure()).next().cloned();
        if let Some(error) = failures.reduce(Error::and).or(unreadable) {
            return error;
        }
        if let Some(file) = self.unknown.iter().find(|file| file.is_named()) {
            let advice = "name the folders or drives that hold the pieces";
            let message = format!("{} {NOT_A_PIECE}; {advice}", file.shown());
            return Error::new(ErrorKind::NotFound, message).with_path(file.path());
        }
        let sources = self.places.iter().filter(|searched| searched.origin > Origin::Subfolder);
        let sources: Vec<_> = sources.map(|searched| searched.place.address()).collect();
        let mut message = format!(
            "there is no tercet set in {}",
            join_and(sources.iter().map(|address| show(address.to_os_string())))
        );
        if sources.iter().any(|address| !address.is_remote()) {
            message += &format!(", or up to {MAX_DEPTH} folders below");
        }
        message += "; name the folders that hold files such as NAME.piece1 or NAME.manifest";
        let error = Error::new(ErrorKind::NotFound, message);
        match sources.first() {
            Some(address) => error.with_path(address.to_os_string()),
            None => error,
        }
    }

    /// Warns of the files that the user may take for part of `chosen`.
    pub(super) fn warn_ignored_files(&self, all: &[Candidate], chosen: &Candidate, was: SetWas) {
        let own_name = |file: &SourceFile| OwnName::parse(&chosen.params, &file.listed.name);
        let is_confusable = |file: &SourceFile| file.is_named() || own_name(file).is_some();
        let is_unexpected = |file: &SourceFile| {
            was == SetWas::Inferred && self.place_of(file).origin != Origin::Subfolder
        };
        let warn = |file: &SourceFile, message: String| {
            self.control.warn(Notice::new(NoticeKind::Source, message).with_path(file.path()));
        };
        for other in all.iter().filter(|other| other.found.id != chosen.found.id) {
            let is_relevant = other.params.name == chosen.params.name
                || other.files.iter().any(|file| is_confusable(file) || is_unexpected(file));
            if is_relevant || (was == SetWas::Inferred && !chosen.found.has_enough()) {
                let (files, relation) = (other.some_files(), relation(other, chosen));
                warn(
                    &other.files[0],
                    format!("ignored {files}: from {relation}, {}", other.title()),
                );
            }
        }
        for refused in &self.refused {
            if is_confusable(&refused.file) || is_unexpected(&refused.file) {
                warn(&refused.file, format!("ignored {}: {}", refused.file.shown(), refused.cause));
            }
        }
        for file in self.unknown.iter().filter(|file| is_confusable(file)) {
            match (own_name(file), file.failure()) {
                (Some(OwnName::Note), _) => {}
                // It is reported with its piece, as not read.
                (Some(OwnName::Volume { .. }), Some(_)) if file.access_failure().is_some() => {}
                (_, Some(error)) => self.control.warn(Notice::of_error(NoticeKind::Source, error)),
                (Some(_), None) => warn(
                    file,
                    format!("ignored {}: it is damaged, or is not part of this set", file.shown()),
                ),
                (None, None) => warn(file, format!("ignored {}: it {NOT_A_PIECE}", file.shown())),
            }
        }
    }
}

fn relation(other: &Candidate, chosen: &Candidate) -> &'static str {
    if chosen.params.replaces.contains(&other.found.id) {
        "the set that this one replaced"
    } else if other.params.replaces.contains(&chosen.found.id) {
        "a newer set that replaced this one"
    } else {
        "another set"
    }
}
