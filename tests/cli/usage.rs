//! Mistakes on the command line say what is wrong, and touch nothing.

use crate::support::Sandbox;

#[test]
fn wrong_usage_exits_with_2() {
    let sandbox = Sandbox::with_tree(10);
    let greedy = format!("clone:{}", ["A8x1"; 256].join(","));
    for (args, name) in [
        ("pack in", "--output"),
        ("pack in -o a -o b", "--need 2"),
        ("pack in -o a -o b -o c -o d --parity 2", "--parity"),
        ("pack in -o a -o b --need 3", "--need 2"),
        ("pack in -o a --need 0", "1"),
        ("pack in -o a --need 60 --parity 5", "64"),
        ("pack in -o a --parity 18446744073709551615", "64"),
        ("pack in -o a --level 23", "23"),
        ("pack in -o a --volume-size 4", "64 kB"),
        ("pack in -o a --volume-size large", "4.7GB"),
        ("pack in -o a --name x/y", "x/y"),
        ("pack in -o a --threads 0", "--threads"),
        ("pack in -o a --no-seal --passphrase", "--no-seal"),
        ("pack in -o a --exclude [", "["),
        ("pack in -o a --scheme zip", "zip"),
        ("pack in -o a --scheme mv2 --width 65", "65"),
        ("pack in -o a --width 6", "6"),
        ("pack in -o a --rounds 33", "33"),
        ("pack in -o a --scheme clone:A7,A6", "64"),
        ("pack in -o a --scheme clone:A1,A1 --width 2 --flag-form unary --rounds 40", "40"),
        (&format!("pack in -o a --scheme {greedy} --flag-form unary --rounds 32"), "256 MiB"),
        (&format!("pack in -o a --scheme {greedy} --parity 60 --rounds 4"), "MiB"),
        ("pack in ./in -o a", "./in"),
        ("pack in - -o a", "(-)"),
        ("pack in -o -", "-o"),
        ("pack in -o ftp://host/path", "s3://"),
        ("unpack in --tar -o out", "--tar"),
        ("list in --set xyz", "xyz"),
        ("table --scheme clone:B2 --width 4", "10"),
    ] {
        sandbox.run(args).exits(2).names(name);
        assert_eq!(sandbox.names("."), ["in"], "{args}");
    }
}

#[test]
fn quiet_leaves_only_warnings() {
    let sandbox = Sandbox::with_tree(10);
    for args in ["pack in -o set --parity 1", "verify set", "repair set", "unpack set -o out"] {
        let ran = sandbox.ok(&format!("--quiet {args}"));
        assert_eq!(ran.text() + &ran.stderr, "", "{args}");
    }
    sandbox.remove("set/in.core");
    sandbox.restores("set --quiet").warns_of("in.core");
}

#[test]
fn completions_and_the_man_page_know_every_command() {
    let sandbox = Sandbox::new();
    for args in ["completions bash", "completions zsh", "completions fish", "man"] {
        sandbox.ok(args).shows("repair").shows("partial");
    }
    sandbox.ok("pack --help").shows(":\n      --scheme");
}

#[test]
fn the_help_lists_the_papers_commands_apart() {
    let help = Sandbox::new().ok("--help").text();
    let (everyday, rest) = help.split_once(":\n  table").unwrap();
    assert!(everyday.contains("\n  repair") && rest.contains("\n  analyze"), "{help}");
}

#[test]
fn the_verbs_of_other_archivers_work() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("create in -o set");
    for (alias, command) in [("ls", "list"), ("check", "verify"), ("test", "verify")] {
        let run = |verb| {
            let mut json = sandbox.ok(&format!("{verb} set --json")).json();
            json.as_object_mut().map(|fields| fields.remove("checked_at"));
            json
        };
        assert_eq!(run(alias), run(command));
    }
    for alias in ["extract", "x", "restore"] {
        sandbox.ok(&format!("{alias} set -o {alias}"));
        assert_eq!(sandbox.files(&format!("{alias}/in")), sandbox.files("in"));
    }
}

#[test]
fn a_usage_error_echoes_no_control_character() {
    let mut sandbox = Sandbox::new();
    sandbox.environment.push(("CLICOLOR_FORCE".into(), "1".into()));
    let title = "\x1b]0;x\x07\u{9b}";
    for args in [format!("pack --{title}"), format!("pack --need {title}"), title.into()] {
        let ran = sandbox.run(&args).exits(2).tells(r"\x1b]0;x\x07");
        assert!(!ran.stderr.contains(['\x07', '\u{9b}']), "{:?}", ran.stderr);
    }
}
