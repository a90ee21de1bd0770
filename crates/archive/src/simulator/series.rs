//! Sequences of edits on a disk and of adds, with a model of the disk: what it held at each set that
//! an add reported.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use proptest::prelude::*;

use crate::simulator::drives::{DRIVES, Drives, Fault, Kind, State};
use crate::simulator::sequences::{Checked, ensure, search_with, setting};
use crate::simulator::steps::fault;
use crate::{
    AddOptions, AddReport, Advice, Archive, Control, EntryKind, Found, Member, PackOptions,
    Removal, RemoveOptions, RepackOptions, RepairOptions, Result, Selection, SeriesAdvice, Set,
    View,
};

/// Some are folders of others, so that paths change their kind.
const PATHS: [&str; 6] = ["a", "a/x", "a/y", "a-b", "c/deep/z", "c"];
const CONTENTS: [&str; 5] = ["", "one", "two", "other", "the longest of them"];

#[derive(Clone, Debug)]
enum Step {
    Write {
        path: usize,
        content: usize,
    },
    Delete {
        path: usize,
    },
    Move {
        from: usize,
        to: usize,
    },
    Link {
        from: usize,
        to: usize,
    },
    Run(Command, Option<(usize, Fault)>),
    LoseDrive(usize),
    /// Somebody deletes all files of the set with this number.
    DeleteSet(u32),
    DeleteIndexFile,
}

#[derive(Clone, Debug)]
enum Command {
    /// It gives up the sets that the last add has advised to.
    Add {
        has_index: bool,
        is_cut: bool,
        allows_missing: bool,
    },
    Repair,
    Repack,
    /// These two must not take the first set from under later ones.
    PackOverFirst,
    RemoveFirst,
}

/// The content of each file, and `None` for a folder.
type Tree = BTreeMap<PathBuf, Option<Vec<u8>>>;

struct World {
    drives: Arc<Drives>,
    control: Control,
    disk: PathBuf,
    /// The disk as it stood at the last set of each add that succeeded.
    states: BTreeMap<u32, Tree>,
    advised_lost: Vec<u32>,
    /// Whether anything has happened that an add cannot get over by itself.
    needs_help: bool,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let path = || 0..PATHS.len();
    let add = || {
        let flags = (any::<bool>(), prop::bool::weighted(0.25), prop::bool::weighted(0.2));
        flags.prop_map(|(has_index, is_cut, allows_missing)| Command::Add {
            has_index,
            is_cut,
            allows_missing,
        })
    };
    let other = prop_oneof![2 => Just(Command::Repair), 2 => Just(Command::Repack), 1 => Just(Command::PackOverFirst), 1 => Just(Command::RemoveFirst)];
    let step = prop_oneof![
        10 => (path(), 0..CONTENTS.len()).prop_map(|(path, content)| Step::Write { path, content }),
        3 => path().prop_map(|path| Step::Delete { path }),
        3 => (path(), path()).prop_map(|(from, to)| Step::Move { from, to }),
        2 => (path(), path()).prop_map(|(from, to)| Step::Link { from, to }),
        10 => (add(), fault()).prop_map(|(command, fault)| Step::Run(command, fault)),
        3 => (other, fault()).prop_map(|(command, fault)| Step::Run(command, fault)),
        1 => (0..3_usize).prop_map(Step::LoseDrive),
        1 => (1..4_u32).prop_map(Step::DeleteSet),
        1 => Just(Step::DeleteIndexFile),
    ];
    prop::collection::vec(step, 4..24)
}

fn tree_of(folder: &Path, path: &Path, tree: &mut Tree) {
    let on_disk = folder.join(path);
    tree.insert(path.into(), fs::read(&on_disk).ok());
    for entry in fs::read_dir(on_disk).into_iter().flatten() {
        tree_of(folder, &path.join(entry.unwrap().file_name()), tree);
    }
}

impl World {
    fn places(&self) -> Vec<PathBuf> {
        (0..3).map(|slot| self.drives.slot(slot)).collect()
    }

    fn on_disk(&self) -> Tree {
        let mut tree = Tree::new();
        tree_of(&self.disk, "d".as_ref(), &mut tree);
        tree
    }

    /// Makes room for a file, whatever is in its way.
    fn clear(&self, path: usize) -> PathBuf {
        let path = self.disk.join("d").join(PATHS[path]);
        path.ancestors().for_each(|it| drop(fs::remove_file(it)));
        let _ = fs::remove_dir_all(&path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    /// `None` unless all of the view can be read from all drives together.
    fn read(&self, view: View) -> Option<Tree> {
        let shelves = Vec::from_iter((0..DRIVES).map(|drive| self.drives.shelf(drive)));
        let archive =
            Archive::open(&shelves, &Selection::default(), None, view, &self.control).ok()?;
        let mut entries = Vec::new();
        let keep = |entry: &crate::Entry| {
            entries.push((entry.path.clone(), entry.kind));
            Ok(())
        };
        archive.list_with(&Default::default(), keep).ok()?;
        let files = archive.into_tree().ok()?;
        let with_content = |(path, kind): (PathBuf, EntryKind)| {
            let mut bytes = Vec::new();
            if kind != EntryKind::Directory {
                files.open(&path).ok()?.read_to_end(&mut bytes).ok()?;
            }
            Some((path, (kind != EntryKind::Directory).then_some(bytes)))
        };
        entries.into_iter().map(with_content).collect()
    }

    /// The numbers of the states that come back.
    fn restorable(&self) -> Checked<Vec<u32>> {
        let mut numbers = Vec::new();
        for (number, state) in &self.states {
            let Some(read) = self.read(View::At(*number)) else { continue };
            ensure!(read == *state, "2: set {number} shows {read:?}, and the disk had {state:?}");
            numbers.push(*number);
        }
        Ok(numbers)
    }

    fn add_options(&self, (has_index, is_cut, allows_missing): (bool, bool, bool)) -> AddOptions {
        let mut options = AddOptions::new(PackOptions::new(self.places()));
        (options.pack.need, options.pack.allow_missing) = (Some(2), allows_missing);
        (options.index, options.set_size) =
            (has_index.then(|| self.disk.join("index")), is_cut.then_some(4));
        options.lost.clone_from(&self.advised_lost);
        options
    }

    fn add(&self, options: &AddOptions) -> Result<AddReport> {
        crate::add(&[self.disk.join("d")], options, &self.control)
    }

    fn each_set(&self, mut run: impl FnMut(&Selection) -> Result<()>) -> Result<()> {
        let Found::Series(series) =
            Found::at(&self.places(), &Selection::default(), &self.control)?
        else {
            return Ok(());
        };
        let at_hand = |member| if let Member::AtHand(set) = member { Some(set) } else { None };
        series.members().0.into_iter().filter_map(at_hand).try_for_each(|set| run(&set.selection))
    }

    fn run(&self, command: &Command) -> Result<Option<AddReport>> {
        let (places, control) = (self.places(), &self.control);
        match *command {
            Command::Add { has_index, is_cut, allows_missing } => {
                return self.add(&self.add_options((has_index, is_cut, allows_missing))).map(Some);
            }
            Command::Repair => self.each_set(|set| {
                let empty = places
                    .iter()
                    .zip(0..)
                    .find(|(_, drive)| self.drives.state.lock().files_on(*drive).next().is_none());
                let options = RepairOptions {
                    places: Vec::from_iter(empty.map(|it| it.0.into())),
                    ..RepairOptions::default()
                };
                crate::repair(&places, set, &options, control).map(drop)
            }),
            Command::Repack => self.each_set(|set| {
                let options = RepackOptions {
                    force: true,
                    verify: true,
                    whole_series: true,
                    ..RepackOptions::new(&places)
                };
                Set::open(&places, set, control)?.repack(&options).map(drop)
            }),
            Command::PackOverFirst => {
                let options = PackOptions {
                    need: Some(2),
                    force: true,
                    verify: true,
                    ..PackOptions::new(&places)
                };
                crate::pack(&[self.disk.join("d")], &options, control).map(drop)
            }
            Command::RemoveFirst => {
                let selection = Selection { name: Some("d".into()), ..Selection::default() };
                Removal::plan(
                    &places,
                    &RemoveOptions { selection, ..RemoveOptions::default() },
                    control,
                )?
                .carry_out()
                .map(drop)
            }
        }
        .map(|()| None)
    }

    fn step(&mut self, command: &Command, fault: Option<(usize, Fault)>) -> Checked {
        let restored = self.restorable()?;
        // A set that is gone without a trace leaves its number to the next.
        self.states.retain(|number, _| restored.contains(number));
        if matches!(command, Command::PackOverFirst | Command::RemoveFirst)
            && restored.iter().all(|it| *it == 1)
        {
            return Ok(());
        }
        let plan = match *command {
            Command::Add { has_index, is_cut: false, allows_missing } if fault.is_none() => {
                Some(self.add(&AddOptions {
                    dry_run: true,
                    ..self.add_options((has_index, false, allows_missing))
                }))
            }
            _ => None,
        };
        let mut state = self.drives.state.lock();
        ensure!(state.log.is_empty(), "6: a dry run has written");
        (state.fault, state.has_struck) = (fault, false);
        let (slots, strangers) = (state.slots, strangers_of(&state));
        drop(state);
        let outcome = self.run(command);

        let mut state = self.drives.state.lock();
        let struck = fault.map(|(_, fault)| fault).filter(|_| state.has_struck);
        let has_succeeded =
            outcome.is_ok() && !matches!(struck, Some(Fault::Kill | Fault::PowerCut(_)));
        state.end_command(has_succeeded);
        state.log.clear();
        state.slots = slots;
        let kept = strangers_of(&state);
        drop(state);
        ensure!(strangers.iter().all(|it| kept.contains(it)), "4: a stranger's file is gone");
        if let Some((plan, real)) =
            plan.and_then(Result::ok).zip(outcome.as_ref().ok().and_then(Option::as_ref))
        {
            ensure!(
                plan.changes == real.changes,
                "6: planned {:?}, did {:?}",
                plan.changes,
                real.changes
            );
        }
        let now = self.restorable()?;
        ensure!(
            restored.iter().all(|it| now.contains(it)),
            "1: of the states {restored:?}, only {now:?} are left"
        );
        self.needs_help |= matches!(struck, Some(Fault::Swap(_) | Fault::Stranger));
        match outcome {
            Ok(Some(report)) if has_succeeded => self.check_claim(&report),
            Err(error) if matches!(command, Command::Add { .. }) && struck.is_none() => {
                let advised = error.advice().iter().find_map(|it| {
                    if let Advice::Series(SeriesAdvice::GiveUp(it)) = it { Some(it) } else { None }
                });
                self.advised_lost =
                    advised.into_iter().flatten().chain(&self.advised_lost).copied().collect();
                ensure!(
                    self.needs_help,
                    "2: an add fails after a run that was merely interrupted: {error}"
                );
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn check_claim(&mut self, report: &AddReport) -> Checked {
        self.advised_lost.clone_from(&report.missing_sets);
        let newest =
            report.sets.last().map(|it| it.number).or(report.earlier.last().map(|it| it.number));
        let (number, disk) = (newest.ok_or("2: there is no set")?, self.on_disk());
        let is_away = |set: &crate::SeriesSet| !set.is_at_hand && !set.is_lost;
        if !report.missing_sets.is_empty() || report.earlier.iter().any(is_away) {
            ensure!(self.needs_help, "2: a set is said to be missing");
            return Ok(());
        }
        let read = self.read(View::At(number));
        ensure!(
            read.as_ref() == Some(&disk),
            "2: the newest set shows {read:?}, and the disk has {disk:?}"
        );
        self.states.insert(number, disk.clone());
        let all = self.read(View::Everything).unwrap_or_default();
        ensure!(
            self.needs_help || disk.iter().all(|(path, it)| all.get(path) == Some(it)),
            "2: the default view is {all:?}"
        );
        Ok(())
    }

    fn take(&mut self, step: &Step) -> Checked {
        let existing =
            |path: usize| Some(self.disk.join("d").join(PATHS[path])).filter(|it| it.exists());
        let aside = self.disk.join("aside");
        match *step {
            Step::Run(ref command, fault) => return self.step(command, fault),
            Step::Write { path, content } => {
                fs::write(self.clear(path), CONTENTS[content]).unwrap()
            }
            Step::Delete { path } => drop(self.clear(path)),
            Step::Move { from, to } | Step::Link { from, to } => {
                let bring =
                    if matches!(step, Step::Move { .. }) { fs::rename } else { fs::hard_link };
                if existing(from).is_some_and(|from| bring(from, aside.clone()).is_ok()) {
                    fs::rename(&aside, self.clear(to)).unwrap();
                }
            }
            Step::DeleteIndexFile => drop(fs::remove_file(self.disk.join("index"))),
            Step::LoseDrive(drive) => self.delete_files(|at, _| at == drive),
            Step::DeleteSet(number) => {
                self.delete_files(|_, name| {
                    if number == 1 {
                        !name.contains(".add")
                    } else {
                        name.contains(&format!(".add{number:04}"))
                    }
                });
            }
        }
        Ok(())
    }

    fn delete_files(&mut self, is_meant: impl Fn(usize, &str) -> bool) {
        for (at, drive) in self.drives.state.lock().drives.iter_mut().enumerate() {
            drive.names.retain(|name, _| !is_meant(at, &name.1.to_string_lossy()));
            drive.settle();
        }
        self.needs_help = true;
    }
}

fn strangers_of(state: &State) -> Vec<Arc<Vec<u8>>> {
    let files = (0..DRIVES).flat_map(|drive| state.files_on(drive));
    files.filter(|(_, file)| file.is_strangers).map(|(_, file)| Arc::clone(&file.bytes)).collect()
}

fn run_steps(root: &Path, kinds: [Kind; 3], steps: &[Step]) -> Checked {
    let (drives, disk) = (Drives::new(root), root.join("disk"));
    let _ = fs::remove_dir_all(&disk);
    fs::create_dir_all(disk.join("d")).unwrap();
    drives.state.lock().drives.iter_mut().zip(kinds).for_each(|(drive, kind)| drive.kind = kind);
    // Where files get their names at once, a killed run leaves a set that its owner must give up.
    let needs_help = kinds.iter().any(|kind| matches!(kind, Kind::Bucket | Kind::Cloud));
    let mut world = World {
        control: drives.control(),
        drives,
        disk,
        states: BTreeMap::new(),
        advised_lost: Vec::new(),
        needs_help,
    };
    steps.iter().try_for_each(|step| {
        world.take(step).map_err(|breach| format!("{step:?} breaks invariant {breach}"))
    })
}

#[test]
fn no_sequence_of_adds_breaks_an_invariant() {
    let kind = prop_oneof![12 => Just(Kind::Disk), 6 => Just(Kind::Fat), 1 => Just(Kind::Bucket), 1 => Just(Kind::Cloud)];
    let (root, count) = (Drives::make_root(), setting("TERCET_SEQUENCES").unwrap_or(2000) / 8);
    let (seed, cases) =
        (setting("TERCET_SEED").unwrap_or(0).into(), (prop::array::uniform(kind), steps()));
    search_with(seed, (count, 2000), cases, |(kinds, steps)| run_steps(root.path(), kinds, &steps))
        .inspect(|breach| panic!("{breach}"));
}
