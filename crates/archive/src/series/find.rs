//! Finds the sets of a series among the sources, by their names and without reading them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use tercet_format::Seal;
use tercet_format::index::Header;
use tercet_format::names::{member_name, split_member};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_text::{escape, show};

use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::leftovers::Leftover;
use crate::discover::search::Search;
use crate::discover::selection::{Candidate, Selection};
use crate::discover::survey::{Survey, SurveyedSet};
use crate::payload::cipher::{Cipher, Secrecy};
use crate::payload::passphrase::{Passphrase, Unlock};
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::series::index::Index;
use crate::series::records::secrecy_of;
use crate::series::trust::Newest;
use crate::series::view::View;
use crate::series::{Archive, Series};

/// What some sources hold.
#[derive(Debug)]
pub enum Found {
    /// No series is meant. This selects what is, and spares a second search.
    Set(Selection),
    /// A series.
    Series(Box<FoundSeries>),
}

/// The sets that are named like those of one series. None has been read yet.
pub struct FoundSeries {
    pub(super) name: Vec<u8>,
    /// The most trusted first.
    pub(super) candidates: Vec<SurveyedSet>,
    pub(super) file: Option<(PathBuf, Index)>,
    pub(super) passphrase: Option<Passphrase>,
    /// The later sets that cannot be read, and so may be the series'.
    pub(super) unread: BTreeMap<u32, Error>,
    pub(super) control: Control,
    /// The titles of the foreign sets that have had their warning.
    warned_of: Mutex<BTreeSet<String>>,
    /// How many sources could not be searched. A notice named each.
    pub failed_sources: usize,
    /// The hidden temporary files in the sources.
    pub leftovers: Vec<Leftover>,
}

/// One number of a series, as far as it shows without reading.
#[derive(Clone, Debug)]
pub enum Member {
    /// A set that has this number.
    AtHand(Box<SurveyedSet>),
    /// The name of a set that the sources lack, and that was not given up as lost.
    Absent(OsString),
}

impl std::fmt::Debug for FoundSeries {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("FoundSeries").field(&escape(&self.name)).finish()
    }
}

impl Found {
    /// Looks for a series. One is meant if a source is an index file, or if `selection` gives its name,
    /// or if the sources hold nothing else. An ID, or the name of a later set, means that set alone.
    ///
    /// # Errors
    ///
    /// A source is not valid, or is an index that cannot be read.
    pub fn at(
        sources: &[impl AsRef<OsStr>],
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        Self::search(sources, selection, false, control)
    }

    /// Whether `path` is an index file.
    pub fn is_index(path: &Path) -> bool {
        Index::is_at(path)
    }

    /// The series that `selection` names, even if no set shows it to be one.
    pub(crate) fn named(
        sources: &[OsString],
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        Self::search(sources, selection, true, control)
    }

    fn search(
        sources: &[impl AsRef<OsStr>],
        selection: &Selection,
        is_series: bool,
        control: &Control,
    ) -> Result<Self> {
        let (files, places): (Vec<&OsStr>, Vec<&OsStr>) =
            sources.iter().map(AsRef::as_ref).partition(|it| Index::is_at(it.as_ref()));
        let file = match files[..] {
            _ if selection.id.is_some() || selection.findings.is_some() => {
                return Ok(Self::Set(selection.clone()));
            }
            [] => None,
            [path] => Some((PathBuf::from(path), Index::of_file(path.as_ref(), control)?)),
            _ => return Err(Error::usage("an index stands for a whole series, so give only one")),
        };
        let mut search = if places.is_empty() && file.is_some() {
            Search::new(control)
        } else {
            Search::of_sources(&places, control)?
        };
        if !selection.sources_only {
            search.follow_manifests()?;
        }
        let holders = BTreeSet::from_iter(search.volumes.iter().map(|it| it.file.place_index));
        let is_deep = holders.is_empty();
        if is_deep {
            search.search_subfolders(|_| false)?;
        }
        let name = match &file {
            Some((path, index)) => Some(index.name_for(selection.name.as_deref(), path)?),
            None if is_series => selection.name.as_deref().map(|name| to_bytes(name).to_vec()),
            None => meant_series(&search, selection),
        };
        let Some(name) = name else { return Ok(Self::Set(selection.resuming(search))) };
        if !is_deep {
            search.search_subfolders(|place| holders.contains(&place))?;
        }
        Ok(Self::Series(Box::new(FoundSeries::in_search(search, name, file, selection, control)?)))
    }
}

fn meant_series(search: &Search, selection: &Selection) -> Option<Vec<u8>> {
    let sets = Candidate::in_sources(search);
    let series_of = |set: &Candidate| split_member(&set.params.name).0.to_vec();
    let names_of = |test: &dyn Fn(&Candidate) -> bool| {
        BTreeSet::from_iter(sets.iter().filter(|it| test(it)).map(series_of))
    };
    let named = sets.iter().filter(|set| set.found.files.iter().any(|file| file.is_named));
    let named = BTreeSet::from_iter(named.map(|set| set.params.name.clone()));
    let mut names = match &selection.name {
        Some(name) => BTreeSet::from([to_bytes(name).to_vec()]),
        None if named.len() == 1 => named,
        None if names_of(&|_| true).len() == 1 => names_of(&|_| true),
        None => names_of(&|set| set.found.has_enough() || set.found.has_manifest()),
    };
    let name = names.pop_first().filter(|_| names.is_empty())?;
    let members = Vec::from_iter(sets.iter().filter(|set| series_of(set) == name));

    // An earlier release may have given a set of its own such a name.
    let says_so = |set: &&Candidate| set.abouts(search).iter().any(|about| about.series.is_some());
    let has_two_names = members.iter().any(|set| set.params.name != members[0].params.name);
    (has_two_names || members.iter().any(says_so)).then_some(name)
}

impl Index {
    pub(crate) fn name_for(&self, wanted: Option<&OsStr>, path: &Path) -> Result<Vec<u8>> {
        let name = &self.header.name;
        match wanted.filter(|wanted| to_bytes(wanted) != name) {
            Some(wanted) => {
                let message = format!(
                    "{} is the index of the series '{}', and not of '{}'; give each series an index of its own",
                    show(path),
                    escape(name),
                    show(wanted)
                );
                Err(Error::new(ErrorKind::Invalid, message).with_path(path))
            }
            None => Ok(name.clone()),
        }
    }
}

impl FoundSeries {
    /// It may have no set.
    pub(crate) fn in_search(
        mut search: Search,
        name: Vec<u8>,
        file: Option<(PathBuf, Index)>,
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        search.warn_failed_sources();
        let mut candidates = Survey::all_sets(&mut search, selection)?;
        candidates.retain(|set| split_member(to_bytes(&set.name)).0 == name && !set.is_superseded);
        // One medium must not stand in for a set of which only too few places are at hand.
        let may_be_substitute = |set: &SurveyedSet| {
            let is_elsewhere = |other: &SurveyedSet| {
                !other.standing.has_enough()
                    && other.standing.is_published
                    && !other.standing.places.is_subset(&set.standing.places)
            };
            set.standing.has_enough()
                && set.standing.places.len() == 1
                && candidates.iter().any(is_elsewhere)
        };
        let substitutes = Vec::from_iter(candidates.iter().map(may_be_substitute));
        candidates
            .iter_mut()
            .zip(substitutes)
            .filter(|(_, it)| *it)
            .for_each(|(set, _)| set.standing.spread = [0, 0]);
        candidates.sort_by_key(|set| {
            Reverse((set.standing.spread, set.standing.has_enough(), set.standing.number))
        });
        let failed_sources = search.failed_sources().count();
        Ok(Self {
            name,
            candidates,
            file,
            passphrase: None,
            unread: BTreeMap::new(),
            control: control.clone(),
            warned_of: Mutex::default(),
            failed_sources,
            leftovers: search.leftovers(),
        })
    }

    pub(crate) fn anchor(&self) -> Option<&SurveyedSet> {
        self.candidates.first()
    }

    pub(crate) fn sets(&self) -> impl Iterator<Item = &SurveyedSet> {
        self.candidates.iter()
    }

    pub(crate) fn numbered(&self, number: u32) -> impl Iterator<Item = &SurveyedSet> {
        self.sets().filter(move |set| set.standing.number == number)
    }

    pub(crate) fn passphrase(&self) -> Option<&Passphrase> {
        self.passphrase.as_ref()
    }

    pub(crate) fn file_header(&self) -> Option<&Header> {
        self.file.as_ref().map(|(_, index)| &index.header)
    }

    /// For a passphrase that has been checked.
    pub(crate) fn assume_passphrase(&mut self, passphrase: Option<Passphrase>) {
        self.passphrase = passphrase;
    }

    /// Its numbers in order, for an operation on each set. A later set that has less protection than
    /// the series is left out, with a notice, and the second value counts those.
    pub fn members(&self) -> (Vec<Member>, usize) {
        let (known, lost) = match (self.file_header(), self.anchor()) {
            (Some(header), _) => (header.last(), header.lost()),
            (None, Some(set)) => (set.standing.number, set.standing.lost.clone()),
            (None, None) => (0, BTreeSet::new()),
        };
        let mut members: BTreeMap<u32, Vec<Member>> = BTreeMap::new();
        let (foreign, own): (Vec<_>, Vec<_>) =
            self.candidates.iter().partition(|it| it.standing.number > known && self.is_weaker(it));
        foreign.iter().for_each(|set| self.warn_of_foreign(set));
        for set in own.into_iter().filter(|it| {
            it.standing.has_enough()
                || !(lost.contains(&it.standing.number) || it.standing.is_unfinished())
        }) {
            members
                .entry(set.standing.number)
                .or_default()
                .push(Member::AtHand(Box::new(set.clone())));
        }
        for number in (1..=known).filter(|number| !lost.contains(number)) {
            members.entry(number).or_insert_with(|| {
                vec![Member::Absent(from_bytes(&member_name(&self.name, number)))]
            });
        }
        (members.into_values().flatten().collect(), foreign.len())
    }

    /// Reads the newest index at hand. If no set has one, this gives the set that is most trusted.
    ///
    /// # Errors
    ///
    /// No index can be read, the sets or the index file disagree, or `view` names no set.
    pub fn open(mut self, view: View) -> Result<Archive> {
        match self.newest_index()? {
            Newest::Index(index) => Series::new(self, *index, view).map(Archive::Series),
            Newest::PlainSet(set) => {
                self.candidates
                    .iter()
                    .filter(|it| it.id != Some(set.description().id))
                    .for_each(|it| self.warn_of_foreign(it));
                Archive::of_set(*set, view)
            }
        }
    }

    pub(super) fn open_set(&self, found: &SurveyedSet, control: &Control) -> Result<Set> {
        let mut set = Set::search(&[], &[], &found.selection, control)?;
        self.passphrase.iter().try_for_each(|passphrase| set.unlock(passphrase))?;
        Ok(set)
    }

    /// K, if anything at hand shows it.
    pub fn need(&self) -> Option<usize> {
        self.file_header()
            .map(|it| it.layout.need.into())
            .or(self.anchor().map(|it| it.standing.need))
    }

    pub(super) fn is_weaker(&self, set: &SurveyedSet) -> bool {
        set.standing.secrecy.is_some()
            && (Some(set.standing.need) < self.need() || set.standing.secrecy != self.secrecy())
    }

    pub(super) fn warn_of_foreign(&self, set: &SurveyedSet) {
        if !self.warned_of.lock().insert(set.title()) {
            return;
        }
        let message = format!(
            "ignored {}: it has such a name, but is no part of the series '{}'",
            set.title(),
            escape(&self.name)
        );
        let advice = set.id.iter().map(|id| SeriesAdvice::InspectSet(format!("{id:.16}")));
        self.control
            .warn(advice.fold(Notice::new(NoticeKind::Source, message), Notice::with_advice));
    }
}

impl Unlock for FoundSeries {
    fn name(&self) -> OsString {
        from_bytes(&self.name)
    }

    fn secrecy(&self) -> Option<Secrecy> {
        self.file_header().map(|it| secrecy_of(&it.layout)).or(self.anchor()?.standing.secrecy)
    }

    fn needs_passphrase(&self) -> bool {
        self.secrecy() == Some(Secrecy::Passphrase)
            && self.passphrase.is_none()
            && self.candidates.iter().any(|it| it.standing.has_enough())
    }

    fn unlock(&mut self, passphrase: &Passphrase) -> Result<()> {
        self.passphrase = Some(passphrase.clone());
        let outcome = match (&self.file, self.anchor()) {
            (Some((path, Index { header, .. })), _) => {
                let (salt, seal) =
                    header.verifier.map_or(([0; 16], Seal::Shares), |it| (it.salt, it.seal));
                Cipher::open(&header.key.0, &salt, seal, Some(passphrase)).map(drop).map_err(
                    |error| {
                        let what = if header.verifier.is_some() {
                            "has another passphrase; check its spelling"
                        } else {
                            "has no passphrase, and all its sets must be alike"
                        };
                        let message = format!(
                            "by the index {}, the series '{}' {what}",
                            show(path),
                            escape(&self.name)
                        );
                        error
                            .reworded(ErrorKind::Passphrase, message)
                            .with_advice(SeriesAdvice::RemakeIndexIfRepacked)
                    },
                )
            }
            (None, anchor) => {
                anchor.map_or(Ok(()), |set| self.open_set(set, &self.control.silent()).map(drop))
            }
        };
        outcome.inspect_err(|_| self.passphrase = None)
    }
}
