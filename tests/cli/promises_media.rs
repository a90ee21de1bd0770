//! A command that changes or checks media says only what is so, and drops no protection silently.

use serde_json::{Value, json};
use tercet_format::{EntryKind, ReadStatus};

use crate::read_one_by_one::{IN_TURN, order, with_media};
use crate::support::forge::{Forge, file};
use crate::support::pty::Pty;
use crate::support::{NOBODY, Ran, Sandbox, is_root, noise};

const ABC: &str = "--need 2 -o a -o b -o c";

fn packed(options: &str) -> Sandbox {
    with_media(1 << 20, options)
}

fn written(report: &Value) -> Vec<&str> {
    report["written"].as_array().unwrap().iter().map(|it| it["path"].as_str().unwrap()).collect()
}

/// Runs the command after its dry run, which must plan the same and change nothing.
#[track_caller]
fn as_planned(sandbox: &Sandbox, command: &str, code: i32) -> Ran {
    let before = sandbox.files(".");
    let plan = sandbox.run(&format!("{command} --json --dry-run")).exits(code).json();
    assert_eq!(sandbox.files("."), before);
    let ran = sandbox.run(&format!("{command} --json")).exits(code);
    assert_eq!(
        (&plan["written"], &plan["replaced"]),
        (&ran.json()["written"], &ran.json()["replaced"])
    );
    ran
}

#[test]
fn a_copy_that_leaves_out_a_piece_fails() {
    let sandbox = packed("");
    sandbox.set_mode("b/in.piece2", 0);
    sandbox.run_unprivileged("copy a b -o new").exits(1).names("b/in.piece2");
    assert_eq!(sandbox.read("new/in.piece1"), sandbox.read("a/in.piece1"));
    sandbox.write("c/in.piece3", noise(5000, 9));
    assert_eq!(as_planned(&sandbox, "copy a c -o other", 1).json()["complete"], false);
    sandbox.remove("c/in.piece3");
    sandbox.ok("pack in --need 1 --volume-size 128k -o set");
    sandbox.remove("set/in.piece1.002");
    sandbox.run("copy set -o gap").exits(1).names("set/in.piece1.002");
    sandbox.run("copy a typo -o third").exits(1).names("typo");
}

#[test]
fn a_link_to_the_source_is_no_copy() {
    for link in ["ln -s ../a/in.piece1 new", "ln a/in.piece1 new"] {
        let sandbox = packed("");
        sandbox.shell(&format!("mkdir new; {link}")).exits(0);
        sandbox.run("copy a -o new").exits(1).blames("new/in.piece1");
    }
}

#[test]
fn one_medium_that_has_lost_a_volume_is_not_intact() {
    for (options, about) in [("", ""), ("", "a/in.about"), ("--recovery 5%", "")] {
        let sandbox = packed(&format!("--volume-size 128k {options}"));
        sandbox.shell(&format!("rm -f a/in.piece1.002* {about}")).exits(0);
        as_planned(&sandbox, "repair --partial a", 1).names("a/in.piece1.002");
        sandbox.run("verify --partial a").exits(1);
    }
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in --need 2 --parity 1 -o set");
    sandbox.remove("set/in.piece2");
    sandbox.run("repair --partial set").exits(1).names("in.piece2");
    sandbox.run("verify --partial set").exits(1);
}

#[test]
fn a_check_of_one_medium_at_a_time_checks_the_passphrase_and_the_originals() {
    let sandbox = with_media(10, "");
    sandbox.write("right", "right");
    sandbox.write("wrong", "wrong");
    sandbox.ok(&format!("pack in {ABC} --force --passphrase-file right"));
    order(&sandbox, "c a b");
    let verify = format!("verify drive {IN_TURN} --passphrase-file");
    sandbox.run(&format!("{verify} wrong")).exits(1);
    sandbox.ok(&format!("{verify} right"));
    sandbox.ok(&format!("{verify} right --against in"));
    sandbox.edit("b/in.piece2", |bytes| bytes[1500] ^= 1);
    sandbox.run(&format!("{verify} right --against in")).exits(3);
    sandbox.edit("in/a.txt", |bytes| bytes[0] ^= 1);
    sandbox.run(&format!("{verify} right --against in")).exits(1).shows("in/a.txt");
    order(&sandbox, "c");
    sandbox.run(&format!("{verify} right --against in")).exits(1);
}

#[test]
fn a_repack_names_the_old_pieces_that_it_has_not_deleted() {
    let sandbox = packed("");
    sandbox.shell("mv a/in.piece1 a/renamed").exits(0);
    let ran = sandbox.ok("repack a b c -o a -o b -o c --force --json");
    ran.reports("/old_volumes_left", json!(["a/renamed"]));
    sandbox.remove("a/renamed");
    let ran = as_planned(&sandbox, "repack a b c -o a -o b -o c --force", 0);
    assert_eq!(ran.json()["old_volumes_left"], json!([]));
}

#[test]
fn a_file_that_changed_while_it_was_packed_is_named_by_verify_and_repack() {
    let (sandbox, mut changed) = (Sandbox::new(), file("db", 5));
    let EntryKind::File(content) = &mut changed.kind else { unreachable!() };
    content.status = ReadStatus::Changed;
    sandbox.write("forged.piece1", Forge::new().shard(vec![changed]).finish());
    let report = sandbox.ok("verify forged.piece1 --json").json();
    assert_eq!(report["left_out"], json!([{"path": "db", "reason": "changed"}]));
    sandbox.ok("repack forged.piece1 -o new -q").warns_of("db");
    if tercet_platform::mount::IS_SUPPORTED {
        sandbox.run("mount forged.piece1 nowhere").warns_of("db");
    }
}

#[test]
fn a_fault_of_the_computer_is_no_damage() {
    let sandbox = packed("--recovery 5% --volume-size 200k");
    for limit in 4..12 {
        let ran = sandbox.shell(&format!("ulimit -n {limit}; tercet verify a b c --json"));
        assert!(ran.stdout.is_empty() || ran.json()["needs_repair"] == false, "{}", ran.text());
    }
    sandbox.shell("ulimit -n 12; tercet verify a b c").exits(0);
    sandbox.set_mode("a/in.piece1.recovery", 0);
    let report = sandbox.run_unprivileged("verify a b c --json").exits(3).json();
    assert_eq!(
        (&report["needs_repair"], &report["recovery_files"][0]["not_read"]),
        (&json!(false), &json!(true))
    );
}

#[test]
fn a_set_with_less_replaces_another_only_with_a_warning() {
    for new in [
        "in --need 2",
        "in --need 3 --passphrase-file pass",
        "in/a.txt --need 2 --passphrase-file pass",
        "other --need 2 --passphrase-file pass",
        "in/a.txt --need 2 --no-passphrase",
    ] {
        let sandbox = Sandbox::with_tree(1 << 20);
        sandbox.write("pass", "secret");
        sandbox.shell("cp -r in other").exits(0);
        sandbox.ok(&format!("pack in {ABC} --passphrase-file pass"));
        let same = format!("pack in {ABC} --passphrase-file pass --force -q");
        let usual = sandbox.ok(&same).warnings().count();
        let (before, pack) =
            (sandbox.files("a"), format!("pack {new} --name in -o a -o b -o c --force -q"));
        Pty::start(sandbox.command(&pack)).expect("[y/N]").type_in("\r").exits(1);
        assert_eq!(sandbox.files("a"), before);
        assert!(sandbox.ok(&pack).warnings().count() > usual, "{new}");
    }
}

#[test]
fn the_question_can_be_answered_or_skipped() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("pass", "secret");
    for option in ["--no-passphrase", "--discard-old", ""] {
        sandbox.ok(&format!("pack in {ABC} --force --passphrase-file pass"));
        let warnings = |more: &str| {
            sandbox.ok(&format!("pack in {ABC} --force --dry-run {more}")).warnings().count()
        };
        assert_eq!(warnings(""), warnings("--no-passphrase") + 1);
        let mut pty = Pty::start(sandbox.command(&format!("pack in {ABC} --force {option}")));
        if option.is_empty() {
            pty.expect("[y/N]").type_in("y\r");
        }
        pty.exits(0);
        sandbox.restores("a b");
    }
    sandbox.run(&format!("pack in {ABC}")).exits(1).names("--force");
}

#[test]
fn recovery_data_and_the_rescue_kit_go_wherever_the_set_goes() {
    let sandbox = with_media(10, "--recovery 7% --rescue-kit");
    let kit = sandbox.names("a/tercet-rescue");
    let is_protected = |place: &str| {
        let about: Value =
            serde_json::from_slice(&sandbox.read(format!("{place}/in.about"))).unwrap();
        about["recovery"] == 7
            && sandbox.names(place).iter().any(|name| name.ends_with(".recovery"))
            && sandbox.names(&format!("{place}/tercet-rescue")) == kit
    };
    sandbox.ok(&format!("pack in {ABC} --force"));
    assert!(is_protected("a"));
    sandbox.shell("rm */in.README.txt */in.about").exits(0);
    sandbox.ok("repack a b --need 1 -o repacked");
    as_planned(&sandbox, "copy a -o copied", 0);
    sandbox.remove("c");
    as_planned(&sandbox, "repair a b -o rebuilt", 0);
    assert!(["repacked", "copied", "rebuilt"].into_iter().all(is_protected));
    let note = String::from_utf8(sandbox.read("a/in.README.txt")).unwrap();
    assert!(note.contains(sandbox.path("rebuilt").to_str().unwrap()));
    assert_eq!(
        sandbox.mode(&format!("rebuilt/tercet-rescue/{}", kit.last().unwrap())) & 0o100,
        0o100
    );
}

#[test]
fn a_repair_that_stopped_before_the_recovery_file_is_finished_by_the_next() {
    for lost in ["new/*.recovery", "new/*.recovery new/in.{about,README.txt,manifest}"] {
        let sandbox = packed("--recovery 5%");
        let recovery = sandbox.read("c/in.piece3.recovery");
        sandbox.shell(&format!("rm -r c; tercet repair a b -o new; rm {lost}")).exits(0);
        sandbox.run("verify a b new").exits(3);
        let report = as_planned(&sandbox, "repair a b -o new", 0).json();
        assert!(written(&report).contains(&"new/in.piece3.recovery"));
        assert!(sandbox.read("new/in.piece3.recovery") == recovery);
        sandbox.ok("verify a b new");
    }
}

#[test]
fn new_files_are_as_private_as_the_pieces() {
    let sandbox = packed("");
    sandbox.shell("chmod 600 ?/in.piece?; rm -r c").exits(0);
    sandbox.ok("repair a b -o c --recovery 5%");
    sandbox.ok("copy a -o d");
    sandbox.ok("repack a b --need 1 -o e");
    sandbox.ok("pack in --need 2 -o a -o f -o c --force");
    for volume in ["a/in.piece1", "c/in.piece3", "d/in.piece1", "e/in.piece1", "f/in.piece2"] {
        let modes = [volume, &format!("{volume}.recovery")].map(|file| sandbox.mode(file) & 0o777);
        assert_eq!(modes, [0o600; 2], "{volume}");
    }
}

#[test]
fn copies_that_a_killed_repair_left_are_removed_and_named() {
    let sandbox = packed("");
    order(&sandbox, "a b c");
    let repair = "tercet repair drive --scratch scratch --one-by-one --change-command";
    let kill = "'[ $TERCET_MEDIUM = 3 ] && kill -9 $PPID || ./change'";
    assert_ne!(sandbox.shell(&format!("{repair} {kill}")).code, Some(0));
    let left = sandbox.names("scratch");
    sandbox.shell(&format!("{repair} ./change")).exits(0).names(&left[0]);
    assert!(sandbox.names("scratch").is_empty());
}

#[test]
fn a_scratch_folder_that_others_can_reach_is_not_used() {
    let foreign = format!("chown -R {NOBODY} scratch");
    for spoil in ["chmod 755 scratch/*"].into_iter().chain(is_root().then_some(&*foreign)) {
        let sandbox = packed("");
        let unpack = format!("unpack drive -o out --scratch scratch {IN_TURN}");
        order(&sandbox, "a");
        sandbox.run(&unpack).exits(1);
        sandbox.shell(&format!("cp -r b $(echo scratch/*)/medium-2; {spoil}")).exits(0);
        let before = sandbox.files("scratch");
        order(&sandbox, "c");
        sandbox.run(&unpack).exits(1).blames("scratch/").names("--scratch");
        assert!(!sandbox.exists("out/in") && sandbox.files("scratch") == before);

        sandbox.shell("chown -R $(id -u) scratch; chmod 700 scratch/*").exits(0);
        sandbox.ok(&unpack).warns_of("scratch/");
    }
}

#[test]
fn a_misdirected_write_is_repaired() {
    for (options, script) in [
        (
            "--volume-size 128k",
            "dd if=a/in.piece1.002 of=a/in.piece1.003 bs=4k count=1 conv=notrunc",
        ),
        (
            "--volume-size 128k",
            "dd if=a/in.piece1.003 of=a/in.piece1.002 bs=4k count=1 conv=notrunc",
        ),
        ("--recovery 5%", "cp a/in.manifest a/in.piece1.recovery"),
        ("", "head -c 500000 a/in.piece1 > c/in.piece3"),
        ("", "dd if=a/in.piece1 of=c/in.piece3 bs=4k count=100 conv=notrunc"),
    ] {
        let sandbox = packed(options);
        let sound = ["a", "b", "c"].map(|place| sandbox.files(place));
        sandbox.shell(script).exits(0);
        as_planned(&sandbox, "repair a b c", 0);
        assert_eq!(["a", "b", "c"].map(|place| sandbox.files(place)), sound, "{script}");
    }
}

#[test]
fn a_set_without_about_files_still_misses_its_recovery_files() {
    let sandbox = packed("--recovery 5%");
    sandbox.shell("rm ?/in.about ?/*.recovery").exits(0);
    sandbox.run("verify --partial a").exits(1);
    assert_eq!(
        written(&as_planned(&sandbox, "repair --partial a", 0).json()),
        ["a/in.piece1.recovery"]
    );
    assert_eq!(sandbox.ok("repack b c --need 1 -o new --json").json()["recovery"], 5);
}

#[test]
fn recovery_data_that_is_taken_over_fits_the_volume_size() {
    let sandbox = packed("--recovery 5%");
    sandbox.ok(&format!("pack in {ABC} --force --volume-size 200k"));
    assert!(sandbox.len("a/in.piece1") + sandbox.len("a/in.piece1.recovery") < 200_000);
    sandbox.ok(&format!("pack in {ABC} --force --volume-size 64k"));
    assert!(sandbox.exists("a/in.piece1.recovery"));
}

#[test]
fn a_repair_restores_lost_side_files_from_the_places_that_agree() {
    let sandbox = with_media(10, "--rescue-kit");
    let (sound, spoil) = (
        sandbox.files("c"),
        "echo junk > c/in.about; rm -r c/tercet-rescue; : > a/tercet-rescue/read_set.py",
    );
    sandbox.shell(spoil).exits(0);
    as_planned(&sandbox, "repair a b c", 0);
    assert_eq!(sandbox.read("c/in.about.old"), b"junk\n");
    sandbox.remove("c/in.about.old");
    assert_eq!(sandbox.files("c"), sound);
    sandbox.remove("c/tercet-rescue");
    sandbox.ok("copy c -o new").warns_of("tercet-rescue");
    sandbox.ok("repair a b c");
    assert_eq!(sandbox.files("c"), sound);
}

#[test]
fn a_medium_that_is_rebuilt_in_turn_is_what_the_dry_run_said() {
    let sandbox = packed("");
    sandbox.shell("rm -r ?/in.about c; touch -d 2020-01-02 ?/*").exits(0);
    let repair = |media: &str, option: &str| {
        order(&sandbox, media);
        let report = sandbox.ok(&format!("repair drive {IN_TURN} --json {option}")).json();
        Vec::from_iter(report["written"].as_array().unwrap().iter().map(|it| it["size"].clone()))
    };
    assert_eq!(repair("a b", "--dry-run"), repair("a b  new", ""));
    assert_eq!(sandbox.mode("new/in.piece3"), sandbox.mode("a/in.piece1"));
    assert!(String::from_utf8(sandbox.read("new/in.about")).unwrap().contains("2020-01-0"));
}

#[test]
fn a_lost_volume_goes_back_to_its_place_and_not_to_a_stray_copy() {
    let sandbox = packed("--volume-size 200k");
    sandbox.shell("rm b/in.piece2.002; cp b/in.piece2 a").exits(0);
    sandbox.ok("repair a b c");
    assert!(sandbox.exists("b/in.piece2.002") && !sandbox.exists("a/in.piece2.002"));
}
