//! The seal and the passphrase.

use std::collections::HashSet;

use crate::support::records::records;
use crate::support::{Sandbox, noise};

fn holds(bytes: &[u8], wanted: &[u8]) -> bool {
    bytes.windows(wanted.len()).any(|window| window == wanted)
}

#[test]
fn an_encrypted_set_shows_no_content_and_no_name() {
    let sandbox = Sandbox::new();
    sandbox.write("in/secret-name", b"secret content ".repeat(2000));
    // This scheme leaves every byte as it is, so only the seal can hide anything.
    let shows = |options: &str| {
        sandbox.ok(&format!("pack in -o set --force --no-compress --scheme clone:A8 {options}"));
        let all: Vec<u8> = sandbox
            .names("set")
            .iter()
            .flat_map(|name| sandbox.read(format!("set/{name}")))
            .collect();
        (holds(&all, b"secret-name"), holds(&all, b"secret content"))
    };
    assert_eq!(shows("--no-seal"), (true, true));
    assert_eq!(shows(""), (false, false));
}

#[test]
fn two_packs_of_one_input_differ_throughout() {
    let sandbox = Sandbox::new();
    sandbox.write("in", vec![0; 200_000]);
    let windows = |set: &str| -> HashSet<Vec<u8>> {
        sandbox.ok(&format!("pack in -o {set} --no-compress"));
        let records = ["core", "flag", "pflag"]
            .map(|role| records(&sandbox.read(format!("{set}/in.{role}"))));
        records.iter().flat_map(|records| records[0].part.windows(24).map(<[u8]>::to_vec)).collect()
    };
    let (first, second) = (windows("a"), windows("b"));
    assert!(first.len() > 190_000 && first.is_disjoint(&second));
}

#[test]
fn manifests_hold_no_share_and_can_hide_the_places() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in -o drive-a -o drive-b -o drive-c");
    let share = records(&sandbox.read("drive-a/in.core"))[0].header.share;
    assert!(!holds(&sandbox.read("drive-a/in.manifest"), &share));
    assert!(holds(&sandbox.read("drive-a/in.manifest"), b"drive-b"));

    sandbox.ok("pack in -o drive-a -o drive-b -o drive-c --force --no-locations --need 2");
    sandbox.remove("drive-c");
    sandbox.ok("repair drive-a drive-b -o drive-d");
    assert!(
        sandbox
            .names("drive-a")
            .iter()
            .filter(|name| name.starts_with("in."))
            .all(|name| !holds(&sandbox.read(format!("drive-a/{name}")), b"drive-"))
    );
    sandbox.run("unpack drive-a/in.manifest -o out").exits(1).blames("in.piece2");
}

#[test]
fn an_unencrypted_set_says_that_it_hides_nothing() {
    Sandbox::with_tree(10).ok("pack in -o set --no-seal --json").reports("/sealed", false);
}

#[test]
fn a_passphrase_works_however_its_file_was_saved() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.write("unix", "caf\u{e9} noir\n");
    sandbox.ok("pack in -o set --passphrase-file unix --json").reports("/passphrase", true);
    let windows = "\u{feff}cafe\u{301} noir\r\n";
    sandbox.write("utf8", windows);
    sandbox.write("utf16", windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    sandbox.restores("set --passphrase-file utf8");
    sandbox.restores("set --passphrase-file utf16");
}

#[test]
#[cfg(target_os = "linux")]
fn a_wrong_missing_or_needless_passphrase_is_told_apart() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.write("right", "right");
    sandbox.write("wrong", "wrong");
    sandbox.write("empty", "\n");
    sandbox.write("binary", noise(32, 0));
    sandbox.ok("pack in -o set --passphrase-file right");
    let wrong = sandbox.run("unpack set -o out --passphrase-file wrong").exits(1);
    sandbox.write("spaced", "right \r\n");
    let spaced = sandbox.run("list set --passphrase-file spaced").exits(1);
    sandbox.ok("pack in -o odd --passphrase-file spaced").warns(1);
    let missing = sandbox.run("list set").exits(1).names("--passphrase-file");
    assert!(!sandbox.exists("out"));
    assert!(sandbox.ok("info set --json").json()["contents"].is_null());

    sandbox.ok("pack in -o plain");
    let mut errors = HashSet::from([wrong.stderr, spaced.stderr, missing.stderr]);
    for command in ["unpack -o out", "list", "verify", "info", "repair"] {
        errors.insert(
            sandbox.run(&format!("{command} plain --passphrase-file right")).exits(1).stderr,
        );
        sandbox.ok(&format!("{command} plain"));
    }
    assert_eq!(errors.len(), 4, "one message for each cause: {errors:?}");
    sandbox.run("pack in -o other --passphrase-file empty").exits(2).blames("empty");
    sandbox.run("pack in -o other --passphrase-file binary").exits(2).blames("binary");
    sandbox.shell("echo both | tercet pack - -o other --passphrase-file /dev/stdin").exits(2);
}
