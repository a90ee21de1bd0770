//! Fails the Nth write, sync, rename or removal at the store's interface, for every N.

mod faulty;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use faulty::{Failure, Script};

use crate::{
    Control, Health, PackOptions, RepackOptions, RepairOptions, Result, Selection, Set,
    UnpackOptions,
};

const FAILURES: [Failure; 3] = [Failure::Error, Failure::LostReply, Failure::Kill];

type Snapshot = BTreeMap<PathBuf, Vec<u8>>;

/// Three places.
struct Scene {
    _folder: tempfile::TempDir,
    places: [PathBuf; 3],
}

fn data(seed: u8) -> Vec<u8> {
    let mut bytes = vec![0; 150_000];
    blake3::Hasher::new().update(&[seed]).finalize_xof().fill(&mut bytes);
    bytes
}

impl Scene {
    fn new() -> Self {
        // Thousands of syncs are quicker in memory.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        Self { places: ["a", "b", "c"].map(|name| folder.path().join(name)), _folder: folder }
    }

    fn pack(&self, seed: u8, need: usize, control: &Control) -> Result<()> {
        let mut options = PackOptions::new(&self.places);
        (options.need, options.volume_size, options.force) = (Some(need), Some(64_000), true);
        crate::pack_stream(&data(seed)[..], &options, control).map(drop)
    }

    fn open(&self, control: &Control) -> Result<Set> {
        Set::open(&self.places, &Selection::default(), control)
    }

    /// The seed of what restores, which must be the same from the places and from any manifest.
    fn restored(&self) -> Option<u8> {
        let restore = |set: Result<Set>| {
            let mut bytes = Vec::new();
            set.and_then(|set| set.unpack_to_writer(&mut bytes, &UnpackOptions::default())).ok()?;
            Some((0..4).find(|seed| data(*seed) == bytes).expect("wrong bytes"))
        };
        let seed = restore(self.open(&Control::default()));
        for manifest in self
            .places
            .iter()
            .map(|place| place.join("stdin.manifest"))
            .filter(|path| path.exists())
        {
            assert_eq!(
                restore(Set::open(&[manifest], &Selection::default(), &Control::default())),
                seed
            );
        }
        seed
    }

    fn snapshot(&self) -> Snapshot {
        let files =
            self.places.iter().flat_map(fs::read_dir).flatten().map(|entry| entry.unwrap().path());
        files.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }

    fn reset(&self, snapshot: &Snapshot) {
        for place in &self.places {
            let _ = fs::remove_dir_all(place);
            fs::create_dir(place).unwrap();
        }
        snapshot.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    }

    fn assert_tidy(&self) {
        assert!(
            self.snapshot().keys().all(|path| !path
                .file_name()
                .unwrap()
                .to_string_lossy()
                .starts_with('.'))
        );
        assert_eq!(self.open(&Control::default()).unwrap().verify().unwrap().health, Health::Sound);
    }

    /// Runs `act` from the present state with each call failing in turn, then `check` on its outcome.
    fn for_every_fault(
        &self,
        failure: Failure,
        act: impl Fn(&Control) -> Result<()>,
        mut check: impl FnMut(Result<()>),
    ) {
        let start = self.snapshot();
        for call in 0.. {
            self.reset(&start);
            let (control, script) =
                Script { fault: Some((call, failure)), ..Script::default() }.control();
            let outcome = act(&control);
            if !script.has_struck() {
                assert!(outcome.is_ok() && call > 10);
                return self.reset(&start);
            }
            let checked = catch_unwind(AssertUnwindSafe(|| check(outcome)));
            assert!(checked.is_ok(), "after {failure:?} at {}", script.log.lock()[call]);
        }
    }
}

#[test]
fn a_first_pack_that_fails_leaves_nothing() {
    let scene = Scene::new();
    for failure in [Failure::Error, Failure::LostReply] {
        scene.for_every_fault(
            failure,
            |control| scene.pack(0, 2, control),
            |outcome| {
                let message = outcome.unwrap_err().to_string();
                assert!(scene.places.iter().any(|place| message.contains(place.to_str().unwrap())));
                assert_eq!(scene.snapshot().into_keys().collect::<Vec<_>>(), [] as [PathBuf; 0]);
            },
        );
    }
}

#[test]
fn a_killed_first_pack_leaves_nothing_that_only_looks_complete() {
    let scene = Scene::new();
    scene.for_every_fault(
        Failure::Kill,
        |control| scene.pack(0, 3, control),
        |_| {
            let has_final_name = scene
                .snapshot()
                .keys()
                .any(|path| path.file_name().unwrap().to_string_lossy().starts_with("stdin"));
            assert!(!has_final_name || scene.restored() == Some(0));
            scene.pack(1, 3, &Control::default()).unwrap();
            scene.assert_tidy();
        },
    );
}

#[test]
fn replacing_a_set_always_leaves_the_old_or_the_new() {
    for (failure, (old_need, new_need)) in
        FAILURES.into_iter().flat_map(|f| [(f, (3, 3)), (f, (1, 2))])
    {
        let scene = Scene::new();
        scene.pack(0, old_need, &Control::default()).unwrap();
        scene.for_every_fault(
            failure,
            |control| scene.pack(1, new_need, control),
            |outcome| {
                let seed = scene.restored().expect("neither set restores");
                assert!(seed == 1 || outcome.is_err());
                scene.pack(2, new_need, &Control::default()).unwrap();
                assert_eq!(scene.restored(), Some(2));
                scene.assert_tidy();
            },
        );
    }
}

#[test]
fn a_repack_in_the_same_places_always_leaves_a_set() {
    let scene = Scene::new();
    scene.pack(0, 3, &Control::default()).unwrap();
    let mut options = RepackOptions::new(&scene.places);
    options.need = Some(2);
    options.force = true;
    let repack = |control: &Control| scene.open(control)?.repack(&options).map(drop);
    let mut needs = BTreeSet::new();
    scene.for_every_fault(Failure::Kill, repack, |_| {
        assert_eq!(scene.restored(), Some(0));
        needs.insert(scene.open(&Control::default()).unwrap().description().need);
    });
    assert_eq!(needs, BTreeSet::from([2, 3]));
}

#[test]
fn a_set_that_does_not_read_back_replaces_nothing() {
    let scene = Scene::new();
    scene.pack(0, 2, &Control::default()).unwrap();
    let before = scene.snapshot();
    let mut options = PackOptions::new(&scene.places);
    options.need = Some(2);
    options.force = true;
    options.verify = true;
    for file in ["piece3", "manifest"] {
        let (control, _) = Script { corrupt_writes: Some(file), ..Script::default() }.control();
        let error = crate::pack_stream(&data(1)[..], &options, &control).unwrap_err();
        assert!(
            error.to_string().contains(file) && error.to_string().contains("read back"),
            "{error}"
        );
        assert!(scene.snapshot() == before);
    }
}

#[test]
fn a_kill_while_recovering_from_a_kill_loses_nothing() {
    let scene = Scene::new();
    scene.pack(0, 3, &Control::default()).unwrap();
    let mut states = BTreeMap::new();
    scene.for_every_fault(
        Failure::Kill,
        |control| scene.pack(1, 3, control),
        |_| {
            let (snapshot, seed) = (scene.snapshot(), scene.restored());
            let temporaries =
                |word| snapshot.keys().filter(|path| path.to_string_lossy().contains(word)).count();
            states.insert(
                (seed, temporaries(".stdin.manifest"), temporaries(".stdin.piece").min(2)),
                snapshot,
            );
        },
    );
    assert!(states.len() > 6);
    for state in states.values() {
        scene.reset(state);
        scene.for_every_fault(
            Failure::Kill,
            |control| scene.pack(2, 3, control),
            |_| assert!(scene.restored().is_some()),
        );
    }
}

#[test]
fn pieces_are_durable_before_any_name_or_manifest_appears() {
    let (scene, (control, script)) = (Scene::new(), Script::default().control());
    scene.pack(0, 2, &control).unwrap();
    let log = script.log.lock();
    let calls = |action: &'static str, word: &'static str| {
        log.iter()
            .enumerate()
            .filter(move |(_, call)| call.starts_with(action) && call.contains(word))
            .map(|(at, _)| at)
    };
    let all_synced = |after: Option<usize>, before: Option<usize>| {
        scene.places.iter().all(|place| {
            log[after.unwrap()..before.unwrap()].contains(&format!("sync {}", place.display()))
        })
    };
    assert!(all_synced(calls("finish", "piece").max(), calls("create", "manifest").min()));
    assert!(all_synced(calls("finish", "").max(), calls("rename", "").min()));
    assert!(all_synced(calls("rename", "piece").max(), calls("rename", "manifest").min()));
    assert!(all_synced(calls("rename", "").max(), Some(log.len())));
}

#[test]
fn an_interrupted_repair_leaves_things_no_worse() {
    let scene = Scene::new();
    scene.pack(0, 2, &Control::default()).unwrap();
    let sound = scene.snapshot();
    let mut damaged = sound.clone();
    damaged.get_mut(&scene.places[0].join("stdin.piece1")).unwrap()[2000] ^= 1;
    damaged.get_mut(&scene.places[1].join("stdin.piece2")).unwrap()[30_000] ^= 1;
    damaged.get_mut(&scene.places[1].join("stdin.manifest")).unwrap()[50] ^= 1;
    damaged.remove(&scene.places[2].join("stdin.piece3.002")).unwrap();
    scene.reset(&damaged);
    let repair = |control: &Control| {
        crate::repair(&scene.places, &Selection::default(), &RepairOptions::default(), control)
            .map(drop)
    };
    for failure in FAILURES {
        scene.for_every_fault(failure, repair, |outcome| {
            let now = scene.snapshot();
            assert!(outcome.is_err());
            assert!(
                sound
                    .keys()
                    .all(|path| now.get(path) == sound.get(path)
                        || now.get(path) == damaged.get(path))
            );
            repair(&Control::default()).unwrap();
            assert!(scene.snapshot() == sound);
        });
    }
}

#[test]
fn a_volume_is_corrected_in_place_only_if_that_reads_back() {
    let scene = Scene::new();
    let mut options = PackOptions::new(&scene.places);
    (options.need, options.recovery) = (Some(3), Some(50));
    crate::pack_stream(&data(0)[..], &options, &Control::default()).unwrap();
    let sound = scene.snapshot();
    let mut damaged = sound.clone();
    let volume = damaged.get_mut(&scene.places[0].join("stdin.piece1")).unwrap();
    [10, 20_000, volume.len() - 1].into_iter().for_each(|at| volume[at] ^= 1);
    let options = RepairOptions { partial: true, ..RepairOptions::default() };
    let repair = |script: Script| {
        let (control, script) = script.control();
        let outcome = crate::repair(&scene.places[..1], &Selection::default(), &options, &control);
        let has_copied = script.log.lock().iter().any(|call| call.starts_with("create"));
        (outcome.is_ok(), has_copied, scene.snapshot() == sound)
    };

    scene.reset(&damaged);
    assert_eq!(repair(Script::default()), (true, cfg!(windows), true));
    for call in 0..if cfg!(windows) { 1 } else { 3 } {
        scene.reset(&damaged);
        let failing = |failure| Script { fault: Some((call, failure)), ..Script::default() };
        assert_eq!(repair(failing(Failure::Error)), (true, true, true));
        scene.reset(&damaged);
        assert_eq!(repair(failing(Failure::Kill)), (false, true, false));
        assert_eq!(scene.restored(), Some(0));
    }
    scene.reset(&damaged);
    let corrupting = Script { corrupt_writes: Some("piece1"), ..Script::default() };
    assert_eq!(repair(corrupting), (false, true, false));
    assert_eq!(scene.restored(), Some(0));
}

#[test]
fn a_bad_sector_is_an_erasure_wherever_it_is() {
    let scene = Scene::new();
    scene.pack(0, 2, &Control::default()).unwrap();
    for sector in
        (0..fs::metadata(scene.places[0].join("stdin.piece1")).unwrap().len()).step_by(4096)
    {
        let (control, _) =
            Script { bad_sectors: Some(("piece1", sector..sector + 512)), ..Script::default() }
                .control();
        let (set, mut bytes) = (scene.open(&control).unwrap(), Vec::new());
        assert!(set.unpack_to_writer(&mut bytes, &UnpackOptions::default()).unwrap().needs_repair);
        assert!(bytes == data(0));
        let report = set.verify().unwrap();
        assert!(report.health == Health::Damaged && report.pieces[0].bad_blocks <= 3);
    }
}
