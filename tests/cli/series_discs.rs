//! A series on discs, each of which is a folder below `shelf`, named after its label.

use crate::discs::{BURN, FETCH};
use crate::series::{Photos, describe};
use crate::support::{SHARD, Sandbox, noise};

const ADD: &str = "add in -o drive --one-by-one --change-command ./burn --index index";
const READ: &str = "--one-by-one --change-command ./fetch";
/// Gives every disc once, the oldest first, whatever is asked for.
const IN_ORDER: &str = r#"#!/bin/sh -e
case $TERCET_EVENT in
insert)
    label=$(LC_ALL=C ls shelf | grep -vxFf given | head -1)
    test -n "$label"
    echo "$label" >> given
    cp -r "shelf/$label" drive ;;
eject) rm -r drive ;;
esac
"#;

fn with_shelf() -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, script) in [
        ("burn", BURN),
        ("fetch", &FETCH.replace("ls -r", "LC_ALL=C ls -r")),
        ("in-order", IN_ORDER),
        ("pass", "secret"),
    ] {
        sandbox.write(name, script);
        sandbox.set_mode(name, 0o755);
    }
    sandbox.shell("mkdir shelf").exits(0);
    sandbox
}

/// Returns the discs that it took.
fn run_with_discs(sandbox: &Sandbox, command: &str, status: i32) -> Vec<String> {
    sandbox.write("given", "");
    sandbox.remove("out");
    sandbox.run(command).exits(status);
    String::from_utf8(sandbox.read("given")).unwrap().lines().map(String::from).collect()
}

#[test]
fn five_years_on_discs_read_no_old_one_and_a_photo_takes_two() {
    let (sandbox, mut photos, mut states) = (with_shelf(), Photos::new(20_000), Vec::new());
    for month in 1..=60 {
        photos.live_month(&sandbox, month);
        // The burner gives only blank discs, and fails if the drive is not empty.
        sandbox.ok(&format!("{ADD} {}", if month == 1 { "--need 2 --parity 1" } else { "" }));
        states.push(describe(&sandbox, "."));
    }
    assert_eq!(sandbox.names("shelf").len(), 180);
    let (photo, hash) = photos.newest.iter().find(|(path, _)| path.starts_with("2021-")).unwrap();
    let listed = sandbox.ok(&format!("list index --where --only in/{photo}"));
    let discs =
        run_with_discs(&sandbox, &format!("unpack drive index {READ} --only in/{photo} -o out"), 0);
    assert_eq!((discs.len(), sandbox.files("out/in")[photo]), (2, *hash));
    listed.shows(&discs[0]).shows(&discs[1]);
    // Without the file, two discs of the newest set give the index.
    assert_eq!(
        run_with_discs(&sandbox, &format!("unpack drive {READ} --only in/{photo} -o out"), 0).len(),
        4
    );
    assert_eq!(run_with_discs(&sandbox, &format!("index drive {READ} -o again"), 0).len(), 2);
    assert_eq!(sandbox.read("again"), sandbox.read("index"));

    assert_eq!(
        run_with_discs(&sandbox, &format!("unpack drive index {READ} --at 7 -o out"), 0).len(),
        14
    );
    assert_eq!(describe(&sandbox, "out"), states[6]);
    sandbox.shell("rm -r shelf/*-piece1").exits(0);
    sandbox.ok("unpack shelf -o all");
    assert_eq!(sandbox.files("all/in"), photos.newest);
}

#[test]
fn only_the_volumes_of_a_file_are_asked_for_and_discs_may_come_in_any_order() {
    let sandbox = with_shelf();
    for numbers in [0..1, 1..7, 7..8] {
        numbers.for_each(|number| sandbox.write(format!("in/{number}"), noise(SHARD, number)));
        sandbox.ok(&format!("{ADD} --need 2 --parity 1 --volume-size 6M --passphrase-file pass"));
    }
    let unpack = format!("unpack drive index {READ} --passphrase-file pass -o out --only in/4");
    let discs = run_with_discs(&sandbox, &unpack, 0);
    assert!(discs.len() == 2 && discs.iter().all(|it| it.ends_with("-002")), "{discs:?}");
    assert!(sandbox.read("out/in/4") == sandbox.read("in/4"));

    for changer in ["./in-order", "./fetch"] {
        run_with_discs(
            &sandbox,
            &format!(
                "unpack drive --one-by-one --change-command {changer} --passphrase-file pass -o out"
            ),
            0,
        );
        assert_eq!(sandbox.files("out/in"), sandbox.files("in"), "{changer}");
    }
    sandbox
        .shell(&format!(
            "f=$(echo shelf/{}/*.002); dd if=/dev/zero of=$f bs=1M seek=1 count=2 conv=notrunc",
            discs[0]
        ))
        .exits(0);
    assert_eq!(run_with_discs(&sandbox, &unpack, 0).len(), 3);
    assert!(!sandbox.names(".").iter().any(|name| name.contains("scratch")));
    run_with_discs(
        &sandbox,
        &format!("verify drive index {READ} --passphrase-file pass --against in"),
        3,
    );

    sandbox.shell("rm -r shelf/in.add0003*").exits(0);
    run_with_discs(
        &sandbox,
        &format!("unpack drive index {READ} --passphrase-file pass -o out"),
        1,
    );
    assert!(sandbox.exists("out/in/6") && !sandbox.exists("out/in/7"));
}
