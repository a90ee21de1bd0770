//! Channels in places of their own: copies, small cores, and manifests that are kept apart or have moved.

use crate::support::{Dice, SHARD, Sandbox, noise};

const PACK: &str = "pack in --rounds auto --core token --core spare -o cloud --manifest safe";

fn packed(len: usize) -> Sandbox {
    let sandbox = Sandbox::with_tree(len);
    sandbox.ok(PACK);
    sandbox
}

fn zero_sector(sandbox: &Sandbox, path: &str, sector: usize) {
    sandbox.edit(path, |bytes| bytes.chunks_mut(4096).nth(sector).unwrap().fill(0));
}

#[test]
fn each_place_gets_what_was_named() {
    let sandbox = packed(1000);
    let beside = |pieces: &[&str]| {
        let mut names =
            [&["in.README.txt", "in.about", "in.manifest", "tercet-restore.html"], pieces].concat();
        names.sort_unstable();
        names.join(" ")
    };
    assert_eq!(sandbox.names("token").join(" "), beside(&["in.core"]));
    assert_eq!(sandbox.names("cloud").join(" "), beside(&["in.flag", "in.pflag"]));
    assert_eq!(sandbox.names("safe"), ["in.about", "in.manifest"]);
    assert!(sandbox.read("token/in.core") == sandbox.read("spare/in.core"));
    sandbox.ok("verify safe/in.manifest").warns(0);
    sandbox.ok("verify safe token spare cloud").warns(0);
    sandbox.ok("verify token cloud").names("spare");

    let spare = sandbox.path("spare").canonicalize().unwrap();
    let info = sandbox
        .ok("info token spare --json")
        .reports("/pieces/0/size", sandbox.len("token/in.core"));
    info.reports("/pieces/0/recorded_copies/0", spare.to_str());
    sandbox.ok("info cloud").shows("spare");
    sandbox.shell(&sandbox.run("list cloud").exits(1).hint("spare")).exits(0);
}

#[test]
fn a_replacement_with_fewer_copies_is_warned_of() {
    let sandbox = packed(1000);
    assert_eq!(sandbox.ok(&format!("{PACK} --force")).warnings_of("copies"), 0);
    sandbox.ok("pack in --core token -o cloud --force").warns_of("copies");
}

#[test]
fn a_manifest_alone_leads_to_either_copy() {
    for lost in ["token", "spare"] {
        let sandbox = packed(1000);
        sandbox.remove(lost);
        sandbox.remove("safe/in.about");
        sandbox.restores("safe/in.manifest").warns(0);
        let found = sandbox.run("verify safe/in.manifest").exits(3).shows(lost);
        sandbox.shell(&found.hint("repair")).exits(0);
        sandbox.ok("verify safe/in.manifest").warns(0);
        assert_eq!(sandbox.names("safe"), ["in.manifest"]);
    }
}

#[test]
fn a_repair_records_the_place_that_takes_a_lost_copys_turn() {
    for (lost, kept) in [("token", "spare"), ("spare", "token")] {
        let sandbox = packed(1000);
        sandbox.remove(lost);
        sandbox.edit("cloud/in.flag", |bytes| bytes[700] ^= 1);
        sandbox
            .run(&format!("repair safe/in.manifest {kept} cloud --dry-run"))
            .exits(1)
            .names(lost);
        sandbox.ok(&format!("repair safe/in.manifest {kept} cloud -o new"));
        assert!(sandbox.exists("new/in.core") && !sandbox.exists("new/in.flag"));
        sandbox.ok("verify safe/in.manifest").warns(0);
        sandbox.remove(kept);
        sandbox.restores("safe/in.manifest");
    }
}

#[test]
fn the_other_pieces_take_the_plain_places_in_order() {
    for (options, expected) in [
        ("--flag a -o b -o c -o d", "b a c d"),
        ("--core a -o b --parity 1", "a b b b"),
        ("--core a --flag b --pflag c", "a b c"),
        ("--core a --flag b --pflag c -o d", "a b c d"),
        ("--scheme mv2 --flag a -o b", "b a"),
    ] {
        let sandbox = Sandbox::with_tree(10);
        let report = sandbox.ok(&format!("pack in --json {options}")).json();
        let places =
            report["pieces"].as_array().unwrap().iter().map(|it| it["place"].as_str().unwrap());
        assert_eq!(places.collect::<Vec<_>>().join(" "), expected);
        sandbox.restores("a/in.manifest");
    }
}

#[test]
fn places_that_make_no_layout_are_refused() {
    let sandbox = Sandbox::with_tree(10);
    for options in [
        "--core a",
        "--core a --flag b",
        "--manifest a",
        "--core a -o b --need 2",
        "--pflag a -o b --scheme mv2",
        "--core a --flag b --pflag c --parity 1",
        "--core a -o b -o c --parity 1",
        "--core a -o b --one-by-one",
        "--core - -o b",
        "--rounds many -o a",
    ] {
        sandbox.run(&format!("pack in {options}")).exits(2);
    }
    sandbox.run("pack in -o a -o b").exits(2).names("--core");
    assert_eq!(sandbox.names("."), ["in"]);
    sandbox
        .ok("pack in --need 2 --rounds auto -o a --json")
        .warns_of("--rounds")
        .reports("/rounds", 1);
}

#[test]
fn repack_takes_the_same_places() {
    let sandbox = Sandbox::with_tree(SHARD);
    sandbox.ok("pack in --need 2 -o old");
    let ran = sandbox.ok("repack old --rounds auto --core a --core b -o c --manifest d --json");
    ran.reports("/cut", "channels").reports("/core_recovery", 100).reports("/recovery", None::<u8>);
    sandbox.remove("a");
    sandbox.restores("d/in.manifest");
    sandbox.ok("repack b c --rounds 1 -o plain");
    assert!(sandbox.names("plain").iter().all(|name| !name.ends_with("recovery")));
}

#[test]
fn auto_gives_about_the_smallest_core() {
    let sandbox = Sandbox::with_tree(2 * SHARD);
    for (scheme, others) in [("exact", [12, 16, 20, 32]), ("mv2", [16, 24, 28, 32])] {
        let core = |rounds: &str| {
            let options = format!("--scheme {scheme} --rounds {rounds} --discard-old --json");
            sandbox.ok(&format!("pack in -o set {options}")).json()["pieces"][0]["size"]
                .as_u64()
                .unwrap()
        };
        let best = others.map(|rounds| core(&rounds.to_string())).into_iter().min().unwrap();
        assert!(core("auto") <= best + best / 10, "{scheme}");
    }
}

#[test]
fn a_small_core_repairs_itself_and_keeps_its_recovery_data() {
    let sandbox = Sandbox::with_tree(3 * SHARD);
    sandbox.ok("pack in --rounds 12 --core token -o cloud --json").reports("/core_recovery", 100);
    let (token, core) = (sandbox.files("token"), sandbox.read("token/in.core"));
    assert!(sandbox.names("cloud").iter().all(|name| !name.ends_with("recovery")));
    for sector in 0..core.len().div_ceil(4096) {
        zero_sector(&sandbox, "token/in.core", sector);
        sandbox.restores("token cloud");
        sandbox.ok("repair --partial token");
    }
    sandbox.remove("token/in.core.recovery");
    sandbox.run("verify token cloud").exits(3).shows("in.core.recovery");
    sandbox.ok("repair token cloud");
    assert_eq!(sandbox.files("token"), token);
    sandbox.ok("copy token -o second");
    assert!(sandbox.exists("second/in.core.recovery"));

    let again = "pack in --force --core token -o cloud --json";
    sandbox.ok(&format!("{again} --rounds 12")).reports("/recovery", None::<u8>);
    sandbox.ok(&format!("{again} --rounds 12 --recovery 0")).reports("/core_recovery", None::<u8>);
    assert!(!sandbox.exists("token/in.core.recovery"));
}

/// A documented command runs more: see docs/testing.md.
#[test]
fn one_sector_never_loses_more_than_pack_said() {
    let count = std::env::var("TERCET_LAYOUTS").map_or(12, |count| count.parse().unwrap());
    let mut losses = 0;
    for seed in 0..count {
        let (sandbox, mut dice) = (Sandbox::new(), Dice(seed << 32));
        let lens = Vec::from_iter((0..3 + dice.below(20)).map(|_| 1 + dice.below(1_800_000)));
        for (number, len) in lens.iter().enumerate() {
            let bytes = if dice.below(3) == 0 { vec![7; *len] } else { noise(*len, number as u64) };
            sandbox.write(format!("in/{number}"), bytes);
        }
        let mut pick = |choices: &[&'static str]| choices[dice.below(choices.len())];
        let options = [
            pick(&[
                "--rounds 1",
                "--rounds 4",
                "--rounds 11",
                "--rounds auto",
                "--rounds 32",
                "--need 2",
            ]),
            pick(&["", "", "--recovery 0", "--recovery 0", "--recovery 3", "--parity 1"]),
            pick(&["", "", "--volume-size 900k", "--no-seal", "--no-compress"]),
        ];
        let report = sandbox.ok(&format!("pack in -o set --json {}", options.join(" "))).json();
        let piece = if dice.below(2) == 0 {
            0
        } else {
            dice.below(report["total"].as_u64().unwrap() as usize)
        };
        let path = report["pieces"][piece]["path"].as_str().unwrap();
        zero_sector(&sandbox, path, dice.below(sandbox.len(path).div_ceil(4096) as usize));

        sandbox.run("unpack set -o out");
        let (mut files, mut bytes) = (0, 0);
        for number in (0..lens.len()).filter(|it| !sandbox.exists(&format!("out/in/{it}"))) {
            let kept =
                std::fs::read(sandbox.path(format!("out/in/{number}.partial"))).unwrap_or_default();
            let same =
                sandbox.read(format!("in/{number}")).into_iter().zip(kept).filter(|(a, b)| a == b);
            (files, bytes) = (files + 1, bytes + (lens[number] - same.count()) as u64);
        }
        let said = ["files", "bytes"].map(|it| report["sector_loss"][it].as_u64().unwrap());
        assert!(
            files <= said[0] && bytes <= said[1],
            "seed {seed}: {files}, {bytes}; said {said:?}"
        );
        losses += u64::from(files > 0);
    }
    assert!(losses > count / 6, "only {losses} layouts lost anything");
}

#[test]
fn a_folder_with_only_a_manifest_never_becomes_a_place() {
    for safe in ["safe", "keep/a"] {
        let sandbox = Sandbox::with_tree(1000);
        sandbox.ok("pack in -o a -o b -o c");
        sandbox.shell(&format!("mkdir -p {safe}; cp a/in.manifest {safe}; mv b b2")).exits(0);
        sandbox.ok(&format!("repair {safe}/in.manifest a b2 c"));
        sandbox.ok(&format!("verify {safe}/in.manifest")).warns(0);
        assert_eq!(sandbox.names(safe), ["in.manifest"]);
    }
}

#[test]
fn a_set_in_one_place_is_found_from_its_further_manifest() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 --parity 1 -o set --manifest safe");
    sandbox.remove("set/in.piece2");
    sandbox.ok("repair safe set");
    sandbox.ok("verify safe/in.manifest").warns(0);
    assert_eq!(sandbox.names("safe"), ["in.about", "in.manifest"]);
}

#[test]
fn a_manifest_follows_media_that_moved_with_it() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.shell("mkdir -p site/{usb1,usb2,usb3}").exits(0);
    sandbox
        .ok("pack in --core site/usb1/set --core site/usb2/set -o site/usb3/set --manifest site");
    sandbox.shell("mv site site2").exits(0);
    for manifest in ["site2/in.manifest", "site2/usb3/set/in.manifest"] {
        sandbox.restores(manifest);
        sandbox.ok(&format!("verify {manifest}")).warns(0).shows("usb2");
    }
}

#[test]
fn a_repair_puts_no_core_where_it_was_not_asked_for() {
    let sandbox = packed(1000);
    let before = sandbox.files(".");
    sandbox.ok("repair token cloud -o cloud");
    sandbox.ok("repair token cloud -o new");
    assert_eq!(sandbox.files("."), before);
    sandbox.remove("spare");
    sandbox.run("repair token/in.manifest -o cloud").exits(1).blames("spare");
    assert!(!sandbox.exists("cloud/in.core"));
}

#[test]
fn recorded_places_get_back_all_that_they_had() {
    for (options, lost) in [
        ("--core a --core b -o c --parity 1", "a b"),
        ("--core a --flag b --flag c --pflag b --pflag c", "c"),
        ("--core a --core b --flag c --flag d --pflag e", "b d"),
    ] {
        let sandbox = Sandbox::with_tree(1000);
        sandbox.ok(&format!("pack in {options} --manifest safe"));
        let before = sandbox.files(".");
        lost.split(' ').for_each(|place| sandbox.remove(place));
        let hint = sandbox.run("verify safe/in.manifest").exits(3).hint("repair");
        if let Some((fewer, _)) = hint.rsplit_once(" -o ") {
            sandbox.shell(fewer).exits(1);
        }
        sandbox.shell(&hint).exits(0);
        assert_eq!(sandbox.files("."), before, "{options}");
    }
}

#[test]
fn a_manifest_that_is_kept_apart_is_missed_and_written_again() {
    let sandbox = packed(1000);
    sandbox.remove("safe/in.manifest");
    sandbox.run("verify safe token spare cloud").exits(3).shows("safe/in.manifest");
    sandbox.ok("repair safe token spare cloud");
    assert_eq!(sandbox.names("safe"), ["in.about", "in.manifest"]);
}

#[test]
fn a_copy_is_not_taken_for_the_original_without_a_word() {
    let sandbox = packed(1000);
    sandbox.shell("mkdir site; cp -r token spare cloud safe site").exits(0);
    let ran = sandbox.ok("verify site/safe/in.manifest").warns_of("site/safe/in.manifest");
    sandbox.shell(&ran.hint("site/spare")).exits(0);

    sandbox.shell("mkdir u1 u2; tercet pack in --need 2 -o u1/bk -o u2/bk; mv u1/bk bk").exits(0);
    sandbox.run("verify u2/bk/in.manifest").exits(1);
}
