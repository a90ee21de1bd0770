//! Damage is mended, or salvaged around, and never passed on.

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
                    unpacked.exits(1).tells(victim.trim_start_matches("set/"));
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
fn matrix_unsealed_without_parity() {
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
fn rot_on_every_medium_at_once_is_mended() {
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
    sandbox.restores("1 2 3 4").tells("1/in.piece1 is damaged: mended 30 blocks");
    assert_eq!(sandbox.run("verify 1 2 3 4 --json").exits(3).json()["margin"], 0);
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
    sandbox.ok("repair set copy");
    assert!(sandbox.read("set/in.core") == core && sandbox.read("copy/backup") == core);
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
    sandbox.restores("set").tells("mended 2 blocks");
}

#[test]
fn pieces_with_both_ends_gone_restore_under_any_name() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in -o set");
    for (role, name) in [("core", "x"), ("flag", "y"), ("pflag", "z")] {
        let bytes = sandbox.read(format!("set/in.{role}"));
        sandbox.write(format!("found/{name}"), &bytes[mark_len(&bytes)..bytes.len() - 20]);
    }
    sandbox.restores("found").tells("both its ends are damaged");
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
    ran.tells("set/in.core is damaged: it was altered")
        .tells("set/in.parity1 is damaged: it was altered");
    let report = sandbox.run("verify set --json").exits(3).json();
    let states: Vec<_> =
        report["pieces"].as_array().unwrap().iter().map(|piece| &piece["status"]).collect();
    assert_eq!(states, ["altered", "sound", "sound", "altered", "sound"]);

    sandbox
        .run("unpack set/in.core set/in.flag set/in.pflag -o few --passphrase-file pass")
        .exits(1)
        .tells("altered");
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
    sandbox.restores("set copy").tells("set/in.core is damaged: it was altered");
    sandbox.restores("copy set");
}

#[test]
fn one_flipped_bit_costs_one_shard_of_a_long_file() {
    let sandbox = Sandbox::new();
    sandbox.write("in/image", noise(3 * SHARD, 0));
    sandbox.write("in/image.partial", "a real file");
    sandbox.ok("pack in -o set");
    sandbox.edit("set/in.flag", |bytes| bytes[2_500_000] ^= 4);
    sandbox
        .run("unpack set -o out")
        .exits(1)
        .tells("out/in/image lacks bytes 4194304-8388607")
        .tells("set/in.flag");
    assert_eq!(sandbox.names("out/in"), ["image.2.partial", "image.partial"]);
    assert_eq!(sandbox.read("out/in/image.partial"), b"a real file");
    let mut expected = sandbox.read("in/image");
    expected[SHARD..2 * SHARD].fill(0);
    assert!(sandbox.read("out/in/image.2.partial") == expected);
    assert!(sandbox.run("unpack set -o - --only image").exits(1).stdout == expected[..SHARD]);
    sandbox.ok("unpack set -o other --only image.partial");
}

#[test]
fn a_damaged_stream_is_salvaged_too() {
    let sandbox = Sandbox::new();
    sandbox.write("data", noise(2 * SHARD + 7, 0));
    sandbox.shell("tercet pack - -o set < data").exits(0);
    sandbox.edit("set/stdin.core", |bytes| bytes[5000] ^= 1);
    sandbox.run("unpack set -o out").exits(1).tells("lacks bytes 0-4194303");
    assert!(sandbox.read("out/stdin.partial")[SHARD..] == sandbox.read("data")[SHARD..]);
    assert!(sandbox.run("unpack set -o -").exits(1).stdout.is_empty());
}

fn many_files() -> Sandbox {
    let sandbox = Sandbox::new();
    (0..100).for_each(|number| sandbox.write(format!("in/{number:03}"), noise(100_000, number)));
    sandbox.ok("pack in -o set");
    sandbox
}

#[test]
fn salvage_restores_every_whole_file_and_names_the_rest() {
    let sandbox = many_files();
    sandbox.edit("set/in.core", |bytes| bytes[2_500_000] ^= 1);
    let ran = sandbox.run("unpack set -o out").exits(1);
    let (input, output) = (sandbox.files("in"), sandbox.files("out/in"));
    assert_eq!(output.len(), 100 - SHARD / 100_000);
    for (name, hash) in &input {
        assert!(
            output.get(name) == Some(hash)
                || ran.stderr.contains(&format!("out/in/{name} is lost")),
            "{name}"
        );
    }
}

#[test]
fn a_set_cut_at_a_record_border_does_not_look_whole() {
    let sandbox = many_files();
    for role in ["core", "flag", "pflag"] {
        sandbox
            .edit(format!("set/in.{role}"), |bytes| bytes.truncate(records(bytes)[2].range.start));
    }
    sandbox.run("unpack set -o out").exits(1).tells("after in/081").tells("cut short");
    assert_eq!(sandbox.files("out/in").len(), 82);
    assert_eq!(sandbox.run("list set").exits(1).text().lines().count(), 83);
    sandbox.run("verify set").exits(1);
}

#[test]
fn a_lost_catalogue_costs_no_name() {
    let sandbox = many_files();
    let list = sandbox.ok("list set").stdout;
    sandbox.edit("set/in.core", |bytes| {
        let page = records(bytes)[3].range.end;
        bytes[page - 10] ^= 1;
    });
    assert_eq!(sandbox.ok("list set").stdout, list);
    assert_eq!(sandbox.ok("unpack set --only 099 -o -").stdout, sandbox.read("in/099"));
    sandbox.run("unpack set -o out").exits(1).tells("set/in.core");
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
fn a_record_whose_header_is_gone_everywhere_is_stepped_over() {
    let sandbox = many_files();
    for role in ["core", "flag", "pflag"] {
        sandbox.edit(format!("set/in.{role}"), |bytes| {
            let header = records(bytes)[1].range.start;
            bytes[header + 30] ^= 1;
        });
    }
    sandbox.run("unpack set -o out").exits(1).tells("out/in/041 is lost");
    assert_eq!(sandbox.read("out/in/099"), sandbox.read("in/099"));
}
