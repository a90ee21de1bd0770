//! Deletes sets, or what killed runs have left:
//!
//! ```text
//! survey -> verify the sets to keep -> each set's files -> lock -> volumes, notes, manifests, about files
//! ```
//!
//! What tells a set's name and date goes last, so that an interrupted removal can be run again.

use std::cmp::Reverse;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use tercet_format::About;
use tercet_format::names::{PAGE, split_member};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_store::{Address, Listed};
use tercet_text::{escape, join_and};

use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::discover::inventory::Inventory;
use crate::discover::leftovers::stem_of;
use crate::discover::recorded::RecordedPlace;
use crate::discover::search::Search;
use crate::discover::selection::Selection;
use crate::discover::survey::{Survey, SurveyedSet};
use crate::health::report::{Health, Scope};
use crate::health::verdict::examine;
use crate::publish::occupant::{Identity, Occupant};
use crate::publish::place::{KnownPlace, LockedPlace};
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::temporary::{Temporary, stem_of_lock};
use crate::volume::marks::Volume;

/// What to delete. The default deletes nothing, and is an error.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RemoveOptions {
    /// The sets, by ID or by a pattern for their names, as in [`Survey::of`].
    pub selection: Selection,
    /// Of those, keep this many of the newest that prove intact, and all that are newer than any of
    /// these or have no recorded date. At least 1.
    pub keep_last: Option<usize>,
    /// Delete the hidden temporary files of runs that were killed, and no set.
    pub leftovers: bool,
}

/// What a removal deletes, or has deleted.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RemoveReport {
    /// The sets that go: the later sets of series from their ends, and then the others, oldest first.
    pub removed: Vec<RemovedSet>,
    /// The selected sets that stay, oldest first.
    pub kept: Vec<(SurveyedSet, KeptBecause)>,
    /// The temporary files that go.
    pub leftovers: Vec<RemovedFile>,
    /// How many sources could not be searched. A notice named each.
    pub failed_sources: usize,
}

/// A set that goes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RemovedSet {
    /// The set.
    pub set: SurveyedSet,
    /// Its files in the sources.
    pub files: Vec<RemovedFile>,
    /// The files that stay, though they have one of its names or hold some of it.
    pub doubtful_files: Vec<String>,
    /// The places that it records, and in which none of its files was found.
    pub other_places: Vec<OsString>,
}

/// A file that goes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemovedFile {
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
}

/// Why a set stays under [`RemoveOptions::keep_last`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeptBecause {
    /// It is one of the newest, and was found intact.
    Verified,
    /// It is not intact, or not all at hand, and too few intact sets are newer.
    Incomplete,
    /// Its pack found no data, or an input that was unreadable or changed, and too few intact sets are newer.
    LacksData,
    /// It has no recorded date, or its about files disagree on that.
    Undated,
    /// It is as old as a set that was verified.
    NotOlder,
    /// It is a set of a series.
    Series,
}

/// The order in which a set's files go.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Data,
    Note,
    Manifest,
    About,
    Page,
}

/// The files that go under one name's locks, by their turn and the index of their place.
type Batch = BTreeMap<(Turn, usize), Vec<Occupant>>;

/// A removal that is planned, and has changed nothing yet.
pub struct Removal {
    plan: RemoveReport,
    /// One for each set of the plan, or for each name among its leftovers.
    batches: Vec<(Vec<u8>, Batch)>,
    places: Vec<Arc<KnownPlace>>,
    control: Control,
}

impl std::fmt::Debug for Removal {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Removal").field(&self.plan).finish()
    }
}

impl Removal {
    /// Finds what is to go from the places `sources`. Nothing below them goes, and no manifest is followed.
    ///
    /// # Errors
    ///
    /// The options are wrong, a source is a file, or no set is selected.
    pub fn plan(
        sources: &[impl AsRef<OsStr>],
        options: &RemoveOptions,
        control: &Control,
    ) -> Result<Self> {
        options.check()?;
        let mut search =
            Search::of_sources(&Vec::from_iter(sources.iter().map(AsRef::as_ref)), control)?;
        if let Some(file) = search.all_files().find(|file| file.is_named()) {
            let message = format!(
                "{} is a file; name each folder that the set is to be deleted from",
                file.shown()
            );
            return Err(Error::usage(message).with_path(file.path()));
        }
        let places = search.places.iter().map(|it| KnownPlace::look(it.place.address(), control));
        let mut removal = Self {
            plan: RemoveReport {
                failed_sources: search.failed_sources().count(),
                ..RemoveReport::default()
            },
            batches: Vec::new(),
            places: places.collect::<Result<_>>()?,
            control: control.clone(),
        };
        if search.places.is_empty() {
            return Err(search.nothing_found());
        } else if options.leftovers {
            search.warn_failed_sources();
            return removal.add_leftovers(&search).map(|()| removal);
        }
        if search.volumes.is_empty()
            && !search.all_files().any(|file| stem_of(&file.listed).is_some())
        {
            let places = join_and(removal.places.iter().map(|place| place.shown()));
            let message = format!(
                "there is no tercet set directly in {places}; name each folder that holds its files"
            );
            search.warn_failed_sources();
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let mut sets = Survey::of_search(&mut search, &options.selection)?.sets;
        let all = Survey::all_sets(&mut search, &options.selection)?;
        drop(search);
        if options.selection.id.is_some() && sets.len() > 1 {
            let ids =
                join_and(sets.iter().filter_map(|set| Some(format!("{:.16}", set.id.as_ref()?))));
            return Err(Error::new(
                ErrorKind::Ambiguous,
                format!("several sets have such an ID; give one of {ids}"),
            ));
        }
        if let Some(count) = options.keep_last {
            removal.plan.kept = keep_newest(&mut sets, &all, count, control)?;
        }
        order_for_series(&mut sets, &all)?;
        sets.into_iter().try_for_each(|set| removal.add_set(set))?;
        removal.add_pages().map(|()| removal)
    }

    /// What [`carry_out`](Self::carry_out) will do.
    pub fn report(&self) -> &RemoveReport {
        &self.plan
    }

    /// Deletes the files. A failure stops one set, and not the others. The temporary files of a run
    /// that is still at work stay, with a notice.
    ///
    /// # Errors
    ///
    /// A place fails or is in use, or the run is cancelled. [`Error::partial_report`] then has a
    /// [`RemoveReport`] of what is gone.
    pub fn carry_out(self) -> Result<RemoveReport> {
        let (mut report, mut errors) =
            (RemoveReport { leftovers: Vec::new(), ..self.plan.clone() }, Vec::new());
        for (index, (name, batch)) in self.batches.iter().enumerate() {
            let mut gone = Vec::new();
            match (self.remove(name, batch, &mut gone), report.removed.is_empty()) {
                (Err(busy), true) if busy.kind() == ErrorKind::Busy => {
                    let message = format!("the temporary files of '{}' stay: {busy}", escape(name));
                    self.control.notice(NoticeKind::Other, message);
                }
                (Err(error), _) if error.kind() == ErrorKind::Cancelled => errors = vec![error],
                (outcome, _) => errors.extend(outcome.err()),
            }
            match report.removed.get_mut(index) {
                Some(set) => set.files = gone,
                None => report.leftovers.extend(gone),
            }
        }
        match errors.into_iter().reduce(Error::and) {
            Some(error) => Err(error.with_partial_report(report)),
            None => Ok(report),
        }
    }

    fn remove(&self, name: &[u8], batch: &Batch, gone: &mut Vec<RemovedFile>) -> Result<()> {
        self.control.check()?;
        let mut locked = BTreeMap::new();
        for &(_, place) in batch.keys() {
            if let Entry::Vacant(entry) = locked.entry(place) {
                entry.insert(LockedPlace::take(
                    self.places[place].address(),
                    name,
                    false,
                    &self.control,
                )?);
            }
        }
        for ((_, place), files) in batch {
            // Letting go of a lock removes its file.
            let (locks, files): (Vec<_>, Vec<_>) = files.iter().partition(|it| is_lock(it));
            locked[place]
                .remove_all(&files, &self.control, |file| gone.push(self.describe(*place, file)))?;
            gone.extend(locks.into_iter().map(|file| self.describe(*place, file)));
        }
        Ok(())
    }

    fn describe(&self, place: usize, file: &Occupant) -> RemovedFile {
        RemovedFile {
            path: self.places[place].address().child_display(&file.listed.name),
            len: file.listed.len,
        }
    }

    fn add_batch(&mut self, name: Vec<u8>, batch: Batch) -> Vec<RemovedFile> {
        let files = batch
            .iter()
            .flat_map(|((_, place), files)| files.iter().map(|it| self.describe(*place, it)));
        let files = files.collect();
        self.batches.push((name, batch));
        files
    }

    fn add_leftovers(&mut self, search: &Search) -> Result<()> {
        let locks =
            search.all_files().filter(|it| stem_of_lock(to_bytes(&it.listed.name)).is_some());
        let files = search.leftover_files().map(|(place, file)| (*place, file));
        let mut by_name: BTreeMap<Vec<u8>, Batch> = BTreeMap::new();
        for (place, file) in files.chain(locks.map(|it| (it.place_index, &it.listed))) {
            let found = Occupant::examine(&self.places[place], file, &self.control)?;
            let batch = by_name.entry(stem_of(file).unwrap_or_default()).or_default();
            batch.entry((Turn::Data, place)).or_default().push(found);
        }
        for (name, batch) in by_name {
            let files = self.add_batch(name, batch);
            self.plan.leftovers.extend(files);
        }
        Ok(())
    }

    /// A restore page goes with the last set in its place.
    fn add_pages(&mut self) -> Result<()> {
        let mut going = HashSet::new();
        let mut last_batches = BTreeMap::new();
        for (index, (_, batch)) in self.batches.iter().enumerate() {
            for (&(_, place), files) in batch {
                going.extend(files.iter().map(|file| (place, file.listed.name.clone())));
                last_batches.insert(place, index);
            }
        }
        for (place, index) in last_batches {
            let files = self.places[place].list()?;
            let stays = |file: &Listed| {
                stem_of(file).is_some() && !going.contains(&(place, file.name.clone()))
            };
            let Some(page) = files.iter().find(|file| file.name == PAGE) else { continue };
            if files.iter().any(stays) {
                continue;
            }
            let page = Occupant::examine(&self.places[place], page, &self.control)?;
            if matches!(page.content, Identity::Page(_)) {
                let described = self.describe(place, &page);
                self.plan.removed[index].files.push(described);
                self.batches[index].1.entry((Turn::Page, place)).or_default().push(page);
            }
        }
        Ok(())
    }

    fn add_set(&mut self, set: SurveyedSet) -> Result<()> {
        let Some(findings) = &set.selection.findings else { return Ok(()) };
        let (control, id) = (self.control.silent(), set.id.as_deref().unwrap_or("no ID is known"));
        let inventory = Set::search(&[], &[], &set.selection, &control).ok().map(|it| it.inventory);
        let unopened;
        let search = match &inventory {
            Some(inventory) => &inventory.search,
            None => {
                unopened = findings.search_files(&control)?;
                &unopened
            }
        };
        let own = inventory.iter().flat_map(|it| &it.pieces).flat_map(|piece| &piece.volumes);
        let mut volumes: HashMap<_, Vec<&Volume>> = HashMap::new();
        for volume in own.chain(&search.volumes) {
            volumes
                .entry((volume.file.place_index, &volume.file.listed.name))
                .or_default()
                .push(volume);
        }
        let (mut batch, mut doubtful_files) = (Batch::new(), Vec::new());
        let mut files = Vec::from_iter(search.listed_files());
        files.sort_by_key(|(at, file)| (*at, &file.name));
        for (at, file) in files {
            let absolute = &search.places[at].absolute;
            let Some(place) = self.places.iter().position(|it| it.absolute == *absolute) else {
                continue;
            };
            let found = Occupant::examine(&self.places[place], file, &control)?;
            let volumes = volumes.get(&(at, &file.name)).map_or(&[][..], Vec::as_slice);
            match ownership_of(&found, volumes, id) {
                // Only opening a set shows which of its volumes lie inside other files.
                Ownership::Ours(turn) if inventory.is_some() || volumes.is_empty() => {
                    batch.entry((turn, place)).or_default().push(found);
                }
                Ownership::Anothers => {}
                _ => doubtful_files.push(self.describe(place, &found).path),
            }
        }
        let has_files = |address: &Address| {
            batch.keys().any(|(_, at)| self.places[*at].absolute == address.absolute())
        };
        let other_places = inventory
            .as_ref()
            .filter(|it| !it.lacks_places())
            .map(|it| other_places(it, has_files))
            .unwrap_or_default();
        let files = self.add_batch(to_bytes(&set.name).to_vec(), batch);
        self.plan.removed.push(RemovedSet { set, files, doubtful_files, other_places });
        Ok(())
    }
}

impl RemoveOptions {
    fn check(&self) -> Result<()> {
        let Selection { name, id, .. } = &self.selection;
        let mistake = match (self.leftovers, name.is_some() || id.is_some(), self.keep_last) {
            (false, false, _) => "say which sets are to be deleted",
            _ if name.as_ref().is_some_and(|name| name.is_empty()) => {
                "the name of the sets to delete is empty"
            }
            (true, true, _) | (true, _, Some(_)) => {
                "leftovers are deleted by themselves, and not with sets"
            }
            (_, _, Some(0)) => "the number of sets to keep must be at least 1",
            _ => return Ok(()),
        };
        Err(Error::usage(mistake))
    }
}

fn is_lock(file: &Occupant) -> bool {
    stem_of_lock(to_bytes(&file.listed.name)).is_some()
}

/// Takes those that stay out of `sets`, which are oldest first.
fn keep_newest(
    sets: &mut Vec<SurveyedSet>,
    all: &[SurveyedSet],
    count: usize,
    control: &Control,
) -> Result<Vec<(SurveyedSet, KeptBecause)>> {
    let (mut kept, mut going, mut verified) = (Vec::new(), Vec::new(), Vec::new());
    let grown =
        HashSet::<_>::from_iter(all.iter().filter(|it| it.standing.number > 1).map(series_of));
    while let Some(set) = sets.pop() {
        let reason = match set.dating.recorded_time() {
            _ if set.standing.is_in_series || grown.contains(series_of(&set)) => {
                KeptBecause::Series
            }
            None => KeptBecause::Undated,
            Some(time) if verified.len() < count => {
                let reason = judge(&set, control)?;
                verified.extend((reason == KeptBecause::Verified).then_some(time));
                reason
            }
            Some(time) if verified.contains(&time) => KeptBecause::NotOlder,
            Some(_) => {
                going.push(set);
                continue;
            }
        };
        kept.push((set, reason));
    }
    sets.extend(going.into_iter().rev());
    kept.reverse();
    Ok(kept)
}

fn judge(set: &SurveyedSet, control: &Control) -> Result<KeptBecause> {
    let verify = |set: Set| -> Result<_> {
        if set.inventory.lacks_data() {
            return Ok(KeptBecause::LacksData);
        }
        let health = examine(&set, set.decoder().ok(), Scope::WholeSet)?.health;
        Ok(if health == Health::Sound { KeptBecause::Verified } else { KeptBecause::Incomplete })
    };
    let verdict = Set::search(&[], &[], &set.selection, control).and_then(verify);
    control.check().map(|()| verdict.unwrap_or(KeptBecause::Incomplete))
}

enum Ownership {
    Ours(Turn),
    /// It may be the set's, or hold something else too.
    Doubtful,
    Anothers,
}

/// Whose a file is, by its content, which is these `volumes` if it has any. `id` is the set's.
fn ownership_of(found: &Occupant, volumes: &[&Volume], id: &str) -> Ownership {
    let is_ours = |volume: &&Volume| volume.id.to_string() == id;
    if volumes.iter().any(is_ours) {
        let is_only_ours =
            volumes.iter().all(|it| is_ours(it) && !it.is_embedded && it.has_own_bytes());
        return if is_only_ours { Ownership::Ours(Turn::Data) } else { Ownership::Doubtful };
    } else if !volumes.is_empty() {
        return Ownership::Anothers;
    }
    let is_hidden_file_of_set =
        Temporary::parse(&found.listed.name).map(|it| id.starts_with(&it.short_id));
    let turn = match &found.content {
        Identity::Recovery(..) | Identity::Manifest(_)
            if found.set().is_some_and(|it| it.to_string() != id) =>
        {
            None
        }
        Identity::Recovery(..) => Some(Turn::Data),
        Identity::Manifest(_) => Some(Turn::Manifest),
        Identity::Text(text) if memchr::memmem::find(text, id.as_bytes()).is_none() => None,
        Identity::Text(text) if text.starts_with(About::START) => Some(Turn::About),
        Identity::Text(_) => Some(Turn::Note),
        _ if is_lock(found) => None,
        _ => match is_hidden_file_of_set {
            Some(is_ours) => is_ours.then_some(Turn::Data),
            None => return Ownership::Doubtful,
        },
    };
    turn.map_or(Ownership::Anothers, Ownership::Ours)
}

fn other_places(inventory: &Inventory, has_files: impl Fn(&Address) -> bool) -> Vec<OsString> {
    let recorded = inventory.layout.pieces().flat_map(|piece| inventory.recorded_places(piece));
    let others = recorded.filter(|it| !RecordedPlace::parse(it).address().is_some_and(&has_files));
    BTreeSet::from_iter(others).into_iter().map(from_bytes).collect()
}

fn series_of(set: &SurveyedSet) -> &[u8] {
    split_member(to_bytes(&set.name)).0
}

/// Refuses a set that a later one of its series needs. Where those go too, the latest goes first.
fn order_for_series(sets: &mut [SurveyedSet], all: &[SurveyedSet]) -> Result<()> {
    let going = HashSet::<_>::from_iter(sets.iter().map(|set| (&set.name, &set.id)));
    let mut staying = HashMap::<_, Vec<&SurveyedSet>>::new();
    for set in all.iter().filter(|it| !going.contains(&(&it.name, &it.id)) && !it.is_superseded) {
        staying.entry(series_of(set)).or_default().push(set);
    }
    for set in sets.iter().filter(|set| !set.is_superseded && !set.standing.is_unfinished()) {
        let (own, others) =
            (&set.standing, staying.get(series_of(set)).map_or(&[][..], Vec::as_slice));
        // Of two with one number, the series has only one. One with less protection is no part of it.
        let needs_it = |later: &&&SurveyedSet| {
            later.standing.number > own.number
                && later.standing.need >= own.need
                && !later.standing.is_unfinished()
        };
        let is_spare = others.iter().any(|it| {
            it.standing.lost.contains(&own.number)
                || (it.standing.number == own.number
                    && it.standing.has_enough()
                    && it.standing.spread >= own.spread)
        });
        if let Some(later) = others.iter().find(needs_it).filter(|_| !is_spare) {
            let message = format!(
                "{} stays: the later set {} needs it. A series can be deleted only from its end, or as a whole",
                set.title(),
                later.title()
            );
            let advice = (own.number == 1).then(|| SeriesAdvice::RemoveLater(set.name.clone()));
            return Err(advice
                .into_iter()
                .fold(Error::new(ErrorKind::Exists, message), Error::with_advice));
        }
    }
    sets.sort_by_key(|set| Reverse(set.standing.number));
    Ok(())
}
