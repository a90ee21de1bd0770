//! Any run of edits to the files of a set ends in right bytes or an error, and `verify` agrees.
#![no_main]

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use tercet_archive::{Control, Health, PackOptions, RepairOptions, Selection, Set, UnpackOptions};

static DATA: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bytes = vec![0; 140_000];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    bytes
});

static FILES: LazyLock<Vec<(PathBuf, Vec<u8>)>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let mut options = PackOptions::new([folder.path()]);
    (options.parity, options.volume_size) = (Some(1), Some(64_000));
    tercet_archive::pack_stream(&DATA[..], &options, &Control::default()).unwrap();
    let entries = fs::read_dir(folder.path()).unwrap().map(Result::unwrap);
    let mut files: Vec<_> =
        entries.map(|entry| (entry.file_name().into(), fs::read(entry.path()).unwrap())).collect();
    files.sort();
    files
});

libfuzzer_sys::fuzz_target!(|edits: Vec<(u8, u8, u16, u16)>| {
    let mut files = FILES.clone();
    for (file, harm, at, len) in edits.into_iter().take(12) {
        let bytes = &mut files[usize::from(file) % FILES.len()].1;
        let at = usize::from(at) % (bytes.len() + 1);
        let run = at..bytes.len().min(at + usize::from(len));
        let other = &FILES[usize::from(harm / 6) % FILES.len()].1;
        let foreign = other.iter().copied().skip(usize::from(len) % 600).take(len.into());
        match harm % 6 {
            0 => bytes.get_mut(at).into_iter().for_each(|byte| *byte ^= len as u8),
            1 => bytes[run].fill(0),
            2 => bytes.truncate(at),
            3 => drop(bytes.drain(run)),
            4 => drop(bytes.splice(at..at, foreign)),
            _ => drop(bytes.splice(run, foreign)),
        }
    }
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let (sources, any, mut control) = ([folder.path()], Selection::default(), Control::default());
    control.threads = 1.try_into().ok();
    let Ok(set) = Set::open(&sources, &any, &control) else { return };

    let mut output = Vec::new();
    let is_restored = set.unpack_to_writer(&mut output, &UnpackOptions::default()).is_ok();
    assert!(DATA.starts_with(&output) && (!is_restored || output == *DATA));
    let health = set.verify().unwrap().health;
    assert_eq!(health != Health::Unrestorable, is_restored);
    if tercet_archive::repair(&sources, &any, &RepairOptions::default(), &control).is_ok() {
        assert_eq!(
            Set::open(&sources, &any, &control).unwrap().verify().unwrap().health,
            Health::Sound
        );
    } else if is_restored {
        assert_ne!(
            Set::open(&sources, &any, &control).unwrap().verify().unwrap().health,
            Health::Unrestorable
        );
    }
});
