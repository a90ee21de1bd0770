//! `verify --against` names every difference, and its status says whether the originals may go.

use serde_json::{Value, json};

use crate::support::{SHARD, Sandbox, noise};
use crate::trees::ODD_TREE;

const VERIFY: &str = "verify a b c --against in";

/// Each difference as "path: kind kind".
fn differences(report: &Value) -> Vec<String> {
    let line = |found: &Value| {
        let kinds = found["kinds"].as_array().unwrap().iter().map(|kind| kind.as_str().unwrap());
        format!("{}: {}", found["path"].as_str().unwrap(), kinds.collect::<Vec<_>>().join(" "))
    };
    report["against"]["differences"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn the_odd_tree_equals_its_set_and_nothing_is_written() {
    let sandbox = Sandbox::new();
    sandbox.shell(ODD_TREE).exits(0);
    sandbox.write("in/a/long", noise(SHARD + 1, 0));
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    let state = || sandbox.shell(r"find . -printf '%p %T@ %C@\n' | sort").text();
    let before = state();
    assert_eq!(
        sandbox.ok(&format!("{VERIFY} --json")).reports("/against/status", "same").stderr,
        ""
    );
    assert_eq!(state(), before);
    sandbox.shell("chmod -R u+w in").exits(0);
}

#[test]
fn each_kind_of_difference_is_named_with_its_status() {
    let flip = "printf x | dd of=f bs=1 conv=notrunc status=none";
    let cases = [
        (format!("{flip} seek=5000"), 1, vec!["in/f: contents", "in/twin: contents"]),
        (format!("{flip} seek=2000000"), 1, vec!["in/f: contents", "in/twin: contents"]),
        ("echo >> g".into(), 1, vec!["in/g: contents"]),
        (": > g".into(), 1, vec!["in/g: contents"]),
        ("truncate -s 2M f".into(), 1, vec!["in/f: contents", "in/twin: contents"]),
        (
            "mkdir new; : > new/x; : > z".into(),
            1,
            vec!["in/new: only_on_disk", "in/new/x: only_on_disk", "in/z: only_on_disk"],
        ),
        ("ln -sfn f link".into(), 1, vec!["in/link: link_target"]),
        ("rm g; mkfifo g".into(), 1, vec!["in/g: type"]),
        ("rm twin; cp f twin; echo >> twin".into(), 1, vec!["in/twin: contents hard_link"]),
        ("rm twin; cp --sparse=never f twin".into(), 3, vec!["in/twin: hard_link"]),
        ("rm f".into(), 3, vec!["in/f: only_in_set"]),
        ("chmod 600 g".into(), 3, vec!["in/g: mode"]),
    ];
    let sandbox = Sandbox::new();
    sandbox.write("original/f", noise(10_000, 0));
    let same_times = "find in -exec touch -h -d 2020-01-01 {} +";
    let make = "cd original; truncate -s 3M f; echo g > g; ln f twin; ln -s g link; cd ..; cp -a original in";
    sandbox
        .shell(&format!("{make}; {same_times}; tercet pack in --need 2 -o a -o b -o c"))
        .exits(0);
    for (change, code, expected) in cases {
        sandbox
            .shell(&format!("rm -r in; cp -a original in; (cd in; {change}); {same_times}"))
            .exits(0);
        let report = sandbox.run(&format!("{VERIFY} --json")).exits(code).json();
        assert_eq!(differences(&report), expected, "{change}");
    }
    sandbox.shell(&format!("rm -r in; cp -a original in; {same_times}; touch in/g")).exits(0);
    rustix::fs::setxattr(sandbox.path("in/g"), "user.a", b"b", rustix::fs::XattrFlags::empty())
        .unwrap();
    sandbox.run(&format!("{VERIFY} -q")).exits(3).shows("in/g");
    let report = sandbox.run(&format!("{VERIFY} --json")).json();
    assert_eq!(differences(&report), ["in/g: modified attributes"]);
}

#[test]
fn exclusions_apply_to_both_sides() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in --exclude *.txt --need 2 -o a -o b -o c");
    let report = sandbox.run(&format!("{VERIFY} --json")).exits(1).json();
    assert_eq!(differences(&report), ["in/a.txt: only_on_disk"]);
    sandbox.ok(&format!("{VERIFY} --exclude *.txt --exclude deep/"));
}

#[test]
fn a_link_that_is_named_gets_a_warning() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.shell("ln -s in link; tercet pack link -o set").exits(0);
    sandbox.ok("verify set --against link").warns_of("link");
}

#[test]
fn damage_counts_and_what_it_costs_is_named() {
    let sandbox = Sandbox::with_tree(SHARD + 100_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox.edit("c/in.piece3", |bytes| bytes[9000] ^= 1);
    let report = sandbox.run(&format!("{VERIFY} --json")).exits(3).json();
    assert_eq!(
        (&report["status"], &report["against"]["status"]),
        (&json!("damaged"), &json!("same"))
    );
    sandbox.edit("a/in.piece1", |bytes| bytes[9000] ^= 1);
    let report = sandbox.run(&format!("{VERIFY} --json")).exits(1).json();
    assert!(differences(&report).contains(&"in/deep/noise.bin: not_restorable".into()), "{report}");
}

#[test]
fn what_cannot_be_read_on_disk_is_not_called_safe() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.shell("chmod 0 in/deep; tercet pack in/a.txt in/z in/deep --name in --need 2 -o a -o b -o c || true").exits(0);
    let ran =
        sandbox.run_unprivileged("verify a b c --against in/a.txt in/z in/deep --json").exits(1);
    assert!(differences(&ran.json()).contains(&"deep: unreadable".into()));
    assert!(!ran.text().contains("only_in_set"));
    sandbox.set_mode("in/deep", 0o755);
}

#[test]
fn a_stream_is_compared_with_a_file_and_needs_its_passphrase() {
    let sandbox = Sandbox::new();
    sandbox.write("data", noise(SHARD, 0));
    sandbox.write("pass", "correct horse battery staple");
    sandbox.shell("tercet pack - -o set --passphrase-file pass < data").exits(0);
    sandbox.run("verify set --against data").exits(1).names("--passphrase-file");
    sandbox.ok("verify set --passphrase-file pass --against data");
    sandbox.edit("data", |bytes| bytes.push(0));
    let ran = sandbox.run("verify set --passphrase-file pass --against data --json").exits(1);
    ran.reports("/against/differences/0/kinds", json!(["contents"]));
}

#[test]
fn a_set_inside_the_originals_is_not_a_difference_and_gets_a_warning() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in --need 2 -o in/set -o b -o c");
    let ran = sandbox.run("verify in/set b c --against in --json").warns_of("in/set");
    assert!(
        differences(&ran.json()).iter().all(|line| line == "in/set: modified"),
        "{}",
        ran.text()
    );
}
