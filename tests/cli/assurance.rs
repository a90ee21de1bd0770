//! `verify` and `repair` never reassure wrongly, and `repair` overwrites only what is the set's.

use serde_json::json;

use crate::advice::{follow, two_of_three};
use crate::support::{Sandbox, noise};

/// Gives files the names that they have until their pack renames them.
fn unpublish(sandbox: &Sandbox, files: &str) {
    let id = sandbox.ok("info a --json").json()["id"].as_str().unwrap()[..16].to_owned();
    let script = format!("for f in {files}; do mv $f $(dirname $f)/.$(basename $f).{id}.tmp; done");
    sandbox.shell(&script).exits(0);
}

#[test]
fn a_set_under_temporary_names_needs_repair_and_gets_it() {
    let sandbox = two_of_three(200_000, "--volume-size 64K");
    let published = ["a", "b", "c"].map(|place| sandbox.files(place));
    for files in ["[abc]/*", "[abc]/in.[mR]* [bc]/in.piece*", "c/in.manifest"] {
        unpublish(&sandbox, files);
        let ran = sandbox.run("verify a b c").exits(3);
        let report = sandbox.run("verify a b c --json").reports("/needs_repair", true).json();
        assert_ne!(report["unfinished"], json!([]));
        sandbox.run("verify --partial c").exits(1);
        let before = sandbox.names("c");
        let plan = sandbox.ok("repair a b c --dry-run --json").json();
        assert!(plan["renamed"].as_array().unwrap().contains(&json!("c/in.manifest")), "{plan}");
        assert_eq!(sandbox.names("c"), before);
        follow(&sandbox, &ran, "repair").exits(0);
        assert_eq!(["a", "b", "c"].map(|place| sandbox.files(place)), published, "{files}");
    }
}

#[test]
fn a_users_file_is_never_overwritten() {
    let sandbox = two_of_three(200_000, "--volume-size 64K");
    sandbox.shell("cp -r a whole").exits(0);
    let cases = [
        "cp in/a.txt . ; tar -b 1 -cf a/mine a.txt a.txt a.txt a.txt a.txt a.txt a.txt -C a in.piece1.002 -C .. in/a.txt; rm a/in.piece1*",
        "head -c 20000 a/in.piece1 | cat in/a.txt - > a/mine; rm a/in.piece1",
        "tail -c 9000 a/in.piece1 | cat in/a.txt - > a/mine; rm a/in.piece1",
        "cp in/a.txt a/mine; cp in/a.txt a/in.piece1.001; cp in/a.txt a/in.piece1.009",
    ];
    for case in cases {
        sandbox.shell(&format!("rm -r a; cp -r whole a; {case}")).exits(0);
        let mut expected = sandbox.files("a");
        expected.extend(sandbox.files("whole"));
        sandbox.ok("repair a b c");
        assert_eq!(sandbox.files("a"), expected, "{case}");
        sandbox.ok("verify a b c");
    }
    for name in ["a/in.piece1.002", "a/in.manifest"] {
        sandbox.write(name, "my own notes");
        sandbox.run("repair a b c").exits(1).blames(name);
        assert_eq!(sandbox.read(name), b"my own notes");
        sandbox.remove(name);
        sandbox.ok("repair a b c");
    }
}

#[test]
fn what_damage_left_of_a_volume_is_overwritten() {
    let sandbox = two_of_three(100_000, "");
    let (intact, piece) = (sandbox.files("a"), sandbox.read("a/in.piece1"));
    for remnant in [vec![0; 5000], noise(piece.len(), 9), piece[..60].to_vec()] {
        sandbox.write("a/in.piece1", remnant);
        sandbox.ok("repair a b c");
        assert_eq!(sandbox.files("a"), intact);
    }
}

#[test]
fn a_copy_is_not_judged_by_the_original() {
    let sandbox = two_of_three(200_000, "--volume-size 64K");
    sandbox.shell("mkdir new; cp -r a b c new; rm new/b/in.piece2* new/c/in.piece3*").exits(0);
    let ran = sandbox.run("verify new/a/in.manifest").warns_of("new/a/in.manifest");
    follow(&sandbox, &ran, "verify").exits(1).shows("new/b");
    sandbox.run("verify new/b/in.manifest").exits(3).shows("new/b/in.piece2");
    sandbox.run("verify --partial new/a new/b").exits(1);

    let all = "a b c new/a new/b new/c";
    let manifest = sandbox.read("a/in.manifest");
    sandbox.run(&format!("repair {all}")).exits(1).blames("new/b").blames("in.piece2");
    follow(&sandbox, &sandbox.run(&format!("verify {all}")).exits(3), "repair").exits(0);
    sandbox.ok("verify new/a new/b new/c");
    assert!(sandbox.read("a/in.manifest") == manifest);

    sandbox.remove("new/a/in.piece1.002");
    let ran = sandbox.run("verify new/a/in.manifest").exits(3).shows("new/a/in.piece1.002");
    follow(&sandbox, &ran, "repair").exits(0);
    assert_eq!(sandbox.files_but_note("new/a"), sandbox.files_but_note("a"));

    // A manifest that is kept by itself is no copy of a place.
    sandbox.write("home/in.manifest", manifest);
    sandbox.ok("verify home/in.manifest").warns(0);
}

#[test]
fn a_copy_of_a_set_in_one_place_must_be_whole_too() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set");
    sandbox.shell("cp -r set copy; rm copy/in.flag").exits(0);
    let ran = sandbox.run("verify set copy").exits(3).shows("copy/in.flag");
    follow(&sandbox, &ran, "repair").exits(0);
    assert_eq!(sandbox.files_but_note("copy"), sandbox.files_but_note("set"));
}

#[test]
fn one_place_cannot_substitute_the_set() {
    let sandbox = two_of_three(1000, "");
    let id = sandbox.ok("info a --json").json()["id"].as_str().unwrap()[..16].to_owned();
    sandbox.write("other/false.txt", "substitute");
    sandbox.ok("pack other --name in -o a --force");
    for sources in ["a b c", "a/in.manifest b c", "a b"] {
        sandbox.run(&format!("unpack {sources} -o out")).exits(1).names("--set");
        assert!(!sandbox.exists("out"));
    }
    follow(&sandbox, &sandbox.run("unpack a b c -o out"), &format!("--set {id}")).exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
fn repair_does_not_put_two_pieces_in_one_place_by_itself() {
    let sandbox = two_of_three(1000, "");
    sandbox.shell("rm -r b; mv c b").exits(0);
    let ran = sandbox.run("repair a b").exits(1).blames("in.piece2");
    assert!(!sandbox.exists("b/in.piece2"));
    follow(&sandbox, &ran, "repair").exits(0).warns_of("NEW_FOLDER");
    assert!(sandbox.exists("NEW_FOLDER/in.piece2"));
    sandbox
        .ok("verify a b NEW_FOLDER --json")
        .reports("/margin_places", 1)
        .reports("/margin_disks", 0);

    sandbox.ok("repair a b -o b -q").warns_of("b").names("--passphrase");

    let report = sandbox.ok("verify a b --json").json();
    assert_eq!(report["places"][1], json!({"path": "b", "pieces": ["piece2", "piece3"]}));
    assert_eq!([&report["margin"], &report["margin_places"], &report["margin_disks"]], [1, 0, 0]);
}

#[test]
fn verify_names_what_the_pack_left_out() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.set_mode("in/a.txt", 0);
    sandbox.run_unprivileged("pack in -o set").exits(3);
    sandbox.ok("verify set -q").shows("in/a.txt");
    let report = sandbox.ok("verify set --json").json();
    assert_eq!(report["left_out"], json!([{"path": "in/a.txt", "reason": "unreadable"}]));
}

#[test]
fn a_repaired_piece_keeps_its_mode_and_owner() {
    let sandbox = two_of_three(100_000, "");
    sandbox.edit("a/in.piece1", |bytes| bytes[9000] ^= 1);
    let owner = if crate::support::is_root() { "chown 1234:5678 a/in.piece1" } else { "true" };
    sandbox.shell(&format!("chmod 400 a/in.piece1; {owner}")).exits(0);
    let stat = || sandbox.shell("stat -c '%a %u %g' a/in.piece1").text();
    let before = stat();
    sandbox.ok("repair a b c --json").reports("/written/0/path", "a/in.piece1");
    assert_eq!(stat(), before);
}

#[test]
fn a_dry_run_changes_nothing_and_names_what_the_real_run_writes() {
    let sandbox = two_of_three(200_000, "--volume-size 64K");
    sandbox.edit("a/in.piece1.002", |bytes| bytes[9000] ^= 1);
    sandbox.shell("mkdir old; mv c old").exits(0);
    let before = sandbox.files(".");
    let command = "repair a b old/c --piece piece1 --piece piece3 -o x -o y";
    sandbox.ok(&format!("{command} --dry-run -q")).shows("x/in.piece1.002");
    sandbox.ok("repair a b old/c --dry-run").shows("a/in.piece1.002");
    let planned = sandbox.ok(&format!("{command} --dry-run --json")).json();
    sandbox.run("repair a b old/c -o no/such --dry-run").exits(1).blames("no/such");
    assert!(sandbox.files(".") == before && !sandbox.exists("x"));

    let done = sandbox.ok(&format!("{command} --json")).json();
    assert_eq!((&planned["dry_run"], &done["dry_run"]), (&true.into(), &false.into()));
    assert_eq!(planned["written"], done["written"]);
    assert_eq!(done["pieces"][0]["status"], "damaged");
    for file in done["written"].as_array().unwrap() {
        let path = file["path"].as_str().unwrap();
        assert_eq!(file["size"], sandbox.len(path), "{path}");
        assert_eq!(file["replaces"], before.contains_key(path), "{path}");
    }
}

#[test]
fn a_repair_that_fails_in_part_still_reports() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c -o d");
    sandbox.remove("a/in.piece1");
    let report = sandbox.run("repair a b c --json").exits(1).json();
    assert_eq!(report["complete"], false);
    assert_eq!(report["written"][0]["path"], "a/in.piece1");
}
