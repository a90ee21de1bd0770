//! What must hold on every system, whichever one packed the set.

use std::collections::BTreeSet;

use tercet_format::{Entry, EntryKind};

use crate::support::Sandbox;
use crate::support::forge::{Forge, entry, file};

/// Legal in a set, and trouble on Windows or macOS. In the order of a set.
const AWKWARD_NAMES: [&str; 15] = [
    ".. ",
    r"..\..\outside\victim",
    r"..\outside\victim",
    "C:",
    r"C:\victim",
    "CON",
    "Case",
    r"\victim",
    "aux.c",
    "cafe\u{301}",
    "caf\u{e9}",
    "case",
    "case.",
    "case:stream",
    "what?",
];

/// Unpacks with and without `--force`, checks that nothing outside the target has changed, and
/// returns the statuses.
fn unpack_forged(sandbox: &Sandbox, entries: Vec<Entry>) -> [Option<i32>; 2] {
    sandbox.write("outside/victim", "precious");
    sandbox.write("forged.piece1", Forge::new().shard(entries).finish());
    ["", "--force"].map(|options| {
        let ran = sandbox.run(&format!("unpack forged.piece1 -o out {options}"));
        assert_eq!(sandbox.names("."), ["forged.piece1", "out", "outside"]);
        assert_eq!(sandbox.names("outside"), ["victim"]);
        assert_eq!(sandbox.read("outside/victim"), b"precious");
        ran.code
    })
}

/// The lengths of the regular files below `out`.
fn restored_lens(sandbox: &Sandbox) -> BTreeSet<u64> {
    sandbox.files("out").keys().map(|path| sandbox.len(&format!("out/{path}"))).collect()
}

#[test]
fn every_awkward_name_gives_a_file_of_its_own_inside_the_target() {
    let sandbox = Sandbox::new();
    let files = AWKWARD_NAMES.iter().zip(1..).map(|(name, len)| file(name, len));
    assert_eq!(unpack_forged(&sandbox, files.collect()), [Some(0); 2]);
    assert_eq!(restored_lens(&sandbox), (1..=AWKWARD_NAMES.len() as u64).collect());
}

#[test]
fn awkward_folder_names_stay_inside_the_target() {
    let sandbox = Sandbox::new();
    let entries = AWKWARD_NAMES.iter().zip(1..).flat_map(|(name, len)| {
        let mut folder = entry(name, EntryKind::Directory);
        folder.metadata.mode = 0o755;
        [folder, file(&format!("{name}/victim"), len)]
    });
    assert_eq!(unpack_forged(&sandbox, entries.collect()), [Some(0); 2]);
    assert_eq!(restored_lens(&sandbox), (1..=AWKWARD_NAMES.len() as u64).collect());
}

/// Whether the file arrives depends on whether the link could be made.
#[test]
fn a_link_is_not_followed_under_another_spelling() {
    for (link, through) in [("a", "a/victim"), ("A", "a/victim"), ("a", "a./victim")] {
        let link = entry(link, EntryKind::Symlink("../outside".into()));
        let statuses = unpack_forged(&Sandbox::new(), vec![link, file(through, 5)]);
        assert!(statuses.iter().all(|status| matches!(status, Some(0 | 1))), "{statuses:?}");
    }
}

#[test]
fn long_paths_and_names_in_any_script_come_back() {
    let sandbox = Sandbox::new();
    sandbox.write(format!("in/{}/file", vec!["d".repeat(90); 4].join("/")), "deep");
    sandbox.write("in/\u{5199}\u{771f} \u{1f600}/\u{416}.txt", "wide");
    sandbox.ok("pack in -o set");
    sandbox.ok("list set").shows("in/\u{5199}\u{771f} \u{1f600}/\u{416}.txt\n");
    sandbox.restores("set");
    let modified = |path: &str| sandbox.path(path).metadata().unwrap().modified().unwrap();
    for path in ["in", "in/\u{5199}\u{771f} \u{1f600}/\u{416}.txt"] {
        assert_eq!(modified(&format!("out/{path}")), modified(path));
    }
}

#[test]
fn standard_input_and_output_are_binary() {
    let sandbox = Sandbox::new();
    let bytes = b"line\r\nline\n\x1aafter the end of a text file\0\xff".repeat(5000);
    sandbox.write("data", &bytes);
    sandbox.run_with_input("pack - -o set", "data").exits(0);
    assert!(sandbox.ok("unpack set -o -").stdout == bytes);
}

#[test]
fn what_systems_drop_on_drives_causes_no_noise() {
    let sandbox = Sandbox::with_tree(50_000);
    for drive in ["a", "b", "c"] {
        for folder in ["System Volume Information", ".Spotlight-V100", "lost+found"] {
            sandbox.write(format!("{drive}/{folder}/index"), "the system's own");
        }
    }
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    for name in ["._in.piece1", "._in.manifest", ".DS_Store"] {
        sandbox.write(format!("a/{name}"), [0, 5, 0x16, 7].repeat(1024));
    }
    for command in ["verify a b c", "list a b c", "repair a b c"] {
        assert_eq!(sandbox.ok(command).stderr, "", "{command}");
    }
    assert!(!sandbox.restores("a b c").stderr.contains("._in"));
}

#[test]
#[cfg(windows)]
fn wildcards_are_expanded_in_inputs_and_sources_but_not_in_patterns() {
    let sandbox = Sandbox::new();
    for name in ["one.txt", "two.TXT", "three.bin"] {
        sandbox.write(name, name);
    }
    sandbox.ok("pack *.txt --name texts --need 2 -o drive1 -o drive2 -o drive3");
    assert_eq!(sandbox.ok("list drive?").text(), "one.txt\ntwo.TXT\n");
    sandbox.ok("unpack drive* -o out --only *.txt");
    assert_eq!(sandbox.names("out"), ["one.txt"]);
}
