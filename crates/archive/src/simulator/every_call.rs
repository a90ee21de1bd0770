//! Fails the Nth write, sync, rename or removal, for every N.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use super::drives::{Drives, Fault, File, State};
use crate::{
    Control, Health, PackOptions, RepackOptions, RepairOptions, Result, Selection, Set,
    UnpackOptions,
};

const FAILURES: [Fault; 3] = [Fault::Error, Fault::LostReply, Fault::Kill];

/// Three places.
struct Scene {
    _root: tempfile::TempDir,
    drives: Arc<Drives>,
    control: Control,
    places: [PathBuf; 3],
}

fn data(seed: u8) -> Vec<u8> {
    let mut bytes = vec![0; 150_000];
    blake3::Hasher::new().update(&[seed]).finalize_xof().fill(&mut bytes);
    bytes
}

impl Scene {
    fn new() -> Self {
        let root = Drives::make_root();
        let drives = Drives::new(root.path());
        let places = [0, 1, 2].map(|slot| drives.slot(slot));
        Self { _root: root, control: drives.control(), drives, places }
    }

    fn pack(&self, seed: u8, need: usize) -> Result<()> {
        let mut options = PackOptions::new(&self.places);
        (options.need, options.volume_size, options.force) = (Some(need), Some(64_000), true);
        crate::pack_stream(&data(seed)[..], &options, &self.control).map(drop)
    }

    fn open(&self) -> Result<Set> {
        Set::open(&self.places, &Selection::default(), &self.control)
    }

    /// The seed of what restores, which must be the same from the places and from any manifest.
    fn restored(&self) -> Option<u8> {
        let restore = |set: Result<Set>| {
            let mut bytes = Vec::new();
            set.ok()?.unpack_to_writer(&mut bytes, &UnpackOptions::default()).ok()?;
            Some((0..4).find(|seed| data(*seed) == bytes).expect("wrong bytes"))
        };
        let (seed, files) = (restore(self.open()), self.snapshot());
        for (drive, place) in self.places.iter().enumerate() {
            // Only a real file is taken for a source.
            let Some(bytes) = files.get(&format!("{drive}/stdin.manifest")) else { continue };
            let manifest = place.join("stdin.manifest");
            std::fs::write(&manifest, &**bytes).unwrap();
            assert_eq!(
                restore(Set::open(&[&manifest], &Selection::default(), &self.control)),
                seed
            );
            std::fs::remove_file(manifest).unwrap();
        }
        seed
    }

    fn state(&self) -> State {
        self.drives.state.lock().clone()
    }

    /// The bytes of each file, by its drive and name: `0/stdin.piece1`.
    fn snapshot(&self) -> BTreeMap<String, Arc<Vec<u8>>> {
        let state = self.state();
        let files = (0..3).flat_map(|drive| state.files_on(drive).map(move |file| (drive, file)));
        files
            .map(|(drive, (name, file))| {
                (format!("{drive}/{}", name.1.display()), file.bytes.clone())
            })
            .collect()
    }

    fn edit(&self, drive: usize, name: &str, change: impl FnOnce(&mut File)) {
        let state = &mut *self.drives.state.lock();
        state.end_command(true);
        change(&mut state.files[state.drives[drive].names[&(false, name.into())]]);
    }

    fn flip(&self, drive: usize, name: &str, at: usize) {
        self.edit(drive, name, |file| Arc::make_mut(&mut file.bytes)[at] ^= 1);
    }

    fn assert_tidy(&self) {
        assert!(self.snapshot().keys().all(|path| !path.contains("/.")));
        assert_eq!(self.open().unwrap().verify().unwrap().health, Health::Sound);
    }

    /// Runs `act` from `start`, and returns its outcome and the drives as it left them.
    fn run(
        &self,
        start: &State,
        fault: Option<(usize, Fault)>,
        act: impl Fn() -> Result<()>,
    ) -> (Result<()>, State) {
        *self.drives.state.lock() =
            State { fault, has_struck: false, log: Vec::new(), ..start.clone() };
        let (outcome, end) = (act(), self.state());
        self.drives.state.lock().end_command(false);
        (outcome, end)
    }

    /// Runs `act` from the present state with each call failing in turn, then `check` on its outcome.
    fn for_every_fault(
        &self,
        fault: Fault,
        act: impl Fn() -> Result<()>,
        mut check: impl FnMut(Result<()>),
    ) {
        let start = self.state();
        for call in 0.. {
            let (outcome, end) = self.run(&start, Some((call, fault)), &act);
            if !end.has_struck {
                assert!(outcome.is_ok() && call > 10);
                break;
            }
            let checked = catch_unwind(AssertUnwindSafe(|| check(outcome)));
            assert!(checked.is_ok(), "after {fault:?} at {}", end.log[call]);
        }
        *self.drives.state.lock() = start;
    }
}

#[test]
fn a_pack_that_may_miss_a_place_survives_any_one_fault_and_leaves_nothing_there() {
    let scene = Scene::new();
    let mut options = PackOptions::new(&scene.places);
    (options.need, options.volume_size, options.recovery) = (Some(2), Some(100_000), Some(5));
    (options.allow_missing, options.verify) = (true, true);
    options.rescue_kit.push(crate::RescueFile::program("tool", &b"#!"[..]));
    let pack = || {
        crate::pack_stream(&data(0)[..], &options, &scene.control)
            .map(|it| assert!(it.missing.len() <= 1))
    };
    for fault in [Fault::Error, Fault::LostReply, Fault::Tear] {
        scene.for_every_fault(fault, pack, |outcome| {
            outcome.unwrap();
            assert_eq!(scene.restored(), Some(0));
            let drives =
                BTreeSet::from_iter(scene.snapshot().into_keys().map(|path| path.as_bytes()[0]));
            assert_eq!(drives.len(), 2, "{:?}", scene.snapshot().keys());
            crate::repair(
                &scene.places,
                &Selection::default(),
                &RepairOptions::default(),
                &scene.control,
            )
            .unwrap();
            scene.assert_tidy();
        });
    }
}

#[test]
fn a_first_pack_that_fails_leaves_nothing() {
    let scene = Scene::new();
    for fault in [Fault::Error, Fault::LostReply] {
        scene.for_every_fault(
            fault,
            || scene.pack(0, 2),
            |outcome| {
                let message = outcome.unwrap_err().to_string();
                assert!(scene.places.iter().any(|place| message.contains(place.to_str().unwrap())));
                assert_eq!(scene.snapshot(), BTreeMap::new());
            },
        );
    }
}

#[test]
fn a_killed_first_pack_leaves_nothing_that_only_looks_complete() {
    let scene = Scene::new();
    scene.for_every_fault(
        Fault::Kill,
        || scene.pack(0, 3),
        |_| {
            let has_final_name = scene.snapshot().keys().any(|path| path.contains("/stdin"));
            assert!(!has_final_name || scene.restored() == Some(0));
            scene.pack(1, 3).unwrap();
            scene.assert_tidy();
        },
    );
}

#[test]
fn replacing_a_set_always_leaves_the_old_or_the_new() {
    for (fault, (old_need, new_need)) in
        FAILURES.into_iter().flat_map(|f| [(f, (3, 3)), (f, (1, 2))])
    {
        let scene = Scene::new();
        scene.pack(0, old_need).unwrap();
        scene.for_every_fault(
            fault,
            || scene.pack(1, new_need),
            |outcome| {
                let seed = scene.restored().expect("neither set restores");
                assert!(seed == 1 || outcome.is_err());
                scene.pack(2, new_need).unwrap();
                assert_eq!(scene.restored(), Some(2));
                scene.assert_tidy();
            },
        );
    }
}

#[test]
fn a_run_that_has_lost_its_lock_replaces_nothing() {
    let scene = Scene::new();
    scene.pack(0, 3).unwrap();
    let old = scene.snapshot();
    scene.for_every_fault(
        Fault::Takeover,
        || scene.pack(1, 3),
        |outcome| {
            let now = scene.snapshot();
            assert!(
                outcome.is_err() && old.iter().all(|(name, bytes)| now.get(name) == Some(bytes))
            );
        },
    );
}

#[test]
fn a_repack_in_the_same_places_always_leaves_a_set() {
    let scene = Scene::new();
    scene.pack(0, 3).unwrap();
    let mut options = RepackOptions::new(&scene.places);
    (options.need, options.force) = (Some(2), true);
    let mut needs = BTreeSet::new();
    scene.for_every_fault(
        Fault::Kill,
        || scene.open()?.repack(&options).map(drop),
        |_| {
            assert_eq!(scene.restored(), Some(0));
            needs.insert(scene.open().unwrap().description().need);
        },
    );
    assert_eq!(needs, BTreeSet::from([2, 3]));
}

#[test]
fn a_set_that_does_not_read_back_replaces_nothing() {
    let scene = Scene::new();
    scene.pack(0, 2).unwrap();
    let before = scene.snapshot();
    let mut options = PackOptions::new(&scene.places);
    (options.need, options.force, options.verify) = (Some(2), true, true);
    let pack = || crate::pack_stream(&data(1)[..], &options, &scene.control).map(drop);
    scene.for_every_fault(Fault::Tear, pack, |outcome| {
        assert!(outcome.unwrap_err().to_string().contains("read back"));
        assert!(scene.snapshot() == before);
    });
}

#[test]
fn a_kill_while_recovering_from_a_kill_loses_nothing() {
    let scene = Scene::new();
    scene.pack(0, 3).unwrap();
    let mut states = BTreeMap::new();
    scene.for_every_fault(
        Fault::Kill,
        || scene.pack(1, 3),
        |_| {
            let count = |word| scene.snapshot().keys().filter(|path| path.contains(word)).count();
            let kind = (scene.restored(), count(".stdin.manifest"), count(".stdin.piece").min(2));
            states.insert(kind, scene.state());
        },
    );
    assert!(states.len() > 6);
    for state in states.into_values() {
        *scene.drives.state.lock() = state;
        scene.for_every_fault(
            Fault::Kill,
            || scene.pack(2, 3),
            |_| assert!(scene.restored().is_some()),
        );
    }
}

#[test]
fn pieces_are_durable_before_any_name_or_manifest_appears() {
    let scene = Scene::new();
    scene.pack(0, 2).unwrap();
    let log = scene.state().log;
    let calls = |action: &'static str, word: &'static str| {
        let all = log.iter().enumerate();
        all.filter(move |(_, call)| call.starts_with(action) && call.contains(word)).map(|it| it.0)
    };
    let all_synced = |after: Option<usize>, before: Option<usize>| {
        let syncs = log[after.unwrap()..before.unwrap()].iter().filter(|it| it.starts_with("sync"));
        BTreeSet::from_iter(syncs).len() == scene.places.len()
    };
    assert!(all_synced(calls("finish", "piece").max(), calls("create", "manifest").min()));
    assert!(all_synced(calls("finish", "").max(), calls("rename", "").min()));
    assert!(all_synced(calls("rename", "piece").max(), calls("rename", "manifest").min()));
    assert!(all_synced(calls("rename", "").max(), Some(log.len())));
}

#[test]
fn an_interrupted_repair_leaves_things_no_worse() {
    let scene = Scene::new();
    scene.pack(0, 2).unwrap();
    let sound = scene.snapshot();
    scene.flip(0, "stdin.piece1", 2000);
    scene.flip(1, "stdin.piece2", 30_000);
    scene.flip(1, "stdin.manifest", 50);
    scene.drives.state.lock().drives[2].names.remove(&(false, "stdin.piece3.002".into())).unwrap();
    let damaged = scene.snapshot();
    let options = RepairOptions::default();
    let repair =
        || crate::repair(&scene.places, &Selection::default(), &options, &scene.control).map(drop);
    for fault in FAILURES {
        scene.for_every_fault(fault, repair, |outcome| {
            let now = scene.snapshot();
            assert!(outcome.is_err());
            assert!(sound.keys().all(|it| [sound.get(it), damaged.get(it)].contains(&now.get(it))));
            repair().unwrap();
            assert!(scene.snapshot() == sound);
        });
    }
}

#[test]
fn a_volume_is_corrected_in_place_or_else_by_a_copy() {
    let scene = Scene::new();
    let mut options = PackOptions::new(&scene.places);
    (options.need, options.recovery) = (Some(3), Some(50));
    crate::pack_stream(&data(0)[..], &options, &scene.control).unwrap();
    let sound = scene.snapshot();
    for at in [10, 20_000, sound["0/stdin.piece1"].len() - 1] {
        scene.flip(0, "stdin.piece1", at);
    }
    let (start, options) =
        (scene.state(), RepairOptions { partial: true, ..RepairOptions::default() });
    let repair = |fault| {
        let run = || {
            crate::repair(&scene.places[..1], &Selection::default(), &options, &scene.control)
                .map(drop)
        };
        let (outcome, end) = scene.run(&start, fault, run);
        (
            outcome.is_ok(),
            end.log.iter().any(|call| call.starts_with("create")),
            scene.snapshot() == sound,
        )
    };
    assert_eq!(repair(None), (true, false, true));
    for call in 0..3 {
        assert_eq!(repair(Some((call, Fault::Error))), (true, true, true));
        assert_eq!(repair(Some((call, Fault::Tear))), (true, true, true));
        assert_eq!(repair(Some((call, Fault::Kill))), (false, true, false));
        assert_eq!(scene.restored(), Some(0));
    }
}

#[test]
fn a_bad_sector_is_an_erasure_wherever_it_is() {
    let scene = Scene::new();
    scene.pack(0, 2).unwrap();
    for sector in (0..scene.snapshot()["0/stdin.piece1"].len() as u64).step_by(4096) {
        scene.edit(0, "stdin.piece1", |file| file.bad_sectors = sector..sector + 512);
        let (set, mut bytes) = (scene.open().unwrap(), Vec::new());
        assert!(set.unpack_to_writer(&mut bytes, &UnpackOptions::default()).unwrap().needs_repair);
        assert!(bytes == data(0));
        let report = set.verify().unwrap();
        assert!(report.health == Health::Damaged && report.pieces[0].bad_blocks <= 3);
    }
}
