//! A good set is never called lost, and each command that a hint prints does what the hint says.

use rustix::io::Errno;
use serde_json::json;

use crate::support::{Ran, Sandbox};

/// A 2-of-3 set in `a`, `b` and `c`.
pub fn two_of_three(len: usize, options: &str) -> Sandbox {
    let sandbox = Sandbox::with_tree(len);
    sandbox.ok(&format!("pack in --need 2 -o a -o b -o c {options}"));
    sandbox
}

/// Pastes the first hinted command that has `part` in it.
#[track_caller]
pub fn follow(sandbox: &Sandbox, ran: &Ran, part: &str) -> Ran {
    sandbox.shell(&ran.hint(part))
}

#[test]
fn a_piece_that_was_not_looked_for_is_not_called_missing() {
    for options in ["", "--no-locations"] {
        let sandbox = two_of_three(1000, options);
        sandbox.restores("b c").names("in.piece1").warns(0).hints_at_no("repair");
        assert_eq!(sandbox.ok("unpack b c -o quiet -q").stderr, "");
        sandbox.run("verify b c").exits(3).hints_at_no("repair");
        let report = sandbox.run("verify b c --json").json();
        assert_eq!(report["pieces"][0]["not_read"], "not_named");
        assert_eq!(report["needs_repair"], false);

        sandbox.remove("a/in.piece1");
        sandbox.restores("a b c").warns_of("in.piece1");
        assert!(sandbox.run("verify a b c --json").json()["pieces"][0]["not_read"].is_null());
    }
}

#[test]
fn too_few_pieces_lead_to_the_others() {
    let sandbox = two_of_three(1000, "");
    let ran = sandbox.run("unpack a -o out").exits(1).blames("in.piece2").blames("in.piece3");
    follow(&sandbox, &ran, "unpack").exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
    sandbox.run("verify a --json").reports("/pieces/1/not_read", "not_named");
    let ran = sandbox.run("verify a").exits(1).hints_at_no("unpack").hints_at_no("repair");
    follow(&sandbox, &ran, "/b").exits(0);
    follow(&sandbox, &ran, "--partial").exits(0);
}

#[test]
fn a_piece_that_may_not_be_read_is_neither_damaged_nor_overwritten() {
    let sandbox = two_of_three(1000, "");
    let before = sandbox.files("a");
    sandbox.set_mode("a/in.piece1", 0o200);
    let ran = sandbox.run_unprivileged("unpack a b c -o out").exits(0).warns_of("in.piece1");
    ran.names_errno(Errno::ACCESS).hints_at_no("repair");
    let report = sandbox.run_unprivileged("verify a b c --json").exits(3).json();
    assert_eq!(report["pieces"][0]["not_read"], "permission_denied");
    sandbox.run_unprivileged("repair a b c").exits(1).names_errno(Errno::ACCESS);
    assert_eq!(sandbox.mode("a/in.piece1"), 0o200);
    sandbox.set_mode("a/in.piece1", 0o600);
    assert_eq!(sandbox.files("a"), before);
}

#[test]
fn a_volume_that_was_moved_away_is_named() {
    let sandbox = Sandbox::with_tree(400_000);
    sandbox.ok("pack in -o a -o b -o c --volume-size 64K");
    sandbox.shell("mkdir away; mv b/in.flag.002 away").exits(0);
    for command in ["unpack a b c -o out", "repair a b c"] {
        sandbox.run(command).exits(1).blames("in.flag.002");
    }
    sandbox.run("verify a b c").exits(1).shows("b/in.flag.002");
    sandbox.run("verify a b c --json").reports("/pieces/1/missing_volumes", "2");
    sandbox.restores("a b c away");
}

#[test]
fn damage_that_an_unread_piece_makes_up_for_leads_to_that_piece() {
    let sandbox = two_of_three(5_000_000, "");
    sandbox.edit("b/in.piece2", |bytes| bytes[9000] ^= 1);
    let ran = sandbox.run("unpack b c -o out").exits(1).blames("in.piece1");
    follow(&sandbox, &ran, "unpack").exits(0);
    let restored = sandbox.files("out/in");
    assert!(sandbox.files("in").iter().all(|(path, hash)| restored.get(path) == Some(hash)));
    follow(&sandbox, &sandbox.run("repair b c").exits(1), "repair").exits(0);
    sandbox.ok("verify a b c");
}

#[test]
fn the_repair_that_is_advised_makes_the_set_intact() {
    let harms = [
        "printf rot | dd of=b/in.piece2 bs=1 seek=9000 conv=notrunc",
        "rm b/in.piece2",
        "rm b/in.piece2.002",
        "rm c/in.manifest",
        "rm b/*",
        "rm -r b",
    ];
    let sandbox = two_of_three(200_000, "--volume-size 64K");
    for harm in harms {
        for command in ["verify a/in.manifest", "verify a b c", "repair a/in.manifest"] {
            sandbox.shell(harm).exits(0);
            let ran = sandbox.run(command).exits(if command.starts_with("verify") { 3 } else { 1 });
            follow(&sandbox, &ran, "repair").exits(0);
            sandbox.ok("verify a b c");
        }
    }
    sandbox.shell(harms[0]).exits(0);
    follow(&sandbox, &sandbox.restores("a/in.manifest"), "repair").exits(0);
    sandbox.shell(harms[0]).exits(0);
    follow(&sandbox, &sandbox.run("verify --partial b").exits(1), "repair").exits(0);
    sandbox.ok("verify a b c");
}

#[test]
fn a_dead_piece_is_rebuilt_while_another_is_off_site() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c -o d");
    let piece = sandbox.read("d/in.piece4");
    sandbox.shell("mv a off-site; rm -r d").exits(0);
    sandbox
        .run("repair b c --piece piece9 -o new")
        .exits(2)
        .blames("piece9")
        .blames("piece1")
        .blames("piece4");
    sandbox
        .ok("repair b c --piece piece4 -o new --json")
        .names("in.piece1")
        .reports("/intact", false);
    assert!(sandbox.read("new/in.piece4") == piece && !sandbox.exists("new/in.piece1"));
    sandbox.shell("mv off-site a").exits(0);
    sandbox.ok("verify b/in.manifest");

    sandbox.remove("new");
    follow(&sandbox, &sandbox.run("verify b c new").exits(3), "repair").exits(0);
    assert!(sandbox.read("new/in.piece4") == piece);
}

#[test]
fn a_repair_that_lacks_a_place_offers_both_ways_on() {
    let sandbox = two_of_three(1000, "");
    let ran = sandbox.run("repair b c").exits(1).blames("in.piece1");
    sandbox.shell(&format!("{} --json", ran.hint("/a"))).exits(0).reports("/written", json!([]));
    follow(&sandbox, &ran, "--piece").exits(0);
    assert!(sandbox.read("NEW_FOLDER/in.piece1") == sandbox.read("a/in.piece1"));
}

#[test]
fn a_read_only_place_does_not_hold_up_the_others() {
    let sandbox = two_of_three(100_000, "");
    let intact = sandbox.files("b");
    sandbox.edit("a/in.piece1", |bytes| bytes[2000] ^= 1);
    sandbox.edit("b/in.piece2", |bytes| bytes[30_000] ^= 1);
    sandbox.set_mode("a", 0o555);
    let ran = sandbox.run_unprivileged("repair a b c").exits(1).shows("b/in.piece2");
    sandbox.set_mode("a", 0o755);
    assert_eq!(sandbox.files("b"), intact);
    follow(&sandbox, &ran, "NEW_FOLDER").exits(0);
    sandbox.ok("verify b/in.manifest");
}

#[test]
fn cross_linked_clusters_are_repaired() {
    let sandbox = two_of_three(200_000, "");
    let (intact, other) = (sandbox.files("a"), sandbox.read("b/in.piece2"));
    for run in [other.len() - 20_000..other.len(), 0..20_000] {
        let harm = || {
            sandbox.edit("a/in.piece1", |bytes| {
                bytes[run.clone()].copy_from_slice(&other[run.clone()])
            })
        };
        harm();
        sandbox.ok("repair a b c");
        assert_eq!(sandbox.files("a"), intact);
        // The stray bytes do not make the other piece count as present.
        harm();
        assert_eq!(sandbox.run("verify a c --json").json()["pieces"][1]["not_read"], "not_named");
        sandbox.ok("repair a b c");
    }
}

#[test]
fn each_of_several_sets_gets_its_command() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set");
    sandbox.ok("pack in/z -o set --name other");
    sandbox.ok("pack in/z -o older --name other");
    let ran = sandbox.run("list set older").exits(1);
    follow(&sandbox, &ran, "--name in").exits(0).shows("in/a.txt");
    follow(&sandbox, &ran, "--set").exits(0).shows("z/empty");
    follow(&sandbox, &sandbox.run("list set --name typo").exits(1), "--name other").exits(0);
}

#[test]
fn lost_data_leads_to_salvage() {
    let sandbox = Sandbox::with_tree(5_000_000);
    sandbox.write("in/zz", "kept");
    sandbox.ok("pack in -o set");
    sandbox.edit("set/in.core", |bytes| bytes[9000] ^= 1);
    let ran = sandbox.run("verify set").exits(1).shows("set/in.core");
    follow(&sandbox, &ran, "unpack").exits(1).hints_at_no("repair");
    assert_eq!(sandbox.read("salvaged/in/zz"), b"kept");
}
