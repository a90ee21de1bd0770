//! The bytes of the recovery file: held to `docs/format-recovery.md` by a slow, separate encoder,
//! and with one bad file for each rule in `tests/rejected/recovery/`. A new case is written there by
//! running these tests with `TERCET_FREEZE=1`.

use std::fs;

use crate::support::{Sandbox, repository};

const SECTOR: usize = 4096;
const SHARE: usize = 4024;

fn multiply(a: u8, b: u8) -> u8 {
    let double = |value: u8| (value << 1) ^ if value & 0x80 == 0 { 0 } else { 0x1d };
    (0..8).rev().fold(0, |sum, bit| double(sum) ^ if b >> bit & 1 == 1 { a } else { 0 })
}

/// `sum += a(row, column) * data`.
fn add_product(sum: &mut [u8], row: usize, column: usize, data: &[u8]) {
    let factor = (1..=255).find(|x| multiply(*x, ((255 - row) ^ column) as u8) == 1).unwrap();
    let products: Vec<u8> = (0..=255).map(|byte| multiply(factor, byte)).collect();
    sum.iter_mut().zip(data).for_each(|(sum, byte)| *sum ^= products[usize::from(*byte)]);
}

/// R, C and D.
struct Code {
    rows: usize,
    columns: usize,
    depth: usize,
}

/// `identity` is the fields from the magic to the percentage.
fn encode(volume: &[u8], identity: &[u8], code: &Code) -> Vec<u8> {
    let mut padded = volume.to_vec();
    padded.resize(volume.len().next_multiple_of(SECTOR), 0);
    let sectors: Vec<&[u8]> = padded.chunks(SECTOR).collect();
    let full = code.columns * code.depth;
    let first_final = (sectors.len() / full).saturating_sub(1);
    let mut file = Vec::new();
    for (section, own) in sectors.chunks(full).enumerate() {
        let least = if section == 0 { 2 } else { 32 };
        let count = (own.len() * code.rows).div_ceil(code.columns).max(least);
        let fits = |d: &usize| d * code.columns >= own.len() && d * code.rows >= count;
        let depth = (1..).filter(|d| code.depth.is_multiple_of(*d)).find(fits).unwrap();
        let end = if section == first_final { sectors.len() } else { section * full + own.len() };
        let mut parity = vec![vec![0; SECTOR]; count];
        for (q, sum) in parity.iter_mut().enumerate() {
            for i in (section * full..end).filter(|i| i % depth == q % depth) {
                add_product(sum, q / depth, i % code.columns, sectors[i]);
            }
        }
        let all = own.iter().copied().chain(parity.iter().map(Vec::as_slice));
        let mut table: Vec<u8> = all.flat_map(|s| crc_fast::crc32_iscsi(s).to_le_bytes()).collect();
        table.resize(table.len().next_multiple_of(SHARE), 0);
        let mut shares: Vec<Vec<u8>> = table.chunks(SHARE).map(<[u8]>::to_vec).collect();
        for row in 0..=shares.len() {
            let mut sum = vec![0; SHARE];
            table
                .chunks(SHARE)
                .enumerate()
                .for_each(|(c, share)| add_product(&mut sum, row, c, share));
            shares.push(sum);
        }
        let len = if section >= first_final { volume.len() as u64 } else { 0 };
        let last = shares.len() + count - 1;
        for (j, share) in shares.iter().enumerate() {
            let (section, index) = ((section as u64).to_le_bytes(), (j as u32).to_le_bytes());
            let mut sector = [identity, &len.to_le_bytes(), &section, &index, share].concat();
            sector.extend(crc_fast::crc32_iscsi(&sector).to_le_bytes());
            parity.insert(j * last / (shares.len() - 1), sector);
        }
        file.extend(parity.concat());
    }
    file
}

fn frozen_set() -> Sandbox {
    let sandbox = Sandbox::new();
    for entry in fs::read_dir(repository().join("tests/frozen/v1/recovery-parity")).unwrap() {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name())).unwrap();
        sandbox.write(std::path::Path::new("set").join(name), fs::read(path).unwrap());
    }
    sandbox
}

#[test]
fn written_and_frozen_files_are_what_the_specification_says() {
    let sandbox = frozen_set();
    sandbox.write("in", crate::support::noise(700_000, 1));
    sandbox.ok("pack in --need 1 -o set --recovery 5");
    for volume in ["set/tree.piece1", "set/in.piece1"] {
        let (volume, file) = (sandbox.read(volume), sandbox.read(format!("{volume}.recovery")));
        let identity = [b"\x89TERCREC\x01\x00", &volume[14..46], &[0, 1, 0, 0, 0, 5]].concat();
        assert!(file == encode(&volume, &identity, &Code { rows: 8, columns: 161, depth: 288 }));
    }
}

#[test]
#[ignore = "slow: the separate encoder works byte by byte"]
fn early_and_final_sections_are_what_the_specification_says() {
    let sandbox = Sandbox::new();
    sandbox.write("in", crate::support::noise(18_500_000, 1));
    sandbox.ok("pack in --need 1 -o set --recovery 100");
    let (volume, file) = (sandbox.read("set/in.piece1"), sandbox.read("set/in.piece1.recovery"));
    assert!(file == encode(&volume, &file[..48], &Code { rows: 32, columns: 31, depth: 72 }));
}

#[test]
fn the_frozen_set_repairs_itself() {
    let sandbox = frozen_set();
    let intact = sandbox.files("set");
    for piece in 1..=3 {
        sandbox.edit(format!("set/tree.piece{piece}"), |bytes| bytes[..5000].fill(0));
    }
    sandbox.ok("repair --partial set --no-page");
    assert_eq!(sandbox.files("set"), intact);
}

#[test]
fn a_false_recovery_file_never_changes_its_volume() {
    let sandbox = Sandbox::new();
    sandbox.write("in", crate::support::noise(300_000, 1));
    sandbox.ok("pack in --need 1 -o set --recovery 5");
    let (volume, file) = (sandbox.read("set/in.piece1"), sandbox.read("set/in.piece1.recovery"));
    let mut other = volume.clone();
    other[100_000] ^= 1;
    let forged = encode(&other, &file[..48], &Code { rows: 8, columns: 161, depth: 288 });
    sandbox.write("set/in.piece1.recovery", forged);
    sandbox.run("repair --partial set").exits(1).blames("set/in.piece1");
    assert!(sandbox.read("set/in.piece1") == volume);
}

/// The name, and bytes to put at an offset of each checksum sector. `snapshots/rejected.txt` has
/// the reason that is given for each.
const CASES: [(&str, usize, &[u8]); 15] = [
    ("magic", 7, b"X"),
    ("version-zero", 8, &[0]),
    ("version-newer", 8, &[2]),
    ("other-set", 10, b"other"),
    ("other-piece", 42, &[9]),
    ("piece-too-high", 42, &[64]),
    ("volume-zero", 43, &[0]),
    ("other-volume", 43, &[2]),
    ("percent-zero", 47, &[0]),
    ("percent-too-high", 47, &[101]),
    ("other-length", 48, &[1, 0, 0]),
    ("length-too-high", 55, &[0x41]),
    ("length-in-early-section", 52, &[1]),
    ("section-beyond-volume", 56, &[1]),
    ("index-too-high", 64, &[3]),
];

fn altered(mut file: Vec<u8>, offset: usize, bytes: &[u8]) -> Vec<u8> {
    for sector in file.chunks_mut(SECTOR).filter(|sector| sector.starts_with(b"\x89TERCREC")) {
        sector[offset..offset + bytes.len()].copy_from_slice(bytes);
        let (covered, checksum) = sector.split_at_mut(SECTOR - 4);
        checksum.copy_from_slice(&crc_fast::crc32_iscsi(covered).to_le_bytes());
    }
    file
}

#[test]
fn every_bad_file_is_refused() {
    let (sandbox, folder) = (frozen_set(), repository().join("tests/rejected/recovery"));
    let (name, intact) = ("set/tree.piece1.recovery", sandbox.read("set/tree.piece1.recovery"));
    for (case, offset, bytes) in CASES {
        let path = folder.join(format!("{case}.bad"));
        if !path.exists() && std::env::var_os("TERCET_FREEZE").is_some() {
            fs::write(&path, altered(intact[..SECTOR].to_vec(), offset, bytes)).unwrap();
        }
        let bad = fs::read(path).unwrap();
        sandbox.write(name, &bad);
        sandbox.run("verify set --json").exits(3).reports("/recovery_files/0/status", "damaged");
        let is_newer = case == "version-newer";
        sandbox.run("repair set").exits(i32::from(is_newer));
        assert!(sandbox.read(name) == if is_newer { bad } else { intact.clone() }, "{case}");
    }
    assert_eq!(fs::read_dir(folder).unwrap().count(), CASES.len());
}
