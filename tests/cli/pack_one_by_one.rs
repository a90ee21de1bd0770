//! `pack --one-by-one`, with folders for media unless a test needs root.

use rustix::io::Errno;
use serde_json::json;

use crate::support::pty::Pty;
use crate::support::{Ran, SHARD, Sandbox, noise};

/// Each medium starts as an empty folder, and one with a label is moved to the shelf.
const CHANGE: &str = r#"
echo "$TERCET_EVENT $TERCET_MEDIUM $TERCET_PIECE $TERCET_VOLUME" >> log
case $TERCET_EVENT in
insert) mkdir -p drive shelf; [ ! -e "hook$TERCET_MEDIUM" ] || sh "hook$TERCET_MEDIUM" ;;
eject) if [ -n "$TERCET_LABEL" ]; then mv drive "shelf/$TERCET_PIECE-$TERCET_VOLUME"
       else mv drive "rejected$TERCET_MEDIUM"; fi ;;
esac
"#;

fn pack(sandbox: &Sandbox, options: &str) -> Ran {
    if !sandbox.exists("change") {
        sandbox.write("change", CHANGE);
    }
    let command =
        "tercet pack in --need 2 --parity 1 -o drive --one-by-one --change-command 'sh -e change'";
    sandbox.shell(&format!("{command} {options}"))
}

fn log(sandbox: &Sandbox) -> String {
    String::from_utf8(sandbox.read("log")).unwrap()
}

#[test]
fn each_piece_gets_a_medium_with_a_manifest_and_a_note() {
    let sandbox = Sandbox::with_tree(SHARD + 100);
    pack(&sandbox, "").exits(0).shows("-piece3");
    let expected = (1..=3).map(|n| format!("insert {n} piece{n} 1\neject {n} piece{n} 1\n"));
    assert_eq!(log(&sandbox), expected.collect::<String>());
    assert_eq!(
        sandbox.names("shelf/piece2-1"),
        ["in.README.txt", "in.about", "in.manifest", "in.piece2", "tercet-restore.html"]
    );
    sandbox.ok("verify shelf/piece1-1 shelf/piece2-1 shelf/piece3-1");
    sandbox.restores("shelf/piece3-1 shelf/piece1-1");
    let note = String::from_utf8(sandbox.read("shelf/piece1-1/in.README.txt")).unwrap();
    assert!(note.contains("tercet unpack --one-by-one ") && note.contains("-piece2"));
}

#[test]
fn each_volume_gets_a_medium_and_all_its_files_fit() {
    let sandbox = Sandbox::with_tree(300_000);
    // The fourth medium is the second volume of piece 2, and has another set of this name.
    sandbox.write("hook4", "tercet pack in/a.txt --name in -o drive");
    pack(&sandbox, "--volume-size 100K").exits(0).names("6").warns_of("medium 4");
    assert!(log(&sandbox).contains("insert 4 piece2 2\neject 4  \ninsert 5 piece2 2\n"));
    let media = sandbox.names("shelf");
    assert_eq!(media.len(), 6);
    for medium in &media {
        let names = sandbox.names(&format!("shelf/{medium}"));
        let len: u64 =
            names.iter().map(|name| sandbox.len(&format!("shelf/{medium}/{name}"))).sum();
        assert!(names.len() == 4 && len <= 100_000, "{medium}: {names:?} {len}");
    }
    sandbox.shell("tercet verify shelf/*").exits(0);
    sandbox.restores("shelf/piece2-1 shelf/piece2-2 shelf/piece3-1 shelf/piece3-2");
    sandbox.ok("unpack rejected4 -o -");
}

#[test]
fn a_medium_that_was_not_changed_gets_no_second_piece() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.write("hook2", "cp shelf/piece1-1/* drive");
    pack(&sandbox, "--discard-old").exits(0).warns_of("medium 2");
    assert_eq!(sandbox.files("rejected2"), sandbox.files("shelf/piece1-1"));

    let stuck = Sandbox::with_tree(1000);
    stuck.write("change", "true");
    pack(&stuck, "").exits(1).blames("piece2");
    assert_eq!(
        stuck.names("drive"),
        ["in.README.txt", "in.about", "in.manifest", "in.piece1", "tercet-restore.html"]
    );
}

#[test]
fn a_file_that_changes_between_media_stops_the_pack() {
    // The first shows in the file's time, and the second only in its contents.
    let hidden =
        "cp -p in/a.txt was; printf X | dd of=in/a.txt conv=notrunc; touch -r was in/a.txt";
    for change in ["echo more >> in/a.txt", hidden] {
        let sandbox = Sandbox::with_tree(1000);
        sandbox.write("hook2", change);
        pack(&sandbox, "").exits(1).blames("in/a.txt");
        assert_eq!(sandbox.names("shelf"), ["piece1-1"]);
        assert!(sandbox.names("rejected2").is_empty());
    }
    let sandbox = Sandbox::with_tree(1000);
    sandbox.write("change", format!("{CHANGE}[ $TERCET_EVENT = insert ] || touch in/z/new"));
    pack(&sandbox, "").exits(1).blames("in/z");
    assert!(!log(&sandbox).contains("insert 2"));
}

#[test]
fn force_keeps_the_old_set_until_the_new_one_restores() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 3 --recovery 5% -o old1 -o old2 -o old3");
    for medium in 1..=3 {
        sandbox.write(format!("hook{medium}"), format!("cp old{medium}/* drive"));
    }
    sandbox.write("hook4", "cp -r shelf/piece1-1 kept; mv -T shelf/piece1-1 drive");
    let report = pack(&sandbox, "--force --json").exits(0).json();
    assert_eq!((&report["old_volumes_left"], &report["recovery"]), (&json!([]), &json!(5)));
    assert_eq!(sandbox.read("kept/in.piece1.replaced"), sandbox.read("old1/in.piece1"));
    assert!(sandbox.names("shelf/piece1-1").iter().all(|name| !name.contains("replaced")));
    sandbox.shell("tercet verify shelf/*").exits(0);
}

#[test]
fn an_old_set_that_could_not_be_deleted_is_named() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o old1 -o old2 -o old3");
    sandbox.write("hook1", "cp old1/* drive");
    sandbox.write("hook4", "exit 1");
    let ran = pack(&sandbox, "--force --json").exits(0).names(".replaced");
    assert_eq!(ran.json()["old_volumes_left"], ran.json()["pieces"][0]["labels"]);
    assert_eq!(sandbox.ok("verify --partial shelf/piece1-1 --json").json()["id"], ran.json()["id"]);
}

#[test]
fn two_runs_that_each_get_one_medium_leave_the_old_set() {
    let sandbox = Sandbox::with_tree(1000);
    let id = sandbox.ok("pack in --need 2 -o old1 -o old2 -o old3 --json").json()["id"].clone();
    for medium in ["old1", "old2"] {
        let change = format!(
            "case $TERCET_EVENT$TERCET_MEDIUM in insert1) mv {medium} drive ;; eject1) mv drive {medium} ;; *) false ;; esac"
        );
        sandbox.write("change", change);
        pack(&sandbox, "--force").exits(1);
    }
    sandbox.restores(&format!("old1 old2 --set {}", id.as_str().unwrap()));
}

#[test]
fn a_folder_that_a_disc_is_burnt_from_is_not_called_a_medium() {
    let sandbox = Sandbox::with_tree(1000);
    assert_eq!(pack(&sandbox, "--json").exits(0).json()["verified"], false);
}

#[test]
fn mistakes_fail_before_any_medium_is_asked_for() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.run("pack in -o drive --one-by-one").exits(2).blames("--change-command");
    sandbox
        .run("pack - -o drive --one-by-one --change-command false")
        .exits(2)
        .names("tercet copy");
    pack(&sandbox, "-o other").exits(2).blames("-o");
    pack(&sandbox, "typo").exits(1).names("typo");
    assert!(!sandbox.exists("log"));
}

const CHANGE_IMAGES: &str = r#"
case $TERCET_EVENT in
insert) [ -e "image$TERCET_MEDIUM" ] || exit 0
        losetup -f --show "image$TERCET_MEDIUM" > device; mount.exfat-fuse "$(cat device)" drive ;;
eject) [ ! -e device ] || { umount drive; losetup -d "$(cat device)"; rm device; } ;;
esac
"#;

#[test]
#[ignore = "needs root"]
fn exfat_images_take_turns_at_one_mount_point() {
    let sandbox = Sandbox::new();
    sandbox.write("in/noise", noise(2 * SHARD, 0));
    sandbox.write("change", CHANGE_IMAGES);
    // The first is too small, and in place of the third nothing is mounted.
    let make = "mkdir drive; truncate -s 5M image1; truncate -s 16M image{2,4,5}; for i in image*; do mkfs.exfat $i; done";
    sandbox.shell(make).exits(0);
    pack(&sandbox, "").exits(0).names_errno(Errno::NOSPC).warns_of("medium 3");
    assert!(sandbox.names("drive").is_empty());
    for order in [[2, 4], [4, 2], [2, 5], [5, 2], [4, 5], [5, 4]] {
        let [first, second] = order;
        let number =
            format!("case $TERCET_MEDIUM in 1) n={first};; 2) n={second};; *) exit 1;; esac");
        sandbox.write("read", format!("{number}; TERCET_MEDIUM=$n sh -e change"));
        sandbox
            .shell("rm -rf out; tercet unpack drive --one-by-one --change-command 'sh read' -o out")
            .exits(0);
        assert_eq!(sandbox.files("out/in"), sandbox.files("in"), "{order:?}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_person_is_asked_again_until_a_new_medium_is_mounted() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.write("change", CHANGE_IMAGES);
    sandbox
        .shell("mkdir drive; truncate -s 16M image{1,2}; mkfs.exfat image1; mkfs.exfat image2")
        .exits(0);
    let change = |event: &str, image: u32| {
        sandbox.shell(&format!("TERCET_EVENT={event} TERCET_MEDIUM={image} sh -e change")).exits(0);
    };
    let mut pack = Pty::start(sandbox.command("pack in --need 2 -o drive --one-by-one"));
    pack.asks_for_medium().type_in("\n").expect("warning: ").asks_for_medium();
    change("insert", 1);
    pack.type_in("\n").expect("-piece1").expect("piece2").asks_for_medium();
    pack.type_in("\n").expect("warning: ").asks_for_medium();
    change("eject", 1);
    change("insert", 2);
    pack.type_in("\n").expect("-piece2").exits(0);
    sandbox.shell("cp -r drive second").exits(0);
    change("eject", 2);
    change("insert", 1);
    sandbox.shell("cp -r drive first").exits(0);
    change("eject", 1);
    sandbox.restores("first second");
}

#[test]
fn the_notes_command_works_whatever_the_name() {
    for name in [r"'a\b'", r"$'a\tb'", "rclone:x"] {
        let sandbox = Sandbox::with_tree(1000);
        let script = format!(
            r#"mkdir drive
            swap='[ $TERCET_EVENT = insert ] || {{ mkdir m$TERCET_MEDIUM; mv drive/* m$TERCET_MEDIUM; }}'
            tercet pack in --name {name} --need 2 -o drive --one-by-one --change-command "$swap"
            swap='[ $TERCET_EVENT = insert ] && cp m$TERCET_MEDIUM/* drive || rm drive/*'
            eval "$(grep -h ' tercet unpack' m1/*README.txt)" '--change-command "$swap"'"#
        );
        sandbox.shell(&script).exits(0);
        assert_eq!(sandbox.files("restored/in"), sandbox.files("in"));
    }
}
