//! What the media tell whoever finds them: the restore page, the owner's message and the labels.
//! `tests/page` runs the page itself.

use tercet_rescue::PAGE;

use crate::support::Sandbox;

const PACK: &str = "pack in -o a -o b -o c --need 2";
const LABELS: &str = "--label blue --label green --label red";

fn has_page(sandbox: &Sandbox, place: &str) -> bool {
    let path = format!("{place}/tercet-restore.html");
    sandbox.exists(&path) && sandbox.read(path) == PAGE
}

fn note(sandbox: &Sandbox, path: &str) -> String {
    String::from_utf8(sandbox.read(format!("{path}.README.txt"))).unwrap()
}

#[test]
fn every_command_that_writes_pieces_brings_the_page_unless_told_not_to() {
    for (flag, is_expected) in [("", true), ("--no-page", false)] {
        let sandbox = Sandbox::with_tree(1000);
        sandbox.ok(&format!("{PACK} --manifest apart {flag}"));
        sandbox.ok(&format!("add in -o added {flag}"));
        sandbox.ok(&format!("repack a b -o repacked {flag}"));
        sandbox.ok(&format!("copy a -o copied {flag}"));
        sandbox.remove("c");
        sandbox.ok(&format!("repair a b -o rebuilt {flag}"));
        for place in ["a", "b", "added", "repacked", "copied", "rebuilt"] {
            assert_eq!(has_page(&sandbox, place), is_expected, "{place} {flag}");
            let mentions_it =
                note(&sandbox, &format!("{place}/in")).contains("tercet-restore.html");
            assert_eq!(mentions_it, is_expected, "{place} {flag}");
        }
        assert!(!has_page(&sandbox, "apart"));
    }
}

#[test]
fn a_repair_adds_the_page_to_a_set_without_one_and_then_has_nothing_to_do() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok(&format!("{PACK} --no-page"));
    sandbox.ok("verify a b c --json").reports("/pages", serde_json::json!([]));
    sandbox.ok("repair a b c --dry-run").shows("a/tercet-restore.html");
    assert!(!has_page(&sandbox, "a"));
    sandbox.ok("repair a b c");
    assert!(["a", "b", "c"].iter().all(|place| has_page(&sandbox, place)));
    assert!(note(&sandbox, "b/in").contains("tercet-restore.html"));
    sandbox.ok("repair a b c --json").reports("/written", serde_json::json!([]));
}

#[test]
fn a_page_that_no_release_wrote_is_reported_and_replaced_and_a_strangers_file_is_kept() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok(PACK);
    sandbox.edit("a/tercet-restore.html", |bytes| bytes[5000] ^= 1);
    sandbox.write("b/tercet-restore.html", "my own");
    let verified = sandbox.run("verify a b c --json").exits(3).json();
    let states = verified["pages"].as_array().unwrap().iter().map(|page| page["status"].clone());
    assert_eq!(Vec::from_iter(states), ["damaged", "damaged", "sound"]);
    sandbox.run("verify --partial a").exits(1).shows("a/tercet-restore.html");
    sandbox.run("verify --all a b c").exits(3);
    sandbox.run("repair a b c --no-page").exits(1).blames("a/tercet-restore.html");
    sandbox.ok("repair --partial a");
    sandbox.ok("repair a b c");
    sandbox.ok("verify a b c");
    assert!(has_page(&sandbox, "a") && has_page(&sandbox, "b"));
    assert_eq!(sandbox.read("b/tercet-restore.html.old"), b"my own");
    assert!(!sandbox.exists("a/tercet-restore.html.old"));
}

#[test]
fn a_small_volume_size_leaves_the_page_out_and_a_larger_one_covers_it() {
    let sandbox = Sandbox::with_tree(5_000_000);
    sandbox.ok("pack in -o small --volume-size 500K");
    sandbox.ok("repair small");
    sandbox.ok("copy small -o copied");
    assert!(!has_page(&sandbox, "small") && !has_page(&sandbox, "copied"));

    sandbox.ok("pack in -o disc --need 1 --recovery 5 --volume-size 2500000");
    let is_on_first = |name: &String| !name.contains(".00");
    let first = sandbox.names("disc").into_iter().filter(is_on_first);
    let len: u64 = first.map(|name| sandbox.len(&format!("disc/{name}"))).sum();
    assert!(has_page(&sandbox, "disc") && (2_300_000..=2_500_000).contains(&len), "{len}");
}

#[test]
fn sets_in_one_place_share_the_page_and_the_last_takes_it_along() {
    let sandbox = Sandbox::with_tree(1000);
    for name in ["one", "two"] {
        sandbox.ok(&format!("pack in -o a --name {name}")).warns(0);
    }
    sandbox.ok("remove a --name one --yes");
    assert!(has_page(&sandbox, "a"));
    sandbox.ok("remove a --name two --yes");
    assert_eq!(sandbox.names("a"), [""; 0]);
}

#[test]
fn the_message_and_the_labels_survive_repair_copy_repack_and_add() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox
        .ok(&format!("{PACK} {LABELS} --message For-the-family"))
        .shows("green")
        .shows("its size, its message and the labels");
    sandbox.remove("c");
    sandbox.run("verify a b").exits(3).shows("red");
    sandbox.ok("repair a b -o c");
    sandbox.ok("copy c -o copied");
    sandbox.ok("repack a b -o x -o y -o z");
    sandbox.ok("repack a b c -o c -o b -o a --force");
    sandbox.write("in/new", "new");
    sandbox.ok("add in -o a -o b -o c");
    for (path, own) in
        [("copied/in", "red"), ("y/in", "green"), ("c/in", "red"), ("a/in.add0002", "blue")]
    {
        let text = note(&sandbox, path);
        assert!(text.contains(&format!("Label:    {own}\n")), "{path}: {text}");
        assert!(["blue", "green", "red"].iter().all(|label| text.contains(label)), "{text}");
        assert!(text.find("For-the-family").unwrap() < text.find("  1. ").unwrap());
    }
    sandbox
        .ok("info x --json")
        .reports("/message", "For-the-family")
        .reports("/pieces/2/label", "red");
}

#[test]
fn without_locations_a_medium_has_only_its_own_label() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok(&format!("{PACK} {LABELS} --no-locations"));
    sandbox.remove("a/in.about");
    sandbox.remove("b/in.README.txt");
    sandbox.ok("repair a b c");
    sandbox.ok("repack a b c -o x -o y -o z");
    for place in ["b", "y"] {
        for name in sandbox.names(place).iter().filter(|name| name.starts_with("in.")) {
            let text =
                String::from_utf8_lossy(&sandbox.read(format!("{place}/{name}"))).into_owned();
            assert!(!text.contains("blue") && !text.contains("\"red"), "{place}/{name}");
        }
        assert!(note(&sandbox, &format!("{place}/in")).contains("Label:    green\n"));
    }
}

#[test]
fn in_an_add_a_label_stays_with_its_medium_wherever_that_is_mounted() {
    for options in ["", "--no-locations"] {
        let sandbox = Sandbox::with_tree(1000);
        sandbox.ok(&format!("add in --need 2 -o a -o b -o c {LABELS} {options}"));
        for (from, to) in [("a", "x"), ("b", "a"), ("c", "z")] {
            std::fs::rename(sandbox.path(from), sandbox.path(to)).unwrap();
        }
        sandbox.write("in/new", "new");
        sandbox.ok("add in -o z -o x -o a");
        for (place, own) in [("x", "blue"), ("a", "green"), ("z", "red")] {
            let text = note(&sandbox, &format!("{place}/in.add0002"));
            assert!(text.contains(&format!("Label:    {own}\n")), "{options} {place}: {text}");
        }
    }
}

#[test]
fn a_message_file_may_be_saved_in_any_usual_way_and_cannot_steer_a_terminal() {
    let (sandbox, text) = (Sandbox::with_tree(10), "\u{feff}Gr\u{fc}\u{df}e\r\n\r\n\x1b[2Jbye\r\n");
    for bytes in [text.into(), Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))] {
        sandbox.write("message", bytes);
        sandbox.ok("pack in -o a --force --message-file message");
        sandbox.ok("info a --json").reports("/message", "Gr\u{fc}\u{df}e\n\n\x1b[2Jbye");
        assert!(!(sandbox.ok("info a").text() + &note(&sandbox, "a/in")).contains('\x1b'));
    }
}

#[test]
fn wrong_labels_and_messages_are_refused_before_anything_is_written() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("empty", "\n");
    sandbox.write("latin1", b"caf\xe9");
    sandbox.write("long", "x".repeat(4001));
    let long_label = format!("--label {} --label b --label c", "x".repeat(201));
    for options in [
        "--label one",
        "--message --dry-run",
        &long_label,
        "--message-file empty",
        "--message-file latin1",
        "--message-file long",
    ] {
        sandbox.run(&format!("{PACK} {options}")).exits(2);
    }
    sandbox.run(&format!("{PACK} --message-file absent")).exits(1).blames("absent");
    assert!(!sandbox.exists("a"));
}
