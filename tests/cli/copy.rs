//! `tercet copy`: moving one piece, gathering several, and what it never overwrites.

use crate::support::Sandbox;

fn without_notes(sandbox: &Sandbox, folder: &str) -> Vec<(String, blake3::Hash)> {
    sandbox.files(folder).into_iter().filter(|(name, _)| !name.ends_with(".txt")).collect()
}

#[test]
fn one_piece_moves_without_the_others_and_is_corrected_on_the_way() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c --recovery 5");
    let intact = without_notes(&sandbox, "a");
    sandbox.remove("b");
    sandbox.edit("a/in.piece1", |bytes| bytes[..9000].fill(0));
    sandbox.edit("a/in.piece1.recovery", |bytes| bytes[..5000].fill(0));
    let damaged = sandbox.files("a");
    let ran = sandbox.ok("copy a -o new --json").warns_of("a/in.piece1");
    ran.reports("/volumes/0/outcome", "corrected").reports("/restorable", false);
    assert_eq!((without_notes(&sandbox, "new"), sandbox.files("a")), (intact, damaged));
    sandbox.ok("verify --partial new");
    sandbox.ok("copy a -o new --json").reports("/volumes/0/outcome", "already_there");
    assert_eq!(sandbox.restores("new c").warnings_of("in.piece1"), 0);
}

#[test]
fn discs_are_gathered_until_they_are_enough() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c --volume-size 70000");
    let copy_disc = |volume: &str| {
        sandbox.remove("disc");
        sandbox.write("disc/IN.PIE", sandbox.read(volume));
        sandbox.write("disc/IN.MAN", sandbox.read("a/in.manifest"));
        sandbox.ok("copy disc -o all --json")
    };
    copy_disc("a/in.piece1.002").reports("/restorable", false);
    for volume in ["a/in.piece1", "a/in.piece1.003", "b/in.piece2", "b/in.piece2.003"] {
        copy_disc(volume).reports("/restorable", false);
    }
    copy_disc("c/in.piece3.002").reports("/restorable", true).names("--passphrase");
    assert!(sandbox.exists("all/in.piece3.002") && sandbox.exists("all/in.manifest"));
    sandbox.restores("all");
}

#[test]
fn a_damaged_copy_is_kept_and_reported_but_replaces_nothing() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    let intact = sandbox.read("a/in.piece1");
    sandbox.write("bad/in.piece1", &intact);
    sandbox.edit("bad/in.piece1", |bytes| bytes[50_000] ^= 1);
    sandbox.run("copy bad -o new").exits(3).warns_of("new/in.piece1");
    assert_eq!(sandbox.read("new/in.piece1"), sandbox.read("bad/in.piece1"));
    sandbox.ok("copy bad a -o new");
    assert_eq!(sandbox.read("new/in.piece1"), intact);
    sandbox.ok("copy bad -o new --json").reports("/volumes/0/outcome", "already_there");
    assert_eq!(sandbox.read("new/in.piece1"), intact);

    sandbox.ok("pack in --need 2 -o d -o e");
    sandbox.edit("d/in.piece1", |bytes| bytes[50_000] ^= 1);
    sandbox.run("copy d -o f --json").exits(1).reports("/volumes/0/outcome", "damaged");
}

#[test]
fn files_of_the_user_or_of_another_set_are_left_alone() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b");
    sandbox.ok("pack in --need 2 -o c -o d");
    sandbox.write("mine/in.piece1", "my own file");
    for place in ["mine", "c", "d"] {
        let before = sandbox.files(place);
        sandbox.run(&format!("copy a -o {place}")).exits(1).blames(&format!("{place}/in"));
        assert_eq!(sandbox.files(place), before);
    }
    sandbox.run("copy a -o a").exits(2);
    sandbox.run("copy a -o no/such").exits(1).names("no/such");
    sandbox.write("list/in.manifest", sandbox.read("a/in.manifest"));
    sandbox.run("copy list -o new").exits(1);
    assert!(!sandbox.exists("new"));
    sandbox.ok("copy list a -o new");
}
