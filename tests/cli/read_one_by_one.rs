//! `unpack`, `verify` and `repair` with one medium at a time. Each medium is a folder that a script
//! moves to `drive` and back.

use serde_json::json;

use crate::support::pty::Pty;
use crate::support::{Sandbox, noise};

/// Inserts the folders that `order` lists, one after another, and logs every event.
pub const CHANGER: &str = r#"#!/bin/sh
echo "$TERCET_EVENT $TERCET_MEDIUM $TERCET_PLACE $TERCET_PIECE $TERCET_VOLUME" >> log
name=$(sed -n "${TERCET_MEDIUM}p" order)
case $TERCET_EVENT in
insert) test -n "$name" && mkdir -p "$name" && mv -T "$name" drive ;;
eject) mv -T drive "$name" ;;
esac
"#;
pub const IN_TURN: &str = "--one-by-one --change-command ./change";

pub fn with_media(len: usize, options: &str) -> Sandbox {
    let sandbox = Sandbox::with_tree(len);
    sandbox.write("change", CHANGER);
    sandbox.set_mode("change", 0o755);
    sandbox.ok(&format!("pack in --need 2 -o a -o b -o c {options}"));
    sandbox
}

pub fn order(sandbox: &Sandbox, media: &str) {
    sandbox.write("order", media.replace(' ', "\n") + "\n");
    sandbox.write("log", "");
}

fn log(sandbox: &Sandbox) -> String {
    String::from_utf8(sandbox.read("log")).unwrap()
}

fn has_scratch(sandbox: &Sandbox) -> bool {
    sandbox.names(".").iter().any(|name| name.contains("scratch"))
}

/// Moves each volume to a folder of its own, such as `a2`, with a manifest.
fn spread_over_discs(sandbox: &Sandbox) {
    for (stack, piece) in [("a", 1), ("b", 2), ("c", 3)] {
        for (disc, ending) in [(1, ""), (2, ".002"), (3, ".003")] {
            for name in [format!("in.piece{piece}{ending}"), "in.manifest".to_owned()] {
                sandbox.write(
                    format!("{stack}{disc}/{name}"),
                    sandbox.read(format!("{stack}/{name}")),
                );
            }
        }
    }
}

#[test]
fn wrong_blank_and_repeated_media_are_passed_over() {
    let sandbox = with_media(300_000, "");
    sandbox.ok("pack in/a.txt --name in --need 1 -o other");
    order(&sandbox, "c other blank c a b");
    let ran = sandbox.restores(&format!("drive {IN_TURN}"));
    ran.warns(3).warns_of("medium 2").warns_of("medium 3").warns_of("medium 4");
    assert!(!has_scratch(&sandbox));
    assert!(log(&sandbox).starts_with("insert 1 drive  \neject 1 drive piece3 1\n"));
    assert!(log(&sandbox).ends_with("insert 5 drive  \neject 5 drive piece1 1\n"));
}

#[test]
fn a_restore_goes_on_from_the_media_that_it_has_read() {
    let sandbox = with_media(300_000, "");
    order(&sandbox, "b");
    let command = format!("unpack drive -o out {IN_TURN} --scratch keep");
    sandbox.run(&command).exits(1).warns_of("keep/");
    let kept = sandbox.files("keep");
    assert_eq!(kept.keys().filter(|path| path.contains(".piece")).count(), 1);
    order(&sandbox, "c");
    sandbox.ok(&command).names("piece2");
    assert_eq!((sandbox.files("out/in"), sandbox.files("keep").len()), (sandbox.files("in"), 0));
}

#[test]
fn damage_on_a_medium_makes_it_ask_for_another() {
    let sandbox = with_media(300_000, "");
    sandbox.shell("cp -r b b-copy").exits(0);
    sandbox.edit("b/in.piece2", |bytes| bytes[50_000] ^= 1);
    for media in ["a b c", "b a b b-copy"] {
        order(&sandbox, media);
        sandbox.restores(&format!("drive {IN_TURN}"));
        assert!(log(&sandbox).contains(&format!("eject {} ", media.split(' ').count())));
    }
    order(&sandbox, "a b");
    sandbox
        .run(&format!("unpack drive -o lost {IN_TURN}"))
        .exits(1)
        .warns_of(".lost.tercet-scratch");
}

#[test]
fn a_stream_is_not_mixed_with_what_the_command_prints() {
    let sandbox = with_media(0, "");
    order(&sandbox, "a c");
    let script =
        "tercet unpack drive -o - --only a.txt --one-by-one --change-command 'echo hi; ./change'";
    assert_eq!(sandbox.shell(script).exits(0).stdout, sandbox.read("in/a.txt"));
}

#[test]
fn it_never_waits_for_nobody() {
    let sandbox = with_media(0, "");
    for command in ["unpack a -o out", "verify a", "repair a"] {
        sandbox.run(&format!("{command} --one-by-one")).exits(2).names("--change-command");
        let stuck = sandbox.run(&format!("{command} --one-by-one --change-command true"));
        stuck.exits(1).warns_of("medium 20");
    }
    let failing = "tercet verify a --one-by-one --change-command 'test $TERCET_EVENT = insert'";
    sandbox.shell(failing).exits(1).blames("medium 1");
}

#[test]
fn a_person_is_asked_at_the_terminal() {
    let sandbox = with_media(300_000, "");
    let swap =
        |from: &str, to: &str| std::fs::rename(sandbox.path(from), sandbox.path(to)).unwrap();

    let mut first = Pty::start(sandbox.command("unpack drive -o out --one-by-one"));
    first.asks_for_medium().type_in("\r").expect("warning: ").asks_for_medium();
    swap("c", "drive");
    first.type_in("\r").releases_medium(2).asks_for_medium().type_in("\x03");
    assert!(first.exits(1).contains(".out.tercet-scratch"));

    swap("drive", "c");
    swap("a", "drive");
    let mut second = Pty::start(sandbox.command("unpack drive -o out --one-by-one"));
    second.expect("piece3").asks_for_medium().type_in("\r").exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
    assert!(!has_scratch(&sandbox));
}

#[test]
fn verify_checks_every_medium_and_never_holds_k_pieces() {
    let sandbox = with_media(300_000, "--recovery 5");
    let verify = |media: &str| {
        order(&sandbox, media);
        sandbox.run(&format!("verify drive {IN_TURN} --scratch keep --json"))
    };
    let ran = verify("c a a b").exits(0).reports("/margin", 1);
    assert_eq!(ran.warnings_of("keep/"), 0, "the scratch folder never holds enough to decrypt");
    assert_eq!(verify("c a").exits(3).json()["pieces"][1]["status"], "missing");
    assert_eq!(verify("c").exits(1).json()["restorable"], false);
    for folder in ["a", "b", "c"] {
        let piece = sandbox.names(folder).into_iter().find(|name| name.contains("piece")).unwrap();
        let flip = || sandbox.edit(format!("{folder}/{piece}"), |bytes| bytes[50_000] ^= 1);
        flip();
        let report = verify("a b c").exits(3).json();
        assert_eq!(report["margin"], 1, "recovery data corrects it");
        let mut pieces = report["pieces"].as_array().unwrap().iter();
        let damaged = pieces.find(|piece| piece["status"] == "damaged").unwrap();
        let number = &piece[piece.len() - 1..];
        assert_eq!(damaged["files"][0]["path"], format!("drive/{piece} (medium {number})"));
        flip();
    }
    sandbox.edit("a/in.piece1", |bytes| bytes[10_000..100_000].fill(0));
    for media in ["a b c", "c b a"] {
        assert_eq!(verify(media).exits(3).json()["margin"], 0, "{media}");
    }
    assert!(!sandbox.exists("keep"));
}

#[test]
fn repair_asks_again_for_a_damaged_medium_and_for_a_new_one() {
    let sandbox = with_media(300_000, "--recovery 5");
    let intact = [sandbox.files("a"), sandbox.files("b"), sandbox.files("c")];
    sandbox.edit("a/in.piece1", |bytes| bytes[50_000] ^= 1);
    sandbox.remove("b");
    order(&sandbox, "c a  c a c new");
    sandbox.ok(&format!("repair drive {IN_TURN}")).warns_of("medium 4").warns_of("drive/in.piece3");
    assert!(log(&sandbox).contains("insert 5 drive piece1 1\n"));
    assert!(log(&sandbox).contains("eject 6 drive  \ninsert 7 drive piece2 1\n"));
    for (folder, before) in ["a", "new", "c"].into_iter().zip(intact) {
        let now = sandbox.files(folder);
        assert!(now.keys().eq(before.keys()), "{folder}: {now:?}");
        assert!(before.iter().all(|(name, hash)| name.ends_with(".txt") || now[name] == *hash));
    }
    order(&sandbox, "a new c");
    sandbox.ok(&format!("repair drive {IN_TURN} --json")).reports("/written", json!([]));
}

#[test]
fn a_set_that_spans_discs_survives_a_lost_one_in_each_stack() {
    let sandbox = with_media(300_000, "--volume-size 70000");
    spread_over_discs(&sandbox);
    order(&sandbox, "c2 a3 b1 a2 b3 c1 a1");
    sandbox.restores(&format!("drive {IN_TURN}"));
    assert!(!log(&sandbox).contains("insert 7"));

    let verify = format!("verify drive {IN_TURN}");
    order(&sandbox, "a1 a2 a3 b1 b3 c1 c2 c3");
    sandbox.run(&verify).exits(3).shows("in.piece2.002");
    order(&sandbox, "a1 a2 a3 b1 b3 c1 c2 c3  new");
    sandbox.ok(&format!("repair drive {IN_TURN}"));
    assert_eq!(sandbox.read("new/in.piece2.002"), sandbox.read("b/in.piece2.002"));
    order(&sandbox, "a1 a2 a3 b1 new b3 c1 c2 c3");
    sandbox.ok(&verify);
}

#[test]
fn no_medium_is_asked_for_once_the_end_record_is_whole_across_two_volumes() {
    let sandbox = with_media(10, "");
    sandbox.write("data", noise(321_640, 1));
    let layout = "--need 2 --parity 1 --volume-size 64k --no-page --no-compress";
    sandbox.ok(&format!("pack data {layout} -o all"));
    assert!(sandbox.read("all/data.piece1.004").len() < 1000);
    let names =
        [".004", "", ".002", ".003"].map(|it| ["1", "2"].map(|piece| format!("{piece}{it}")));
    for name in names.as_flattened() {
        sandbox.write(format!("{name}/volume"), sandbox.read(format!("all/data.piece{name}")));
    }
    order(&sandbox, &names.as_flattened().join(" "));
    sandbox.ok(&format!("unpack drive {IN_TURN} -o out"));
    assert!(sandbox.read("out/data") == sandbox.read("data"));
    assert!(log(&sandbox).contains("insert 8") && !log(&sandbox).contains("insert 9"));
}
