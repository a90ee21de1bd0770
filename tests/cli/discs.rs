//! A set with one volume on each disc. Each disc is a folder below `shelf`, named after its label.

use crate::support::{SHARD, Sandbox, noise};

pub const BURN: &str = r#"#!/bin/sh -e
case $TERCET_EVENT in
insert) mkdir drive ;;
eject) mv drive "shelf/$TERCET_LABEL" ;;
esac
"#;
/// Gives the disc that is asked for, or else the first that it has not given.
pub const FETCH: &str = r#"#!/bin/sh -e
case $TERCET_EVENT in
insert)
    label=${TERCET_LABEL:-$(ls -r shelf | grep -vxFf given | head -1)}
    test -n "$label"
    test -d "shelf/$label"
    echo "$label" >> given
    cp -r "shelf/$label" drive ;;
eject) rm -r drive ;;
esac
"#;
const PACK: &str = "pack in --need 2 --parity 1 --volume-size 4M --one-by-one -o drive";
const UNPACK: &str = "unpack drive --one-by-one --change-command ./fetch -o out";

/// Six files of a shard each, on three stacks of five discs.
fn burnt(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    (0..6).for_each(|number| sandbox.write(format!("in/{number}"), noise(SHARD, number)));
    for (name, script) in [("burn", BURN), ("fetch", FETCH), ("pass", "secret"), ("given", "")] {
        sandbox.write(name, script);
        sandbox.set_mode(name, 0o755);
    }
    sandbox.shell("mkdir shelf; ln in/0 in/twin").exits(0);
    sandbox.ok(&format!("{PACK} --change-command ./burn {options}"));
    sandbox
}

/// Such as `in-1a2b3c-piece2-004`, from `2-004`.
fn label(sandbox: &Sandbox, disc: &str) -> String {
    format!("{}-piece{disc}", &sandbox.names("shelf")[0][..9])
}

/// Restores one file, and returns the discs that it took.
fn restore(sandbox: &Sandbox, file: &str, options: &str) -> String {
    sandbox.write("given", "");
    sandbox.remove("out");
    sandbox.ok(&format!("{UNPACK} --only in/{file} {options}"));
    assert!(sandbox.read(format!("out/in/{file}")) == sandbox.read(format!("in/{file}")));
    let given = String::from_utf8(sandbox.read("given")).unwrap();
    Vec::from_iter(given.lines().map(|label| &label[15..])).join(" ")
}

#[test]
fn a_dry_run_says_how_many_discs_it_can_take() {
    for options in ["", "--recovery 30"] {
        let sandbox = burnt(options);
        let plan = sandbox.ok(&format!("{PACK} {options} --dry-run --json"));
        plan.reports("/max_volumes", sandbox.names("shelf").len());
    }
}

#[test]
fn a_disc_that_is_not_at_hand_is_not_read() {
    let sandbox = burnt("");
    for disc in sandbox.names("shelf") {
        sandbox.ok(&format!("verify --partial shelf/{disc}"));
    }
    sandbox.remove(&format!("shelf/{}", label(&sandbox, "2-003")));
    let ran = sandbox.run("verify shelf --json").exits(3).reports("/needs_repair", false);
    ran.reports("/pieces/1/not_read", "not_named").reports("/pieces/1/bad_blocks", 0);
}

#[test]
fn where_names_the_discs_that_hold_each_path() {
    let sandbox = burnt("");
    let ends = ["1-005", "3-005"].map(|disc| format!("shelf/{}", label(&sandbox, disc))).join(" ");
    let listed = sandbox.ok(&format!("list {ends} --where --json")).json();
    for entry in &listed.as_array().unwrap()[1..] {
        let discs = Vec::from_iter(
            entry["volumes"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| format!("shelf/{}", it.as_str().unwrap())),
        );
        assert!([3, 6].contains(&discs.len()), "{entry}");
        let unpack = |discs: &[String]| {
            sandbox.run(&format!(
                "unpack {ends} {} --only {} -o -",
                discs.join(" "),
                entry["path"].as_str().unwrap()
            ))
        };
        unpack(&discs).exits(0);
        for left_out in discs.iter().filter(|it| it.contains("piece1") && !it.ends_with("005")) {
            let number = &left_out[left_out.len() - 3..];
            unpack(&Vec::from_iter(discs.iter().filter(|it| !it.ends_with(number)).cloned()))
                .exits(1);
        }
    }
}

#[test]
fn a_selection_asks_only_for_its_discs() {
    let secret = "--passphrase-file pass";
    let sandbox = burnt(secret);
    assert_eq!(restore(&sandbox, "0", secret), "3-005 1-005 1-001 2-001");
    assert_eq!(restore(&sandbox, "twin", secret), "3-005 1-005 1-001 2-001");

    sandbox
        .edit(format!("shelf/{}/in.piece2", label(&sandbox, "2-001")), |bytes| bytes[50_000] ^= 1);
    assert_eq!(restore(&sandbox, "0", secret), "3-005 1-005 1-001 2-001 3-001");
    sandbox.remove(&format!("shelf/{}", label(&sandbox, "1-005")));
    sandbox.remove(&format!("shelf/{}", label(&sandbox, "2-001")));
    assert_eq!(restore(&sandbox, "0", secret), "3-005 2-005 1-001 3-001");
}
