//! What `unpack` and `list` select, skip and report.

use serde_json::json;

use crate::support::{SHARD, Sandbox, noise};

fn packed() -> Sandbox {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.write("in/[2019] trip/x.jpg", "x");
    sandbox.write("in/cafe\u{301}.txt", "decomposed");
    sandbox.ok("pack in -o set");
    sandbox
}

fn restored(sandbox: &Sandbox) -> Vec<String> {
    sandbox.files("out/in").into_keys().collect()
}

#[test]
fn a_path_given_as_a_source_is_caught_and_the_hint_works() {
    let sandbox = packed();
    for (args, hint) in [
        ("unpack set in/a.txt -o out", "tercet unpack set -o out --only in/a.txt"),
        ("unpack set noise.bin -o out", "tercet unpack set -o out --only noise.bin"),
        ("list set in/deep", "tercet list set --only in/deep"),
    ] {
        let ran = sandbox.run(args).exits(2).names(hint);
        ran.hints_at_no("repair");
        assert!(!sandbox.exists("out"));
        sandbox.ok(hint.trim_start_matches("tercet "));
        sandbox.remove("out");
    }
    sandbox.run("list set *.png *.txt").exits(2).names("--only");
    sandbox.ok("list set *.png").names("--only");
    sandbox.restores("set deep");
}

#[test]
fn list_only_takes_the_patterns_of_unpack() {
    let sandbox = packed();
    let listed = |pattern: &str| {
        let output = sandbox.command("list set --only").arg(pattern).output().unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    assert_eq!(listed("caf\u{e9}.txt"), "in/cafe\u{301}.txt\n");
    assert_eq!(listed("in/[2019] trip/*.jpg"), "in/[2019] trip/x.jpg\n");
    assert_eq!(listed("z/"), "in/z\nin/z/empty\n");
    sandbox.run("list set --only a.txt/").exits(1).blames("a.txt/");
}

#[test]
fn exclude_leaves_out_what_matches_and_warns_of_a_typo() {
    let sandbox = packed();
    sandbox
        .ok("unpack set -o out --exclude /deep --exclude *.txt --exclude !a.txt --exclude typo")
        .warns_of("typo");
    assert_eq!(restored(&sandbox), ["[2019] trip/x.jpg", "a.txt", "z/empty"]);
    assert!(!sandbox.exists("out/in/deep"));
}

#[test]
fn the_current_folder_is_the_default_target() {
    let sandbox = packed();
    sandbox.write("out/mine", "");
    let output =
        sandbox.command("unpack ../set -v").current_dir(sandbox.path("out")).output().unwrap();
    crate::support::Ran::of("unpack", output)
        .exits(0)
        .names("in/deep/noise.bin\n")
        .shows("3.9 KiB");
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
    assert_eq!(sandbox.names("out"), ["in", "mine"]);
}

#[test]
fn skip_existing_keeps_files_and_gives_a_hard_link_the_sets_bytes() {
    let sandbox = Sandbox::with_tree(SHARD + 1);
    std::fs::hard_link(sandbox.path("in/a.txt"), sandbox.path("in/twin")).unwrap();
    sandbox.ok("pack in -o set");
    sandbox.write("out/in/a.txt", "mine");
    sandbox.write("out/in/deep/noise.bin", "mine too");
    sandbox.ok("unpack set -o out --skip-existing --json").reports("/skipped", 2);
    assert_eq!(sandbox.read("out/in/a.txt"), b"mine");
    assert_eq!(sandbox.read("out/in/deep/noise.bin"), b"mine too");
    assert_eq!(sandbox.read("out/in/twin"), sandbox.read("in/twin"));
    assert_eq!(restored(&sandbox), ["a.txt", "deep/noise.bin", "twin", "z/empty"]);

    sandbox.remove("out/in/z");
    sandbox.write("out/in/z", "in the way");
    sandbox.run("unpack set -o out --skip-existing").exits(1).warns_of("out/in/z");
}

#[test]
fn a_dry_run_writes_nothing_and_foretells_the_real_run() {
    let sandbox = packed();
    sandbox.ok("unpack set -o out --dry-run").shows("out/in").shows("in.core");
    assert!(!sandbox.exists("out"));
    sandbox.run("unpack set -o no/parent --dry-run").exits(1);
    sandbox.write("out/in/a.txt", "mine");
    for (option, action, code) in
        [("", "fail", 1), ("--skip-existing", "skip", 0), ("--force", "replace", 0)]
    {
        sandbox.remove("out");
        sandbox.write("out/in/a.txt", "mine");
        let before = sandbox.files("out");
        let plan =
            sandbox.run(&format!("unpack set -o out --dry-run --json {option}")).exits(code).json();
        assert_eq!(sandbox.files("out"), before);
        assert_eq!(plan["actions"][3], json!({"action": action, "path": "in/a.txt"}));
        let done = sandbox.run(&format!("unpack set -o out --json {option}")).exits(code).json();
        for field in ["status", "contents", "replaced", "skipped", "failed", "failures"] {
            assert_eq!(plan[field], done[field], "{field} with {option}");
        }
    }
}

#[test]
fn json_says_what_failed() {
    let sandbox = Sandbox::new();
    sandbox.write("in/a", "small");
    sandbox.write("in/b", noise(3 * SHARD, 0));
    sandbox.ok("pack in -o set");
    sandbox.edit("set/in.flag", |bytes| bytes[2_500_000] ^= 4);
    sandbox.write("out/in/a", "mine");
    let report = sandbox.run("unpack set -o out --json").exits(1).json();
    assert_eq!((&report["status"], &report["failed"]), (&json!("failed"), &json!(2)));
    assert_eq!(
        report["failures"],
        json!([{"path": "in/a", "reason": "exists"}, {"path": "in/b", "reason": "lost"}])
    );
}

#[test]
fn a_missing_volume_is_named_and_not_called_beyond_repair() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c --volume-size 64K");
    std::fs::rename(sandbox.path("a/in.piece1.002"), sandbox.path("away")).unwrap();
    sandbox.run("unpack a b -o out").exits(1).blames("in.piece1.002");
    sandbox.restores("a b away");
}

#[test]
fn names_that_are_too_long_are_cut_and_stay_apart() {
    use crate::support::forge::{Forge, entry, file};
    use tercet_format::{Entry, EntryKind};
    let long = "\u{8a9e}".repeat(300);
    let first = format!("{long}/{long}a.txt");
    let entries = vec![
        entry(&long, EntryKind::Directory),
        Entry { linked: true, ..file(&first, 1) },
        file(&format!("{long}/{long}b.txt"), 2),
        entry(&format!("{long}z"), EntryKind::HardLink(first.into())),
    ];
    let sandbox = Sandbox::new();
    sandbox.write("forged.piece1", Forge::new().shard(entries).finish());
    for option in ["", "--force"] {
        let ran = sandbox.ok(&format!("unpack forged.piece1 -o out {option}"));
        assert_eq!(ran.warnings().filter(|line| line.contains(&long)).count(), 4);
        let files = sandbox.files("out");
        let mut sizes: Vec<u64> =
            files.keys().map(|path| sandbox.len(&format!("out/{path}"))).collect();
        sizes.sort_unstable();
        assert_eq!(sizes, [1, 1, 2]);
        assert_eq!(files.keys().filter(|path| path.ends_with(".txt")).count(), 2);
    }
}
