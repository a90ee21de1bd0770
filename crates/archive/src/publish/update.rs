//! Plans what one place needs to be up to date with a set that exists. Every repair and every copy
//! is planned here, and they differ only in where the bytes of a volume come from.

use std::collections::{BTreeSet, HashSet};
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use tercet_format::names::{ABOUT, MANIFEST, NOTE, OwnName, PAGE, file_name, volume_name};
use tercet_format::{Envelope, Holdings};
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::inventory::Inventory;
use crate::discover::search::Origin;
use crate::health::page::PageKind;
use crate::health::pieces::judge_alone;
use crate::health::places::is_intact_now;
use crate::health::report::FileReport;
use crate::publish::occupant::{Identity, Listing, Occupant};
use crate::publish::page::{PagePlan, allows_page};
use crate::publish::place::KnownPlace;
use crate::publish::side_files::{RescueFile, SideFiles, SideUpdate, folder_in, list_kit};
use crate::publish::staging::{SmallFile, Staging};
use crate::records::set::Set;
use crate::runtime::control::{Control, Stage};
use crate::temporary::{is_of_sibling, recovery_name};
use crate::volume::marks::{Volume, VolumeKey};
use crate::volume::recovery::{percent_for, recovery_len};

/// A file that a repair or a copy wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WrittenFile {
    /// Its path or URL.
    pub path: String,
    /// Its length.
    pub len: u64,
    /// Whether there was a file of that name before.
    pub replaces: bool,
}

/// What one place has, and what it should have.
#[derive(Default)]
pub(crate) struct Goal<'a> {
    /// The search that has seen the place, and its index there.
    pub found: Option<(&'a Inventory, usize)>,
    /// The volumes in it that are to be put right if they need it.
    pub judged: Vec<(&'a Volume, FileReport)>,
    /// The volumes that it must come to hold.
    pub wanted: BTreeSet<VolumeKey>,
    /// Further volumes that belong there, though nothing supplies them.
    pub belonging: Holdings,
    /// Whether it must have a manifest even if it gets no volume.
    pub needs_manifest: bool,
    /// Where the medium will be, if this place is only a copy of it.
    pub stands_for: Option<Address>,
}

/// What the plans for all places share.
pub(crate) struct Updater<'a> {
    pub set: &'a Set,
    pub side_files: SideFiles,
    /// Whether an intact manifest is replaced when it differs.
    pub replaces_manifests: bool,
    /// The size that each piece is cut at.
    pub volume_sizes: Vec<u64>,
    /// The recovery data that the user asked for.
    pub recovery: Option<u8>,
    /// Whether the user has left the restore page out, or given a volume size too small for it.
    pub no_page: bool,
}

/// The length of a volume, given the damaged file that it is to replace, or why it cannot be had.
pub(crate) type Supply<'a> = dyn Fn(VolumeKey, Option<(&Volume, &FileReport)>) -> Result<u64> + 'a;

pub(crate) struct VolumeUpdate<'a> {
    pub key: VolumeKey,
    pub name: OsString,
    /// The file that it has now.
    pub old: Option<&'a Volume>,
    /// False where only its recovery file is written.
    pub is_due: bool,
    /// The name and percentage of the recovery file to write.
    pub recovery: Option<(OsString, u8)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileRole {
    Volume,
    Recovery,
    Manifest,
    Other,
}

pub(crate) struct PlannedFile {
    pub role: FileRole,
    /// Its place, which for a file of the rescue kit is that folder.
    pub place: Address,
    pub name: OsString,
    pub len: u64,
    pub replaces: Option<Occupant>,
}

/// The plan for one place.
pub(crate) struct PlaceUpdate<'a> {
    pub place: Arc<KnownPlace>,
    pub volumes: Vec<VolumeUpdate<'a>>,
    pub(super) side: SideUpdate,
    pub files: Vec<PlannedFile>,
    /// False if the place is sound, and its side files are merely out of date.
    pub is_required: bool,
    /// What stays wrong, with its piece.
    pub problems: Vec<(Option<usize>, Error)>,
    listing: Listing,
    found: Option<&'a Inventory>,
}

impl<'a> Goal<'a> {
    /// For a place that was searched by itself, and has `here` of the set.
    pub fn to_hold(wanted: BTreeSet<VolumeKey>, here: Option<&'a Set>) -> Result<Self> {
        let found = here.map(|set| (&set.inventory, 0));
        let mut goal = Self { found, wanted, needs_manifest: true, ..Self::default() };
        let Some(set) = here else { return Ok(goal) };
        let held =
            set.inventory.volumes().filter(|it| !it.is_embedded && goal.wanted.contains(&it.key()));
        set.control.begin(Stage::Verifying, held.clone().map(|volume| volume.file.len()).sum());
        let judged = held.map(|volume| Ok((volume, judge_alone(set, volume, &set.control)?)));
        goal.judged = judged.collect::<Result<_>>()?;
        Ok(goal)
    }
}

impl PlannedFile {
    pub fn report(&self) -> WrittenFile {
        let path = self.place.child_display(&self.name);
        WrittenFile { path, len: self.len, replaces: self.replaces.is_some() }
    }
}

impl Updater<'_> {
    /// Changes nothing.
    pub fn plan<'a>(
        &self,
        address: &Address,
        goal: &Goal<'a>,
        supply: &Supply<'_>,
    ) -> Result<PlaceUpdate<'a>> {
        let place = KnownPlace::look(address, &self.set.control)?;
        let name = &self.set.inventory.layout.params.name;
        let own = HashSet::<_>::from_iter(goal.judged.iter().map(|(it, _)| &*it.file.listed.name));
        let mut update = PlaceUpdate {
            listing: Listing::of_some(&place, &|file| {
                !is_of_sibling(file, name) || own.contains(file)
            })?,
            place,
            found: goal.found.map(|(found, _)| found),
            volumes: Vec::new(),
            side: SideUpdate::default(),
            files: Vec::new(),
            is_required: false,
            problems: Vec::new(),
        };
        let holder = goal.found.filter(|(found, at)| found.pieces_in_place.contains_key(at));
        let had = holder.map(|(found, at)| found.recovery_in(at));
        let of_set = || self.set.inventory.recovery();
        // Volumes that come from elsewhere keep their recovery data.
        let is_fed =
            goal.wanted.iter().any(|key| goal.judged.iter().all(|(it, _)| it.key() != *key));
        let percent = self
            .recovery
            .or(had.flatten())
            .or_else(|| (is_fed || !goal.belonging.is_empty()).then(of_set)?);

        let mut lacking = goal.wanted.clone();
        let mut names = HashSet::new();
        // A file that starts as one volume and ends as another can be only one of them.
        for (volume, report) in
            goal.judged.iter().filter(|(it, _)| names.insert(&it.file.listed.name))
        {
            if volume.is_cut_at(self.volume_sizes[volume.piece]) && !volume.is_embedded {
                lacking.remove(&volume.key());
            }
            let outcome = self.plan_volume(
                &mut update,
                goal,
                volume.key(),
                Some((volume, report)),
                percent,
                supply,
            );
            update.problems.extend(outcome.err().map(|error| (Some(volume.piece), error)));
        }
        for key in lacking {
            let outcome = self.plan_volume(&mut update, goal, key, None, percent, supply);
            update.problems.extend(outcome.err().map(|error| (Some(key.0), error)));
        }
        update.is_required = !update.files.is_empty();
        self.plan_side_files(&mut update, goal, percent)?;
        self.set.control.check().map(|()| update)
    }

    fn plan_volume<'a>(
        &self,
        update: &mut PlaceUpdate<'a>,
        goal: &Goal<'_>,
        key: VolumeKey,
        old: Option<(&'a Volume, &FileReport)>,
        percent: Option<u8>,
        supply: &Supply<'_>,
    ) -> Result<()> {
        let layout = &self.set.inventory.layout;
        let own_name = || volume_name(&layout.params, key.0, key.1);
        let name = old.map_or_else(own_name, |(volume, _)| volume.file.listed.name.clone());
        let intact = old.filter(|(_, report)| report.problem.is_none());
        let len = intact.map_or_else(|| supply(key, old), |(volume, _)| Ok(volume.file.len()))?;
        if intact.is_none() {
            let is_stray = |(found, at): (&Inventory, usize)| {
                found
                    .unrecognised_files()
                    .any(|it| it.file.place_index == at && it.file.listed.name == name)
            };
            self.claim(update, FileRole::Volume, &name, len, Envelope::MAGIC, |file| match old {
                Some((volume, _)) => {
                    volume.has_mixed_marks
                        || file.set().map_or(volume.has_own_bytes(), |id| id == layout.id)
                }
                None => file.set() == Some(layout.id) && goal.found.is_some_and(is_stray),
            })?;
        }
        let state = old.and_then(|(_, report)| report.recovery.as_ref());
        let percent = self.recovery.or(state.map(|state| state.percent)).or(percent);
        let percent = percent_for(key.0, percent, self.side_files.about.core_recovery);
        let percent = percent.filter(|it| {
            state.is_none_or(|state| state.file.problem.is_some() || state.percent != *it)
        });
        let mut volume = VolumeUpdate {
            key,
            old: old.map(|old| old.0),
            is_due: intact.is_none(),
            recovery: None,
            name,
        };
        let mut outcome = Ok(());
        if let Some(percent) = percent.filter(|_| old.is_none_or(|(volume, _)| !volume.is_embedded))
        {
            let name =
                state.map_or_else(|| recovery_name(&volume.name), |state| state.name.clone());
            let corrects_another = |(found, at): (&Inventory, usize)| {
                let mut all = found.search.recovery_files.iter();
                let source =
                    all.find(|it| it.file.place_index == at && it.file.listed.name == name);
                source
                    .and_then(|it| it.volume.as_ref())
                    .is_some_and(|it| it.listed.name != volume.name)
            };
            let len = recovery_len(len, percent)?;
            outcome = self.claim(update, FileRole::Recovery, &name, len, Envelope::MAGIC, |file| {
                (matches!(file.content, Identity::Recovery(..)) || file.is_manifest_of(layout.id))
                    && !goal.found.is_some_and(corrects_another)
            });
            volume.recovery = outcome.is_ok().then_some((name, percent));
        }
        update.volumes.extend((volume.is_due || volume.recovery.is_some()).then_some(volume));
        outcome
    }

    /// The note and the about file follow the rest. By themselves they are written only where one is
    /// lost from a set that was packed with both.
    fn plan_side_files(
        &self,
        update: &mut PlaceUpdate<'_>,
        goal: &Goal<'_>,
        percent: Option<u8>,
    ) -> Result<()> {
        let Set { inventory, control, .. } = self.set;
        let is_outdated = self.plan_manifests(update, goal)?;
        let side_file = |suffix| goal.found.and_then(|(found, at)| found.side_file(at, suffix));
        let old_about = goal.found.and_then(|(found, at)| found.abouts().get(&at));
        let new = &self.side_files.about;
        let has_old_places = self.replaces_manifests
            && old_about.is_some_and(|old| {
                old.copies != new.copies || old.lacks_places != new.lacks_places
            });
        let pieces = self.holdings(goal);
        let has_page =
            self.plan_page(update, goal, &pieces)? || old_about.is_some_and(|old| old.page);
        let has_changes = !update.files.is_empty()
            || has_old_places
            || old_about.is_some_and(|old| old.page != has_page);
        let is_expected = inventory.abouts().values().any(|about| about.writer.is_some());
        // An earlier release's note is the only record of its date, so it stays while it is true.
        let is_fed = !self.replaces_manifests && update.volumes.iter().any(|it| it.old.is_none());
        let is_untrue =
            is_outdated || is_fed || self.recovery.is_some() || side_file(NOTE).is_none();
        let has_manifest =
            goal.found.is_some_and(|(found, at)| found.manifest_places.contains(&at));
        let is_apart = old_about.is_some_and(|old| old.pieces.is_empty());
        if (pieces.is_empty() && !is_apart)
            || !((is_expected && has_manifest) || (has_changes && (is_expected || is_untrue)))
        {
            return Ok(());
        }
        let has_lost_kit =
            || goal.stands_for.is_none() && list_kit(update.place.address(), control).is_empty();
        let as_holder = old_about.filter(|_| !is_apart);
        if !pieces.is_empty() && as_holder.is_none_or(|old| old.rescue_kit && has_lost_kit()) {
            update.side.kit =
                self.side_files.kit.get_or_init(|| SideFiles::kit_of(inventory, control)).clone();
        }
        let mut about = self.side_files.about(pieces, percent, &update.side.kit);
        about.page = has_page;
        if let Some(old) = as_holder {
            (about.rescue_kit, about.rescue_program) = (old.rescue_kit, old.rescue_program.clone());
        }
        let place = Arc::clone(&update.place);
        for (suffix, file) in
            self.side_files.texts(goal.stands_for.as_ref().unwrap_or(&place.absolute), &about)
        {
            let name =
                side_file(suffix).map_or(file.name.clone(), |found| found.listed.name.clone());
            let mut old = update.occupant(&name, control)?;
            // It may be somebody else's, so publishing keeps it under another name.
            old.take_if(|it| {
                suffix == ABOUT
                    && it.content == Identity::Unknown
                    && it.failure.is_none()
                    && it.listed.len > 0
                    && place.medium.can_rename
            });
            let is_due = |old: &Occupant| match &old.content {
                Identity::Text(text) if **text == *file.bytes => false,
                Identity::Text(_) if suffix == ABOUT && old_about.is_none() => {
                    old.describes(inventory.layout.id)
                }
                _ => old.listed.len == 0 || (has_changes && old.describes(inventory.layout.id)),
            };
            if old.as_ref().is_none_or(is_due) {
                update.add_file(FileRole::Other, &name, file.bytes.len() as u64, old);
                update.side.files.push(SmallFile { name, ..file });
            }
        }
        update.side.spare_kit_in(place.address(), control);
        for RescueFile(SmallFile { name, bytes, .. }) in &update.side.kit {
            let (place, name, len) =
                (folder_in(place.address())?, name.clone(), bytes.len() as u64);
            update.files.push(PlannedFile {
                role: FileRole::Other,
                place,
                name,
                len,
                replaces: None,
            });
        }
        Ok(())
    }

    /// Returns whether the set's note is to tell of the page. One that is there is kept up to date in any case.
    fn plan_page(
        &self,
        update: &mut PlaceUpdate<'_>,
        goal: &Goal<'_>,
        pieces: &Holdings,
    ) -> Result<bool> {
        let Set { inventory, control, .. } = self.set;
        // The volumes of a set that never had the page may fill their media.
        let has_room = |piece: &usize| {
            allows_page(Some(self.volume_sizes[*piece]).filter(|size| *size > 0))
                && !inventory.has_medium_per_volume(*piece)
                && !self.side_files.about.too_small_for_page
        };
        let searched = goal.found.map(|(found, at)| &found.search.places[at]);
        let has_one = searched.is_some_and(|it| it.page.is_some());
        let is_due = self.side_files.about.page
            || has_one
            || pieces.keys().filter(|it| **it < self.volume_sizes.len()).all(has_room);
        let is_named = searched.is_none_or(|it| it.is_listed && it.origin != Origin::Manifest);
        if self.no_page || pieces.is_empty() || !is_due || !is_named {
            return Ok(false);
        }
        // The copy of a medium that takes turns is without the page.
        if goal.stands_for.is_some()
            && goal
                .found
                .is_some_and(|(found, at)| found.abouts().get(&at).is_some_and(|it| it.page))
        {
            return Ok(true);
        }
        let due_len = update.files.iter().map(|file| file.len).fold(0, u64::saturating_add);
        update.side.page = PagePlan::of(&update.place, &update.listing, due_len, control)?;
        if let PagePlan::Write { replaces } = &update.side.page {
            let is_unknown =
                |old: &Occupant| old.content != Identity::Page(PageKind::OfEarlierRelease);
            update.is_required |= replaces.as_deref().is_some_and(is_unknown);
            let own =
                replaces.as_deref().cloned().filter(|old| matches!(old.content, Identity::Page(_)));
            update.add_file(FileRole::Other, PAGE.as_ref(), tercet_rescue::PAGE.len() as u64, own);
        }
        Ok(update.side.page.gives_page() && !self.side_files.about.too_small_for_page)
    }

    /// Returns whether an intact manifest is out of date.
    fn plan_manifests(&self, update: &mut PlaceUpdate<'_>, goal: &Goal<'_>) -> Result<bool> {
        let (inventory, new) = (&self.set.inventory, self.side_files.manifest_file());
        let own_name = || file_name(&inventory.layout.params.name, MANIFEST);
        let is_needed = goal.needs_manifest || update.volumes.iter().any(|volume| volume.is_due);
        let (mut names, mut is_lacking, mut is_outdated) =
            (Vec::new(), is_needed && new.is_some(), false);
        if let Some((found, at)) = goal.found {
            let is_free = |name: &OsString| update.files.iter().all(|file| file.name != *name);
            for old in found
                .manifests
                .iter()
                .filter(|it| it.file.place_index == at && is_free(&it.file.listed.name))
            {
                let is_intact = is_intact_now(found, old)? && old.is_intact(inventory.macs());
                let differs = self.replaces_manifests
                    && new.as_ref().is_some_and(|new| *new.bytes != old.bytes[..]);
                names.extend((!is_intact || differs).then(|| old.file.listed.name.clone()));
                (is_lacking, is_outdated) = (false, is_outdated || (is_intact && differs));
                update.is_required |= !is_intact;
            }
            is_lacking |= found
                .unrecognised_files()
                .any(|it| it.name == OwnName::Manifest && it.file.place_index == at);
        }
        update.is_required |= is_lacking;
        for name in names.into_iter().chain(is_lacking.then(own_name)) {
            let message = || format!("the manifest in {} is damaged", update.place.shown());
            let outcome = new
                .clone()
                .ok_or_else(|| Error::new(ErrorKind::Incomplete, message()))
                .and_then(|new| {
                    let is_own = |old: &Occupant| old.is_manifest_of(inventory.layout.id);
                    self.claim(
                        update,
                        FileRole::Manifest,
                        &name,
                        new.bytes.len() as u64,
                        &new.bytes,
                        is_own,
                    )?;
                    update.side.files.push(SmallFile { name, ..new });
                    Ok(())
                });
            update.problems.extend(outcome.err().map(|error| (None, error)));
        }
        Ok(is_outdated)
    }

    /// The volumes that belong in the place once it is up to date.
    fn holdings(&self, goal: &Goal<'_>) -> Holdings {
        let held = goal.found.iter().flat_map(|(found, at)| {
            let pieces = found.pieces_in_place.get(at).into_iter().flatten();
            pieces.map(|piece| (*piece, found.volumes_due_in(*at, *piece)))
        });
        let wanted = goal.wanted.iter().map(|(piece, number)| (*piece, Some([*number].into())));
        let mut all = goal.belonging.clone();
        for (piece, more) in held.chain(wanted) {
            let known = all.entry(piece).or_insert_with(|| Some(BTreeSet::new()));
            *known = known.take().zip(more).map(|(mut known, more)| {
                known.extend(more);
                known
            });
        }
        let entries = self.side_files.manifest.iter().flat_map(|it| it.0.pieces.iter().enumerate());
        for (piece, entry) in entries {
            all.get_mut(&piece)
                .map(|numbers| numbers.take_if(|it| it.len() >= entry.volumes as usize));
        }
        all
    }

    /// Plans a file, unless that would destroy another. What has its name must be `is_itself`, or
    /// else a remnant of a file that starts or ends like `new`.
    fn claim(
        &self,
        update: &mut PlaceUpdate<'_>,
        role: FileRole,
        name: &OsStr,
        len: u64,
        new: &[u8],
        is_itself: impl Fn(&Occupant) -> bool,
    ) -> Result<()> {
        let (id, place) = (self.set.inventory.layout.id, &update.place);
        let old = update.occupant(name, &self.set.control)?;
        let problem = match &old {
            Some(Occupant { failure: Some(error), .. }) => return Err(error.clone()),
            Some(Occupant { content: Identity::Newer(_), .. }) => "was written by a later release",
            Some(old) if !is_itself(old) => match old.set() {
                Some(owner) if owner == id => "holds another part of this set",
                Some(_) => "belongs to another set",
                None if old.listed.name == name && old.is_remnant(place, len, new, id)? => "",
                None => "is in the way, and nothing in it shows that it belongs to this set",
            },
            _ => "",
        };
        if let Some(old) = old.as_ref().filter(|_| !problem.is_empty()) {
            let path = place.address().child_display(&old.listed.name);
            let advice = "It already exists under a name that is needed: move it away, or choose another place";
            let message = format!("{} {problem}. {advice}", show(&path));
            return Err(Error::new(ErrorKind::Exists, message).with_path(path));
        }
        update.add_file(role, name, len, old);
        Ok(())
    }
}

impl PlaceUpdate<'_> {
    fn add_file(&mut self, role: FileRole, name: &OsStr, len: u64, replaces: Option<Occupant>) {
        let (place, name) = (self.place.address().clone(), name.to_owned());
        self.files.push(PlannedFile { role, place, name, len, replaces });
    }

    /// The file that writing `name` would replace.
    pub fn occupant(&self, name: &OsStr, control: &Control) -> Result<Option<Occupant>> {
        let old = self.listing.in_the_way(&self.place, name);
        old.map(|old| Occupant::examine(&self.place, old, control)).transpose()
    }

    /// Windows cannot replace a file that is open.
    pub fn close_files(&self) {
        self.found.iter().for_each(|found| found.search.close_files());
    }

    /// Lets `staging` replace the files that this plan has found to be the set's own.
    pub fn allow_replacing(&self, staging: &Staging) {
        let old = self.files.iter().filter_map(|file| file.replaces.as_ref());
        old.for_each(|old| staging.allow_replacing(&self.place, old));
    }
}
