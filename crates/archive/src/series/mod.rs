//! A series: sets that were added one after another, and the index that makes one tree of them.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tercet_format::SetId;
use tercet_format::index::{Header, PieceRecord, SetRecord, Version};
use tercet_format::names::{member_name, split_member};
use tercet_platform::path::from_bytes;
use tercet_text::{escape, join_and, labelled, show};

use crate::diagnostics::advice::{SeriesAdvice, SetAdvice};
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::selection::Selection;
use crate::discover::survey::SurveyedSet;
use crate::payload::passphrase::{Passphrase, Unlock};
use crate::records::set::{Buffers, Description, Set};
use crate::records::volume_map::MAX_LISTED_VOLUMES;
use crate::runtime::control::Control;
use crate::series::find::{Found, FoundSeries};
use crate::series::index::Index;
use crate::series::records::record_repack;
use crate::series::view::{View, ViewCursor};

pub(crate) mod find;
pub(crate) mod index;
pub(crate) mod records;
#[cfg_attr(target_family = "wasm", path = "shard_cache_web.rs")]
pub(crate) mod shard_cache;
pub(crate) mod shards;
pub(crate) mod trust;
pub(crate) mod view;

/// The files of other sets are closed, as a series may have hundreds on a server.
const MAX_OPEN_SETS: usize = 8;

/// What can be listed, restored and compared as one tree. Its methods are those of [`Set`].
///
/// ```
/// use tercet_archive::{AddOptions, Archive, View, add};
/// use tercet_archive::{Control, PackOptions, Selection, UnpackOptions};
///
/// # let scratch = tempfile::tempdir()?;
/// # let [notes, drive, out] = ["notes.txt", "drive", "out"].map(|name| scratch.path().join(name));
/// let (options, control) = (AddOptions::new(PackOptions::new([&drive])), Control::default());
/// for text in ["first", "second"] {
///     std::fs::write(&notes, text)?;
///     add(&[&notes], &options, &control)?;
/// }
/// let archive = Archive::open(&[&drive], &Selection::default(), None, View::At(1), &control)?;
/// archive.unpack(&out, &UnpackOptions::default())?;
/// assert_eq!(std::fs::read_to_string(out.join("notes.txt"))?, "first");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub enum Archive {
    /// One set's own files.
    Set(Box<Set>),
    /// A view of a series.
    Series(Series),
}

#[derive(Clone, Copy)]
pub(crate) enum ArchiveRef<'a> {
    Set(&'a Set),
    Series(&'a Series),
}

/// A series whose index has been read. Each set is opened when its content is needed.
#[derive(Clone)]
pub struct Series(Arc<OpenSeries>);

pub(crate) struct OpenSeries {
    found: FoundSeries,
    index: Index,
    /// The number of the set at which it is shown, unless everything is.
    at: Option<u32>,
    members: BTreeMap<u32, MemberSet>,
    buffers: Buffers,
    /// The sets that were used last, the latest at the back.
    recent: Mutex<VecDeque<u32>>,
}

pub(crate) struct MemberSet {
    pub found: SurveyedSet,
    /// Whether it is the set that the index tells of, or says that it was repacked from that.
    pub is_confirmed: bool,
    set: OnceLock<Result<Set>>,
}

/// One set of a series, as the index tells of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SeriesSet {
    /// Its number, from 1.
    pub number: u32,
    /// Its name.
    pub name: OsString,
    /// When it was written, in UTC, by RFC 3339.
    pub written: Option<String>,
    /// For each piece, the label of its medium or the path of its file.
    pub whereabouts: Vec<String>,
    /// Whether any of it is in the sources.
    pub is_at_hand: bool,
    /// Whether it was given up as lost.
    pub is_lost: bool,
}

impl SeriesSet {
    pub(crate) fn all_of(header: &Header, is_at_hand: impl Fn(u32) -> bool) -> Vec<Self> {
        let describe = |(record, number): (&SetRecord, u32)| Self {
            number,
            name: from_bytes(&member_name(&header.name, number)),
            written: record.written.as_ref().map(|it| escape(it.as_bytes())),
            whereabouts: record.pieces.iter().map(|it| shown_at(it, &it.at)).collect(),
            is_at_hand: is_at_hand(number),
            is_lost: record.lost,
        };
        header.sets.iter().zip(1..).map(describe).collect()
    }
}

impl Archive {
    /// Opens the series that the sources mean, as [`Found::at`](crate::Found::at) decides, or else the set.
    ///
    /// # Errors
    ///
    /// As for [`Set::open`], [`Set::unlock`] and [`FoundSeries::open`].
    pub fn open(
        sources: &[impl AsRef<OsStr>],
        selection: &Selection,
        passphrase: Option<&Passphrase>,
        view: View,
        control: &Control,
    ) -> Result<Self> {
        match Found::at(sources, selection, control)? {
            Found::Set(selection) => {
                let mut set = Set::open(sources, &selection, control)?;
                passphrase.into_iter().try_for_each(|it| set.unlock(it))?;
                Self::of_set(set, view)
            }
            Found::Series(mut series) => {
                passphrase.into_iter().try_for_each(|it| series.unlock(it))?;
                series.open(view)
            }
        }
    }

    /// A set by itself is a series of one.
    ///
    /// # Errors
    ///
    /// `view` names a later set.
    pub fn of_set(set: Set, view: View) -> Result<Self> {
        let is_first = split_member(&set.inventory.layout.params.name).1 == 1;
        if let View::At(number) = view
            && (number != 1 || !is_first)
        {
            let message = format!(
                "{} is read by itself here, so there is no state at set {number}; name the \
                 places of the whole series",
                show(set.description().name)
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(Self::Set(Box::new(set)))
    }

    /// That of the set, or of the newest set of the series that is at hand.
    pub fn description(&self) -> Option<Description> {
        match self {
            Self::Set(set) => Some(set.description()),
            Self::Series(series) => series
                .0
                .members
                .keys()
                .rev()
                .find_map(|it| series.set(*it).ok())
                .map(Set::description),
        }
    }

    pub(crate) fn by_ref(&self) -> ArchiveRef<'_> {
        match self {
            Self::Set(set) => ArchiveRef::Set(set),
            Self::Series(series) => ArchiveRef::Series(series),
        }
    }
}

impl<'a> From<&'a Set> for ArchiveRef<'a> {
    fn from(set: &'a Set) -> Self {
        Self::Set(set)
    }
}

impl<'a> ArchiveRef<'a> {
    pub fn control(self) -> &'a Control {
        match self {
            Self::Set(set) => &set.control,
            Self::Series(series) => series.control(),
        }
    }

    /// It is the same whenever the same set or series is opened.
    pub fn id(self) -> SetId {
        match self {
            Self::Set(set) => set.inventory.layout.id,
            Self::Series(series) => {
                SetId(blake3::derive_key("tercet 1 series id", &series.index().header.key.0))
            }
        }
    }

    /// The set with this number. A set by itself has any.
    pub fn set(self, number: u32) -> Result<&'a Set> {
        match self {
            Self::Set(set) => Ok(set),
            Self::Series(series) => series.set(number),
        }
    }

    /// The local files that it is read from.
    pub fn local_files(self) -> Vec<PathBuf> {
        match self {
            Self::Set(set) => set.inventory.local_files().collect(),
            Self::Series(Series(series)) => {
                let index = series.found.file.iter().map(|(path, _)| path.clone());
                series.members.values().flat_map(|it| it.found.local_files()).chain(index).collect()
            }
        }
    }
}

impl std::fmt::Debug for Series {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Series").field(&self.name()).finish()
    }
}

impl Series {
    pub(crate) fn new(found: FoundSeries, mut index: Index, view: View) -> Result<Self> {
        let header = &mut index.header;
        header.name.clone_from(&found.name);
        let mut members = BTreeMap::new();
        let is_recorded = |set: &SurveyedSet| {
            header.set(set.standing.number).is_some_and(|it| set.is_recorded_as(it))
        };
        let (confirmed, others): (Vec<_>, Vec<_>) =
            found.candidates.iter().partition(|it| is_recorded(it));
        if let Some((path, file)) = &found.file
            && let Some(other) = others
                .iter()
                .find(|it| it.standing.has_enough() && it.standing.number <= file.header.last())
            && confirmed.is_empty()
        {
            let message = format!(
                "{} does not know {}, so it is the index of another series, or out of date",
                show(path),
                other.title()
            );
            return Err(Error::new(ErrorKind::Invalid, message)
                .with_path(path)
                .with_advice(SeriesAdvice::RemakeIndex(path.clone())));
        }
        for (set, is_confirmed) in confirmed
            .into_iter()
            .map(|it| (it, true))
            .chain(others.into_iter().map(|it| (it, false)))
        {
            let number = set.standing.number;
            if number <= header.last() && !members.contains_key(&number) {
                members.insert(
                    number,
                    MemberSet { found: set.clone(), is_confirmed, set: OnceLock::new() },
                );
            } else if !is_confirmed
                && !found.unread.contains_key(&number)
                && !set.standing.is_unfinished()
            {
                found.warn_of_foreign(set);
            }
        }
        for (number, member) in members.iter().filter(|(_, it)| it.is_confirmed) {
            let record = &header.sets[*number as usize - 1];
            if member.found.id != record.repacked.or(record.id).map(|id| SetId(id.0).to_string())
                && let Ok(set) =
                    Set::search(&[], &[], &member.found.selection, &found.control.silent())
            {
                record_repack(header, *number, &set.inventory);
            }
        }
        let (buffers, recent) = Default::default();
        Self(Arc::new(OpenSeries { found, index, at: None, members, buffers, recent }))
            .with_view(view)
    }

    /// The name of its first set.
    pub fn name(&self) -> OsString {
        self.0.found.name()
    }

    /// All its sets, oldest first. There may be later ones that are not at hand.
    pub fn sets(&self) -> Vec<SeriesSet> {
        SeriesSet::all_of(&self.index().header, |number| self.0.members.contains_key(&number))
    }

    /// The same sets and index, in another view. None of them may have been read yet.
    pub(crate) fn with_view(self, view: View) -> Result<Self> {
        let mut series =
            Arc::into_inner(self.0).ok_or_else(|| Error::internal("the series is in use"))?;
        let last = series.index.header.last();
        series.at = match view {
            View::At(number) if !(1..=last).contains(&number) => {
                let message = format!(
                    "the series '{}' has no set {number}; the newest at hand is set {last}",
                    escape(&series.found.name)
                );
                return Err(Error::new(ErrorKind::NotFound, message));
            }
            View::At(number) => Some(number),
            View::Last => Some(last),
            View::Everything => None,
        };
        series.found.unread.retain(|number, _| *number > last && !matches!(view, View::At(_)));
        Ok(Self(Arc::new(series)))
    }

    pub(crate) fn control(&self) -> &Control {
        &self.0.found.control
    }

    pub(crate) fn index(&self) -> &Index {
        &self.0.index
    }

    pub(crate) fn found(&self) -> &FoundSeries {
        &self.0.found
    }

    pub(crate) fn members(&self) -> &BTreeMap<u32, MemberSet> {
        &self.0.members
    }

    /// The later sets that are at hand and cannot be read, each with the reason.
    pub(crate) fn unread(&self) -> &BTreeMap<u32, Error> {
        &self.0.found.unread
    }

    /// An error for each later set that cannot be read.
    pub(crate) fn unread_errors(&self) -> impl Iterator<Item = Error> + '_ {
        self.unread().keys().map(|number| self.why_unread(*number))
    }

    pub(crate) fn why_unread(&self, number: u32) -> Error {
        let cause = self.unread()[&number].clone();
        let message = format!(
            "the later {} cannot be read, so its files are unknown: {cause}",
            self.title(number)
        );
        cause.reworded(ErrorKind::DataLost, message)
    }

    pub(crate) fn shown(&self) -> Result<ViewCursor<'_>> {
        Ok(ViewCursor::new(self.index().versions(self.control())?, self.0.at))
    }

    /// Whether only its SHA-256 can show that a file in this set is the one that the index means.
    pub(crate) fn is_in_doubt(&self, number: u32) -> bool {
        let recorded =
            self.index().header.set(number).and_then(|it| it.id).map(|id| SetId(id.0).to_string());
        self.0.members.get(&number).is_none_or(|member| member.found.id != recorded)
    }

    pub(crate) fn set(&self, number: u32) -> Result<&Set> {
        let OpenSeries { found, members, buffers, recent, .. } = &*self.0;
        let member = members.get(&number).ok_or_else(|| self.absent(number))?;
        let mut recent = recent.lock();
        recent.retain(|it| *it != number);
        recent.push_back(number);
        let oldest = if recent.len() > MAX_OPEN_SETS { recent.pop_front() } else { None };
        drop(recent);
        let oldest = oldest.and_then(|it| members.get(&it)?.set.get()?.as_ref().ok());
        oldest.inspect(|set| set.inventory.search.close_files());
        let open = || {
            let mut set = Set::search(&[], &[], &member.found.selection, &found.control)?;
            set.buffers = Some(buffers.clone());
            if let Some(passphrase) = found.passphrase.as_ref().filter(|_| set.needs_passphrase()) {
                set.unlock(passphrase)?;
            }
            Ok(set)
        };
        member.set.get_or_init(open).as_ref().map_err(Error::clone)
    }

    /// "set 3 (photos.add0003, of 2026-03-01)".
    pub(crate) fn title(&self, number: u32) -> String {
        let written =
            self.index().header.set(number).and_then(|it| it.written.as_deref()?.get(..10));
        let date =
            written.map(|day| format!(", of {}", escape(day.as_bytes()))).unwrap_or_default();
        format!("set {number} ({}{date})", escape(&member_name(&self.0.found.name, number)))
    }

    fn absent(&self, number: u32) -> Error {
        let record = self.index().header.set(number).cloned().unwrap_or_default();
        let places = join_and(record.pieces.iter().map(|it| shown_at(it, &it.at)));
        let lacking = |what: String| {
            Error::new(ErrorKind::TooFewPieces, format!("{} {what}", self.title(number)))
        };
        match record.lost {
            true => lacking("was given up as lost".into()),
            false => lacking(format!("is not in the sources; it was written to {places}"))
                .with_advice(SetAdvice::ResumeWithSources(Vec::new())),
        }
    }

    /// The media or files that hold a version's content.
    pub(crate) fn whereabouts(&self, version: &Version) -> Vec<String> {
        let Some(record) = version.holder().and_then(|(set, _)| self.index().header.set(set))
        else {
            return Vec::new();
        };
        let of_piece = |(piece, at): (usize, &PieceRecord)| {
            let [first, last] = version.volumes.get(piece).copied().unwrap_or([1, 1]);
            match record.repacked.is_some() {
                true => vec![shown_at(at, &at.at)],
                false => Vec::from_iter(
                    (first..=last)
                        .take(MAX_LISTED_VOLUMES as usize)
                        .map(|it| shown_at(at, &at.volume(it))),
                ),
            }
        };
        let mut all = Vec::from_iter(record.pieces.iter().enumerate().flat_map(of_piece));
        all.dedup();
        all
    }
}

/// A file or medium of a piece, with its owner's name for the medium.
fn shown_at(piece: &PieceRecord, at: &str) -> String {
    labelled(piece.label.as_ref(), Some(show(at))).unwrap_or_default()
}
