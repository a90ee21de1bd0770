//! What `pack` says about its places, before and after it writes to them.

use crate::support::{Sandbox, noise};

#[test]
fn one_place_is_warned_of_where_a_drive_may_be_missing() {
    let sandbox = Sandbox::with_tree(10);
    for folder in ["mnt/usb", "usb"] {
        std::fs::create_dir_all(sandbox.path(folder)).unwrap();
    }
    for place in ["mnt/usb/set", "usb"] {
        sandbox.ok(&format!("pack in -o {place} -q")).warns_of(place);
    }
    let ran = sandbox.ok("pack in -o in/set -q");
    assert_eq!(ran.warnings_of("in/set"), 2, "it is on the input's disk, and inside the input");
}

#[test]
fn the_summary_says_that_the_name_shows() {
    let sandbox = Sandbox::new();
    sandbox.write("secret.pdf", "x");
    let pack = "pack secret.pdf --need 2 -o A -o B -o C --verify";
    sandbox.ok(pack).shows("'secret.pdf'");
    sandbox.ok(&format!("{pack} --force --json")).reports("/verified", true);
}

#[test]
#[cfg(target_os = "linux")]
fn places_that_a_wildcard_made_inputs_get_the_corrected_command() {
    for command in ["pack in --need 2 -q -o mnt/usb*", "pack -q -o mnt/usb* in --need 2"] {
        let sandbox = Sandbox::with_tree(10);
        let ran = sandbox.shell(&format!("mkdir -p mnt/usb{{1,2,3}}; tercet {command}")).exits(0);
        let meant = ran.warns_of("mnt/usb2").warns_of("mnt/usb3").hint("pack");
        sandbox.shell(&format!("rm mnt/usb1/*; {meant}")).exits(0);
        sandbox.restores("mnt/usb2 mnt/usb3");
    }
    let sandbox = Sandbox::with_tree(10);
    assert_eq!(sandbox.ok("pack -o set in/deep in/z").stderr, "");
}

#[test]
fn mistakes_are_found_before_the_passphrase_is_asked_for() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in -o set");
    for (args, name) in
        [("typo -o new", "typo"), ("in -o no/parent", "no/parent"), ("in -o set", "set/in")]
    {
        let ran =
            sandbox.run(&format!("pack {args} --passphrase-file absent")).exits(1).blames(name);
        assert!(!ran.stderr.contains("absent"), "{}", ran.stderr);
    }
    assert_eq!(sandbox.names("."), ["in", "set"]);
}

#[test]
fn a_dry_run_writes_nothing_and_bounds_the_space() {
    let sandbox = Sandbox::new();
    sandbox.write("in/noise", noise(3_000_000, 0));
    for options in ["--need 2", "", "--need 2 --volume-size 1M --recovery 5"] {
        let pack = format!("pack in {options} -o A -o B -o C");
        sandbox.ok(&format!("{pack} --dry-run")).shows("C");
        let plan = sandbox.ok(&format!("{pack} --dry-run --json")).json();
        assert_eq!(sandbox.names("."), ["in"]);
        assert_eq!(sandbox.ok(&format!("{pack} --json")).json()["contents"], plan["contents"]);
        for planned in plan["places"].as_array().unwrap() {
            let place = planned["place"].as_str().unwrap();
            let used: u64 = sandbox
                .names(place)
                .iter()
                .map(|name| sandbox.len(&format!("{place}/{name}")))
                .sum();
            let bound = planned["max_size"].as_u64().unwrap();
            assert!(
                (used..used + used / 10 + 200_000).contains(&bound),
                "{options}: {used} {bound}"
            );
            assert_eq!(planned["fits"], true);
            sandbox.remove(place);
        }
    }
    sandbox.run("pack in -o no/parent --dry-run").exits(1).blames("no/parent");
}

#[test]
#[cfg(target_os = "linux")]
fn the_commands_in_the_note_work_as_they_stand() {
    let spread = "--need 2 -o A -o \"it's B\" -o C";
    for (options, prepare) in [
        ("-o A", "mkdir empty; cd empty"),
        (spread, "rm -r C; mkdir empty; cd empty"),
        ("-o A --no-locations", "cd A"),
        (&format!("{spread} --no-locations"), "mkdir all; cp A/* all; cp C/* all; cd all"),
    ] {
        let sandbox = Sandbox::with_tree(1000);
        sandbox.shell(&format!("tercet pack in {options}")).exits(0);
        let note = String::from_utf8(sandbox.read("A/in.README.txt")).unwrap();
        let commands: Vec<&str> =
            note.lines().filter(|line| line.starts_with("    tercet ")).collect();
        assert_eq!(commands.len(), 2);
        sandbox
            .shell(&format!("{prepare}\n{}\ndiff -r ../in restored/in", commands.join("\n")))
            .exits(0);
        let says_where = note.contains(sandbox.path("A").to_str().unwrap());
        assert_eq!(says_where, !options.contains("--no-locations"));
        if options == spread {
            for name in ["in.piece1", "in.piece3", sandbox.path("C").to_str().unwrap()] {
                assert!(note.contains(name), "{name}: {note}");
            }
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn many_volumes_need_few_open_files() {
    let sandbox = Sandbox::with_tree(13_000_000);
    sandbox.shell("ulimit -n 128; tercet pack in -o set --volume-size 64K --verify").exits(0);
    assert!(sandbox.names("set").len() > 200);
}

#[test]
fn the_rescue_kit_has_a_program_that_restores_the_set() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set --rescue-kit --verify");
    let kit = sandbox.names("set/tercet-rescue");
    let [documents @ .., program] = &kit[..] else { panic!("the kit is empty") };
    assert_eq!(
        documents,
        [
            "format-channels.md",
            "format-recovery.md",
            "format-series.md",
            "format.md",
            "read_set.py",
            "requirements.txt"
        ]
    );
    let original = |path| std::fs::read(crate::support::repository().join(path)).unwrap();
    assert!(sandbox.read("set/tercet-rescue/format.md") == original("docs/format.md"));
    assert!(
        sandbox.read("set/tercet-rescue/read_set.py")
            == original("crates/rescue/reader/read_set.py")
    );
    assert!(String::from_utf8(sandbox.read("set/in.README.txt")).unwrap().contains(program));

    let mut rescued = std::process::Command::new(sandbox.path("set/tercet-rescue").join(program));
    let output =
        rescued.args(["unpack", "set", "-o", "out"]).current_dir(sandbox.path("")).output();
    assert_eq!(crate::support::Ran::of(program, output.unwrap()).exits(0).stderr, "");
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}
