//! `pack --force` never replaces a good set with a worse one by accident.

use crate::support::{Sandbox, noise};

const ABC: &str = "--need 2 -o A -o B -o C";

fn packed(inputs: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("d/f", noise(50_000, 1));
    sandbox.write("e/g", noise(1000, 2));
    sandbox.ok(&format!("pack {inputs} {ABC}"));
    sandbox
}

fn places(sandbox: &Sandbox) -> impl PartialEq + std::fmt::Debug + use<> {
    ["A", "B", "C"].map(|place| sandbox.files(place))
}

/// The pack is refused, also as a dry run, until `--discard-old` is given.
#[track_caller]
fn is_refused(sandbox: &Sandbox, inputs: &str, culprit: &str) {
    let before = places(sandbox);
    for option in ["--dry-run", "--verify"] {
        let ran = sandbox.run(&format!("pack {inputs} {ABC} --force {option}")).exits(1);
        ran.names(culprit).names("--discard-old");
        assert_eq!(places(sandbox), before);
    }
    sandbox.ok(&format!("pack {inputs} {ABC} --force --discard-old"));
    assert_ne!(places(sandbox), before);
    sandbox.ok("verify A B C");
}

#[test]
fn an_input_that_has_become_empty_keeps_the_old_set() {
    for inputs in ["d", "d e", "e d"] {
        let sandbox = packed(inputs);
        sandbox.remove("d/f");
        is_refused(&sandbox, inputs, "d");
    }
    let sandbox = packed("d/f");
    sandbox.write("d/f", "");
    is_refused(&sandbox, "d/f", "d/f");
    sandbox.ok(&format!("pack d/f {ABC} --force"));

    let sandbox = packed("d");
    std::fs::create_dir(sandbox.path("other")).unwrap();
    is_refused(&sandbox, "other --name d", "other");
}

#[test]
#[cfg(target_os = "linux")]
fn an_input_that_has_become_a_link_keeps_the_old_set() {
    let sandbox = packed("d e");
    sandbox.shell("mv d moved; ln -s moved d").exits(0);
    is_refused(&sandbox, "d e", "d");
}

#[test]
fn an_empty_stream_keeps_the_old_set() {
    let sandbox = packed("d");
    let before = places(&sandbox);
    sandbox.run(&format!("pack - --name d {ABC} --force")).exits(1).names("--discard-old");
    assert_eq!(places(&sandbox), before);
    sandbox.ok("pack - -o new").warns(1);
    sandbox.ok("pack - -o new --force");
}

#[test]
#[cfg(target_os = "linux")]
fn an_unreadable_file_keeps_the_old_set_only_if_that_has_it() {
    let sandbox = packed("d e");
    let force = format!("pack d e {ABC} --force");
    sandbox.write("d/new", "new");
    sandbox.set_mode("d/new", 0);
    let old = places(&sandbox);
    sandbox.run_unprivileged(&force).exits(3);
    assert_ne!(places(&sandbox), old);
    sandbox.set_mode("d/new", 0o600);
    sandbox.set_mode("d/f", 0);
    let before = places(&sandbox);
    sandbox.run_unprivileged(&force).exits(1).blames("d/f").names("--discard-old");
    assert_eq!(places(&sandbox), before);
}

#[test]
fn an_old_set_that_cannot_be_read_is_assumed_to_have_the_data() {
    let sandbox = Sandbox::new();
    sandbox.write("d/empty", "");
    sandbox.write("pass", "secret");
    sandbox.ok(&format!("pack d {ABC} --passphrase-file pass"));
    sandbox.ok(&format!("pack d {ABC} --passphrase-file pass --force"));
    is_refused(&sandbox, "d", "d");
}

#[test]
fn a_file_of_the_old_set_is_no_input() {
    is_refused(&packed("d"), "A/d.piece1 --name d", "A/d.piece1");
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_of_the_old_set_is_no_stream_either() {
    let sandbox = packed("d");
    let pack = format!("tercet pack - --name d {ABC} --force");
    sandbox.shell(&format!("{pack} < A/d.piece1")).exits(1).names("--discard-old");
    sandbox.shell(&format!("{pack} < d/f")).exits(0);
}

#[test]
fn a_place_without_its_drive_keeps_the_old_set() {
    for options in ["", "--no-locations"] {
        let sandbox = packed(&format!("d {options}"));
        sandbox.remove("B");
        is_refused(&sandbox, "d", "B");
    }
    let sandbox = packed("d");
    sandbox.remove("B");
    sandbox.ok("pack d --need 2 -o A -o new -o C --force");
}

#[test]
fn a_set_of_a_newer_format_is_kept() {
    let sandbox = packed("d");
    let newer = crate::support::repository().join("tests/rejected/newer-version.bad");
    sandbox.write("A/d.piece1", std::fs::read(newer).unwrap());
    is_refused(&sandbox, "d", "A/d.piece1");
}

#[test]
fn ordinary_changes_pass_and_the_old_set_is_named() {
    let sandbox = packed("d");
    sandbox.remove("d/f");
    sandbox.write("d/other", "other");
    let id = || sandbox.ok("info A B C --json").json()["id"].as_str().unwrap().to_owned();
    let old = id();
    let len: u64 = ["A/d.piece1", "A/d.manifest"].map(|path| 3 * sandbox.len(path)).iter().sum();
    let note = String::from_utf8(sandbox.read("A/d.README.txt")).unwrap();
    let is_date =
        |word: &&str| word.len() >= 10 && word.split('-').map(str::len).take(2).eq([4, 2]);
    let date = &note.split_whitespace().find(is_date).unwrap()[..10];
    let replaced = &sandbox.ok(&format!("pack d {ABC} --force --json")).json()["replaced"];
    assert_eq!(*replaced, serde_json::json!([{ "id": old, "date": date, "size": len }]));

    let old = id();
    sandbox.ok(&format!("pack d {ABC} --force")).shows(&old);
    let old = id();
    sandbox.ok(&format!("pack d {ABC} --force -q")).names(&old);
}

#[test]
fn a_whole_set_under_temporary_names_is_published_and_not_deleted() {
    let sandbox = packed("d");
    let before = places(&sandbox);
    let id = sandbox.ok("info A B C --json").json()["id"].as_str().unwrap()[..16].to_owned();
    for place in ["A", "B", "C"] {
        for name in sandbox.names(place).iter().filter(|name| name.starts_with("d.")) {
            let hidden = format!("{place}/.{name}.{id}.tmp");
            std::fs::rename(sandbox.path(format!("{place}/{name}")), sandbox.path(hidden)).unwrap();
        }
    }
    let pack = format!("pack e --name d {ABC}");
    sandbox.run(&format!("{pack} --dry-run")).exits(1).names("--force");
    sandbox.run(&pack).exits(1).names("--force");
    sandbox.ok("repair A B C");
    assert_eq!(places(&sandbox), before);
}

#[test]
fn a_users_file_with_a_name_of_the_set_is_kept() {
    let sandbox = packed("d");
    sandbox.write("A/d.README.txt", "mine");
    sandbox.write("A/d.README.txt.old", "mine too");
    sandbox.ok(&format!("pack d {ABC} --force")).warns_of("A/d.README.txt.old2");
    assert_eq!(sandbox.read("A/d.README.txt.old2"), b"mine");
    assert_eq!(sandbox.read("A/d.README.txt.old"), b"mine too");
}

#[test]
fn a_set_whose_name_gives_the_same_file_names_is_kept() {
    is_refused(&packed("d --name a:b"), "e --name a_b", "a:b");
}

#[test]
#[cfg(target_os = "linux")]
fn new_files_get_the_mode_and_owner_of_the_old() {
    let sandbox = packed("d");
    let owner = if crate::support::is_root() { "chown 1234:56 A/*;" } else { "" };
    sandbox.shell(&format!("{owner} chmod 400 A/*")).exits(0);
    let describe = || sandbox.shell("stat -c '%a %u %g' A/* | sort -u").text();
    let before = describe();
    sandbox.write("d/f", noise(300_000, 1));
    sandbox.ok(&format!("pack d {ABC} --force --volume-size 64K"));
    assert!(sandbox.exists("A/d.piece1.002"));
    assert_eq!(describe(), before);
    assert_eq!(sandbox.mode("B/d.piece2.002"), sandbox.mode("d/f"));
}
