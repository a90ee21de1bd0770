//! Every set at some sources, from one search. Each is then opened from its own files alone, so that
//! the work grows with the number of sets, and not with its square.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::{OsStr, OsString};
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;

use tercet_format::index::SetRecord;
use tercet_format::names::{ABOUT, set_of_manifest, set_of_volume, split_member, stem};
use tercet_format::{About, ArchivePath, SetId};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_store::{Address, Listed};
use tercet_text::{escape, show};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::choose::{Choice, FoundSet, Wanted, choose};
use crate::discover::dating::Dating;
use crate::discover::leftovers::{Leftover, stem_of};
use crate::discover::search::{FailedPlace, Origin, Search, SearchedPlace};
use crate::discover::selection::{Candidate, Selection};
use crate::pattern::globs::Inclusions;
use crate::payload::cipher::Secrecy;
use crate::runtime::control::Control;
use crate::volume::file::{FoundBy, SourceFile};
use crate::volume::marks::{Volume, VolumeKey};

/// The sets at some sources, and in the folders below them.
///
/// ```
/// use tercet_archive::{Control, Health, PackOptions, Selection, Set, Survey};
///
/// # let scratch = tempfile::tempdir()?;
/// # let [notes, drive] = ["notes.txt", "drive"].map(|name| scratch.path().join(name));
/// # std::fs::write(&notes, "text")?;
/// # tercet_archive::pack(&[&notes], &PackOptions::new([&drive]), &Control::default())?;
/// let (sources, control) = ([drive], Control::default());
/// for set in Survey::of(&sources, &Selection::default(), &control)?.sets {
///     assert_eq!(Set::open(&sources, &set.selection, &control)?.verify()?.health, Health::Sound);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Survey {
    /// Oldest first. Those of which nothing can be read are among them, and fail to open.
    pub sets: Vec<SurveyedSet>,
    /// The hidden temporary files in the sources.
    pub leftovers: Vec<Leftover>,
    /// How many sources could not be searched. A notice named each.
    pub failed_sources: usize,
}

/// One set of a [`Survey`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SurveyedSet {
    /// Its name.
    pub name: OsString,
    /// Its ID, as 64 hexadecimal digits, if any of its files shows that.
    pub id: Option<String>,
    /// When it was written.
    pub dating: Dating,
    /// A name for a folder that no other set of the survey has: its own, and its ID if that is needed.
    pub folder: OsString,
    /// Selects it, for any operation on the same sources.
    pub selection: Selection,
    /// Whether a set of its name is in force in its stead.
    pub(crate) is_superseded: bool,
    pub(crate) standing: Standing,
}

/// What tells, without the key, what part a set may have in a series. None of it is proven.
#[derive(Clone, Debug, Default)]
pub(crate) struct Standing {
    /// By its name.
    pub number: u32,
    pub need: usize,
    /// `None` if only its name is left.
    pub secrecy: Option<Secrecy>,
    pub pieces: BTreeSet<usize>,
    pub volumes: BTreeSet<VolumeKey>,
    /// How many pieces have all their volumes, the last with its end.
    pub whole_pieces: usize,
    /// Whether an about file tells of a piece beside it that is not there.
    pub has_lost_a_piece: bool,
    /// The indices of the places that hold them.
    pub places: BTreeSet<usize>,
    /// How many of those count, up to K: those that were named, and then all.
    pub spread: [usize; 2],
    pub is_published: bool,
    /// Whether an about file says that it is of a series.
    pub is_in_series: bool,
    pub lost: BTreeSet<u32>,
    /// Its IDs before it was repacked.
    pub was: Vec<String>,
}

impl Standing {
    fn of(
        Candidate { found, params, .. }: &Candidate,
        abouts: &[About],
        volumes: &[&Volume],
    ) -> Self {
        let mut by_piece = BTreeMap::<usize, (BTreeSet<u32>, Option<u32>)>::new();
        for volume in volumes {
            let (numbers, last) = by_piece.entry(volume.piece).or_default();
            numbers.insert(volume.number());
            *last =
                last.or(volume.mark().filter(|mark| mark.ends_piece()).map(|_| volume.number()));
        }
        let is_whole = |(numbers, last): &&(BTreeSet<u32>, Option<u32>)| {
            last.is_some_and(|it| numbers.len() >= it as usize)
        };
        let pieces = found.files.iter().filter(|file| file.piece.is_some());
        let places = BTreeSet::from_iter(pieces.clone().map(|file| file.place));
        let named = BTreeSet::from_iter(
            pieces.filter(|it| it.origin != Origin::Subfolder).map(|it| it.place),
        );
        let hints = abouts.iter().filter_map(|about| about.series.as_ref());
        Self {
            number: split_member(&params.name).1,
            need: found.need,
            secrecy: Some(Secrecy::of(params.seal)),
            pieces: found.files.iter().filter_map(|file| file.piece).collect(),
            volumes: volumes.iter().map(|volume| volume.key()).collect(),
            has_lost_a_piece: abouts
                .iter()
                .flat_map(|it| it.pieces.keys())
                .any(|piece| by_piece.get(piece).is_none_or(|it| !is_whole(&it))),
            whole_pieces: by_piece.values().filter(is_whole).count(),
            spread: [named.len(), places.len()].map(|count| count.min(found.need)),
            places,
            is_published: found.is_published(),
            is_in_series: hints.clone().next().is_some(),
            // One medium must not excuse a missing set.
            lost: hints.map(|it| it.lost.clone()).reduce(|a, b| &a & &b).unwrap_or_default(),
            was: abouts.iter().flat_map(|about| about.was.clone()).collect(),
        }
    }

    pub fn has_enough(&self) -> bool {
        self.secrecy.is_some() && self.pieces.len() >= self.need
    }

    pub fn is_whole(&self) -> bool {
        self.has_enough() && self.whole_pieces >= self.need
    }

    /// Whether its pack was killed before the set was whole.
    pub fn is_unfinished(&self) -> bool {
        self.secrecy.is_some() && !self.is_published && !self.has_enough()
    }
}

/// The files that may be one set's, and the places that all sets share.
#[derive(Clone)]
pub(crate) struct Findings(Arc<AssertUnwindSafe<SetFiles>>);

struct SetFiles {
    places: Arc<(Vec<SearchedPlace>, Vec<FailedPlace>)>,
    /// By the index of their place.
    files: BTreeMap<usize, Vec<(Listed, FoundBy)>>,
    /// Why the set cannot be opened, if that is known.
    error: Option<Error>,
}

impl std::fmt::Debug for Findings {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Findings").finish_non_exhaustive()
    }
}

impl Findings {
    pub fn search(&self, control: &Control) -> Result<Search> {
        self.0.error.clone().map_or_else(|| self.search_files(control), Err)
    }

    /// Also for a set that cannot be opened.
    pub fn search_files(&self, control: &Control) -> Result<Search> {
        let (SetFiles { places, files, .. }, mut search) = (&self.0.0, Search::new(control));
        (search.is_narrowed, search.failures) = (true, places.1.clone());
        let mut found = Vec::new();
        for (at, known) in places.0.iter().enumerate() {
            let Some(files) = files
                .get(&at)
                .map(Vec::as_slice)
                .or((known.origin != Origin::Subfolder).then_some(&[]))
            else {
                continue;
            };
            let index = search.register(&known.place, known.origin);
            search.places[index].is_listed = known.is_listed;
            search.places[index].page.clone_from(&known.page);
            for (file, _) in files.iter().filter(|(_, found_by)| *found_by == FoundBy::Name) {
                found.extend(search.admit(index, file.clone(), FoundBy::Name));
            }
            found
                .extend(search.admit_listing(index, files.iter().map(|it| it.0.clone()).collect()));
        }
        search.probe_all(found)?;
        Ok(search)
    }
}

impl SurveyedSet {
    /// Whether it has an ID of this record, or says that it had one before a repack.
    pub(crate) fn is_recorded_as(&self, record: &SetRecord) -> bool {
        let mut ids = record.id.iter().chain(&record.repacked).map(|id| SetId(id.0).to_string());
        ids.any(|id| self.id.iter().chain(&self.standing.was).any(|it| *it == id))
    }

    /// "'photos' (ID 0123456789abcdef)".
    pub(crate) fn title(&self) -> String {
        format!("'{}' (ID {:.16})", show(&self.name), self.id.as_deref().unwrap_or("unknown"))
    }

    /// The paths of the local files that may be the set's.
    pub fn local_files(&self) -> impl Iterator<Item = PathBuf> {
        self.selection.findings.iter().flat_map(|Findings(found)| {
            let local =
                found.files.iter().filter_map(|(at, files)| match &found.places.0[*at].absolute {
                    Address::Local(folder) => Some((folder, files)),
                    _ => None,
                });
            let pages = found
                .files
                .keys()
                .filter_map(|at| found.places.0[*at].page.as_ref()?.file.local_path());
            local
                .flat_map(|(folder, files)| files.iter().map(|(file, _)| folder.join(&file.name)))
                .chain(pages)
        })
    }
}

impl Survey {
    /// Finds the sets that `selection` takes. A name with `*` or `?` is a pattern, such as
    /// `db-*`. What is left of a set that another has replaced is reported with that one.
    ///
    /// # Errors
    ///
    /// There is no such set.
    pub fn of(
        sources: &[impl AsRef<OsStr>],
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        let mut search =
            Search::of_sources(&Vec::from_iter(sources.iter().map(AsRef::as_ref)), control)?;
        if !selection.sources_only {
            search.follow_manifests()?;
        }
        search.search_subfolders(|_| false)?;
        let mut survey = Self::of_search(&mut search, selection)?;
        survey.sets.retain(|set| !set.is_superseded || selection.id.is_some());
        Ok(survey)
    }

    /// In no order, and whatever `selection` chooses.
    pub(crate) fn all_sets(search: &mut Search, selection: &Selection) -> Result<Vec<SurveyedSet>> {
        search.deep_scan(usize::MAX).map(|()| Self::known_sets(search, selection))
    }

    /// Like [`all_sets`](Self::all_sets), without looking inside unknown files.
    pub(crate) fn known_sets(search: &Search, selection: &Selection) -> Vec<SurveyedSet> {
        let (candidates, sorter) = (Candidate::in_sources(search), Sorter::new(search, selection));
        let mut sets = sorter.readable(&candidates);
        sets.extend(sorter.unreadable(&candidates));
        sets
    }

    pub(crate) fn of_search(search: &mut Search, selection: &Selection) -> Result<Self> {
        selection.check_id()?;
        let mut sets = Self::all_sets(search, selection)?;
        if sets.is_empty() {
            return Err(search.nothing_found());
        }
        search.warn_failed_sources();
        name_folders(&mut sets);
        keep_selected(&mut sets, selection)?;
        if sets.is_empty() {
            return Err(search.no_such_set(&Candidate::in_sources(search)));
        }
        sets.sort_by_cached_key(|set| (set.dating.packed_time(), set.name.clone()));
        Ok(Self {
            sets,
            leftovers: search.leftovers(),
            failed_sources: search.failed_sources().count(),
        })
    }
}

/// Deals the files of a search out to its sets.
struct Sorter<'a> {
    search: &'a Search,
    selection: &'a Selection,
    places: Arc<(Vec<SearchedPlace>, Vec<FailedPlace>)>,
    /// The files that have a set's name, with the indices of their places.
    by_stem: BTreeMap<Vec<u8>, Vec<(usize, &'a Listed)>>,
    recovery_files: HashMap<SetId, Vec<&'a Arc<SourceFile>>>,
}

impl<'a> Sorter<'a> {
    fn new(search: &'a Search, selection: &'a Selection) -> Self {
        let (mut by_stem, mut recovery_files) =
            (BTreeMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for (place, file) in search.listed_files() {
            stem_of(file)
                .into_iter()
                .for_each(|stem| by_stem.entry(stem).or_default().push((place, file)));
        }
        for source in &search.recovery_files {
            if let Ok(header) = &source.header {
                recovery_files.entry(header.volume.set).or_default().push(&source.file);
            }
        }
        let places = Arc::new((search.places.clone(), search.failures.clone()));
        Self { search, selection, places, by_stem, recovery_files }
    }

    /// The set of this name, with the files that are named after it and those that are `known` to be its.
    fn set(
        &self,
        name: &[u8],
        id: Option<String>,
        known: &[&Arc<SourceFile>],
        error: Option<Error>,
    ) -> SurveyedSet {
        let stems = BTreeSet::from([name.to_vec(), stem(name).into_bytes()]);
        let named = stems.iter().filter_map(|stem| self.by_stem.get(stem)).flatten().copied();
        let all = named.chain(known.iter().map(|file| (file.place_index, &file.listed)));
        let mut files: BTreeMap<usize, Vec<_>> = BTreeMap::new();
        for ((place, name), file) in
            BTreeMap::from_iter(all.map(|(place, file)| ((place, &file.name), file)))
        {
            let is_named = self.search.file(place, name).is_some_and(|file| file.is_named());
            files
                .entry(place)
                .or_default()
                .push((file.clone(), if is_named { FoundBy::Name } else { FoundBy::Listing }));
        }
        let files = SetFiles { places: Arc::clone(&self.places), files, error };
        let findings = Some(Findings(Arc::new(AssertUnwindSafe(files))));
        SurveyedSet {
            name: from_bytes(name),
            selection: Selection {
                name: None,
                id: id.clone(),
                findings,
                begun: None,
                sources_only: self.selection.sources_only,
            },
            id,
            dating: Dating::default(),
            folder: stem(name).into(),
            is_superseded: false,
            standing: Standing { number: split_member(name).1, ..Standing::default() },
        }
    }

    fn readable(&self, candidates: &[Candidate]) -> Vec<SurveyedSet> {
        let mut namesakes: HashMap<&[u8], Vec<FoundSet>> = HashMap::new();
        for set in candidates {
            namesakes.entry(&set.params.name).or_default().push(set.found.clone());
        }
        let in_force =
            namesakes.iter().filter_map(|(name, sets)| match choose(sets, &Wanted::default()) {
                Choice::One(index) => Some((*name, &sets[index])),
                _ => None,
            });
        let in_force: HashMap<&[u8], &FoundSet> = in_force.collect();
        let mut volumes = HashMap::<SetId, Vec<&Volume>>::new();
        self.search
            .volumes
            .iter()
            .for_each(|volume| volumes.entry(volume.id).or_default().push(volume));
        let describe = |set @ Candidate { found, params, files }: &Candidate| {
            let recovery = self.recovery_files.get(&found.id).into_iter().flatten().copied();
            let known = Vec::from_iter(files.iter().chain(recovery));
            let abouts = set.abouts(self.search);
            SurveyedSet {
                dating: set.dating(&abouts),
                standing: Standing::of(
                    set,
                    &abouts,
                    volumes.get(&found.id).map_or(&[], Vec::as_slice),
                ),
                is_superseded: in_force
                    .get(&params.name[..])
                    .is_some_and(|it| it.id != found.id && it.supersedes(found)),
                ..self.set(&params.name, Some(found.id.to_string()), &known, None)
            }
        };
        candidates.iter().map(describe).collect()
    }

    /// The sets of which only names are left. A name alone shows none: `vim.core` may be anybody's.
    fn unreadable(&self, candidates: &[Candidate]) -> Vec<SurveyedSet> {
        let names = candidates.iter().map(|set| &set.params.name);
        let taken: BTreeSet<Vec<u8>> =
            names.flat_map(|it| [it.clone(), stem(it).into_bytes()]).collect();
        let describe = |(name, files): (&Vec<u8>, &Vec<(usize, &Listed)>)| {
            let files =
                files.iter().filter_map(|(place, file)| self.search.file(*place, &file.name));
            let files = files.filter(|file| self.search.place_of(file).origin.is_source());
            let abouts =
                files.clone().filter(|it| to_bytes(&it.listed.name).ends_with(ABOUT.as_bytes()));
            let abouts =
                abouts.filter_map(|it| About::decode(&it.read_vec(0, About::MAX_LEN).ok()?).ok());
            let abouts = Vec::from_iter(abouts);
            let id = abouts
                .first()
                .map(|it| it.set.clone())
                .filter(|id| id.len() == 64 && id.bytes().all(|byte| byte.is_ascii_hexdigit()));
            let gone = || {
                let message = format!(
                    "no piece or manifest of the set '{}' can be read in the sources; name its \
                     other places too",
                    escape(name)
                );
                id.as_ref().map(|_| Error::new(ErrorKind::TooFewPieces, message))
            };
            let error = files.filter_map(|file| self.fault_of(file)).next().or_else(gone)?;
            let dating =
                Dating::of(abouts.iter().filter(|it| Some(&it.set) == id.as_ref()), [].into_iter());
            Some(SurveyedSet { dating, ..self.set(name, id, &[], Some(error)) })
        };
        self.by_stem
            .iter()
            .filter(|(stem, _)| !taken.contains(*stem))
            .filter_map(describe)
            .collect()
    }

    /// Why a file that is named like a volume or a manifest was refused, or could not be read.
    fn fault_of(&self, file: &Arc<SourceFile>) -> Option<Error> {
        set_of_volume(&file.listed.name).or(set_of_manifest(&file.listed.name))?;
        let refused = self.search.refused.iter().find(|it| Arc::ptr_eq(&it.file, file));
        refused.map(|it| it.error()).or(file.failure().cloned())
    }
}

/// Case does not count, as the target may ignore it.
fn name_folders(sets: &mut [SurveyedSet]) {
    let mut counts: HashMap<String, usize> = HashMap::new();
    let key = |set: &SurveyedSet| set.folder.to_string_lossy().to_lowercase();
    sets.iter()
        .filter(|set| !set.is_superseded)
        .for_each(|set| *counts.entry(key(set)).or_default() += 1);
    for set in sets.iter_mut().filter(|set| counts.get(&key(set)) != Some(&1)) {
        set.folder.push(set.id.as_ref().map(|id| format!("-{id:.16}")).unwrap_or_default());
    }
}

fn keep_selected(sets: &mut Vec<SurveyedSet>, selection: &Selection) -> Result<()> {
    if let Some(prefix) = selection.id.as_ref().map(|id| id.to_lowercase()) {
        sets.retain(|set| set.id.as_ref().is_some_and(|id| id.starts_with(&prefix)));
    }
    let Some(pattern) = &selection.name else { return Ok(()) };
    let Some(text) = pattern.to_str().filter(|text| text.contains(['*', '?'])) else {
        sets.retain(|set| set.name == *pattern);
        return Ok(());
    };
    let patterns = Inclusions::new(&[text.to_owned()])?;
    sets.retain(|set| {
        !patterns.matching(ArchivePath::new(to_bytes(&set.name)), || false).is_empty()
    });
    Ok(())
}
