//! Authentic sets with any entries at all: nothing panics, and nothing lands outside the target.
#![no_main]

#[allow(dead_code)]
#[path = "../../../tests/cli/support/forge.rs"]
mod forge;

use std::fs;
use std::os::unix::fs::MetadataExt;

use forge::{Forge, entry};
use tercet_archive::{Control, Selection, Set, UnpackOptions};
use tercet_format::{Content, Entry, EntryKind, Extent, ReadStatus};

/// Few names, so that entries meet.
fn path(code: u8) -> String {
    let names = (0..=code >> 6)
        .map(|depth| ["a", "b", "a.partial", "victim"][usize::from(code >> (2 * depth) & 3)]);
    names.collect::<Vec<_>>().join("/")
}

fn entry_of([name, kind, a, b, c]: [u8; 5]) -> Entry {
    let (start, end, size) = (u64::from(a % 4), u64::from(b % 4), u64::from(c % 4));
    let statuses = [
        ReadStatus::Steady,
        ReadStatus::Changed,
        ReadStatus::Shrank(start),
        ReadStatus::Unreadable,
    ];
    let extents = (a > 127).then_some(Extent { offset: start, len: 1 }).into_iter().collect();
    let linked = kind > 127;
    let kind = match kind % 6 {
        0 => EntryKind::Directory,
        1 => EntryKind::Symlink(
            ["../outside", "../../outside", "../outside/victim", "b"][usize::from(a % 4)].into(),
        ),
        2 => EntryKind::HardLink(path(a).into()),
        3 => EntryKind::Fifo,
        _ => EntryKind::File(Content {
            size,
            start,
            end,
            status: statuses[usize::from(b >> 6)],
            extents,
        }),
    };
    Entry { linked, ..entry(&path(name), kind) }
}

libfuzzer_sys::fuzz_target!(|case: (u8, Option<u16>, Vec<Vec<[u8; 5]>>)| {
    let (choice, flip, shards) = case;
    let shards =
        shards.into_iter().take(4).map(|shard| shard.into_iter().take(8).map(entry_of).collect());
    let mut bytes = shards.fold(Forge::new(), Forge::shard).finish();
    flip.and_then(|at| bytes.get_mut(usize::from(at) % 4096))
        .into_iter()
        .for_each(|byte| *byte ^= 1);

    let folder = tempfile::tempdir().unwrap();
    let [piece, outside, victim, out] =
        ["piece", "outside", "outside/victim", "out"].map(|name| folder.path().join(name));
    fs::write(&piece, bytes).unwrap();
    fs::create_dir(&outside).unwrap();
    fs::write(&victim, "precious").unwrap();
    let state = || {
        [&outside, &victim].map(|path| {
            path.metadata().map(|m| (m.ctime_nsec(), m.mtime(), m.nlink(), m.len())).unwrap()
        })
    };
    let before = state();

    let (mut control, mut options) = (Control::default(), UnpackOptions::default());
    control.threads = 1.try_into().ok();
    options.force = choice & 1 == 1;
    options.only = (choice & 2 == 2).then(|| path(choice)).into_iter().collect();
    let Ok(set) = Set::open(&[&piece], &Selection::default(), &control) else { return };
    let outcomes = [
        set.list(|_| Ok(())),
        set.verify().map(drop),
        set.unpack_to_writer(std::io::sink(), &options).map(drop),
        set.unpack(&out, &options).map(drop),
        set.unpack(&out, &options).map(drop),
    ];
    assert!(outcomes.iter().all(|outcome| {
        !outcome.as_ref().is_err_and(|e| e.kind() == tercet_archive::ErrorKind::Internal)
    }));
    assert_eq!(state(), before);
    assert_eq!(fs::read_dir(&outside).unwrap().count(), 1);
});
