//! Runs seeded sequences of steps, and checks the invariants after each command.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, VecDeque};
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::model::Key;
use parking_lot::Mutex;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestError, TestRunner};
use tercet_format::{Seal, SetId};

use crate::Change;
use crate::Codec;
use crate::Control;
use crate::CopyOutcome;
use crate::CopyReport;
use tercet_format::names::PAGE;

use crate::Error;
use crate::ErrorKind;
use crate::Health;
use crate::Insertion;
use crate::KeptBecause;
use crate::MediaChanger;
use crate::MediaOptions;
use crate::MediumRequest;
use crate::MediumUse;
use crate::Notice;
use crate::NoticeKind;
use crate::Observer;
use crate::PackOptions;
use crate::PackPlan;
use crate::PackReport;
use crate::Passphrase;
use crate::Removal;
use crate::RemoveOptions;
use crate::RepackOptions;
use crate::RepairOptions;
use crate::RepairReport;
use crate::RescueFile;
use crate::Result;
use crate::Selection;
use crate::Set;
use crate::Survey;
use crate::UnpackOptions;
use crate::simulator::drives::{DRIVES, Drives, Fault, File, Kind, Pretence, State, TURN};
use crate::simulator::model::{Model, Role};
use crate::simulator::steps::{
    Act, Command, INPUT_LENS, Layout, Placing, Removed, Sequence, Step, sequence,
};

/// Names that a person may give a file, or that a stranger's file may have.
const NAMES: [&str; 8] = [
    "d.piece1",
    "d.piece2",
    "d.piece3",
    "d.piece1.recovery",
    "d.manifest",
    "d.README.txt",
    "d.about",
    "other",
];

/// The error names the invariant that was broken.
pub type Checked<T = ()> = std::result::Result<T, String>;

macro_rules! ensure {
    ($holds:expr, $($breach:tt)+) => {
        if !$holds {
            return Err(format!($($breach)+));
        }
    };
}

pub(super) use ensure;

fn input_bytes(input: usize) -> Vec<u8> {
    let mut bytes = vec![0; INPUT_LENS[input]];
    blake3::Hasher::new().update(&[input as u8]).finalize_xof().fill(&mut bytes);
    bytes
}

fn passphrase() -> Passphrase {
    Passphrase::new("open").unwrap()
}

#[derive(Default)]
struct Warnings(Mutex<Vec<NoticeKind>>);

impl Observer for Warnings {
    fn notice(&self, notice: &Notice) {
        self.0.lock().push(notice.kind());
    }
}

/// Gives the media in order. Asked for one that it has given, it goes by the label, and asked for a
/// new one while repairing, it gives a drive that is in no slot.
struct Changer<'a> {
    drives: &'a Drives,
    media: RefCell<VecDeque<usize>>,
    spares: RefCell<Vec<usize>>,
    labelled: RefCell<Vec<(String, usize)>>,
}

impl MediaChanger for Changer<'_> {
    fn insert(&self, request: &MediumRequest) -> io::Result<Insertion> {
        let mut labelled = self.labelled.borrow_mut();
        let drive = match request.purpose {
            MediumUse::Repair | MediumUse::RemoveOldSet => {
                let at =
                    labelled.iter().position(|(label, _)| Some(label) == request.label.as_ref());
                at.map(|at| labelled.remove(at).1)
            }
            MediumUse::Write => {
                self.media.borrow_mut().pop_front().or(self.spares.borrow_mut().pop())
            }
            MediumUse::Read => self.media.borrow_mut().pop_front(),
        };
        self.drives.state.lock().slots[TURN] = drive;
        Ok(if drive.is_some() { Insertion::Inserted } else { Insertion::NoMoreMedia })
    }

    fn eject(&self, request: &MediumRequest) -> io::Result<()> {
        let drive = self.drives.state.lock().slots[TURN].take();
        self.labelled.borrow_mut().extend(request.label.clone().zip(drive));
        Ok(())
    }
}

/// How a producer's output ends.
struct Ending {
    fails: bool,
}

impl io::Read for Ending {
    fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        if self.fails { Err(io::ErrorKind::Other.into()) } else { Ok(0) }
    }
}

/// What a command that succeeded has claimed.
enum Claim {
    NewSet {
        report: Box<PackReport>,
        layout: Layout,
    },
    /// Every volume of the set is intact on these drives.
    Whole {
        id: SetId,
        drives: Vec<usize>,
    },
    /// Each volume that the first drive had is intact on the second.
    Held {
        id: SetId,
        from: usize,
        to: usize,
    },
    /// These drives have no intact volume of the set.
    Gone {
        id: SetId,
        drives: Vec<usize>,
    },
    Several(Vec<Self>),
    Nothing,
}

struct World {
    drives: Arc<Drives>,
    model: Model,
    warnings: Arc<Warnings>,
    control: Control,
    /// The sets that the last command was to remove.
    removed: RefCell<BTreeSet<SetId>>,
    has_pages: bool,
}

impl World {
    fn state(&self) -> State {
        self.drives.state.lock().clone()
    }

    fn paths(&self, slots: &[usize]) -> Vec<PathBuf> {
        slots.iter().map(|slot| self.drives.slot(*slot)).collect()
    }

    fn attached(&self, slots: &[usize]) -> Vec<usize> {
        let state = self.drives.state.lock();
        slots.iter().filter_map(|slot| state.slots[*slot]).collect()
    }

    fn pick_set(&self, pick: usize, drives: &[usize]) -> Option<(SetId, Selection)> {
        let state = self.drives.state.lock();
        let files = drives.iter().flat_map(|drive| state.files_on(*drive));
        let ids = files.filter_map(|(_, file)| Some(self.model.role_of(file)?.0));
        let mut ids: Vec<SetId> = ids.filter(|id| self.model.sets.contains_key(id)).collect();
        // IDs are random, so they are taken in the order of the files.
        ids.dedup();
        let id = *ids.get(pick % ids.len().max(1))?;
        Some((id, Selection { id: Some(id.to_string()), ..Selection::default() }))
    }

    fn open(&self, sources: &[PathBuf], id: SetId, control: &Control) -> Result<Set> {
        let selection = Selection { id: Some(id.to_string()), ..Selection::default() };
        let mut set = Set::open(sources, &selection, control)?;
        if set.needs_passphrase() {
            set.unlock(&passphrase())?;
        }
        Ok(set)
    }

    /// The sets that all drives together restore.
    fn restorable(&self) -> Checked<BTreeSet<SetId>> {
        let (state, control) = (self.state(), self.drives.control());
        let in_use = (0..DRIVES).filter(|drive| state.files_on(*drive).next().is_some());
        let shelves: Vec<PathBuf> = in_use.map(|drive| self.drives.shelf(drive)).collect();
        let mut ids = BTreeSet::new();
        for id in self.model.sets_at_hand(&state) {
            let mut bytes = Vec::new();
            let restore = |set: Set| set.unpack_to_writer(&mut bytes, &UnpackOptions::default());
            if self.open(&shelves, id, &control).and_then(restore).is_ok() {
                ensure!(bytes == input_bytes(self.model.sets[&id].input), "2: wrong bytes");
                ids.insert(id);
            }
        }
        Ok(ids)
    }

    fn name(&self, pick: usize) -> OsString {
        let name = NAMES[pick % NAMES.len()];
        if self.has_pages && name == "other" { PAGE } else { name }.into()
    }

    fn act(&self, act: &Act) {
        let state = &mut *self.drives.state.lock();
        let pick = |state: &State, drive: usize, file: usize| {
            let names = state.drives[drive].names.iter().filter(|(name, _)| !name.0);
            let (name, file) = names.clone().nth(file % names.count().max(1))?;
            Some((name.clone(), *file))
        };
        let mut edit = |drive, file, change: &dyn Fn(&mut Vec<u8>, &State)| {
            let Some((_, file)) = pick(state, drive, file) else { return };
            let mut bytes = state.files[file].bytes.to_vec();
            if !bytes.is_empty() && !state.files[file].is_strangers {
                change(&mut bytes, state);
                state.files[file].bytes = bytes.into();
            }
        };
        match *act {
            Act::Rot { drive, file, at } => edit(drive, file, &|bytes, _| {
                let at = at % bytes.len();
                bytes[at] = bytes[at].wrapping_add(1);
            }),
            Act::Truncate { drive, file, at } => {
                edit(drive, file, &|bytes, _| bytes.truncate(at % bytes.len()));
            }
            Act::Misdirect { drive, file, from_drive, from_file, at } => {
                edit(drive, file, &|bytes, state| {
                    let Some((_, from)) = pick(state, from_drive, from_file) else { return };
                    let from = &state.files[from].bytes;
                    let len = at % from.len().min(bytes.len()).max(1);
                    bytes[..len].copy_from_slice(&from[..len]);
                });
            }
            Act::Rename { drive, file, name } => {
                let new = (false, self.name(name));
                let is_free = !state.drives[drive].names.contains_key(&new);
                if let Some((old, file)) = pick(state, drive, file).filter(|_| is_free) {
                    state.drives[drive].names.remove(&old);
                    state.drives[drive].names.insert(new, file);
                }
            }
            Act::Delete { drive, file } => {
                let name = pick(state, drive, file);
                name.map(|(name, _)| state.drives[drive].names.remove(&name));
            }
            Act::AddStrangersFile { drive, name } => {
                state.add_strangers_file(drive, self.name(name));
            }
            Act::CopyDrive { from, to } => {
                let files: Vec<(_, File)> =
                    state.files_on(from).map(|(name, file)| (name.clone(), file.clone())).collect();
                state.drives[to].names =
                    files.into_iter().map(|(name, file)| (name, state.add_file(file))).collect();
            }
            Act::LoseDrive { drive } => state.drives[drive].names.clear(),
            Act::Attach { slot, drive } => {
                state.slots.iter_mut().filter(|held| **held == drive).for_each(|held| *held = None);
                state.slots[slot] = drive;
            }
        }
        state.drives.iter_mut().for_each(|drive| drive.settle());
    }

    fn pack_options(&self, input: usize, layout: &Layout, places: &[usize]) -> PackOptions {
        let mut options = PackOptions::new(self.paths(places));
        options.need =
            Some(if places.len() > 1 { layout.need.min(places.len()) } else { layout.need });
        options.parity = (places.len() == 1).then(|| 3 - layout.need);
        let is_long = input == INPUT_LENS.len() - 1;
        options.volume_size = is_long.then_some(if layout.has_recovery { 100_000 } else { 70_000 });
        options.recovery = layout.has_recovery.then_some(20);
        options.passphrase = layout.has_passphrase.then(passphrase);
        (options.level, options.page) = (None, self.has_pages);
        options.rescue_kit.extend(layout.has_kit.then(|| RescueFile::program("tool", &b"#!"[..])));
        (options.force, options.verify) = (layout.force, layout.verify);
        options.allow_missing = layout.allows_missing;
        if layout.placing != Placing::EqualPieces && places.len() > 1 {
            let mut places = std::mem::take(&mut options.places).into_iter();
            let named = &mut options.named_places;
            named.core.extend(places.next());
            options.places.extend(places.next());
            if layout.placing == Placing::CoreCopied {
                named.core.extend(places.next());
            }
            named.manifest.extend(places.next());
            named.flag.extend(places.flat_map(|copy| [options.places[0].clone(), copy]));
            (options.need, options.parity) = (None, Some(usize::from(layout.need == 1)));
            options.codec = Codec::default().with_rounds(6).ok();
        }
        options
    }

    fn changer(&self, media: &[usize], spares: Vec<usize>) -> Changer<'_> {
        // Only a local folder can take turns.
        let state = self.drives.state.lock();
        let is_local = |drive: &usize| matches!(state.drives[*drive].kind, Kind::Disk | Kind::Fat);
        let media = RefCell::new(media.iter().copied().filter(is_local).collect());
        let spares = RefCell::new(spares.into_iter().filter(is_local).collect());
        Changer { drives: &self.drives, media, spares, labelled: RefCell::default() }
    }

    fn repair_options(&self) -> RepairOptions {
        RepairOptions { no_page: !self.has_pages, ..RepairOptions::default() }
    }

    fn media_options(&self) -> MediaOptions {
        MediaOptions::new(self.drives.slot(TURN), self.drives.path("scratch"))
    }

    /// Runs `command`, which gets whether it is a dry run. Without a fault, a dry run goes first,
    /// and `plan_of` must be the same for both.
    fn with_dry_run<T>(
        &self,
        command: impl Fn(bool) -> Result<T>,
        plan_of: impl Fn(&Result<T>) -> String,
    ) -> Checked<Result<T>> {
        if self.drives.state.lock().fault.is_some() {
            return Ok(command(false));
        }
        let planned = plan_of(&command(true));
        ensure!(self.drives.state.lock().log.is_empty(), "6: a dry run changed a place");
        let outcome = command(false);
        let done = plan_of(&outcome);
        ensure!(planned == done, "6: the dry run differs\nplanned {planned}\ndone {done}");
        Ok(outcome)
    }

    fn new_set(
        &self,
        plan: impl Fn() -> Result<PackPlan>,
        write: impl Fn() -> Result<PackReport>,
        layout: &Layout,
    ) -> Checked<Option<Claim>> {
        let run = |is_dry| match is_dry {
            true => plan().map(|it| (it.replaced, None)),
            false => write().map(|it| (it.replaced.clone(), Some(it))),
        };
        // Lost data shows only when it is read.
        let is_lost = Cell::new(false);
        let note_loss = |is_dry: bool, error: &Error| {
            is_lost.set(!is_dry && error.kind() == ErrorKind::DataLost)
        };
        let outcome = self.with_dry_run(
            |is_dry| run(is_dry).inspect_err(|error| note_loss(is_dry, error)),
            |outcome| format!("{:?}", outcome.as_ref().ok().map(|(replaced, _)| replaced)),
        );
        let report =
            if is_lost.get() { None } else { outcome?.ok().and_then(|(_, report)| report) };
        Ok(report.map(|report| Claim::NewSet { report: report.into(), layout: layout.clone() }))
    }

    fn repair(
        &self,
        options: RepairOptions,
        run: impl Fn(&RepairOptions) -> Result<RepairReport>,
    ) -> Checked<Result<RepairReport>> {
        let plan_of = |outcome: &Result<RepairReport>| {
            let report = outcome.as_ref().map_or_else(|error| error.partial_report(), Some);
            format!(
                "{:?}",
                (outcome.is_ok(), report.map(|it| (&it.written, &it.renamed, it.is_intact)))
            )
        };
        self.with_dry_run(|dry_run| run(&RepairOptions { dry_run, ..options.clone() }), plan_of)
    }

    fn known_set(&self, id: Option<&str>) -> Option<SetId> {
        self.model.sets.keys().copied().find(|known| Some(&*known.to_string()) == id)
    }

    fn repair_all(&self, sources: &[usize], places: &[usize]) -> Option<Claim> {
        let drives = [self.attached(sources), self.attached(places)].concat();
        let places = self.paths(places).into_iter().map(Into::into).collect();
        let options =
            RepairOptions { places, outputs_are_for_absent_pieces: true, ..self.repair_options() };
        let sources = self.paths(sources);
        let mut claims = Vec::new();
        for set in Survey::of(&sources, &Selection::default(), &self.control).ok()?.sets {
            let is_intact =
                crate::repair(&sources, &set.selection, &options, &self.control).ok()?.is_intact;
            let id = self.known_set(set.id.as_deref()).filter(|_| is_intact);
            claims.extend(id.map(|id| Claim::Whole { id, drives: drives.clone() }));
        }
        Some(Claim::Several(claims))
    }

    fn remove(&self, what: &Removed, sources: &[usize]) -> Checked<Option<Claim>> {
        let (mut options, drives) = (RemoveOptions::default(), self.attached(sources));
        match what {
            Removed::Set(pick) => {
                options.selection = self
                    .pick_set(*pick, &drives)
                    .unwrap_or((SetId([0; 32]), Selection::default()))
                    .1
            }
            Removed::AllButTheNewest => {
                (options.selection.name, options.keep_last) = (Some("*".into()), Some(1))
            }
            Removed::Leftovers => options.leftovers = true,
        }
        let Ok(removal) = Removal::plan(&self.paths(sources), &options, &self.control) else {
            return Ok(None);
        };
        ensure!(self.drives.state.lock().log.is_empty(), "6: a plan changed a place");
        let plan = removal.report().clone();
        let ids = BTreeSet::from_iter(
            plan.removed.iter().filter_map(|it| self.known_set(it.set.id.as_deref())),
        );
        let verified = plan.kept.iter().filter(|(_, reason)| *reason == KeptBecause::Verified);
        let verified =
            Vec::from_iter(verified.filter_map(|(set, _)| self.known_set(set.id.as_deref())));
        let is_meant = match what {
            Removed::Set(_) => ids.iter().all(|id| Some(id.to_string()) == options.selection.id),
            Removed::AllButTheNewest => ids.iter().all(|id| {
                verified
                    .iter()
                    .any(|kept| self.model.sets[kept].first_file > self.model.sets[id].first_file)
            }),
            Removed::Leftovers => ids.is_empty(),
        };
        ensure!(is_meant, "1: a set is removed that was not meant");
        self.removed.replace(ids);
        let Ok(report) = removal.carry_out() else { return Ok(None) };
        let is_all_gone = report.failed_sources == 0
            && report.removed.iter().all(|it| it.doubtful_files.is_empty());
        let gone = self.removed.borrow().clone().into_iter().filter(|_| is_all_gone);
        let gone = gone.map(|id| Claim::Gone { id, drives: drives.clone() });
        let kept = verified.into_iter().map(|id| Claim::Whole { id, drives: drives.clone() });
        Ok(Some(Claim::Several(gone.chain(kept).collect())))
    }

    /// `None` if the command failed.
    fn run(&self, command: &Command) -> Checked<Option<Claim>> {
        let control = &self.control;
        let input_path = |input: &usize| [self.drives.path(&format!("input{input}")).join("d")];
        let whole_if = |is_whole: bool, id, drives| match is_whole {
            true => Claim::Whole { id, drives },
            false => Claim::Nothing,
        };
        let (pick, at_hand) = match command {
            Command::Pack { input, layout, places } => {
                let (inputs, options) =
                    (input_path(input), self.pack_options(*input, layout, places));
                let plan = || crate::plan_pack(&inputs, &options, control);
                return self.new_set(plan, || crate::pack(&inputs, &options, control), layout);
            }
            Command::PackStream { input, fails, layout, places } => {
                let mut options = self.pack_options(*input, layout, places);
                options.name = Some("d".into());
                let (bytes, mut control) = (input_bytes(*input), control.clone());
                control.limit_rate(u64::MAX.try_into().unwrap());
                let end = Ending { fails: *fails };
                let printed = &bytes[..bytes.len() / if *fails { 2 } else { 1 }];
                let report = crate::pack_stream(io::Read::chain(printed, end), &options, &control);
                return Ok(report.ok().map(|report| Claim::NewSet {
                    report: report.into(),
                    layout: layout.clone(),
                }));
            }
            Command::PackOneByOne { input, layout, media } => {
                let options = self.pack_options(*input, layout, &[TURN]);
                let changer = self.changer(media, Vec::new());
                let report =
                    crate::pack_one_by_one(&input_path(input), &options, &changer, control);
                return Ok(report.ok().map(|report| Claim::NewSet {
                    report: report.into(),
                    layout: layout.clone(),
                }));
            }
            Command::RepairAll { sources, places } => return Ok(self.repair_all(sources, places)),
            Command::Remove { what, sources } => return self.remove(what, sources),
            Command::Repack { set, sources, .. }
            | Command::Repair { set, sources, .. }
            | Command::Verify { set, sources } => (set, self.attached(sources)),
            Command::Copy { set, source, .. } | Command::RepairPartial { set, source, .. } => {
                (set, self.attached(&[*source]))
            }
            Command::RepairOneByOne { set, media } | Command::VerifyOneByOne { set, media } => {
                (set, media.clone())
            }
        };
        let Some((id, selection)) = self.pick_set(*pick, &at_hand) else { return Ok(None) };
        let recovery =
            |adds: &bool| RepairOptions { recovery: adds.then_some(20), ..self.repair_options() };
        Ok(match command {
            Command::Repack { layout, sources, places, .. } => {
                let like = self.pack_options(0, layout, places);
                let mut options = RepackOptions::new(&like.places);
                (options.need, options.parity) = (like.need, like.parity);
                (options.named_places, options.codec) = (like.named_places, like.codec);
                (options.force, options.verify, options.page) =
                    (like.force, like.verify, like.page);
                options.passphrase = like.passphrase.map_or(Change::Keep, Change::To);
                let Ok(set) = self.open(&self.paths(sources), id, control) else { return Ok(None) };
                let layout = Layout { has_recovery: false, has_kit: false, ..layout.clone() };
                self.new_set(|| set.plan_repack(&options), || set.repack(&options), &layout)?
            }
            Command::Copy { source, place, .. } => {
                let (source, to) = (self.paths(&[*source]), self.attached(&[*place]));
                let copy = |dry_run| {
                    let options = crate::CopyOptions { dry_run, no_page: !self.has_pages };
                    crate::copy_with(
                        &source,
                        &selection,
                        self.drives.slot(*place),
                        &options,
                        control,
                    )
                };
                // Damage in the source shows only when it is read, and costs the recovery file.
                let is_sound = self
                    .state()
                    .files_on(at_hand[0])
                    .all(|(_, it)| it.is_strangers || it.bytes == it.written);
                let plan_of = |outcome: &Result<CopyReport>| {
                    let report = outcome.as_ref().ok().filter(|_| is_sound);
                    format!("{:?}", (outcome.is_ok(), report.map(|it| (&it.written, &it.held))))
                };
                self.with_dry_run(copy, plan_of)?.ok().map(|report| {
                    let mut outcomes = report.volumes.iter().map(|volume| volume.outcome);
                    match outcomes.any(|outcome| outcome == CopyOutcome::Damaged) {
                        false => Claim::Held { id, from: at_hand[0], to: to[0] },
                        true => Claim::Nothing,
                    }
                })
            }
            Command::Repair { sources, places, adds_recovery, .. } => {
                let places_given = self.paths(places).into_iter().map(Into::into).collect();
                let options = RepairOptions { places: places_given, ..recovery(adds_recovery) };
                let drives = [at_hand, self.attached(places)].concat();
                let repair = |it: &_| crate::repair(&self.paths(sources), &selection, it, control);
                self.repair(options, repair)?.ok().map(|it| whole_if(it.is_intact, id, drives))
            }
            Command::RepairPartial { source, adds_recovery, .. } => {
                let options = RepairOptions { partial: true, ..recovery(adds_recovery) };
                let repair =
                    |it: &_| crate::repair(&self.paths(&[*source]), &selection, it, control);
                let held = Claim::Held { id, from: at_hand[0], to: at_hand[0] };
                self.repair(options, repair)?.ok().map(|_| held)
            }
            Command::RepairOneByOne { media, .. } => {
                let changer = self.changer(media, Vec::from_iter(TURN..DRIVES));
                let (media, options) = (self.media_options(), self.repair_options());
                let report =
                    crate::repair_one_by_one(&media, &selection, &options, &changer, control);
                let drives = at_hand.into_iter().chain(TURN..DRIVES).collect();
                report.ok().map(|report| whole_if(report.is_intact, id, drives))
            }
            Command::Verify { sources, .. } => {
                let report =
                    self.open(&self.paths(sources), id, control).and_then(|set| set.verify());
                report.ok().map(|report| whole_if(report.health == Health::Sound, id, at_hand))
            }
            Command::VerifyOneByOne { media, .. } => {
                let (changer, media) = (self.changer(media, Vec::new()), self.media_options());
                let report = crate::verify_one_by_one(&media, &selection, &changer, control);
                report.ok().map(|report| whole_if(report.health == Health::Sound, id, at_hand))
            }
            _ => unreachable!(),
        })
    }

    /// Returns the sets that restore afterwards.
    fn step(
        &mut self,
        command: &Command,
        fault: Option<(usize, Fault)>,
        restored_before: &BTreeSet<SetId>,
    ) -> Checked<BTreeSet<SetId>> {
        let (before, known) = (self.state(), BTreeSet::from_iter(self.model.sets.keys().copied()));
        let (layout, input, old_set) = match command {
            Command::Pack { input, layout, .. }
            | Command::PackStream { input, layout, .. }
            | Command::PackOneByOne { input, layout, .. } => (Some(layout), *input, None),
            Command::Repack { set, sources, layout, .. } => {
                let id = self.pick_set(*set, &self.attached(sources)).map(|(id, _)| id);
                (Some(layout), id.map_or(0, |id| self.model.sets[&id].input), id)
            }
            _ => (None, 0, None),
        };
        // Nothing is promised of a write that was torn and, as the user chose, not read back.
        let is_unchecked = layout.is_some_and(|layout| !layout.verify)
            && !matches!(command, Command::PackOneByOne { .. });
        let mut state = self.drives.state.lock();
        state.fault = fault.filter(|(_, fault)| *fault != Fault::Tear || !is_unchecked);
        state.has_struck = false;
        state.log.clear();
        drop(state);
        self.warnings.0.lock().clear();
        self.removed.take();

        let claim = self.run(command)?;
        let mut state = self.drives.state.lock();
        let was_killed =
            state.has_struck && matches!(state.fault, Some((_, Fault::Kill | Fault::PowerCut(_))));
        let claim = claim.filter(|_| !was_killed);
        state.end_command(claim.is_some());
        drop(state);
        let after = self.state();
        self.model.learn(&after, input);
        if let Some(age) = old_set.map(|old| self.model.sets[&old].first_file) {
            let repacked = self.model.sets.iter_mut().filter(|(id, _)| !known.contains(id));
            repacked.for_each(|(_, set)| set.first_file = age);
        }

        let restored =
            if after.log.is_empty() { restored_before.clone() } else { self.restorable()? };
        let is_forced = layout.is_some_and(|layout| layout.force);
        // A repair finishes a replacement that was interrupted.
        let is_hidden =
            |(name, _): (&(bool, OsString), _)| name.1.to_string_lossy().ends_with(".tmp");
        let is_finishing = matches!(
            command,
            Command::Repair { .. } | Command::RepairAll { .. } | Command::RepairOneByOne { .. }
        ) && (0..DRIVES).any(|drive| before.files_on(drive).any(is_hidden));
        let has_heir = |old: &SetId| {
            restored.iter().any(|id| self.model.sets[id].params.replaces.contains(old))
        };
        let may_replace = is_forced || is_finishing;
        let is_replaced = (is_forced && restored.iter().any(|id| !known.contains(id)))
            || (is_finishing && restored_before.difference(&restored).all(has_heir));
        ensure!(
            is_replaced || restored.is_superset(&(restored_before - &self.removed.borrow())),
            "1: a set no longer restores"
        );
        self.check_files_are_kept(&before, &after, may_replace)?;
        claim
            .map_or(Ok(()), |claim| self.check_claim(claim, old_set, &before, &after, &restored))?;
        Ok(restored)
    }

    /// A stranger's file may be renamed. So may an intact volume, unless its set is replaced.
    fn check_files_are_kept(&self, before: &State, after: &State, may_replace: bool) -> Checked {
        let strangers = |state: &State| -> BTreeSet<usize> {
            let files = state.drives.iter().flat_map(|drive| drive.names.values().copied());
            files.filter(|file| state.files[*file].is_strangers).collect()
        };
        let mut expected = strangers(before);
        expected.extend(
            (before.files.len()..after.files.len()).filter(|it| after.files[*it].is_strangers),
        );
        let is_unchanged = |file: &usize| {
            before.files.get(*file).is_none_or(|old| old.bytes == after.files[*file].bytes)
        };
        ensure!(
            strangers(after) == expected && expected.iter().all(is_unchanged),
            "4: a stranger's file is gone"
        );
        for id in (&self.model.sets_at_hand(before) - &self.removed.borrow())
            .into_iter()
            .filter(|_| !may_replace)
        {
            for drive in 0..DRIVES {
                let [old, new] =
                    [before, after].map(|state| self.model.holding(state, id, &[drive]));
                let mut gone = old.intact.difference(&new.intact);
                ensure!(
                    !gone.any(|role| matches!(role, Role::Volume(_))),
                    "4: an intact volume is gone"
                );
            }
        }
        Ok(())
    }

    fn check_claim(
        &self,
        claim: Claim,
        repacked: Option<SetId>,
        before: &State,
        after: &State,
        restored: &BTreeSet<SetId>,
    ) -> Checked {
        let (model, all) = (&self.model, Vec::from_iter(0..DRIVES));
        match claim {
            Claim::NewSet { report, layout } => {
                let find = |id: &str| self.known_set(Some(id));
                let id = find(&report.set.id).ok_or("2: the new set was never written")?;
                let new = &model.sets[&id].params;
                ensure!(restored.contains(&id), "2: the new set does not restore");
                let replaced: Vec<SetId> =
                    report.replaced.iter().filter_map(|old| find(&old.id)).collect();
                // A medium that was rejected may keep a volume.
                let is_used = |drive: &usize| {
                    model.holding(after, id, &[*drive]).intact.contains(&Role::Manifest)
                };
                let used: Vec<usize> = all.iter().copied().filter(is_used).collect();
                let is_small =
                    self.model.sets[&id].input < INPUT_LENS.len() - 1 && repacked.is_none();
                let lacks_page = |drive: &usize| {
                    model.holding(after, id, &[*drive]).volumes().count() > 0
                        && !has_page(after, *drive)
                };
                let has_told = self.warnings.0.lock().contains(&NoticeKind::Other);
                ensure!(
                    !self.has_pages || !is_small || has_told || !used.iter().any(lacks_page),
                    "3: a medium lacks the page"
                );
                let away = Vec::from_iter(report.missing.iter().flat_map(|place| &place.paths));
                let is_due = |(piece, _): &Key| {
                    let piece = &report.pieces[*piece];
                    piece.copies.iter().chain([&piece.path]).any(|path| !away.contains(&path))
                };
                let lacking = model.lacking(id, &model.holding(after, id, &used));
                ensure!(!lacking.iter().any(is_due), "2: the new set lacks a volume or a manifest");
                ensure!(
                    away.is_empty() || (layout.allows_missing && report.verified),
                    "2: a place is missing"
                );
                ensure!(away.is_empty() || replaced.is_empty(), "1: replaced with a place missing");
                let was_warned = self.warnings.0.lock().contains(&NoticeKind::Weaker);
                let mut wants_recovery = layout.has_recovery;
                for old in replaced {
                    let old_params = &model.sets[&old].params;
                    let has_passphrase = |seal| matches!(seal, Seal::Passphrase { .. });
                    let is_weaker = (has_passphrase(old_params.seal) && !has_passphrase(new.seal))
                        || new.pieces - new.need < old_params.pieces - old_params.need;
                    let was_in_force =
                        model.lacking(old, &model.holding(before, old, &used)).is_empty();
                    ensure!(
                        !is_weaker || !was_in_force || was_warned,
                        "3: a weaker set, with no warning"
                    );
                    wants_recovery |= was_in_force
                        && !was_warned
                        && repacked != Some(old)
                        && model.holding(before, old, &used).has_recovery_data();
                }
                if let Some(old) = repacked {
                    let holdings = all.iter().map(|drive| model.holding(before, old, &[*drive]));
                    let mut with_volumes =
                        holdings.filter(|holding| holding.volumes().count() > 0).peekable();
                    wants_recovery |= with_volumes.peek().is_some()
                        && with_volumes.all(|holding| holding.has_recovery_data());
                }
                for drive in used {
                    let here = model.holding(after, id, &[drive]);
                    let is_protected = |key| here.intact.contains(&Role::Recovery(key));
                    ensure!(
                        !wants_recovery || here.volumes().all(is_protected),
                        "3: no recovery data"
                    );
                    let wants_kit = layout.has_kit && here.volumes().count() > 0;
                    ensure!(!wants_kit || has_kit(after, drive), "2: no rescue kit");
                }
            }
            Claim::Whole { id, drives } => {
                let lacking = model.lacking(id, &model.holding(after, id, &drives));
                ensure!(lacking.is_empty(), "2: called intact\nwithout {lacking:?}");
                self.check_protection(id, &drives, &drives, before, after)?;
            }
            Claim::Held { id, from, to } => {
                let (old, new) =
                    (model.holding(before, id, &[from]), model.holding(after, id, &[to]));
                // What has lost its name and its head can no longer be told from any other file.
                let is_due = |role: &&Role| matches!(role, Role::Volume(_));
                let mut due = old.intact.iter().filter(is_due);
                ensure!(due.all(|role| new.intact.contains(role)), "2: a volume was passed over");
                let set = self.open(&[self.drives.shelf(to)], id, &self.drives.control());
                let verdict = set.and_then(|set| set.verify_partial()).map(|report| report.health);
                ensure!(
                    from != to || matches!(verdict, Ok(Health::Sound)),
                    "2: verify disagrees about one medium"
                );
                self.check_protection(id, &[from], &[to], before, after)?;
            }
            Claim::Gone { id, drives } => {
                let left = model.holding(after, id, &drives).intact;
                ensure!(
                    !left.iter().any(|role| matches!(role, Role::Volume(_))),
                    "2: a removed volume is still there"
                );
            }
            Claim::Several(claims) => {
                claims
                    .into_iter()
                    .try_for_each(|it| self.check_claim(it, repacked, before, after, restored))?;
            }
            Claim::Nothing => {}
        }
        Ok(())
    }

    /// A volume that is new in `places` has the protection that all volumes in `sources` had.
    fn check_protection(
        &self,
        id: SetId,
        sources: &[usize],
        places: &[usize],
        before: &State,
        after: &State,
    ) -> Checked {
        let holding = |state, drive: &usize| self.model.holding(state, id, &[*drive]);
        let holders =
            || sources.iter().filter(|drive| holding(before, drive).volumes().count() > 0);
        let had_recovery = holders().all(|drive| holding(before, drive).has_recovery_data());
        let had_kit = holders().all(|drive| has_kit(before, *drive));
        for drive in places.iter().filter(|_| holders().count() > 0) {
            let (old, new) = (holding(before, drive), holding(after, drive));
            // A medium that was rejected may keep a volume.
            let had_hidden_files =
                before.files_on(*drive).any(|(name, _)| name.1.to_string_lossy().ends_with(".tmp"));
            let is_new = !had_hidden_files
                && old.volumes().count() == 0
                && new.intact.contains(&Role::Manifest);
            for key in new.volumes().filter(|_| is_new) {
                ensure!(
                    !had_recovery || new.has(Role::Recovery(key)),
                    "3: recovery data left behind"
                );
                ensure!(!had_kit || has_kit(after, *drive), "3: the rescue kit was left behind");
            }
        }
        Ok(())
    }
}

fn has_page(state: &State, drive: usize) -> bool {
    state.files_on(drive).any(|(name, file)| name.1 == PAGE && *file.bytes == tercet_rescue::PAGE)
}

fn has_kit(state: &State, drive: usize) -> bool {
    let mut files = state.files_on(drive);
    files.any(|(name, file)| *name == (true, "tool".into()) && *file.bytes == b"#!")
}

pub fn run_sequence(root: &Path, sequence: &Sequence, pretence: Option<Pretence>) -> Checked {
    let (drives, warnings) = (Drives::new(root), Arc::<Warnings>::default());
    let mut state = drives.state.lock();
    state.pretence = pretence;
    state.drives.iter_mut().zip(sequence.kinds).for_each(|(drive, kind)| drive.kind = kind);
    drop(state);
    let control = Control { observer: Some(warnings.clone()), ..drives.control() };
    let mut world = World {
        drives,
        model: Model::default(),
        warnings,
        control,
        removed: RefCell::default(),
        has_pages: sequence.has_pages,
    };
    let mut restored = Some(BTreeSet::new());
    for step in &sequence.steps {
        match step {
            Step::Act(act) => {
                world.act(act);
                restored = None;
            }
            Step::Run(command, fault) => {
                let before = restored.take().map_or_else(|| world.restorable(), Ok)?;
                let name = format!("{command:?}");
                let name = name.split(' ').next().unwrap_or_default();
                let outcome = world.step(command, *fault, &before);
                restored =
                    Some(outcome.map_err(|breach| format!("{name} breaks invariant {breach}"))?);
            }
        }
    }
    Ok(())
}

pub fn root_with_inputs() -> tempfile::TempDir {
    let root = Drives::make_root();
    for input in 0..INPUT_LENS.len() {
        let folder = root.path().join(format!("input{input}"));
        std::fs::create_dir(&folder).unwrap();
        std::fs::write(folder.join("d"), input_bytes(input)).unwrap();
    }
    root
}

/// The first breach among `count` sequences, with the shortest sequence that shows it.
fn search(seed: u64, count: u32, pretence: Option<Pretence>) -> Option<String> {
    let root = root_with_inputs();
    let shrinks = if pretence.is_some() { 0 } else { 2000 };
    search_with(seed, (count, shrinks), sequence(), |it| run_sequence(root.path(), &it, pretence))
}

/// Tries `count` of the cases, and shrinks the first that fails in up to `shrinks` steps.
pub fn search_with<S: proptest::strategy::Strategy>(
    seed: u64,
    (count, shrinks): (u32, u32),
    cases: S,
    check: impl Fn(S::Value) -> Checked,
) -> Option<String> {
    let config = Config {
        cases: count,
        rng_seed: RngSeed::Fixed(seed),
        max_shrink_iters: shrinks,
        failure_persistence: None,
        ..Config::default()
    };
    match TestRunner::new(config).run(&cases, |it| check(it).map_err(TestCaseError::fail)) {
        Ok(()) => None,
        Err(TestError::Fail(breach, sequence)) => {
            Some(format!("{breach}\nseed {seed}: {sequence:#?}"))
        }
        Err(aborted) => panic!("{aborted}"),
    }
}

pub fn setting(name: &str) -> Option<u32> {
    std::env::var(name).ok().map(|text| text.parse().expect("a whole number"))
}

#[test]
fn no_sequence_breaks_an_invariant() {
    const THREADS: u32 = 2;
    let count = setting("TERCET_SEQUENCES").unwrap_or(2000).div_ceil(THREADS);
    let first_seed = setting("TERCET_SEED").unwrap_or(0) * THREADS;
    std::thread::scope(|scope| {
        for seed in first_seed..first_seed + THREADS {
            scope.spawn(move || {
                search(seed.into(), count, None).inspect(|breach| panic!("{breach}"))
            });
        }
    });
}

#[test]
fn a_step_of_publishing_that_has_no_effect_is_noticed() {
    use Pretence::{ConfirmLock, ReadMedium, SyncContents, SyncFolder, SyncRenamedFile};
    for pretence in [SyncContents, SyncFolder, SyncRenamedFile, ReadMedium, ConfirmLock] {
        assert!(search(0, 20_000, Some(pretence)).is_some(), "{pretence:?}");
    }
}
