//! Sets that format 1 wrote, in `tests/frozen/`. Every later release must open them whole, so they
//! are never written again; a new format adds its own.

use aws_lc_rs::digest::{SHA256, digest};

use crate::support::{Sandbox, repository};

fn frozen_sets() -> Vec<(String, Sandbox)> {
    let folder = repository().join("tests/frozen/v1");
    let sets = std::fs::read_dir(&folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir());
    let copy = |path: std::path::PathBuf| {
        let sandbox = Sandbox::new();
        for (from, to) in [(&path, "set"), (&folder, ".")] {
            for file in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
                if file.path().is_file() {
                    let copy = std::path::Path::new(to).join(file.file_name());
                    sandbox.write(copy, std::fs::read(file.path()).unwrap());
                }
            }
        }
        (path.file_name().unwrap().to_str().unwrap().to_owned(), sandbox)
    };
    let sets: Vec<_> = sets.map(copy).collect();
    assert!(sets.len() >= 14);
    sets
}

/// `tests/frozen/README.md` has the commands that describe a tree.
const DESCRIBE: &str = r"cd out; export LC_ALL=C
    find tree -printf '%p %y %m %T@ %l\n' | sort; find tree -type f -links +1 | sort
    find tree -type f -print0 | sort -z | xargs -0 sha256sum";

#[test]
#[cfg(target_os = "linux")]
fn every_frozen_set_opens_whole() {
    for (name, sandbox) in frozen_sets() {
        let secret =
            if name.contains("passphrase") { "--passphrase-file passphrase.txt" } else { "" };
        sandbox.ok(&format!("verify set {secret}"));
        assert_eq!(sandbox.ok(&format!("unpack set -o out {secret}")).stderr, "", "{name}");
        let (describe, expected) = match name.contains("stream") {
            true => ("sha256sum < out/stdin", "stream.txt"),
            false => (DESCRIBE, "tree.txt"),
        };
        let found = sandbox.shell(describe).exits(0).stdout;
        assert_eq!(
            tercet_archive::escape(&found),
            tercet_archive::escape(&sandbox.read(expected)),
            "{name}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_frozen_series_opens_in_every_view_and_can_be_added_to() {
    let sandbox = Sandbox::new();
    sandbox
        .shell(&format!("cp -r '{}'/. .", repository().join("tests/frozen/series1").display()))
        .exits(0);
    let secret = "--passphrase-file passphrase.txt";
    sandbox.ok(&format!("verify sets {secret}"));
    for (view, expected) in [("--at 1", "1"), ("--at 2", "2"), ("--at 3", "3"), ("", "all")] {
        for sources in ["sets", "sets tree.index"] {
            sandbox.remove("out");
            sandbox.ok(&format!("unpack {sources} {view} -o out {secret}")).warns(0);
            let found = sandbox.shell(DESCRIBE).exits(0).stdout;
            let expected = sandbox.read(format!("{expected}.txt"));
            assert_eq!(tercet_archive::escape(&found), tercet_archive::escape(&expected), "{view}");
        }
    }
    let added = sandbox.ok(&format!("add out/tree -o new --index tree.index --json {secret}"));
    added.reports("/sets/0/number", 4).reports("/sets/0/contents/bytes", 0);
}

/// Other systems cannot hold every name and mode, but must get every file's contents.
#[test]
fn every_frozen_set_gives_its_contents_on_any_system() {
    for (name, sandbox) in frozen_sets() {
        let secret =
            if name.contains("passphrase") { "--passphrase-file passphrase.txt" } else { "" };
        sandbox.ok(&format!("verify set {secret}"));
        sandbox.ok(&format!("unpack set -o out {secret}"));
        let description =
            sandbox.read(if name.contains("stream") { "stream.txt" } else { "tree.txt" });
        let description = String::from_utf8_lossy(&description);
        let sums = description.lines().filter_map(|line| line.split_once("  "));
        let mut expected: Vec<&str> = sums.map(|(sum, _)| sum.trim_start_matches('\\')).collect();
        let mut found = sha256_sums(&sandbox.path("out"));
        expected.sort_unstable();
        found.sort_unstable();
        assert_eq!(found, expected, "{name}");
    }
}

/// The sums of the regular files at or below `path`.
fn sha256_sums(path: &std::path::Path) -> Vec<String> {
    let kind = path.symlink_metadata().unwrap().file_type();
    if kind.is_dir() {
        let entries = std::fs::read_dir(path).unwrap();
        return entries.flat_map(|entry| sha256_sums(&entry.unwrap().path())).collect();
    }
    let sum = kind.is_file().then(|| digest(&SHA256, &std::fs::read(path).unwrap()));
    sum.iter().map(|sum| sum.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()).collect()
}

/// This pins what is written as well as what is read.
#[test]
fn lost_frozen_pieces_are_rebuilt_to_the_byte() {
    let with_parity = frozen_sets().into_iter().filter(|(name, _)| name.contains("parity"));
    let rebuilt = with_parity.map(|(name, sandbox)| {
        let sound = sandbox.files("set");
        for file in sound.keys().filter(|file| !file.ends_with(".txt")) {
            sandbox.remove(&format!("set/{file}"));
            sandbox.ok("repair set --no-page");
            assert_eq!(sandbox.files("set"), sound, "{name} {file}");
        }
    });
    assert!(rebuilt.count() >= 4);
}
