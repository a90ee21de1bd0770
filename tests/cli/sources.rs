//! Finding a set, and choosing between several.

use crate::support::Sandbox;

#[test]
#[cfg(target_os = "linux")]
fn pieces_are_known_by_content_wherever_they_are() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok("pack in -o set");
    sandbox.shell("mkdir a b; mv set/in.core a/in.flag; mv set/in.flag b/holiday.jpg; mv set/in.pflag loose").exits(0);
    sandbox.write("b/unrelated.txt", "hello");
    sandbox.restores("a b loose");
    sandbox.restores("set/in.manifest a b/holiday.jpg loose");
    sandbox.run("unpack set/in.manifest a -o none").exits(1).blames("in.flag");
}

#[test]
#[cfg(target_os = "linux")]
fn only_a_named_manifest_leads_on_and_a_gone_place_is_a_missing_piece() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox.run("unpack a -o none").exits(1).blames(sandbox.path("b").to_str().unwrap());
    sandbox.shell("mv a moved; rm -r b").exits(0);
    sandbox.restores("moved/in.manifest").warns_of("in.piece2").names("tercet repair");
    sandbox.restores("moved b c");
}

#[test]
fn several_sets_in_a_place_need_choosing() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set");
    sandbox.ok("pack in/z -o set --name other");
    sandbox.run("unpack set -o none").exits(1).names("--name in").names("--name other");
    sandbox.run("list set --name third").exits(1).names("--name other");
    assert_eq!(sandbox.restores("set --name in").stderr, "");
    sandbox.restores("set/in.manifest");
    let id =
        sandbox.ok("info set/in.manifest --json").json()["id"].as_str().unwrap().to_uppercase();
    sandbox.restores(&format!("set --set {}", &id[..10]));

    // The other set being incomplete is no reason to pick this one.
    sandbox.remove("set/other.core");
    sandbox.run("unpack set -o none").exits(1).names("--name in");
}

#[test]
fn two_whole_sets_of_one_name_are_ambiguous() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o monday");
    sandbox.ok("pack in -o tuesday");
    sandbox.run("unpack monday tuesday -o none").exits(1).names("--set");
}

#[test]
fn a_replaced_set_does_not_stand_in_for_its_replacement() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c -o d");
    let new = sandbox
        .ok("pack in/z --name in --need 2 -o a -o b -o e --force --discard-old --json")
        .json();
    let id = &new["id"].as_str().unwrap()[..16];
    sandbox.run("unpack a c d -o none").exits(1).blames(id).names("--set");
    sandbox.restores("c/in.manifest").warns_of(id);
}

#[test]
fn a_foreign_piece_is_named_and_ignored() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set --parity 1");
    sandbox.ok("pack in -o other");
    sandbox.write("set/in.flag", sandbox.read("other/in.flag"));
    sandbox.restores("set").warns_of("set/in.flag");
    sandbox.remove("set/in.parity1");
    for source in ["set", "set/in.manifest"] {
        sandbox.run(&format!("unpack {source} -o none")).exits(1).names("set/in.flag");
    }
}

#[test]
fn a_damaged_manifest_costs_nothing() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set");
    sandbox.ok("pack in/z -o set");
    sandbox.edit("set/in.manifest", |bytes| bytes[40] ^= 1);
    sandbox.restores("set/in.manifest").names("set/in.manifest");
}

#[test]
fn what_is_no_set_says_so() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.run("list in/deep").exits(1).blames("in/deep");
    sandbox.run("list in/a.txt").exits(1).blames("in/a.txt");
    sandbox.run("list typo").exits(1).names("typo");
}

#[test]
#[cfg(target_os = "linux")]
fn read_only_media_restore_and_verify() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set");
    sandbox.shell("chmod -R a-w set").exits(0);
    for command in ["verify set", "unpack set -o out", "repair set"] {
        sandbox.run_unprivileged(command).exits(0);
    }
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
    sandbox.set_mode("set", 0o755);
}
