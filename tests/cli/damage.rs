//! Damage is repaired, and never passed on.

use crate::support::records::{alter_envelope, alter_part, mark_len, records};
use crate::support::{Dice, SHARD, Sandbox, noise};

#[derive(Clone, Copy, Debug)]
enum Harm {
    Flip,
    Zero,
    Overwrite,
    Truncate,
    Insert,
    Delete,
    Repeat,
}

impl Harm {
    const ALL: [Self; 7] = [
        Self::Flip,
        Self::Zero,
        Self::Overwrite,
        Self::Truncate,
        Self::Insert,
        Self::Delete,
        Self::Repeat,
    ];

    fn apply(self, bytes: &mut Vec<u8>, at: usize, dice: &mut Dice) {
        let limit = [3, 600, 40_000][dice.below(3)];
        let run = at..bytes.len().min(at + 1 + dice.below(limit));
        match self {
            Self::Flip => bytes[at] ^= 1 << dice.below(8),
            Self::Zero => bytes[run].fill(0),
            Self::Overwrite => bytes[run.clone()].copy_from_slice(&noise(run.len(), dice.0)),
            Self::Truncate => bytes.truncate(at),
            Self::Insert => drop(bytes.splice(at..at, noise(run.len(), dice.0))),
            Self::Delete => drop(bytes.drain(run)),
            Self::Repeat => drop(bytes.splice(at..at, bytes[run].to_vec())),
        }
    }
}

/// A spot in the head, the first header, the data, the catalogue and the trailer.
fn spots(name: &str, bytes: &[u8], dice: &mut Dice) -> Vec<usize> {
    if name.ends_with("manifest") {
        return vec![dice.below(14), dice.below(bytes.len())];
    }
    let (len, mark) = (bytes.len(), mark_len(bytes));
    let regions = [
        0..mark,
        mark..mark + 250,
        mark..len - mark,
        len.saturating_sub(mark + 700)..len - mark,
        len - mark..len,
    ];
    regions.into_iter().map(|region| region.start + dice.below(region.len())).collect()
}

fn run_matrix(options: &str, victims: &[&str], has_parity: bool, seed: u64) {
    let (sandbox, dice) = (Sandbox::with_tree(330_000), &mut Dice(seed << 32));
    sandbox.ok(&format!("pack in -o set {options}"));
    let (input, sound) = (sandbox.files("in"), sandbox.files("set"));
    for victim in victims.iter().map(|name| format!("set/in.{name}")) {
        let original = sandbox.read(&victim);
        for harm in Harm::ALL {
            for at in spots(&victim, &original, dice) {
                let case = format!("{options}: {harm:?} at {at} of {victim}");
                sandbox.edit(&victim, |bytes| harm.apply(bytes, at, dice));
                sandbox.remove("out");
                let unpacked = sandbox.run("unpack set/in.manifest -o out");
                let output = sandbox.files("out/in");
                let verdict = sandbox.run("verify set").code;
                if unpacked.code == Some(0) {
                    assert_eq!(output, input, "{case}");
                    assert_eq!(
                        verdict,
                        Some(if sandbox.files("set") == sound { 0 } else { 3 }),
                        "{case}"
                    );
                    sandbox.ok("repair set");
                    assert_eq!(sandbox.files("set"), sound, "{case}");
                } else {
                    assert!(!has_parity, "{case}: {}", unpacked.stderr);
                    assert!(
                        output.iter().all(|(path, hash)| input.get(path) == Some(hash)),
                        "{case}"
                    );
                    assert_eq!(verdict, Some(1), "{case}");
                    unpacked.exits(1).names(victim.trim_start_matches("set/"));
                    sandbox.write(&victim, &original);
                }
            }
        }
    }
}

#[test]
fn matrix_without_parity() {
    run_matrix("", &["core", "pflag", "manifest"], false, 1);
}

#[test]
fn matrix_unencrypted_without_parity() {
    run_matrix("--no-seal --need 2", &["piece2"], false, 2);
}

#[test]
fn matrix_with_channels_and_parity() {
    run_matrix("--parity 1", &["flag", "parity1", "manifest"], true, 3);
}

#[test]
fn matrix_with_equal_parts() {
    run_matrix("--need 2 --parity 2", &["piece1", "piece4"], true, 4);
}

#[test]
fn matrix_with_volumes() {
    run_matrix(
        "--need 2 --parity 1 --volume-size 64K",
        &["piece1", "piece2.002", "piece2.003"],
        true,
        5,
    );
}

#[test]
fn rot_on_every_medium_at_once_is_repaired() {
    let sandbox = Sandbox::with_tree(2 * SHARD);
    sandbox.ok("pack in --need 3 -o 1 -o 2 -o 3 -o 4");
    let (sound, mut dice) = (["1", "2", "3", "4"].map(|place| sandbox.files(place)), Dice(0));
    for piece in 1..=4 {
        sandbox.edit(format!("{piece}/in.piece{piece}"), |bytes| {
            for flip in 0..30 {
                bytes[(4 * flip + piece) * 23_000 + dice.below(4000)] ^= 1 << dice.below(8);
            }
        });
    }
    sandbox.restores("1 2 3 4").warns_of("1/in.piece1");
    let report = sandbox.run("verify 1 2 3 4 --json").exits(3);
    report.reports("/margin", 0).reports("/pieces/0/bad_blocks", 30);
    sandbox.ok("repair 1 2 3 4");
    assert_eq!(["1", "2", "3", "4"].map(|place| sandbox.files(place)), sound);
}

#[test]
fn two_damaged_copies_complete_each_other() {
    let sandbox = Sandbox::with_tree(500_000);
    sandbox.ok("pack in -o set");
    let core = sandbox.read("set/in.core");
    sandbox.write("copy/backup", &core[..150_000]);
    sandbox.edit("set/in.core", |bytes| bytes[..100_000].fill(0));
    sandbox.run("unpack set -o none").exits(1);
    sandbox.restores("set copy");
    sandbox.restores("set/in.core set/in.flag set/in.pflag copy");
    sandbox.ok("repair set copy");
    assert!(sandbox.read("set/in.core") == core && sandbox.read("copy/backup") == core);
}

#[test]
#[cfg(target_os = "linux")]
fn a_renamed_stump_of_a_copy_helps_even_without_a_manifest() {
    let sandbox = Sandbox::with_tree(500_000);
    sandbox.ok("pack in -o set");
    sandbox.shell("head -c 150000 set/in.core > set/stump; rm set/in.manifest").exits(0);
    sandbox.edit("set/in.core", |bytes| bytes[9000] ^= 1);
    sandbox.restores("set");
}

#[test]
fn shifted_bytes_cost_only_their_own_block() {
    let sandbox = Sandbox::with_tree(3 * SHARD);
    sandbox.ok("pack in -o set --need 2 --parity 1");
    sandbox.edit("set/in.piece1", |bytes| {
        bytes.drain(5_000_000..5_000_003);
        bytes.splice(1_000_000..1_000_000, [1, 2, 3]);
    });
    sandbox
        .edit("set/in.piece2", |bytes| drop(bytes.splice(3_000_000..3_000_000, noise(700_000, 0))));
    sandbox.edit("set/in.piece3", |bytes| drop(bytes.drain(100..200_000)));
    sandbox.restores("set").warns_of("set/in.piece1");
    sandbox.run("verify set --json").exits(3).reports("/pieces/0/bad_blocks", 2);
}

#[test]
fn blocks_between_two_edits_of_one_record_are_found() {
    let sandbox = Sandbox::with_tree(3_000_000);
    sandbox.ok("pack in -o set --need 2 --parity 1");
    for (piece, edits) in
        [(1, [900_000..900_001, 100_000..104_096]), (2, [1_200_000..1_200_001, 300_000..300_001])]
    {
        sandbox.edit(format!("set/in.piece{piece}"), |bytes| {
            edits.into_iter().for_each(|run| drop(bytes.drain(run)))
        });
    }
    sandbox.restores("set");
}

#[test]
fn a_spare_piece_with_no_name_and_no_ends_is_found_too() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in -o set --need 2 --parity 1");
    let spare = sandbox.read("set/in.piece3");
    sandbox.write("set/FILE0001.CHK", &spare[100..spare.len() - 100]);
    sandbox.remove("set/in.piece3");
    sandbox.edit("set/in.piece1", |bytes| bytes[9000] ^= 1);
    sandbox.restores("set");
}

#[test]
fn pieces_with_both_ends_gone_restore_under_any_name() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in -o set");
    for (role, name) in [("core", "x"), ("flag", "y"), ("pflag", "z")] {
        let bytes = sandbox.read(format!("set/in.{role}"));
        sandbox.write(format!("found/{name}"), &bytes[mark_len(&bytes)..bytes.len() - 20]);
    }
    sandbox.restores("found").warns_of("found/x");
}

#[test]
fn an_altered_piece_is_named_and_routed_around() {
    let sandbox = Sandbox::with_tree(SHARD + 100_000);
    sandbox.write("pass", "phrase");
    sandbox.ok("pack in -o set --parity 2 --passphrase-file pass");
    let sound = sandbox.files("set");
    sandbox.edit("set/in.core", |bytes| alter_part(bytes, 1, 5));
    sandbox.edit("set/in.parity1", |bytes| {
        alter_part(bytes, 1, 5);
        let header = records(bytes)[1].range.start;
        alter_envelope(&mut bytes[header..], |covered| covered[covered.len() - 20] ^= 1);
    });
    let ran = sandbox.restores("set --passphrase-file pass");
    ran.warns_of("set/in.core").warns_of("set/in.parity1");
    let report = sandbox.run("verify set --json").exits(3).json();
    let states: Vec<_> =
        report["pieces"].as_array().unwrap().iter().map(|piece| &piece["status"]).collect();
    assert_eq!(states, ["altered", "sound", "sound", "altered", "sound"]);

    sandbox
        .run("unpack set/in.core set/in.flag set/in.pflag -o few --passphrase-file pass --json")
        .exits(1)
        .reports("/failures/0/reason", "lost")
        .warns_of("set/in.core");
    assert!(!sandbox.exists("few/in/deep/noise.bin"));
    sandbox.ok("repair set");
    assert_eq!(sandbox.files("set"), sound);
}

#[test]
fn an_altered_copy_gives_way_to_a_true_one() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in -o set");
    sandbox.write("copy/in.core", sandbox.read("set/in.core"));
    sandbox.edit("set/in.core", |bytes| alter_part(bytes, 0, 5));
    sandbox.restores("set copy").warns_of("set/in.core");
    sandbox.restores("copy set");
    sandbox.run("verify set copy --json").exits(3).reports("/pieces/0/status", "altered");
}
