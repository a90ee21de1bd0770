//! `unpack` loses nothing, its dry run and its hints are true, and lost output is a failure.

use serde_json::{Value, json};

use crate::support::{SHARD, Sandbox};

/// Each failure as "path: reason", sorted.
fn failures(report: &Value) -> Vec<String> {
    let line = |failure: &Value| format!("{}: {}", failure["path"], failure["reason"]);
    let lines = report["failures"].as_array().unwrap().iter().map(line);
    let mut lines: Vec<String> = lines.map(|line| line.replace('"', "")).collect();
    lines.sort();
    lines
}

/// Unpacks after a dry run, which must agree. Returns the dry run's JSON.
#[track_caller]
fn unpack_as_planned(sandbox: &Sandbox, args: &str, code: i32) -> Value {
    let plan = sandbox.run(&format!("unpack {args} --json --dry-run")).exits(code).json();
    let report = sandbox.run(&format!("unpack {args} --json")).exits(code).json();
    assert_eq!(failures(&plan), failures(&report), "{args}");
    for field in ["contents", "replaced", "skipped"] {
        assert_eq!(plan[field], report[field], "{field} of {args}");
    }
    plan
}

/// A set in `a`, `b` and `c` whose second volumes hold only `in/deep/noise.bin`.
fn with_volumes() -> Sandbox {
    let sandbox = Sandbox::with_tree(3 * SHARD);
    sandbox.shell("ln in/deep/noise.bin in/twin; echo last > in/z/last").exits(0);
    sandbox.ok("pack in --need 2 -o a -o b -o c --volume-size 2500k");
    sandbox
}

#[test]
fn the_files_that_a_run_reads_are_not_replaced() {
    let sandbox = Sandbox::with_tree(1000);
    let script =
        "echo the older passphrase > in/pass; tercet pack in --recovery 5% -o old; mv old in/bk
        echo the newer passphrase > pass
        tercet pack in --recovery 5% -o new --passphrase-file pass
        rm -r in/bk in/a.txt; mv new in/bk; mv pass in/pass";
    sandbox.shell(script).exits(0);
    let needed = || (sandbox.files("in/bk"), sandbox.read("in/pass"));
    let before = needed();
    let plan = unpack_as_planned(&sandbox, "in/bk -o . --force --passphrase-file in/pass", 1);
    assert_eq!(failures(&plan).len(), before.0.len() + 1);
    assert!(needed() == before && sandbox.exists("in/a.txt"));
}

#[test]
fn a_link_that_leads_to_the_set_is_not_replaced_by_a_folder() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.shell("tercet pack in -o set; rm -r in/deep; ln -s ../set in/deep").exits(0);
    let plan = unpack_as_planned(&sandbox, "in/deep -o . --force", 1);
    assert_eq!(failures(&plan), ["in/deep/noise.bin: refused", "in/deep: refused"]);
    sandbox.ok("verify in/deep");
}

#[test]
#[ignore = "needs root, loop devices, exfatprogs and exfat-fuse"]
fn names_follow_the_rules_of_a_drive_that_is_mounted_below_the_target() {
    let sandbox = Sandbox::with_tree(SHARD + 1000);
    let script = r#"
        mkdir -p in/m/new out/in/m; mkfifo in/m/pipe
        for name in A.txt a.txt a:b new/B new/b ../Z ../c:d; do echo "$name" > "in/m/$name"; done
        ln in/m/a.txt in/z/twin; head -c 5M /dev/zero > in/m/x; tercet pack in -o set
        truncate -s 16M image; mkfs.exfat image; device=$(losetup -f --show image)
        trap 'umount out/in/m; losetup -d $device' EXIT
        mount.exfat-fuse $device out/in/m
        for option in "" --force --skip-existing; do tercet unpack set -o out $option; done
        cp -r out/in copy"#;
    sandbox.shell(script).exits(0);
    assert_eq!(sandbox.names("copy/m"), ["A.txt", "a (2).txt", "a_b", "new", "x"]);
    assert_eq!(sandbox.names("copy/m/new"), ["B", "b (2)"]);
    assert_eq!(sandbox.names("copy"), sandbox.names("in"));
    for (path, text) in [("m/A.txt", "A.txt\n"), ("m/a (2).txt", "a.txt\n"), ("z/twin", "a.txt\n")]
    {
        assert_eq!(sandbox.read(format!("copy/{path}")), text.as_bytes());
    }
}

#[test]
fn a_missing_hard_link_comes_back_with_the_bytes_of_the_set() {
    let sandbox = Sandbox::new();
    let script = "mkdir d; echo old > d/a; ln d/a d/b; ln d/a d/c; ln d/a d/e; tercet pack d -o set
        rm d/b d/e; echo new > d/a";
    sandbox.shell(script).exits(0);
    let plan = unpack_as_planned(&sandbox, "set -o .", 1);
    assert_eq!(failures(&plan), ["d/a: exists", "d/c: exists"]);
    assert_eq!(
        sandbox.shell("cat d/{a,b,c,e}; test d/b -ef d/e").exits(0).text(),
        "new\nold\nnew\nold\n"
    );
    sandbox.remove("d/b");
    unpack_as_planned(&sandbox, "set -o . --skip-existing", 0);
    assert_eq!(sandbox.read("d/b"), b"old\n");
}

#[test]
fn a_dry_run_sees_missing_volumes_and_names_those_that_are_read() {
    let sandbox = with_volumes();
    let plan = unpack_as_planned(&sandbox, "a b c --only last -o one", 0);
    assert_eq!(plan["reads"], json!(["a/in.piece1.003", "b/in.piece2.003"]));
    for (index, loss) in ["truncate -s 1M", "rm"].into_iter().enumerate() {
        sandbox.shell(&format!("{loss} a/in.piece1.002")).exits(0);
        let plan = unpack_as_planned(&sandbox, &format!("a b -o part{index}"), 1);
        assert_eq!(failures(&plan), ["in/deep/noise.bin: lost", "in/twin: lost"]);
    }
    unpack_as_planned(&sandbox, "a b --only last -o two", 0);
    let plan = unpack_as_planned(&sandbox, "a b c -o all", 0);
    let reads = plan["reads"].as_array().unwrap();
    assert!(
        reads.contains(&json!("c/in.piece3.002")) && !reads.contains(&json!("a/in.piece1.002"))
    );
}

#[test]
fn a_dry_run_sees_a_gap_in_a_stream() {
    let sandbox = Sandbox::with_tree(3 * SHARD);
    let pack = "tercet pack - --need 2 -o a -o b -o c --volume-size 2500k < in/deep/noise.bin";
    sandbox.shell(&format!("{pack}; rm a/stdin.piece1.002")).exits(0);
    unpack_as_planned(&sandbox, "a b -o part", 1);
    unpack_as_planned(&sandbox, "a b c -o all", 0);
}

#[test]
fn the_repair_hint_after_a_partial_restore_works_or_is_not_given() {
    let sandbox = with_volumes();
    for (index, (loss, sources)) in
        [("rm", "a b"), ("truncate -s 1M", "a b"), ("rm", "a b c")].into_iter().enumerate()
    {
        sandbox.shell(&format!("{loss} a/in.piece1.002")).exits(0);
        let ran = sandbox.ok(&format!("unpack {sources} --only last -o out{index}"));
        sandbox.shell(ran.hinted_commands().last().unwrap()).exits(0);
        sandbox.ok("verify a b c");
    }
    sandbox.shell("rm a/in.piece1.002 b/in.piece2.002").exits(0);
    sandbox.ok("unpack a b c --only last -o out").hints_at_no("tercet");
}

#[test]
fn output_that_was_asked_for_and_is_lost_is_a_failure() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    for args in [
        "unpack a b --tar",
        "unpack a b --only a.txt -o -",
        "unpack a b -o out --force --json",
        "unpack a b -o new --dry-run",
        "verify a b c --json",
        "verify a b c --against in",
        "pack in -o set --force --json",
        "list a b",
        "info a b",
        "man",
    ] {
        for (output, code) in [
            (">&-", 1),
            (">/dev/full", 1),
            ("1</dev/null", 1),
            (">/dev/null", 0),
            ("1<>/dev/null", 0),
        ] {
            let ran = sandbox.shell(&format!("tercet {args} {output}")).exits(code);
            assert_eq!(ran.stderr.contains("error:"), code == 1, "{ran:?}");
        }
    }
}

#[test]
fn a_lost_summary_and_a_reader_that_has_gone_are_no_failure() {
    let sandbox = Sandbox::with_tree(1000);
    for output in [">&-", ">/dev/full"] {
        let script = "tercet pack in -o set --force; tercet unpack set -o out --force";
        sandbox.shell(&format!("exec {output}; {script}")).exits(0);
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(sandbox.command("verify set --json").stdout(writer).status().unwrap().success());
}
