//! Drives that hold years of sets: `--all`, choosing among them, and evidence for an archivist.

use serde_json::Value;

use crate::support::pty::Pty;
use crate::support::{SHARD, Sandbox, noise};

const LAYOUTS: [&str; 6] = [
    "--need 2 -o a -o b -o c",
    "--need 2 --recovery 5 -o a -o b -o c",
    "--need 1 -o a -o b",
    "--need 2 --volume-size 64k -o c -o b -o a",
    "--need 2 -o a -o b -o b -o c",
    "--rounds auto --core b --core c -o a",
];

/// Packs `2001` to `2012`, not in the order of their names. `2003` has a passphrase.
fn twelve_sets() -> (Sandbox, Vec<String>) {
    let sandbox = Sandbox::new();
    sandbox.write("pass", "secret");
    let names = Vec::from_iter((0..12).map(|it| (2001 + it * 5 % 12).to_string()));
    for (number, name) in names.iter().enumerate() {
        sandbox.write(format!("{name}/of-{name}"), noise(150_000, number as u64));
        let secret = if name == "2003" { "--passphrase-file pass" } else { "" };
        sandbox.ok(&format!("pack {name} {} {secret}", LAYOUTS[number % LAYOUTS.len()]));
    }
    (sandbox, names)
}

fn field(lines: &[Value], name: &str) -> Vec<String> {
    lines.iter().map(|line| line[name].as_str().unwrap_or("null").to_owned()).collect()
}

#[test]
fn one_command_checks_them_all_and_finds_a_flipped_bit() {
    let (sandbox, names) = twelve_sets();
    assert_eq!(sandbox.ok("verify --all a b c -q").warns(0).text(), "");
    sandbox.edit("c/2006.piece3", |bytes| bytes[9000] ^= 1);
    let log = sandbox.run("verify --all a b c --json").exits(3).json_lines();
    assert_eq!(field(&log, "name"), names);
    let damaged = log.iter().filter(|line| line["status"] != "sound");
    assert_eq!(field(&Vec::from_iter(damaged.cloned()), "name"), ["2006"]);
    for time in field(&log, "checked_at").into_iter().chain(field(&log, "written_at")) {
        time.parse::<jiff::Timestamp>().unwrap();
    }
    assert_eq!(field(&log, "program_version"), field(&log, "written_by"));

    sandbox.run("verify --all --partial c").exits(1).shows("2006.piece3");
    sandbox.shell(&sandbox.run("verify --all a b c").exits(3).hint("repair")).exits(0);
    sandbox.ok("verify --all --partial c");
}

#[test]
fn one_command_rebuilds_a_dead_drive() {
    let (sandbox, _) = twelve_sets();
    let lost = sandbox.files("b");
    sandbox.remove("b");
    sandbox.edit("a/2001.piece1", |bytes| bytes[9000] ^= 1);
    // Without a spare piece for it, the damage must not be moved to the new drive.
    sandbox.ok("pack 2001 --name elsewhere --need 1 -o a -o c");
    sandbox.edit("a/elsewhere.piece1", |bytes| bytes[9000] ^= 1);
    sandbox.run("repair --all a c -o b --dry-run").exits(1);
    assert!(!sandbox.exists("b"));
    sandbox.edit("a/2001.piece1", |bytes| bytes[9000] ^= 1);
    sandbox.ok("repair --all a c -o b");
    assert_eq!(sandbox.files("b"), lost);
    sandbox.ok("verify --all a b c");
}

#[test]
fn a_set_that_cannot_be_read_stops_no_other_and_stays_in_the_table() {
    let (sandbox, names) = twelve_sets();
    sandbox
        .shell("rm ?/2001.piece? ?/2001.manifest; rm [ab]/2006.piece?; echo x > a/vim.core")
        .exits(0);
    for command in ["info", "verify", "list", "repair", "copy -o d", "unpack -o out"] {
        let ran = sandbox.run(&format!("{command} --all a b c --json")).exits(1).names("2001");
        assert_eq!(field(&ran.json_lines(), "name"), names, "{command}");
    }
    sandbox.run("info --all a b c").exits(1).shows("2001").shows("2006");
    assert_eq!(sandbox.names("out").len(), 12 - 3);
    assert_eq!(sandbox.files("out/2012/2012"), sandbox.files("2012"));
    let overview = sandbox.ok("info --all a b c --name 200[3-6]* --json").json_lines();
    let unrestorable = overview.iter().filter(|line| line["restorable"] == false);
    assert_eq!((overview.len(), unrestorable.count()), (4, 1));
}

#[test]
fn a_file_is_found_in_whichever_set_has_it() {
    let (sandbox, _) = twelve_sets();
    let all = "--all a b c --passphrase-file pass --only of-2003 --only of-2010";
    assert_eq!(
        sandbox.ok(&format!("list {all}")).text(),
        "2010: 2010/of-2010\n2003: 2003/of-2003\n"
    );
    sandbox.run(&format!("list {all} --only typo")).exits(1).blames("typo");
    sandbox.ok(&format!("unpack {all} -o out --dry-run")).shows("out/2003/2003/of-2003");
    assert!(!sandbox.exists("out"));
    sandbox.ok(&format!("unpack {all} -o out"));
    assert_eq!(sandbox.names("out"), ["2003", "2010"]);
    sandbox
        .shell(&format!("tercet list {all} --checksums | (cd out; sha256sum --strict -c)"))
        .exits(0);
}

#[test]
fn each_passphrase_is_asked_for_once() {
    let sandbox = Sandbox::with_tree(10);
    for (name, secret) in [("w", "one"), ("x", "two"), ("y", "one"), ("z", "two")] {
        sandbox.write("pass", secret);
        sandbox.ok(&format!("pack in --name {name} -o a --passphrase-file pass"));
    }
    let mut pty = Pty::start(sandbox.command("unpack --all a -o out"));
    pty.answer_secret("Passphrase of w", "one").answer_secret("Passphrase of x", "two").exits(0);
    assert_eq!(sandbox.names("out"), ["w", "x", "y", "z"]);
}

#[test]
fn namesakes_and_sets_in_folders_below_all_count() {
    let sandbox = Sandbox::with_tree(10);
    for place in ["drive", "drive/2024", "drive/2025"] {
        sandbox.ok(&format!("pack in -o {place}"));
    }
    sandbox.ok("unpack --all drive -o out");
    assert_eq!(sandbox.names("out").len(), 3);
    sandbox.run("verify --all drive gone").exits(3).warns_of("gone");
}

#[test]
fn choosing_is_offered_oldest_first() {
    let (sandbox, names) = twelve_sets();
    let ran = sandbox.run("verify a b c").exits(1);
    let listed = ran.stderr.lines().filter(|line| line.starts_with("  "));
    assert!(listed.map(|line| line.split('\'').nth(1).unwrap()).eq(&names));
    sandbox.shell(&ran.hint("--all")).exits(0);
    sandbox.ok("info a --name 2001").warns(0);
    for refused in
        ["verify --all a --one-by-one", "unpack --all a --tar", "verify --all a --against 2001"]
    {
        sandbox.run(refused).exits(2);
    }
    assert_eq!(
        sandbox.run("repair --all a --one-by-one").exits(2).hint("repair"),
        "tercet repair a --one-by-one"
    );
}

#[test]
fn a_released_set_is_dated_by_its_files() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.shell("tercet pack in -o a; rm a/in.about; touch -d 2001-02-03T04:05:06Z a/*").exits(0);
    let ran = sandbox.ok("info a --json").reports("/written_by", Value::Null);
    ran.reports("/written_at", "2001-02-03T04:05:06.000Z");
}

#[test]
fn checksums_are_those_of_sha256sum() {
    let sandbox = Sandbox::with_tree(SHARD + 5);
    let odd = r"cd in; ln a.txt z/twin; ln -s a.txt link; truncate -s 9M holes; echo end >> holes
        truncate -s 10M holes; for name in $'new\nline' 'back\slash' $'\xff'; do echo x > $name; done";
    sandbox.shell(&odd.replace("> $name", r#"> "$name""#)).exits(0);
    sandbox.ok("pack in -o set");
    let theirs = sandbox.shell("find in -type f -exec sha256sum {} + | LC_ALL=C sort").exits(0);
    assert!(
        sandbox.shell("tercet list set --checksums | LC_ALL=C sort").exits(0).stdout
            == theirs.stdout
    );
    let twin = sandbox.ok("list set --checksums --only twin").stdout;
    assert_eq!(twin, sandbox.shell("sha256sum in/z/twin").stdout);

    sandbox.edit("set/in.core", |bytes| bytes[1_000_000] ^= 1);
    let ran = sandbox.run("list set --checksums").exits(1).warns_of("in/deep/noise.bin");
    assert!(!ran.shows("in/holes").text().contains("noise.bin"));
}
