//! Nothing breaks a series by accident, and one medium cannot steer it.

use crate::series::{ADD, started};
use crate::support::{Sandbox, noise};

/// Three sets, of which each later one holds the file that has its number.
fn grown(options: &str) -> Sandbox {
    let sandbox = started(options);
    for number in 2..=3 {
        sandbox.write(format!("in/{number}"), noise(5000, number));
        sandbox.ok(&format!("{ADD} {options}"));
    }
    sandbox
}

#[test]
fn no_set_is_taken_from_under_later_ones() {
    let sandbox = grown("");
    let before = sandbox.files("a");
    for name in ["in", "in.add0002", "in.add0003"] {
        sandbox
            .run(&format!("pack in --name {name} --need 2 -o a -o b -o c --force"))
            .exits(1)
            .blames(name);
    }
    sandbox.run("remove a b c --name in.add0002 --yes").exits(1).blames("in.add0003");
    let refusal = sandbox.run("remove a b c --name in --yes").exits(1);
    sandbox.ok("remove a b c --name * --keep-last 1 --yes");
    assert_eq!(sandbox.files("a"), before);
    sandbox.shell(&refusal.hint("remove")).exits(0);
    sandbox.ok("remove a b c --name in --yes");
    assert!(sandbox.names("a").is_empty());
}

#[test]
fn a_lost_set_costs_only_its_own_files_and_is_never_passed_over() {
    for (lost, index) in [(2, ""), (2, "--index index"), (3, "--index index")] {
        let sandbox = grown(index);
        let name = format!("in.add000{lost}");
        sandbox.shell(&format!("rm ?/{name}.*")).exits(0);
        let sources = format!("a b c {}", index.trim_start_matches("--index"));
        sandbox
            .run(&format!("unpack {sources} -o out --json"))
            .exits(1)
            .blames(&name)
            .reports("/failed", 1);
        assert!(sandbox.exists("out/in/a.txt") && !sandbox.exists(&format!("out/in/{lost}")));
        sandbox.run(&format!("verify {sources}")).exits(1).shows(&name);
        sandbox.run(&format!("verify {sources} --against in")).exits(1);

        let ran = sandbox.run(&format!("{ADD} {index}")).exits(3).warns_of(&name);
        assert!(!ran.text().contains("Nothing new"));
        sandbox.shell(&ran.hint("--lost")).exits(0);
        sandbox.ok(&format!("{ADD} {index} --json")).warns(0).reports("/sets", Vec::<u8>::new());
        sandbox.restores("a b --at 3");
        sandbox.ok("verify a b c");
        sandbox.ok("verify a b c --against in");
    }
}

#[test]
fn a_newest_set_that_cannot_be_read_is_not_built_over() {
    let sandbox = grown("");
    sandbox.shell("rm [bc]/in.add0003.*").exits(0);
    sandbox.run("unpack a b c -o out").exits(1).blames("in.add0003");
    assert!(sandbox.exists("out/in/2"));
    sandbox.ok("unpack a b c --at 2 -o second");
    sandbox.run("index a b c -o index").exits(1);
    let ran = sandbox.run(ADD).exits(1).blames("in.add0003");
    sandbox.shell(&ran.hint("--lost")).exits(0);
    sandbox.restores("a b c");
    sandbox.ok("verify a b c");
}

#[test]
fn a_set_on_one_medium_steers_nothing() {
    for layout in ["--need 1", "--need 2", "--need 2 --no-seal"] {
        let sandbox = grown("");
        // A whole series under the same name, whose later sets have an index that fits their number.
        (0..5).for_each(|number| sandbox.write(format!("evil/in/{number}"), noise(100, number)));
        sandbox.ok(&format!("add evil/in -o planted --set-size 100 {layout}"));
        sandbox.shell("cp planted/in.add0005.* c").exits(0);
        sandbox.restores("a b c").warns_of("in.add0005");
        sandbox.restores("b c");
        sandbox.write("in/4", "four");
        sandbox
            .ok(&format!("{ADD} --json"))
            .reports("/sets/0/number", 4)
            .reports("/sets/0/need", 2)
            .reports("/sets/0/sealed", true);
        sandbox.write("in/5", "five");
        let ran = sandbox.run(ADD).exits(1).blames("in.add0005");
        sandbox.shell(&ran.hint("list")).exits(0);
        sandbox.ok("remove c --name in.add0005 --yes");
        sandbox.ok(ADD);
        sandbox.restores("a c");

        sandbox.shell("rm c/*; cp planted/* c").exits(0);
        sandbox.run("unpack b c -o mixed").exits(1);
        sandbox.run("add in -o new1 -o new2 -o c").exits(1);
    }
}

#[test]
fn a_set_that_was_replaced_gives_no_wrong_bytes() {
    let sandbox = grown("");
    sandbox.write("other/in/2", noise(5000, 99));
    sandbox.ok("pack other/in --name in.add0002 --need 2 -o a -o b -o c --discard-old");
    sandbox.run("unpack a b -o out").exits(1).blames("in.add0002");
    assert!(!sandbox.exists("out/in/2") && sandbox.exists("out/in/3"));
    assert!(sandbox.run("unpack a b --only in/2 -o -").exits(1).stdout.is_empty());
    sandbox.run("verify a b c").exits(1).blames("in.add0002");
    sandbox.run(ADD).exits(3).warns_of("in.add0002");
}

#[test]
fn the_index_file_stands_in_for_old_media_and_checks_the_passphrase() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.shell("echo secret > pass; echo secert > typo").exits(0);
    sandbox.ok(&format!("{ADD} --need 2 --index index --passphrase-file pass"));
    assert_eq!(sandbox.shell("stat -c %a index").text(), "600\n");
    // New drives, where the old ones were mounted.
    sandbox.shell("mkdir vault; mv a b c vault; cp in/a.txt in/copy; echo new > in/new").exits(0);
    for secret in ["", "--passphrase-file typo"] {
        sandbox.run(&format!("{ADD} --index index {secret}")).exits(1);
    }
    assert!(!sandbox.exists("a"));
    let add = format!("{ADD} --index index --passphrase-file pass --json");
    sandbox.ok(&add).reports("/sets/0/contents/bytes", 4).warns(0);
    sandbox.ok(&add).warns(0);
    sandbox.ok("list index --where --only copy").shows("a/in.piece1");
    sandbox.ok("list index --where --only new").shows("a/in.add0002.piece1");
    sandbox.run("verify index --against in").exits(1);
    sandbox.restores("a b vault/b vault/c --passphrase-file pass");
    sandbox.ok("unpack index vault/a vault/b --only copy -o some --passphrase-file pass");

    sandbox.ok("index a b -o again --passphrase-file pass");
    assert_eq!(
        sandbox.ok("list again --versions --where").text(),
        sandbox.ok("list index --versions --where").text()
    );
    sandbox.run("index vault/a vault/b -o index --passphrase-file pass").exits(1).blames("index");
}

#[test]
fn a_stale_foreign_or_damaged_index_file_has_a_way_on() {
    let sandbox = started("--index index");
    let add = format!("{ADD} --index index --json");
    sandbox.write("in/2", "two");
    sandbox.ok(ADD);
    sandbox.ok(&add).reports("/newest", 2).reports("/sets", Vec::<u8>::new());
    sandbox.ok("list index").shows("in/2");

    sandbox.ok("add in --need 2 -o x -o y --index foreign");
    for spoil in ["cp foreign index", "truncate -s -9 index", "sed -i s/a.txt/a.txx/ index"] {
        sandbox.shell(spoil).exits(0);
        sandbox.shell(&sandbox.run(&add).exits(1).blames("index").hint("index")).exits(0);
        sandbox.ok(&add).reports("/newest", 2);
    }
    sandbox.write("notes", "mine");
    for command in
        ["index a b -o notes", "index a b -o notes --force", &format!("{ADD} --index notes")]
    {
        sandbox.run(command).exits(1).blames("notes");
    }
    assert_eq!(sandbox.read("notes"), b"mine");
    sandbox.run(&format!("{ADD} --index a/index")).exits(2);
    sandbox.run(&format!("{add} --name other")).exits(1);
}

#[test]
fn two_computers_that_add_at_once_are_told() {
    let sandbox = started("--index first");
    sandbox.shell("cp first second; echo one > in/one").exits(0);
    sandbox.ok(&format!("{ADD} --index first"));
    sandbox.shell("rm in/one; echo two > in/two").exits(0);
    sandbox.ok("add in -o x -o y -o z --index second");
    sandbox.run("unpack a b x y -o out").exits(1).blames("in.add0002");
    let ran = sandbox.run(&format!("{ADD} --index second")).exits(1).blames("second");
    sandbox.shell(&ran.hint("index")).exits(0);
    sandbox.ok(&format!("{ADD} --index second --json")).reports("/changes/new/files", 1);
    sandbox.restores("a b --at last");
    sandbox.run("unpack a b x y -o both").exits(1).blames("in.add0002");
}

#[test]
fn an_index_cannot_lead_outside_the_target() {
    let sandbox = started("--index index");
    let text = String::from_utf8(sandbox.read("index")).unwrap();
    let lines = &text[..text.rfind("{\"blake3\"").unwrap()];
    let link = r#"{"path":"in/zz","type":"symlink","target":"../../outside","mode":511,"uid":0,"gid":0,"mtime":0,"nanos":0,"added":1}"#;
    let file = r#"{"path":"in/zz/escaped","type":"file","mode":420,"uid":0,"gid":0,"mtime":0,"nanos":0,"added":1}"#;
    sandbox.shell("mkdir outside").exits(0);
    for more in [file.replace("zz/", "zz/../../../outside/"), format!("{link}\n{file}")] {
        let body = format!("{lines}{more}\n");
        sandbox.write(
            "index",
            [body.as_bytes(), &tercet_format::index::trailer(blake3::hash(body.as_bytes()))]
                .concat(),
        );
        sandbox.remove("out");
        sandbox.run("unpack index a b -o out").exits(1);
        assert!(sandbox.names("outside").is_empty());
    }
}

#[test]
fn sets_of_their_own_may_have_such_names() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --name x.add0002 -o a");
    sandbox.restores("a");
    sandbox.ok("verify a --json").reports("/name", "x.add0002");
}

#[test]
fn sets_that_an_earlier_release_has_repacked_are_known_by_their_content() {
    for index in ["", "--index index"] {
        let sandbox = grown(index);
        // Such a release writes no about file.
        sandbox.shell("tercet repack a b c --force -o a -o b -o c; rm ?/*.about").exits(0);
        sandbox.write("in/4", "four");
        sandbox.ok(&format!("{ADD} {index} --json")).warns(0).reports("/sets/0/contents/files", 1);
        sandbox.restores("a b");
    }
}

#[test]
fn lost_pieces_of_the_only_set_show_wherever_its_drives_are() {
    for (options, harm) in [
        ("--no-locations", "rm [ab]/*; mv a x; mv b y; mv c z"),
        ("", "rm [ab]/*.piece?; mv a x; mv b y; mv c z"),
    ] {
        let sandbox = started(&format!("--index index {options}"));
        sandbox.shell(harm).exits(0);
        sandbox
            .run("add in -o x -o y -o z --index index --json")
            .exits(3)
            .reports("/missing_sets/0", 1);
    }
}

#[test]
fn emptied_places_are_not_taken_for_new_drives() {
    let sandbox = grown("--index index");
    let add = format!("{ADD} --index index --json");
    sandbox.shell("rm b/*").exits(0);
    sandbox.shell(&sandbox.run(&add).exits(3).hint("repair")).exits(0);
    sandbox.ok(&add);
    // A file system without birth times cannot show that the folders are the same.
    if sandbox.path("a").metadata().unwrap().created().is_ok() {
        sandbox.shell("rm ?/*").exits(0);
        sandbox
            .shell(
                &sandbox.run(&add).exits(3).reports("/missing_sets", vec![1, 2, 3]).hint("--lost"),
            )
            .exits(0);
        sandbox.restores("a b");
    }
}

#[test]
fn giving_a_set_up_tells_what_cannot_be_stored_again_and_regains_what_has_moved() {
    let sandbox = grown("");
    sandbox
        .shell("rm ?/in.add0002.* ?/in.piece? ?/in.manifest ?/in.about in/2; mv in/a.txt in/moved")
        .exits(0);
    sandbox.ok(&format!("{ADD} --lost 1,2")).warns_of("in.add0002");
    sandbox.ok("list a b --only 2 --json").reports("/0/lost", true);
    sandbox.run("unpack a b -o all --json").exits(1).reports("/failed", 1);
    sandbox.ok("unpack a b --at 1 -o first");
    assert_eq!(sandbox.read("first/in/a.txt"), sandbox.read("in/moved"));
}

#[test]
fn a_series_beside_another_set_is_offered_as_one_choice() {
    let sandbox = grown("");
    sandbox.ok("pack in --name other --need 2 -o a -o b -o c");
    let ran = sandbox.run("unpack a b -o out").exits(1).hints_at_no("add0002");
    sandbox.shell(&ran.hint("--name in")).exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}
