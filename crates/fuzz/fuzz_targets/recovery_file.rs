//! Any edits to a volume and its recovery file, even with checksums made to match, end in right bytes
//! or an error. A repair from the recovery data never leaves the volume worse.
#![no_main]

use std::fs;
use std::sync::LazyLock;

use tercet_archive::{Control, PackOptions, RepairOptions, Selection, Set, UnpackOptions};
use tercet_format::recovery::{ChecksumSector, SECTOR_LEN, sector_checksum};

const NAMES: [&str; 2] = ["stdin.piece1", "stdin.piece1.recovery"];

static DATA: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bytes = vec![0; 60_000];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    bytes
});

static FILES: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let mut options = PackOptions::new([folder.path()]);
    (options.need, options.recovery) = (Some(1), Some(30));
    tercet_archive::pack_stream(&DATA[..], &options, &Control::default()).unwrap();
    NAMES.map(|name| fs::read(folder.path().join(name)).unwrap())
});

/// Changes one byte of each checksum sector. The fuzzer could not guess their own checksums.
fn forge(recovery: &mut [u8], offset: usize, value: u8) {
    let sectors = recovery.chunks_exact_mut(SECTOR_LEN);
    for sector in sectors.filter(|sector| sector.starts_with(ChecksumSector::MAGIC)) {
        let (covered, checksum) = sector.split_at_mut(SECTOR_LEN - 4);
        covered[offset] = value;
        checksum.copy_from_slice(&sector_checksum(covered).to_le_bytes());
    }
}

libfuzzer_sys::fuzz_target!(|edits: Vec<(u8, u16, u16)>| {
    let mut files = FILES.clone();
    for (harm, at, len) in edits.into_iter().take(8) {
        let bytes = &mut files[usize::from(harm % 2)];
        let start = usize::from(at) % (bytes.len() + 1);
        let run = start..bytes.len().min(start + usize::from(len) % 9000);
        match harm / 2 % 4 {
            0 => bytes[run].fill(0),
            1 => bytes.truncate(start),
            2 => drop(bytes.drain(run)),
            _ => forge(&mut files[1], usize::from(at) % 200, len as u8),
        }
    }
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in NAMES.iter().zip(&files) {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let (sources, any, mut control) = ([folder.path()], Selection::default(), Control::default());
    control.threads = 1.try_into().ok();
    let Ok(set) = Set::open(&sources, &any, &control) else { return };

    let mut output = Vec::new();
    let is_restored = set.unpack_to_writer(&mut output, &UnpackOptions::default()).is_ok();
    assert!(DATA.starts_with(&output) && (!is_restored || output == *DATA));
    let mut options = RepairOptions::default();
    options.partial = true;
    let is_repaired = tercet_archive::repair(&sources, &any, &options, &control).is_ok();
    let volume = fs::read(folder.path().join(NAMES[0])).unwrap();
    assert!(volume == FILES[0] || (!is_repaired && volume == files[0]));
});
