//! Asks for the media of a series: first those with its newest index, and then those that the index
//! names for the wanted files. All but the last are copied to the scratch folder.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;

use tercet_format::SetId;
use tercet_platform::path::to_bytes;
use tercet_text::{count, escape, join_and, show};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::discover::selection::Selection;
use crate::discover::survey::SurveyedSet;
use crate::entries::Entries;
use crate::entries::event::Event;
use crate::entries::filter::PathFilter;
use crate::media::drive::{Drive, Insertion, MediaChanger, MediumContents, MediumUse};
use crate::media::needs::{Needs, damaged_sets};
use crate::media::reader::{MediaOptions, MediaReader, contents_of, files_by_place};
use crate::media::scratch::{Retention, Scratch, saved_sets};
use crate::media::set::gather_unlocked;
use crate::payload::passphrase::{Passphrase, Unlock};
use crate::records::set::Set;
use crate::runtime::control::{Control, Stage};
use crate::series::find::{Found, FoundSeries};
use crate::series::view::View;
use crate::series::{Archive, ArchiveRef, Series};
use crate::volume::marks::VolumeKey;

/// How many of the next media a report names.
const MAX_NAMED: usize = 8;

/// What media are gathered for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Wanted<'a> {
    /// The files of a view that these patterns select, as in [`UnpackOptions`](crate::UnpackOptions).
    Files {
        /// The view, if the media hold a series.
        view: View,
        /// What to restore. Empty for everything.
        only: &'a [String],
        /// What to leave out.
        exclude: &'a [String],
    },
    /// What [`Archive::save_index`] reads.
    Index,
}

/// Like [`MediaSet`](crate::MediaSet), for a set or a series.
pub struct MediaArchive<'a> {
    /// Dropped first, since its files must be closed before the medium is ejected.
    archive: Archive,
    media: Media<'a>,
}

enum Media<'a> {
    OfSet(Box<MediaReader<'a>>),
    OfSeries(Drive<'a>, Box<Scratch>),
}

impl<'a> MediaArchive<'a> {
    /// Asks for media until they give what is `wanted`, or there are no more. They are those of a series
    /// if the other sources or the first medium show one. Without an index file among the other
    /// sources, it also asks for later sets, unless some files are wanted and the first medium was of
    /// the latest set that it has seen.
    ///
    /// # Errors
    ///
    /// As for [`MediaSet::gather_selected`](crate::MediaSet::gather_selected).
    pub fn gather<E: From<Error>>(
        options: &'a MediaOptions,
        selection: &Selection,
        wanted: Wanted<'_>,
        changer: &'a dyn MediaChanger,
        control: &'a Control,
        mut unlock: impl FnMut(&mut dyn Unlock) -> std::result::Result<(), E>,
    ) -> std::result::Result<Self, E> {
        let (view, patterns) = match wanted {
            Wanted::Files { view, only, exclude } => (view, (only, exclude)),
            Wanted::Index => (View::Everything, (&[][..], &[][..])),
        };
        let saved = saved_sets(&options.scratch)
            .into_iter()
            .map(|it| Vec::from_iter(it.into_iter().map(OsString::from)));
        let mut held = [options.other_sources.clone()]
            .into_iter()
            .chain(saved.filter(|_| options.other_sources.is_empty()));
        let known = held.try_fold(None, |found: Option<OsString>, sources| match found {
            None if !sources.is_empty() => series_at(&sources, selection, control),
            found => Ok(found),
        })?;
        let (drive, name) = match known {
            Some(name) => (Drive::new(&options.place, changer, control), name),
            None => {
                let mut reader = MediaReader::start(
                    options,
                    selection,
                    Retention::UntilRestored,
                    changer,
                    control,
                )?;
                reader.stops_at_series = true;
                let outcome =
                    gather_unlocked(&mut reader, patterns, &mut |set: &mut Set| unlock(set));
                let Some(name) = reader.series.take() else {
                    let archive = Archive::of_set(outcome?, view)?;
                    return Ok(Self { archive, media: Media::OfSet(Box::new(reader)) });
                };
                (reader.drive, name)
            }
        };
        let id = SetId(blake3::derive_key("tercet 1 series scratch", to_bytes(&name)));
        let scratch = Scratch::open(&options.scratch, id, Retention::UntilRestored, control)?;
        changer.report(&format!("Reading the series '{}'.", show(&name)));
        let selection = Selection { name: Some(name), sources_only: true, ..Selection::default() };
        let mut gatherer = Gatherer {
            options,
            selection,
            wanted,
            view,
            control,
            drive,
            scratch,
            passphrase: None,
            seen: BTreeSet::new(),
            unavailable: BTreeSet::new(),
            damaged: BTreeSet::new(),
            first_number: None,
            has_run_out: false,
        };
        let archive = gatherer.run(&mut unlock)?;
        Ok(Self { archive, media: Media::OfSeries(gatherer.drive, Box::new(gatherer.scratch)) })
    }

    /// The set or series, unlocked.
    pub fn archive(&self) -> &Archive {
        &self.archive
    }

    /// Ejects the last medium, and removes the copies.
    ///
    /// # Errors
    ///
    /// The changer fails.
    pub fn finish(self) -> Result<()> {
        drop(self.archive);
        match self.media {
            Media::OfSet(reader) => reader.finish(),
            Media::OfSeries(mut drive, mut scratch) => {
                scratch.retention = Retention::ThisRun;
                drive.eject()
            }
        }
    }
}

/// The name of the series that the sources mean, if they mean one.
pub(super) fn series_at(
    sources: &[OsString],
    selection: &Selection,
    control: &Control,
) -> Result<Option<OsString>> {
    Ok(match Found::at(sources, selection, &control.silent())? {
        Found::Series(series) => Some(series.name()),
        Found::Set(_) => None,
    })
}

struct Gatherer<'a, 'w> {
    options: &'a MediaOptions,
    selection: Selection,
    wanted: Wanted<'w>,
    view: View,
    control: &'a Control,
    drive: Drive<'a>,
    scratch: Scratch,
    passphrase: Option<Passphrase>,
    /// The volumes on the media so far, each with its set's ID.
    seen: BTreeSet<(Option<String>, VolumeKey)>,
    /// The labels that were asked for in vain.
    unavailable: BTreeSet<String>,
    /// The sets of which K pieces have proved too few.
    damaged: BTreeSet<u32>,
    /// The latest set on the first medium.
    first_number: Option<u32>,
    has_run_out: bool,
}

/// What the sources at hand lack.
#[derive(Default)]
struct Lack {
    media: Vec<MediumContents>,
    /// What each set is needed for. `None` while that may still change.
    needs: Option<BTreeMap<u32, Needs>>,
}

impl Gatherer<'_, '_> {
    fn run<E: From<Error>>(
        &mut self,
        unlock: &mut dyn FnMut(&mut dyn Unlock) -> std::result::Result<(), E>,
    ) -> std::result::Result<Archive, E> {
        loop {
            let seen_before = self.seen.len();
            let inserted =
                if self.drive.is_inserted() { self.sets_on_medium()? } else { Vec::new() };
            let mut lack = Lack::default();
            if let Some(mut found) = self.find(&self.control.silent())? {
                if found.needs_passphrase() {
                    unlock(&mut found)?;
                    self.passphrase = found.passphrase().cloned();
                }
                lack = self.assess(found)?;
            }
            if lack.media.is_empty() && (lack.needs.is_some() || self.has_run_out) {
                if self.drive.is_inserted() {
                    self.drive
                        .changer
                        .report("That is enough. Leave this medium in until the end.");
                }
                let nothing = || {
                    Error::new(
                        ErrorKind::NotFound,
                        format!(
                            "no medium at {} held a set of the series",
                            show(&self.options.place)
                        ),
                    )
                };
                return Ok(self.find(self.control)?.ok_or_else(nothing)?.open(self.view)?);
            }
            let copies_before = self.scratch.copies.len();
            self.keep(&inserted, &lack)?;
            if self.drive.is_inserted() {
                match (self.seen.len(), self.scratch.copies.len()) == (seen_before, copies_before) {
                    true => self.drive.reject("it has been read already")?,
                    false => self.drive.count_as_useful(),
                }
            }
            let mut labels = Vec::from_iter(lack.media.iter().map(|it| it.label.clone()));
            let more = labels.split_off(labels.len().min(MAX_NAMED)).len();
            labels.extend((more > 0).then(|| format!("{more} more")));
            self.drive.changer.report(&match labels.is_empty() {
                true => "Needed next: a medium of a later set, if there is one.".into(),
                false => format!("Needed next: {}.", join_and(labels)),
            });
            if self.drive.insert(MediumUse::Read, lack.media.first())? == Insertion::NoMoreMedia {
                match lack.media.first() {
                    Some(medium) => self.unavailable.extend([medium.label.clone()]),
                    None => self.has_run_out = true,
                }
            }
        }
    }

    fn find_in(&self, sources: &[OsString], control: &Control) -> Result<Option<FoundSeries>> {
        if sources.is_empty() {
            return Ok(None);
        }
        let Found::Series(mut found) = Found::named(sources, &self.selection, control)? else {
            return Ok(None);
        };
        found.assume_passphrase(self.passphrase.clone());
        Ok(Some(*found).filter(|it| it.file_header().is_some() || it.sets().next().is_some()))
    }

    fn held_sources(&self) -> Vec<OsString> {
        self.options
            .other_sources
            .iter()
            .cloned()
            .chain(self.scratch.copies.iter().map(Into::into))
            .collect()
    }

    fn find(&self, control: &Control) -> Result<Option<FoundSeries>> {
        let inserted = self.drive.is_inserted().then(|| self.options.place.clone());
        self.find_in(&Vec::from_iter(self.held_sources().into_iter().chain(inserted)), control)
    }

    /// A medium that has nothing of the series is ejected.
    fn sets_on_medium(&mut self) -> Result<Vec<SurveyedSet>> {
        let (place, silent) = (std::slice::from_ref(&self.options.place), self.control.silent());
        let sets =
            Vec::from_iter(self.find_in(place, &silent)?.iter().flat_map(|it| it.sets().cloned()));
        let keys = sets
            .iter()
            .flat_map(|set| set.standing.volumes.iter().map(|key| (set.id.clone(), *key)));
        let latest = sets
            .iter()
            .filter(|it| !it.standing.volumes.is_empty())
            .max_by_key(|it| it.standing.number);
        self.seen.extend(keys);
        match latest {
            None => self.drive.reject(format_args!(
                "{} holds no piece of the series",
                show(&self.options.place)
            ))?,
            Some(set) => {
                self.first_number.get_or_insert(set.standing.number);
                let set = Set::search(&[], &[], &set.selection, &silent).ok();
                self.drive.describe(set.and_then(|it| contents_of(&it.inventory)).as_ref());
                return Ok(sets);
            }
        }
        Ok(Vec::new())
    }

    fn filter(&self) -> Result<PathFilter> {
        match self.wanted {
            Wanted::Files { only, exclude, .. } => PathFilter::new(only, exclude),
            Wanted::Index => PathFilter::new(&[], &[]),
        }
    }

    fn assess(&mut self, found: FoundSeries) -> Result<Lack> {
        let (has_file, latest) = (
            found.file_header().is_some(),
            found.sets().max_by_key(|it| it.standing.number).cloned(),
        );
        let series = match found.open(View::Everything) {
            Ok(Archive::Series(series)) => Some(series),
            Err(error)
                if !matches!(error.kind(), ErrorKind::TooFewPieces | ErrorKind::DataLost) =>
            {
                return Err(error);
            }
            _ => None,
        };
        let last = series.as_ref().map_or(0, |it| it.index().header.last());
        if let Some(latest) = latest.filter(|it| it.standing.number > last) {
            let media = self.media_with_index_of(&latest);
            if !media.is_empty() {
                return Ok(Lack { media, needs: None });
            }
        }
        let Some(series) = series.and_then(|it| it.with_view(self.view).ok()) else {
            return Ok(Lack::default());
        };
        let began_with_latest = self.first_number.is_none_or(|first| first >= last) && last > 1;
        let is_part = matches!(self.wanted, Wanted::Index) || !self.filter()?.selects_all();
        let is_settled = has_file
            || self.has_run_out
            || matches!(self.view, View::At(_))
            || (is_part && began_with_latest);
        let needs = if matches!(self.wanted, Wanted::Index) {
            BTreeMap::new()
        } else {
            self.needs_of(&series)?
        };
        let mut media = self.media_for(&series, &needs);
        if media.is_empty() && is_settled && !needs.is_empty() {
            self.damaged.extend(damaged_sets(ArchiveRef::Series(&series), self.filter()?)?);
            media = self.media_for(&series, &needs);
        }
        Ok(Lack { media, needs: is_settled.then_some(needs) })
    }

    /// The index is at the end of a set, so its volumes are asked for from the last one back.
    fn media_with_index_of(&self, found: &SurveyedSet) -> Vec<MediumContents> {
        let Ok(Set { inventory, .. }) =
            Set::search(&[], &[], &found.selection, &self.control.silent())
        else {
            return Vec::new();
        };
        let (whole, known) = (inventory.whole_stretch(), &found.standing.volumes);
        let medium = |(piece, volume): VolumeKey| MediumContents {
            label: inventory.label_of(piece, volume),
            ..MediumContents::of(&inventory.layout, piece, Some(volume))
        };
        let is_unavailable = |key: &VolumeKey| self.unavailable.contains(&medium(*key).label);
        let longest = whole.iter().map(|it| *it.end()).max().unwrap_or(1);
        let tail = |depth: u32| {
            Needs::of_stretches(vec![
                whole.iter().map(|it| it.end().saturating_sub(depth).max(1)..=*it.end()).collect(),
            ])
        };
        let tries = (0..longest)
            .map(|depth| (depth, inventory.layout.need()))
            .chain([(longest, usize::MAX)]);
        let mut lacking = tries
            .map(|(depth, pieces)| tail(depth).lacking(known.clone(), pieces, &is_unavailable));
        lacking.find(|it| !it.is_empty()).into_iter().flatten().map(medium).collect()
    }

    fn needs_of(&self, series: &Series) -> Result<BTreeMap<u32, Needs>> {
        let mut volumes = BTreeMap::<u32, BTreeSet<Vec<[u32; 2]>>>::new();
        Entries::selected(ArchiveRef::Series(series), self.filter()?)?.list(&mut |event| {
            if let Event::Data(segment) = event
                && let Some(shown) = segment.item.shown.as_ref().filter(|it| it.version.size > 0)
            {
                volumes
                    .entry(segment.item.set_number())
                    .or_default()
                    .insert(shown.version.volumes.clone());
            }
            Ok(())
        })?;
        let of_set = |(number, all): (u32, BTreeSet<Vec<[u32; 2]>>)| {
            let record = series.index().header.set(number).filter(|it| !it.lost)?;
            let stretch = |ranges: &Vec<[u32; 2]>| {
                (0..record.pieces.len())
                    .map(|piece| ranges.get(piece).map_or(1..=1, |it| it[0]..=it[1]))
                    .collect()
            };
            let whole = series
                .set(number)
                .ok()
                .filter(|_| record.repacked.is_some())
                .map(|it| vec![it.inventory.whole_stretch()]);
            Some((
                number,
                Needs::of_stretches(whole.unwrap_or_else(|| all.iter().map(stretch).collect())),
            ))
        };
        Ok(volumes.into_iter().filter_map(of_set).collect())
    }

    fn media_for(&self, series: &Series, needs: &BTreeMap<u32, Needs>) -> Vec<MediumContents> {
        let (header, mut media) = (&series.index().header, Vec::new());
        for (number, needs) in needs.iter().rev() {
            let Some(record) = header.set(*number) else { continue };
            let medium = |(piece, volume): VolumeKey| {
                let label = record
                    .pieces
                    .get(piece)
                    .map(|it| escape(it.volume(volume).as_bytes()))
                    .unwrap_or_default();
                let role = record
                    .pieces
                    .get(piece)
                    .and_then(|it| it.at.rsplit(['-', '.']).next())
                    .unwrap_or_default();
                MediumContents { piece: escape(role.as_bytes()), volume, label }
            };
            let known = series
                .members()
                .get(number)
                .map(|it| it.found.standing.volumes.clone())
                .unwrap_or_default();
            let pieces =
                if self.damaged.contains(number) { usize::MAX } else { header.layout.need.into() };
            media.extend(
                needs
                    .lacking(known, pieces, &|key| self.unavailable.contains(&medium(*key).label))
                    .into_iter()
                    .map(medium),
            );
        }
        media.dedup_by(|a, b| a.label == b.label);
        media
    }

    /// Copies what may be of use from the inserted medium. One that fails meanwhile is rejected.
    fn keep(&mut self, inserted: &[SurveyedSet], lack: &Lack) -> Result<()> {
        let (silent, had_copies) = (self.control.silent(), self.scratch.copies.len());
        let held = self.find_in(&self.held_sources(), &silent)?;
        let newest = inserted.iter().map(|it| it.standing.number).max();
        let last_in_file = held.as_ref().and_then(FoundSeries::file_header).map(|it| it.last());
        let is_of_use = |set: &&SurveyedSet| {
            let (number, volumes) = (set.standing.number, &set.standing.volumes);
            let copy = held.iter().flat_map(FoundSeries::sets).find(|it| it.id == set.id);
            if copy.is_some_and(|it| volumes.is_subset(&it.standing.volumes)) {
                return false;
            }
            let is_whole = copy.is_some_and(|it| it.standing.is_whole());
            let may_have_index =
                Some(number) == newest && last_in_file.is_none_or(|last| number > last);
            let is_needed = lack
                .needs
                .as_ref()
                .is_none_or(|needs| needs.get(&number).is_some_and(|it| it.has_use_for(volumes)));
            (is_needed || may_have_index)
                && (!is_whole
                    || self.damaged.contains(&number)
                    || (may_have_index && lack.needs.is_none() && !lack.media.is_empty()))
        };
        let sets = Vec::from_iter(
            inserted
                .iter()
                .filter(is_of_use)
                .filter_map(|it| Set::search(&[], &[], &it.selection, &silent).ok()),
        );
        let mut by_place = BTreeMap::<_, Vec<_>>::new();
        for file in
            sets.iter().flat_map(|set| files_by_place(&set.inventory).into_values()).flatten()
        {
            by_place.entry(file.place.address().to_os_string()).or_default().push(file);
        }
        let len = by_place.values().flatten().map(|file| file.listed.len).sum();
        self.scratch.check_room(len)?;
        self.control.begin(Stage::Copying, len);
        for (place, files) in &by_place {
            match self.scratch.add(SetId([0; 32]), self.drive.number(), files) {
                Err(error) if self.scratch.is_fault_of(place, &error) => {
                    sets.iter().for_each(|set| set.inventory.search.close_files());
                    return self.drive.reject(error);
                }
                outcome => drop(outcome?),
            }
        }
        if had_copies == 1 && self.scratch.copies.len() > 1 && self.passphrase.is_none() {
            let message = format!(
                "{} may come to hold enough to decrypt {}, until it is removed",
                show(&self.scratch.folder),
                count(sets.len().max(1), "set")
            );
            self.control.notice(NoticeKind::Other, message);
        }
        Ok(())
    }
}
