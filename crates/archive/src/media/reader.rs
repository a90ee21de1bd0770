//! Asks for the media of one set in any order, and keeps copies of those that are still needed.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tercet_text::{escape, show};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::discover::inventory::Inventory;
use crate::discover::search::Search;
use crate::discover::selection::{Selection, select_set};
use crate::health::report::{FileReport, VerifyReport};
use crate::media::drive::{Drive, Insertion, MediaChanger, MediumContents, MediumUse};
use crate::media::scratch::{Retention, Scratch, saved_sets};
use crate::media::seen::SeenVolumes;
use crate::media::series::series_at;
use crate::records::set::Set;
use crate::runtime::control::{Control, Stage};
use crate::volume::file::{SourceFile, have_same_bytes};

/// How to read a set one medium at a time. Start from [`MediaOptions::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MediaOptions {
    /// Where each medium appears in turn.
    pub place: OsString,
    /// Further sources, which stay attached throughout.
    pub other_sources: Vec<OsString>,
    /// The folder for copies of the media that were read earlier. It is created if its parent
    /// exists. A restore that fails leaves the copies, and the next restore goes on from them.
    pub scratch: PathBuf,
}

impl MediaOptions {
    /// The defaults, for this place and scratch folder.
    pub fn new(place: impl Into<OsString>, scratch: impl Into<PathBuf>) -> Self {
        Self { place: place.into(), other_sources: Vec::new(), scratch: scratch.into() }
    }
}

/// What to make of a medium whose volumes have all been seen before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeats {
    Reject,
    /// Take it if its bytes differ: a second copy may be intact where the first is damaged.
    Compare,
}

/// A folder in the scratch folder, and what it is a copy of.
pub(crate) struct CopiedPlace {
    pub folder: PathBuf,
    pub original: OsString,
    pub medium: u32,
}

pub(crate) struct MediaReader<'a> {
    pub drive: Drive<'a>,
    pub seen: SeenVolumes,
    pub copied: Vec<CopiedPlace>,
    /// Names the set by its ID, once one medium has shown it.
    pub selection: Selection,
    /// Whether a first medium that shows a series ends the asking. It stays inserted.
    pub stops_at_series: bool,
    /// The name of that series.
    pub series: Option<OsString>,
    /// The pieces in the scratch folder.
    kept: SeenVolumes,
    scratch: Option<Scratch>,
    retention: Retention,
    options: &'a MediaOptions,
    control: &'a Control,
}

impl<'a> MediaReader<'a> {
    /// Takes stock of the other sources, and of what an interrupted restore has kept.
    pub fn start(
        options: &'a MediaOptions,
        selection: &Selection,
        retention: Retention,
        changer: &'a dyn MediaChanger,
        control: &'a Control,
    ) -> Result<Self> {
        let mut reader = Self {
            drive: Drive::new(&options.place, changer, control),
            seen: SeenVolumes::default(),
            copied: Vec::new(),
            selection: selection.clone(),
            stops_at_series: false,
            series: None,
            kept: SeenVolumes::default(),
            scratch: None,
            retention,
            options,
            control,
        };
        if !options.other_sources.is_empty() {
            reader.adopt(&open_quietly(&options.other_sources, selection, control)?.inventory)?;
        } else if retention == Retention::UntilRestored {
            let open = |copies: Vec<PathBuf>| {
                open_quietly(
                    &Vec::from_iter(copies.into_iter().map(Into::into)),
                    selection,
                    control,
                )
            };
            let saved = saved_sets(&options.scratch).into_iter().filter_map(|set| open(set).ok());
            if let [only] = &saved.collect::<Vec<_>>()[..] {
                reader.adopt(&only.inventory)?;
            }
        }
        Ok(reader)
    }

    /// From now on only this set counts.
    fn adopt(&mut self, inventory: &Inventory) -> Result<()> {
        let (id, name) = (inventory.layout.id, escape(&inventory.layout.params.name));
        self.selection.id = Some(id.to_string());
        let scratch = Scratch::open(&self.options.scratch, id, self.retention, self.control)?;
        let earlier = match scratch.copies.is_empty() {
            true => String::new(),
            false => format!(", going on from the media kept in {}", show(&scratch.folder)),
        };
        self.drive.changer.report(&format!("Reading the set '{name}' ({}){earlier}.", id.short()));
        let copies = Vec::from_iter(scratch.copies.iter().map(OsString::from));
        self.scratch = Some(scratch);
        if !copies.is_empty() {
            self.count_as_kept(&open_quietly(&copies, &self.selection, self.control)?.inventory);
        }
        if let Some(held) = self.open_held()? {
            self.seen.add(&held.inventory);
        }
        Ok(())
    }

    /// The other sources and the copies, if there are any.
    pub fn open_held(&self) -> Result<Option<Set>> {
        let sources = self.held_sources();
        let open = || open_quietly(&sources, &self.selection, self.control);
        (!sources.is_empty()).then(open).transpose()
    }

    /// The same, once the media have run out. Fails if they hold fewer than K pieces.
    pub fn open_enough(&self) -> Result<Set> {
        let held = self.open_held()?.ok_or_else(|| self.nothing_read())?;
        if held.inventory.shares().is_err() {
            let seen = SeenVolumes::of(&held.inventory);
            let (have, needed) = (seen.describe_held(), seen.describe_needed());
            let message = format!("too few media were read. Have {have}. Still needed: {needed}");
            return Err(Error::new(ErrorKind::TooFewPieces, message));
        }
        Ok(held)
    }

    /// The same, together with the inserted medium.
    pub fn open_with(&self, medium: &Set) -> Result<Set> {
        let places = medium.inventory.pieces_in_place.keys();
        let places = places.map(|index| &medium.inventory.search.places[*index].place);
        let mut sources = self.held_sources();
        sources.extend(places.map(|place| place.address().to_os_string()));
        open_quietly(&sources, &self.selection, self.control)
    }

    fn held_sources(&self) -> Vec<OsString> {
        let copies = self.scratch.iter().flat_map(|scratch| &scratch.copies).map(Into::into);
        self.options.other_sources.iter().cloned().chain(copies).collect()
    }

    /// Asks until a medium holds something new of the set. `None` when there are no more media.
    pub fn next_medium(&mut self, repeats: Repeats) -> Result<Option<Set>> {
        self.ask_for(None, repeats)
    }

    /// The same, and says which medium is `wanted` most. `None` if that one is not to be had.
    pub fn ask_for(
        &mut self,
        wanted: Option<&MediumContents>,
        repeats: Repeats,
    ) -> Result<Option<Set>> {
        while self.drive.insert(MediumUse::Read, wanted)? == Insertion::Inserted {
            let place = std::slice::from_ref(&self.options.place);
            if self.stops_at_series && self.scratch.is_none() {
                self.series = series_at(place, &self.selection, self.control).ok().flatten();
                if self.series.is_some() {
                    break;
                }
            }
            let medium = match open_quietly(place, &self.selection, self.control) {
                Ok(medium) => medium,
                Err(error) => {
                    self.drive.reject(self.why_unusable(error)?)?;
                    continue;
                }
            };
            let contents = contents_of(&medium.inventory);
            if contents.is_some() && self.scratch.is_none() {
                self.adopt(&medium.inventory)?;
            }
            let reason = match &contents {
                None => "it holds a manifest of the set, but no piece".to_owned(),
                Some(contents) if !self.is_new(&medium.inventory, repeats)? => {
                    format!("it has been read already ({})", contents.label)
                }
                Some(contents) => {
                    self.drive.accept(Some(contents));
                    medium.inventory.search.bypass_cache();
                    return Ok(Some(medium));
                }
            };
            drop(medium);
            self.drive.reject(reason)?;
        }
        Ok(None)
    }

    /// The reason to give for a medium, or the error itself if another medium would not help.
    fn why_unusable(&self, error: Error) -> Result<String> {
        match error.kind() {
            ErrorKind::Cancelled | ErrorKind::Usage | ErrorKind::Ambiguous => Err(error),
            ErrorKind::NotFound if error.io_kind().is_none() => {
                Ok(format!("{} holds no piece of the set", show(&self.options.place)))
            }
            _ => Ok(error.to_string().replace('\n', " ")),
        }
    }

    fn is_new(&self, medium: &Inventory, repeats: Repeats) -> Result<bool> {
        if medium.volumes().any(|volume| !self.seen.contains(volume)) {
            return Ok(true);
        }
        let held = if repeats == Repeats::Compare { self.open_held()? } else { None };
        let Some(held) = held else { return Ok(false) };
        'volumes: for volume in medium.volumes() {
            for copy in &held.inventory.pieces[volume.piece].volumes {
                if copy.number() == volume.number() && have_same_bytes(&copy.file, &volume.file)? {
                    continue 'volumes;
                }
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Copies the inserted medium to the scratch folder. One that fails meanwhile is rejected.
    pub fn keep(&mut self, medium: Set) -> Result<()> {
        let (inventory, places) = (&medium.inventory, files_by_place(&medium.inventory));
        let scratch = self.scratch.as_mut().ok_or_else(|| Error::internal("no scratch folder"))?;
        let len: u64 = places.values().flatten().map(|file| file.listed.len).sum();
        let is_first = scratch.copies.is_empty() && self.options.other_sources.is_empty();
        scratch.check_room(if is_first { len.max(least_scratch_len(inventory)) } else { len })?;
        self.control.begin(Stage::Copying, len);
        for (place, files) in &places {
            let original = inventory.search.places[*place].place.address().to_os_string();
            match scratch.add(inventory.layout.id, self.drive.number(), files) {
                Ok(folder) => {
                    self.copied.push(CopiedPlace { folder, original, medium: self.drive.number() });
                }
                Err(error) if scratch.is_fault_of(&original, &error) => {
                    inventory.search.close_files();
                    return self.drive.reject(error);
                }
                Err(error) => return Err(error),
            }
        }
        self.seen.add(inventory);
        self.count_as_kept(inventory);
        Ok(())
    }

    /// Warns when the scratch folder comes to hold enough to read the set.
    fn count_as_kept(&mut self, inventory: &Inventory) {
        let need = inventory.layout.need();
        let was_unreadable = self.kept.started_count() < need;
        self.kept.add(inventory);
        let is_key_in_pieces = inventory.layout.params.seal == tercet_format::Seal::Shares;
        if was_unreadable
            && self.kept.started_count() >= need
            && is_key_in_pieces
            && let Some(scratch) = &self.scratch
        {
            let folder = show(&scratch.folder);
            let message =
                format!("{folder} now holds enough to decrypt the set, until it is removed");
            self.control.notice(NoticeKind::Other, message);
        }
    }

    /// Says what has been read so far, and `next`.
    pub fn report(&self, next: &str) {
        if self.seen.started_count() > 0 {
            self.drive.changer.report(&format!("Have {}. {next}", self.seen.describe_held()));
        }
    }

    /// Names each file in `report` by where it was on its medium. `medium` is the inserted one.
    pub fn name_originals(&self, report: &mut VerifyReport, medium: Option<&Set>) {
        let inserted = medium.iter().flat_map(|medium| &medium.inventory.search.places);
        let inserted: Vec<_> =
            inserted.map(|searched| searched.place.address().to_os_string()).collect();
        let copies = HashMap::<_, _>::from_iter(self.copied.iter().map(|it| (&*it.folder, it)));
        let rename = |file: &mut FileReport| {
            let (path, name) = (Path::new(&file.path), Path::new(&file.path).file_name());
            let is_in = |folder: &OsStr| path.parent() == Some(Path::new(folder));
            let copy = path.parent().and_then(|folder| copies.get(folder));
            let is_inserted = inserted.iter().any(|place| is_in(place));
            file.medium = copy.map(|copy| copy.medium).or(is_inserted.then(|| self.drive.number()));
            let original = copy
                .map_or(path.into(), |it| Path::new(&it.original).join(name.unwrap_or_default()));
            if let Some(medium) = file.medium {
                file.path = format!("{} (medium {medium})", original.display());
            }
        };
        let volumes = report.pieces.iter_mut().flat_map(|piece| &mut piece.files);
        let others = [&mut report.manifests, &mut report.recovery_files, &mut report.unrecognised];
        volumes.chain(others.into_iter().flatten()).for_each(rename);
    }

    /// Lets go of the last medium, and removes the copies.
    pub fn finish(mut self) -> Result<()> {
        self.scratch.iter_mut().for_each(|scratch| scratch.retention = Retention::ThisRun);
        self.drive.eject()
    }

    /// For when no medium held any piece.
    pub fn nothing_read(&self) -> Error {
        let message = format!("no medium at {} held a piece of the set", show(&self.options.place));
        Error::new(ErrorKind::NotFound, message).with_path(&self.options.place)
    }
}

/// The bytes in the K − 1 shortest pieces, which is the least that must be copied.
fn least_scratch_len(inventory: &Inventory) -> u64 {
    let pieces = inventory.manifest().into_iter().flat_map(|manifest| &manifest.pieces);
    let mut lens: Vec<u64> = pieces.map(|piece| piece.len).collect();
    lens.sort_unstable();
    lens.into_iter().take(inventory.layout.need() - 1).fold(0, u64::saturating_add)
}

/// Opens the set in exactly these sources. Opening gives no warnings, as the same sources are
/// opened again after every medium.
fn open_quietly(sources: &[OsString], selection: &Selection, control: &Control) -> Result<Set> {
    let sources: Vec<&OsStr> = sources.iter().map(OsString::as_os_str).collect();
    let search = Search::of_sources(&sources, &control.silent())?;
    Set::of_selected(select_set(search, selection)?, control)
}

/// All the files that belong to the set, by the index of their place.
pub(super) fn files_by_place(inventory: &Inventory) -> BTreeMap<usize, Vec<&Arc<SourceFile>>> {
    let search = &inventory.search;
    let of_this_set = search.recovery_files.iter().filter(|source| {
        source.header.as_ref().is_ok_and(|header| header.volume.set == inventory.layout.id)
    });
    let files = (inventory.volumes().map(|volume| &volume.file))
        .chain(of_this_set.map(|source| &source.file))
        .chain(inventory.manifests.iter().map(|found| &found.file))
        .chain(inventory.unrecognised_files().map(|found| found.file))
        .chain(inventory.texts());
    let mut places: BTreeMap<usize, Vec<&Arc<SourceFile>>> = BTreeMap::new();
    let mut distinct = BTreeSet::new();
    for file in files.filter(|file| distinct.insert(Arc::as_ptr(file))) {
        places.entry(file.place_index).or_default().push(file);
    }
    places.retain(|place, _| inventory.pieces_in_place.contains_key(place));
    places
}

/// The label of a medium, after the first volume on it.
pub(crate) fn contents_of(inventory: &Inventory) -> Option<MediumContents> {
    let volume = inventory.volumes().next()?;
    let is_whole = SeenVolumes::of(inventory).pieces[volume.piece].is_whole();
    Some(MediumContents::of(&inventory.layout, volume.piece, (!is_whole).then(|| volume.number())))
}
