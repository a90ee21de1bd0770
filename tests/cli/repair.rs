//! `repair` gives back the very bytes, and writes only where it is told.

use serde_json::json;

use crate::support::Sandbox;

#[test]
fn lost_pieces_go_to_new_places_in_order_and_the_manifests_follow() {
    let sandbox = Sandbox::with_tree(400_000);
    sandbox.write("pass", "not needed for repair");
    sandbox.ok("pack in -o a -o b -o c -o d -o e --volume-size 100K --passphrase-file pass");
    let volumes = |place| {
        sandbox
            .files(place)
            .into_iter()
            .filter(|(name, _)| name != "in.manifest" && name != "in.README.txt")
            .collect::<Vec<_>>()
    };
    let sound = [volumes("a"), volumes("e")];
    sandbox.remove("a");
    sandbox.remove("e");
    sandbox.run("repair b c d").exits(1).blames("in.core").names("-o");
    sandbox.ok("repair b c d -o new-a -o new-e").shows("new-e/in.parity2.002");
    assert_eq!([volumes("new-a"), volumes("new-e")], sound);
    // The note says which place it is in.
    assert!(
        String::from_utf8(sandbox.read("new-e/in.README.txt"))
            .unwrap()
            .contains(sandbox.path("new-e").to_str().unwrap())
    );
    for place in ["b", "new-e"] {
        sandbox.ok(&format!("verify {place}/in.manifest --json")).reports("/margin", 2);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_deleted_piece_returns_to_its_place_unless_that_looks_unmounted() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    let sound = sandbox.files("b");
    sandbox.remove("b/in.piece2");
    sandbox.ok("repair a b c");
    assert_eq!(sandbox.files("b"), sound);
    sandbox.shell("rm b/*").exits(0);
    sandbox.run("repair a b c").exits(1).names("-o");
    assert!(sandbox.names("b").is_empty());
}

#[test]
#[cfg(target_os = "linux")]
fn a_set_in_one_place_needs_no_output_nor_a_manifest() {
    let sandbox = Sandbox::with_tree(400_000);
    sandbox.ok("pack in -o set --parity 1 --volume-size 64K");
    let sound = sandbox.files("set");
    sandbox.ok("repair set --json").reports("/intact", true).reports("/written", json!([]));
    for loss in [
        "set/in.flag*",
        "set/in.core.002",
        "set/in.core set/in.flag.003",
        "set/in.parity1* set/in.manifest",
    ] {
        sandbox.shell(&format!("rm {loss}")).exits(0);
        sandbox.ok("repair set");
        assert_eq!(sandbox.files("set"), sound, "{loss}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_piece_is_repaired_under_the_name_that_it_has() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    let sound = sandbox.read("a/in.piece1");
    sandbox.shell("head -c 30000 a/in.piece1 > a/renamed; rm a/in.piece1").exits(0);
    sandbox.ok("repair a b c");
    assert_eq!(
        sandbox.names("a"),
        ["in.README.txt", "in.about", "in.manifest", "renamed", "tercet-restore.html"]
    );
    assert!(sandbox.read("a/renamed") == sound);

    let sound = sandbox.files("b");
    sandbox.write("b/in.piece2", "");
    sandbox.ok("repair a b c");
    assert_eq!(sandbox.files("b"), sound);
}

#[test]
fn places_that_only_a_manifest_names_are_not_written_to() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    let sound = sandbox.read("b/in.piece2");
    sandbox.edit("b/in.piece2", |bytes| bytes[9000] ^= 1);
    let damaged = sandbox.files("b");
    sandbox.run("repair a/in.manifest").exits(1).blames("b/in.piece2");
    sandbox.ok("repair a/in.manifest -o d").names("tercet repair a/in.manifest");
    assert_eq!(sandbox.files("b"), damaged);
    assert!(sandbox.read("d/in.piece2") == sound);
}

#[test]
fn another_sets_piece_is_never_written_over() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox.ok("pack in --need 2 -o x -o y -o z");
    let other = sandbox.files("z");
    sandbox.run("repair a b -o z").exits(1).blames("z/in.piece3");
    assert_eq!(sandbox.files("z"), other);
}

#[test]
#[cfg(target_os = "linux")]
fn a_tar_of_pieces_is_read_but_never_written_over() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in -o set --parity 1");
    sandbox.shell("cd set; tar -cf both.tar in.core in.flag; rm in.core").exits(0);
    let tar = sandbox.read("set/both.tar");
    sandbox.restores("set");
    sandbox.ok("repair set").shows("set/in.core");
    sandbox.ok("verify set");
    assert!(sandbox.read("set/both.tar") == tar);
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_holds_a_piece_among_other_things_is_left_alone() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox
        .shell("tar -cf a/old.tar in -C a in.piece1; cat b/in.piece2 in/deep/noise.bin > b/joined")
        .exits(0);
    let before = [sandbox.files("a"), sandbox.files("b")];
    sandbox.ok("verify a b c");
    sandbox.run("repair a b c a/old.tar").exits(1).blames("old.tar");
    sandbox.remove("b/in.piece2");
    sandbox.ok("repair a b c");
    assert_eq!([sandbox.files("a"), sandbox.files("b")], before);
}

#[test]
#[cfg(target_os = "linux")]
fn what_cannot_be_read_or_is_only_a_link_is_not_written_over() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox.write("z/in.piece3", "somebody's");
    sandbox.set_mode("z/in.piece3", 0o200);
    sandbox.run_unprivileged("repair a b -o z").exits(1).names("z/in.piece3");
    assert_eq!(sandbox.len("z/in.piece3"), 10);

    sandbox.shell("mkdir links; ln -s ../a/in.piece1 ../b/in.piece2 ../c/in.piece3 links").exits(0);
    sandbox.edit("a/in.piece1", |bytes| bytes[9000] ^= 1);
    sandbox.run("repair links").exits(1).blames("links/in.piece1");
}

#[test]
#[cfg(target_os = "linux")]
fn a_copy_does_not_hide_a_gap_or_an_empty_file_in_the_real_place() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c --volume-size 64K");
    let sound = sandbox.files("a");
    sandbox.shell("cp -r a copy").exits(0);
    for harm in ["rm a/in.piece1.002", ": > a/in.piece1"] {
        sandbox.shell(harm).exits(0);
        sandbox.run("verify copy a b c").exits(3);
        sandbox.ok("repair copy a b c");
        assert_eq!(sandbox.files("a"), sound, "{harm}");
    }
}

#[test]
fn outputs_that_are_spare_or_taken_get_a_warning() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c -o d");
    sandbox.ok("repair a b c d -o spare").warns_of("spare");
    sandbox.run("repair a b -o new").exits(1);
    sandbox.ok("repair a b -o new -o newer");
    assert!(sandbox.exists("new/in.piece3") && sandbox.exists("newer/in.piece4"));
    sandbox.ok("repair a b -o new").warns_of("2");
    assert!(sandbox.exists("new/in.piece4"));
}

#[test]
fn a_rebuilt_piece_can_take_another_volume_size() {
    let sandbox = Sandbox::with_tree(400_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox.remove("a");
    sandbox.ok("repair b c -o discs --volume-size 100K");
    assert!(sandbox.exists("discs/in.piece1.003"));
    sandbox.ok("verify b/in.manifest");
    sandbox.restores("discs c");
}

#[test]
fn damage_beyond_repair_changes_nothing() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in -o set");
    sandbox.edit("set/in.core", |bytes| bytes[9000] ^= 1);
    let before = sandbox.files("set");
    sandbox.run("repair set").exits(1).names("set/in.core").names("tercet unpack");
    assert_eq!(sandbox.files("set"), before);
}
