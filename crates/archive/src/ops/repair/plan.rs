//! Decides what each place should hold, and so which files a repair writes. It changes nothing.

use std::collections::{BTreeMap, BTreeSet};

use tercet_format::PieceEntry;
use tercet_platform::path::to_bytes;
use tercet_rescue::MAX_PAGE_LEN;
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::advice::SetAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::search::Origin;
use crate::discover::whereabouts::{Absence, Whereabouts};
use crate::health::page::judge_pages;
use crate::health::places::lacks_manifest;
use crate::health::report::{FileReport, PieceState, VerifyReport};
use crate::media::drive::MediumContents;
use crate::media::reader::MediaOptions;
use crate::ops::repair::RepairOptions;
use crate::ops::repair::carry_out::lay_out;
use crate::ops::repair::goals::{Condition, Goals, assign};
use crate::publish::page::allows_page;
use crate::publish::place::KnownPlace;
use crate::publish::side_files::{RescueFile, SealedManifest, SideFiles};
use crate::publish::update::{Goal, PlaceUpdate, Updater};
use crate::records::fetcher::Fetcher;
use crate::records::set::Set;
use crate::runtime::control::parse_address;
use crate::volume::marks::{Volume, VolumeKey};
use crate::volume::recovery::volume_size_within;

/// Room for the note, the about file, and the places that a repair adds to the manifest.
const SIDE_FILES_MARGIN: u64 = 8 << 10;

/// Where the media are.
#[derive(Clone, Copy)]
pub(super) enum MediaAccess<'a> {
    /// At the sources, and at these outputs.
    Attached(&'a [Address]),
    /// The sources are copies of them. A new medium is planned in a folder beside those.
    TakingTurns(&'a MediaOptions),
}

pub(super) struct RepairPlanner<'a> {
    pub set: &'a Set,
    pub before: &'a VerifyReport,
    pub options: &'a RepairOptions,
    pub media: MediaAccess<'a>,
    pub whereabouts: Whereabouts,
    /// Empty for all.
    named_pieces: BTreeSet<usize>,
    /// For each piece, the place where it is written anew.
    pub new_places: Vec<Option<Address>>,
    /// The outputs that get back the copies that were put there, each with its piece.
    pub restored_copies: Vec<(usize, &'a Address)>,
    /// The outputs that no piece needs.
    pub unused: Vec<&'a Address>,
    /// The rescue kit, where the sources are copies that lack it.
    pub kit: Option<Vec<RescueFile>>,
    /// The pieces that are left as they are, and why.
    pub refused: BTreeMap<usize, Error>,
}

pub(super) struct RepairPlan<'a> {
    pub updater: Updater<'a>,
    pub places: Vec<(Goal<'a>, PlaceUpdate<'a>)>,
    /// For each piece, the absolute places that will hold it, the one to record first.
    pub holders: Vec<Vec<Address>>,
    /// For each piece, the places that the manifest and the about files will record.
    pub recorded: Vec<Vec<Address>>,
    /// The length of each volume of each piece. A partial repair cannot know them.
    pub lens: Vec<Vec<u64>>,
    /// What will stay wrong in no particular place, with its piece.
    pub problems: Vec<(Option<usize>, Error)>,
}

impl<'a> RepairPlanner<'a> {
    pub fn new(
        set: &'a Set,
        before: &'a VerifyReport,
        options: &'a RepairOptions,
        media: MediaAccess<'a>,
    ) -> Result<Self> {
        let inventory = &set.inventory;
        let mut planner = Self {
            set,
            before,
            options,
            media,
            whereabouts: Whereabouts::of(inventory),
            named_pieces: options.named_pieces(&inventory.layout)?,
            new_places: vec![None; inventory.pieces.len()],
            restored_copies: Vec::new(),
            unused: Vec::new(),
            kit: None,
            refused: BTreeMap::new(),
        };
        if let (MediaAccess::Attached(outputs), false) = (media, options.partial) {
            planner.assign_outputs(outputs);
        }
        Ok(planner)
    }

    pub fn is_in_scope(&self, piece: usize) -> bool {
        self.named_pieces.is_empty() || self.named_pieces.contains(&piece)
    }

    pub fn outputs(&self) -> &'a [Address] {
        if let MediaAccess::Attached(outputs) = self.media { outputs } else { &[] }
    }

    fn assign_outputs(&mut self, outputs: &'a [Address]) {
        let inventory = &self.set.inventory;
        let index_of = |output: &Address| inventory.search.index_of(&output.absolute());
        let is_incomplete_copy = |output: &Address| {
            self.whereabouts
                .incomplete_copies
                .iter()
                .any(|copy| Some(copy.place) == index_of(output))
        };
        let mut outputs: Vec<&Address> =
            outputs.iter().filter(|at| !is_incomplete_copy(at)).collect();
        let mut restored = Vec::new();
        outputs.retain(|output| {
            let held = index_of(output).and_then(|at| inventory.pieces_in_place.get(&at));
            let lacking = Vec::from_iter(inventory.layout.pieces().filter(|piece| {
                self.is_in_scope(*piece)
                    && inventory.was_put_in(*piece, &output.absolute())
                    && held.is_none_or(|it| !it.contains(piece))
            }));
            let lacks_copy = lacking.iter().any(|piece| inventory.has_recorded_copies(*piece));
            restored
                .extend(lacking.into_iter().filter(|_| lacks_copy).map(|piece| (piece, *output)));
            !lacks_copy
        });
        let copies = self
            .whereabouts
            .lost_copies()
            .filter(|it| outputs.is_empty() && self.is_in_scope(it.piece));
        restored.extend(copies.filter_map(|it| Some((it.piece, self.skipped_place(&it.absence)?))));
        self.restored_copies = restored;
        let held =
            outputs.iter().map(|output| inventory.pieces_in_place.get(&index_of(output)?).cloned());
        let held: Vec<_> = held.map(Option::unwrap_or_default).collect();
        let conditions: Vec<_> = inventory.layout.pieces().map(|it| self.condition(it)).collect();
        let is_together = inventory.is_kept_together() && inventory.pieces_in_place.len() == 1;
        let home_of = |piece| match inventory.recorded_place(piece) {
            _ if is_together => 0,
            None => piece,
            place => {
                (0..piece).find(|other| inventory.recorded_place(*other) == place).unwrap_or(piece)
            }
        };
        let assignment =
            assign(&conditions, &held, &Vec::from_iter(inventory.layout.pieces().map(home_of)));
        self.unused = assignment.unused.into_iter().map(|at| outputs[at]).collect();
        for (piece, output) in assignment.output_of.into_iter().enumerate() {
            self.new_places[piece] = output
                .map(|at| outputs[at])
                .or(self.restored_place(piece))
                .or(self.old_place(piece))
                .cloned();
        }
    }

    fn condition(&self, piece: usize) -> Condition {
        let verdict = &self.before.pieces[piece];

        match &self.whereabouts.absences[piece] {
            _ if !self.is_in_scope(piece) || self.restored_place(piece).is_some() => {
                Condition::Fine
            }
            _ if verdict.not_read.is_some()
                && (verdict.files.is_empty()
                    || self.set.inventory.access_failure(piece).is_some()) =>
            {
                Condition::NotRead
            }
            Some(_) if self.old_place(piece).is_some() => Condition::MissingWithPlace,
            Some(_) => Condition::Missing,
            None if self.lacks_copy(piece) => Condition::LacksCopy,
            None if verdict.state != PieceState::Sound
                && self.options.outputs_are_for_absent_pieces =>
            {
                Condition::Fine
            }
            None if verdict.state != PieceState::Sound => Condition::Damaged,
            None if self.named_pieces.contains(&piece) => Condition::Requested,
            None => Condition::Fine,
        }
    }

    /// Whether a piece that was found needs a new place for a copy. One that was only not read is
    /// usually in a safe.
    pub fn lacks_copy(&self, piece: usize) -> bool {
        let is_restored = |place: &Address| {
            self.restored_copies.iter().any(|it| it.0 == piece && it.1.absolute() == *place)
        };
        let is_due = |absence: &Absence| {
            absence.is_missing()
                || (self.options.outputs_are_for_absent_pieces && !self.outputs().is_empty())
        };
        let mut copies = self.whereabouts.absent_further_copies();
        copies.any(|it| it.piece == piece && is_due(&it.absence) && !is_restored(&it.place))
    }

    /// The first of its recorded places that an absent piece goes back to.
    fn restored_place(&self, piece: usize) -> Option<&'a Address> {
        self.whereabouts.absences[piece].as_ref()?;
        self.restored_copies.iter().find(|it| it.0 == piece).map(|it| it.1)
    }

    /// Where a missing piece goes if it gets no output.
    fn old_place(&self, piece: usize) -> Option<&'a Address> {
        let inventory = &self.set.inventory;
        let absence =
            self.whereabouts.absences[piece].as_ref().filter(|_| self.is_in_scope(piece))?;
        let Some(vacant) = inventory.vacant_place(piece, absence) else {
            return self.skipped_place(absence);
        };
        let searched = &inventory.search.places[vacant];
        searched.origin.is_source().then(|| searched.place.address())
    }

    /// A source that has nothing of the set is usually a drive that is not mounted, and gets nothing.
    /// But where the pack went on without a place, it is written to as that pack would have.
    fn skipped_place(&self, absence: &Absence) -> Option<&'a Address> {
        let Set { inventory, control, .. } = self.set;
        let (address, origin) = match absence {
            _ if !inventory.lacks_places() => return None,
            Absence::MissingFrom(at) => {
                inventory.search.places.get(*at).map(|it| (it.place.address(), it.origin))?
            }
            Absence::PlaceGone(gone) => {
                let failed = inventory.search.failures.iter().find(|it| it.address == *gone)?;
                (&failed.address, failed.origin)
            }
            _ => return None,
        };
        (origin == Origin::Argument && KnownPlace::look(address, control).is_ok())
            .then_some(address)
    }

    /// Takes a piece out of the plan, so that it does not hold up the others.
    pub fn refuse(&mut self, piece: usize, cause: Error) {
        self.new_places[piece] = None;
        self.refused.entry(piece).or_insert_with(|| needs_new_place(self.set, piece, cause));
    }

    pub fn plan(&mut self) -> Result<RepairPlan<'a>> {
        loop {
            let plan = self.try_plan()?;
            let mut problems = plan.places.iter().flat_map(|(_, update)| {
                let is_new = |piece: &usize| {
                    self.new_places[*piece]
                        .as_ref()
                        .is_some_and(|it| it.absolute() == update.place.absolute)
                };
                update
                    .problems
                    .iter()
                    .filter_map(move |(piece, error)| Some((piece.filter(is_new)?, error.clone())))
            });
            let Some((piece, error)) = problems.next() else { return Ok(plan) };
            drop(problems);
            self.refuse(piece, error);
        }
    }

    fn try_plan(&self) -> Result<RepairPlan<'a>> {
        let (set, inventory) = (self.set, &self.set.inventory);
        let volume_sizes: Vec<u64> =
            inventory.layout.pieces().map(|it| self.volume_size(it)).collect::<Result<_>>()?;
        let (entries, lens) = match self.options.partial {
            true => Default::default(),
            false => lay_out(&Fetcher::new(set)?, &volume_sizes)?,
        };
        let searched = inventory.search.places.iter().enumerate().map(|(index, it)| {
            let needs_manifest = !self.options.partial && lacks_manifest(inventory, index);
            let goal = Goal { found: Some((inventory, index)), needs_manifest, ..Goal::default() };
            (it.place.address().clone(), it.absolute.clone(), goal)
        });
        let (mut goals, mut problems) = (Goals(searched.collect()), Vec::new());
        for piece in inventory.layout.pieces().filter(|piece| self.is_in_scope(*piece)) {
            let all =
                (1..=lens.get(piece).map_or(0, Vec::len) as u32).map(|number| (piece, number));
            let outcome = self.set_goals(piece, all.collect(), volume_sizes[piece], &mut goals);
            problems.extend(outcome.err().map(|error| (Some(piece), error)));
        }
        let holders: Vec<_> =
            inventory.layout.pieces().map(|it| self.holders(it, &goals)).collect();
        let replaces_manifests =
            matches!(self.media, MediaAccess::Attached(_)) && !self.options.partial;
        let recorded = Vec::from_iter(
            inventory.layout.pieces().map(|it| self.places_to_record(it, &holders[it])),
        );
        let manifest = match SealedManifest::found(inventory) {
            found if self.options.partial || (found.is_some() && !replaces_manifests) => found,
            _ => Some(self.manifest(&holders, &recorded, entries)?),
        };
        let mut side_files = SideFiles::of_set(inventory, manifest);
        if replaces_manifests {
            side_files.record_copies(recorded.iter().cloned().enumerate());
            side_files.about.lacks_places &=
                holders.iter().zip(&recorded).any(|(now, all)| now.len() < all.len().max(1));
        }
        side_files.kit = self.kit.clone().map(Into::into).unwrap_or_default();
        let updater = Updater {
            set,
            side_files,
            replaces_manifests,
            volume_sizes,
            recovery: self.options.recovery,
            no_page: !self.gives_page(),
        };
        for page in
            self.options.no_page.then(|| judge_pages(inventory)).transpose()?.iter().flatten()
        {
            let Some(problem) = &page.problem else { continue };
            let message = format!("{} was left as it is: {problem}", show(&page.path));
            problems.push((None, Error::new(ErrorKind::Incomplete, message).with_path(&page.path)));
        }
        let mut plan =
            RepairPlan { updater, places: Vec::new(), holders, recorded, lens, problems };
        for (address, absolute, mut goal) in goals.0 {
            // Beside a piece that was named by itself nothing was looked at, so nothing is missed.
            let is_listed = goal.found.is_some_and(|(_, at)| inventory.search.places[at].is_listed);
            let is_recorded = plan.holders.iter().any(|places| places.first() == Some(&absolute));
            goal.needs_manifest |= is_listed && is_recorded && !self.options.partial;
            if let MediaAccess::TakingTurns(media) = self.media {
                let new_place = self.options.places.first().filter(|_| goal.found.is_none());
                goal.stands_for =
                    Some(parse_address(new_place.unwrap_or(&media.place))?.absolute());
            }
            let has_files = goal.found.is_some_and(|(_, at)| {
                inventory.manifest_places.contains(&at)
                    || inventory.unrecognised_files().any(|it| it.file.place_index == at)
            });
            if has_files
                || goal.needs_manifest
                || !goal.wanted.is_empty()
                || !goal.judged.is_empty()
            {
                let update = plan.for_place(&address, &goal)?;
                plan.places.push((goal, update));
            }
        }
        Ok(plan)
    }

    fn gives_page(&self) -> bool {
        !self.options.no_page && allows_page(self.options.volume_size)
    }

    /// A piece keeps its size where it is. In a new place the user and the medium have a say.
    fn volume_size(&self, piece: usize) -> Result<u64> {
        let (inventory, options) = (&self.set.inventory, self.options);
        let mut wanted = options.volume_size;
        if let Some((room, percent)) = wanted.zip(options.recovery.or(inventory.recovery())) {
            let manifest_len = inventory.manifests.iter().map(|found| found.file.len()).max();
            wanted = Some(volume_size_within(
                room,
                manifest_len.unwrap_or(0)
                    + SIDE_FILES_MARGIN
                    + if self.gives_page() { MAX_PAGE_LEN } else { 0 },
                percent,
            )?);
        }
        let own = inventory.volume_size(piece);
        let Some(place) = &self.new_places[piece] else {
            return Ok(own.or(wanted).unwrap_or_else(|| inventory.any_volume_size()));
        };
        let size = wanted.or(own).unwrap_or_else(|| inventory.any_volume_size());
        Ok(KnownPlace::look(place, &self.set.control)?
            .volume_size(Some(size).filter(|size| *size > 0)))
    }

    fn manifest(
        &self,
        holders: &[Vec<Address>],
        recorded: &[Vec<Address>],
        entries: Vec<PieceEntry>,
    ) -> Result<SealedManifest> {
        let inventory = &self.set.inventory;
        let holds_all = |place: &Address| holders.iter().all(|places| places.contains(place));
        let is_together = match inventory.manifest() {
            Some(manifest) if manifest.together => holders[0].iter().any(holds_all),
            _ => recorded.iter().all(|places| places.len() == 1 && *places == recorded[0]),
        };
        // A manifest that is kept apart needs the place even of a set that is together.
        let needs_places = !is_together
            || inventory.manifest().is_some_and(|it| it.together && !it.pieces[0].place.is_empty());
        let place_of = |piece: usize| match (self.media, recorded[piece].first()) {
            _ if !needs_places => Vec::new(),
            (MediaAccess::TakingTurns(_), _) => {
                MediumContents::of(&inventory.layout, piece, None).label.into_bytes()
            }
            (_, Some(place)) => to_bytes(&place.to_os_string()).to_vec(),
            (_, None) => inventory.recorded_place(piece).unwrap_or_default().to_vec(),
        };
        Ok(SealedManifest::new(
            &inventory.layout,
            inventory.shares()?,
            entries,
            is_together,
            &place_of,
        ))
    }
}

impl RepairPlan<'_> {
    pub fn is_partial(&self) -> bool {
        self.lens.is_empty()
    }

    pub fn for_place<'a>(&self, address: &Address, goal: &Goal<'a>) -> Result<PlaceUpdate<'a>> {
        self.updater.plan(address, goal, &|key, old| self.supply(key, old))
    }

    /// The length of a volume that can be rebuilt, or in a partial repair corrected.
    fn supply(
        &self,
        (piece, number): VolumeKey,
        old: Option<(&Volume, &FileReport)>,
    ) -> Result<u64> {
        let len = self
            .lens
            .get(piece)
            .and_then(|lens| lens.get((number as usize).checked_sub(1)?))
            .copied();
        let Some((volume @ Volume { file, .. }, report)) = old else {
            return len
                .ok_or_else(|| Error::internal("a volume was wanted that the set does not have"));
        };
        let is_link = file.local_path().is_some_and(|path| path.is_symlink());
        let reason = match len {
            _ if self.is_partial() => {
                return match file.corrector().filter(|_| !volume.is_embedded) {
                    Some(_) if report.reads_intact => Ok(file.len()),
                    Some(_) => Err(needs_other_pieces(&file.path(), TOO_DAMAGED)),
                    None => Err(needs_other_pieces(
                        &file.path(),
                        "is damaged, and has no usable recovery data",
                    )),
                };
            }
            _ if volume.is_embedded => "cannot be repaired in place, as it may hold other data too",
            _ if is_link => {
                "is a link to a damaged file, which can be repaired only from its own folder"
            }
            Some(len) if volume.is_cut_at(self.updater.volume_sizes[piece]) => return Ok(len),
            _ => "cannot be repaired in place, as it was cut at another volume size",
        };
        let error = Error::new(ErrorKind::Incomplete, format!("{} {reason}", file.shown()));
        Err(needs_new_place(self.updater.set, piece, error.with_path(file.path())))
    }
}

pub(super) const TOO_DAMAGED: &str =
    "has more damage than its recovery data can correct, and is left as it is";

pub(super) fn needs_other_pieces(path: &str, what: &str) -> Error {
    let error = Error::new(ErrorKind::Incomplete, format!("{} {what}", show(path)));
    error.with_path(path).with_advice(SetAdvice::RepairWithOtherPieces)
}

pub(super) fn needs_new_place(set: &Set, piece: usize, error: Error) -> Error {
    error.with_advice(SetAdvice::RebuildElsewhere(
        set.inventory.advise_rebuilding([piece].into_iter()),
    ))
}
