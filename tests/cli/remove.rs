//! `remove`: by name, by age, and what killed runs have left.

use crate::support::Sandbox;
use crate::support::pty::Pty;

fn with_sets(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::with_tree(100_000);
    for name in names {
        sandbox.ok(&format!("pack in --name {name} --need 2 --recovery 5 -o a -o b -o c"));
    }
    sandbox
}

fn sets_at(sandbox: &Sandbox, sources: &str) -> String {
    let sets = sandbox.run(&format!("info --all {sources} --json")).json_lines();
    Vec::from_iter(sets.iter().map(|set| set["name"].as_str().unwrap())).join(" ")
}

/// Of five nights, the last has a piece that is not in `places`.
pub fn expire_with_the_newest_incomplete(sandbox: &Sandbox, places: [&str; 2]) {
    let [a, b] = places;
    for (night, last) in [(1, b), (2, b), (3, b), (4, b), (5, "away")] {
        sandbox.ok(&format!("pack in --name db-{night} --need 1 -o {a} -o {last}"));
    }
    sandbox.ok(&format!("pack in --name other --need 1 -o {a} -o {b}"));
    sandbox.ok(&format!("remove {a} {b} --name db-* --keep-last 1 --yes")).warns_of("db-5");
    assert_eq!(sets_at(sandbox, &format!("{a} {b}")), "db-4 db-5 other");
    sandbox.ok(&format!("verify {a} {b} --name db-4 --against in"));
}

#[test]
fn expiry_keeps_the_last_complete_set() {
    expire_with_the_newest_incomplete(&Sandbox::with_tree(1000), ["a", "b"]);
}

#[test]
fn expiry_goes_by_the_recorded_date_and_by_what_it_has_read() {
    let sandbox = with_sets(&["undated", "disputed", "z", "y", "x", "w"]);
    sandbox
        .shell(r#"rm ?/undated.about; sed -i 's/"written": "20/"written": "19/' a/disputed.about"#)
        .exits(0);
    sandbox.shell("touch -d 2090-01-01 ?/z.*").exits(0);
    sandbox.edit("b/w.piece2", |bytes| bytes[9000] ^= 1);
    let before = sandbox.files(".");
    let plan = sandbox
        .ok("remove a b c --name * --keep-last 2 --dry-run --json")
        .reports("/removed/0/name", "z");
    assert_eq!(sandbox.files("."), before);
    let done = sandbox.ok("remove a b c --name * --keep-last 2 --yes --json");
    assert_eq!(plan.json()["removed"], done.json()["removed"]);
    assert_eq!(before.len() - sandbox.files(".").len(), 3 * 5);

    sandbox.shell("mv c away").exits(0);
    let ran = sandbox.run("remove a b c --name * --keep-last 1 --yes --json").exits(3);
    ran.reports("/removed", Vec::<u8>::new());
}

#[test]
fn a_failed_night_or_a_repack_does_not_expire_the_last_good_set() {
    let sandbox = with_sets(&["db-1", "db-2"]);
    sandbox.ok("repack a b c --name db-1 -o a -o b -o c --force");
    sandbox.write("secret", "word");
    sandbox.set_mode("in/a.txt", 0);
    sandbox
        .run_unprivileged("pack in --name db-3 --need 2 -o a -o b -o c --passphrase-file secret")
        .exits(3);
    sandbox.shell("tercet pack - --name db-4 --need 2 -o a -o b -o c < /dev/null; rm c/db-4.{about,piece3}; tercet repair --all a b c").exits(0);
    sandbox
        .run("remove a b c --name db-* --keep-last 3 --yes")
        .exits(3)
        .warns_of("db-3")
        .warns_of("db-4");
    sandbox.ok("remove a b c --name db-* --keep-last 1 --yes");
    assert_eq!(sets_at(&sandbox, "a b c"), "db-2 db-3 db-4");
}

#[test]
fn a_name_without_a_wildcard_means_that_name_alone() {
    let sandbox = with_sets(&["photos[1]", "photos1"]);
    sandbox.shell("tercet remove a b c --name '' --yes").exits(2);
    sandbox.ok("remove a b c --name photos[1] --yes");
    sandbox.run("remove a b c --name photos[1] --yes").exits(1);
    assert_eq!(sets_at(&sandbox, "a b c"), "photos1");
    sandbox.shell("mv b away; mkdir b").exits(0);
    sandbox.ok("remove a b c --name photos1 --yes").warns(1).names("photos1");
}

#[test]
fn only_what_is_known_to_be_the_sets_goes() {
    let sandbox = with_sets(&["x", "x2"]);
    let others =
        "mkdir a/keep; cp a/x.* a/keep; tar -cf a/all.tar a/x.piece1; mv b/x.piece2 b/renamed
        echo mine > c/x.piece9; echo mine > c/x.README.txt; echo mine > c/x.txt";
    sandbox.shell(others).exits(0);
    let mut expected = sandbox.files(".");
    expected.retain(|path, _| {
        let is_mine = ["c/x.piece9", "c/x.README.txt", "c/x.txt"].contains(&&**path);
        is_mine || !(path[1..].starts_with("/x.") || path == "b/renamed")
    });
    sandbox
        .run("remove a b c --name x --yes")
        .exits(3)
        .warns_of("c/x.piece9")
        .warns_of("a/all.tar");
    assert_eq!(sandbox.files("."), expected);
}

#[test]
fn it_asks_and_refuses_what_is_unclear() {
    let sandbox = with_sets(&["x", "y"]);
    let before = sandbox.files(".");
    for unclear in [
        "a --yes",
        "a --name x --keep-last 0 --yes",
        "a/x.manifest --name x --yes",
        "a --leftovers --name x --yes",
    ] {
        sandbox.run(&format!("remove {unclear}")).exits(2);
    }
    sandbox
        .shell(&sandbox.run("remove a b c --name x").exits(2).hint("--dry-run"))
        .exits(0)
        .shows("x");
    sandbox.run("remove a b c --name typo --yes").exits(1).hints_at_no("remove");
    Pty::start(sandbox.command("remove a b c --name x")).expect("[y/N]").type_in("\n").exits(1);
    assert_eq!(sandbox.files("."), before);
    Pty::start(sandbox.command("remove a b c --name x")).expect("[y/N]").type_in("y\n").exits(0);
    let id = sandbox.ok("info a --json").json()["id"].as_str().unwrap()[..8].to_owned();
    sandbox.ok(&format!("remove a b --set {id} --yes")).warns_of("c");
    assert_eq!((sandbox.names("a").len(), sandbox.names("c").len()), (0, 6));
}

#[test]
fn a_removal_that_left_only_an_about_file_is_finished() {
    let sandbox = with_sets(&["old", "new"]);
    sandbox.shell("mv c/old.about .; rm ?/old.*; mv old.about c").exits(0);
    sandbox.ok("remove a b c --name * --keep-last 1 --yes");
    assert_eq!(sets_at(&sandbox, "a b c"), "new");
}

#[test]
fn leftovers_are_mentioned_and_go_unless_their_run_is_at_work() {
    let sandbox = with_sets(&["x"]);
    let before = sandbox.files("a");
    let start = "mkfifo pipe; tercet pack - --name y -o a < pipe & exec 3> pipe
        until ls a/.y.pflag*; do sleep 0.05; done";
    let script = format!("{start}; tercet remove a --leftovers --yes; ls a/.y.core*; kill -9 $!");
    sandbox.shell(&script).exits(0).warns_of("y");
    assert_eq!(sandbox.ok("info a --json").json()["leftovers"].as_array().unwrap().len(), 3);
    let hint = sandbox.ok("verify a b c").hint("--leftovers");
    assert_eq!(sandbox.ok("verify --all a b c").hint("--leftovers"), hint);
    sandbox.shell(&format!("{hint} --yes")).exits(0);
    assert_eq!(sandbox.files("a"), before);
}

#[test]
fn temporary_files_that_restore_a_set_are_no_leftovers() {
    let sandbox = with_sets(&["x"]);
    let id = sandbox.ok("info a --json").json()["id"].as_str().unwrap()[..16].to_owned();
    let hide =
        format!("for f in ?/x.*; do mv $f ${{f%/*}}/.${{f#*/}}.{id}.tmp; done; rm c/.x.manifest*");
    sandbox.shell(&hide).exits(0);
    sandbox.ok("remove a b c --leftovers --yes --json").reports("/leftovers", Vec::<u8>::new());
    sandbox.restores("a b");
    sandbox.ok("remove a b c --name x --yes");
    assert!(["a", "b", "c"].iter().all(|place| sandbox.names(place).is_empty()));
}
