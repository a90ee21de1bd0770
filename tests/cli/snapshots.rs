//! The wording of messages, in the transcripts under `snapshots/`. Each is its own script:
//!
//! | A line that starts with | Is |
//! |---|---|
//! | `## ` | the title of a scene, which starts in a fresh sandbox |
//! | `+ ` | a step in bash that must succeed, and whose output is left out |
//! | `$ ` | a command in bash |
//! | `% ` | a `tercet` command, run by a user to whom modes apply |
//! | `>`, `!`, `?` | the command's standard output, standard error and status |
//!
//! `TERCET_UPDATE_SNAPSHOTS=1` writes the lines of the last kind afresh.

use std::{env, fs};

use crate::read_one_by_one::CHANGER;
use crate::support::{Ran, Sandbox, repository};

/// What every line can use, beside the tree `in` and the script `change`.
const PRELUDE: &str = r#"
umask 022
abc() { tercet pack in --need 2 -o a -o b -o c "$@"; }
rot() { printf 'bit rot!' | dd of="$1" bs=1 seek="${2:-9000}" conv=notrunc status=none; }
media() { printf '%s\n' "$@" > order; }
"#;

/// A script for `sed -E` that hides what differs between runs and between machines. Whether the
/// sandbox is on the system's disk decides if one warning is given at all, so that is left out.
const NORMALISE: &str = r"
/system's disk|same disk as the input/d
s/\b([0-9a-f]{16})+\b/[id]/g
s/tercet [0-9]+\.[0-9]+\.[0-9]+[^ ,]*/tercet [version]/g
s/\bin-[0-9a-f]{4,}/in-[id]/g
s/\b20[0-9]{2}-[0-9]{2}-[0-9]{2}( [0-9]{2}:[0-9]{2})?/[date]/g
s/\b([0-9]+\.[0-9] s|[0-9]+ min [0-9]+ s)\b/[time]/g
s/\b([0-9]+\.[0-9] [KMGTPE]iB|[0-9]+ B|[0-9]{5,} bytes)\b/[size]/g
s/ {2,}\[size\]/  [size]/g
s/ {2,}mounted at .*/  mounted at [mount]/
s/ +$//
";

fn sandbox() -> Sandbox {
    let mut sandbox = Sandbox::with_tree(200_000);
    sandbox.write("change", CHANGER);
    sandbox
        .environment
        .push(("REJECTED".into(), format!("{}/tests/rejected", repository().display())));
    sandbox
}

fn record(sandbox: &Sandbox, ran: &Ran) -> String {
    let home = sandbox.path("").canonicalize().unwrap().display().to_string();
    let marked = |mark: char, text: &str| -> String {
        text.lines().map(|line| format!("{mark} {}\n", line.replace(&home, "[home]"))).collect()
    };
    let status = ran.code.expect("a signal ended the command");
    format!("{}{}? {status}\n", marked('>', &ran.text()), marked('!', &ran.stderr))
}

fn replay(script: &str) -> String {
    let (mut scene, mut transcript) = (Sandbox::new(), String::new());
    for line in script.lines().filter(|line| !line.starts_with(['>', '!', '?'])) {
        transcript += &format!("{line}\n");
        let bash = |command| scene.shell(&format!("{PRELUDE}{command}"));
        match line.split_once(' ') {
            Some(("##", _)) => scene = sandbox(),
            Some(("+", step)) => drop(bash(step).exits(0)),
            Some(("$", command)) => transcript += &record(&scene, &bash(command)),
            Some(("%", command)) => {
                let args = command.strip_prefix("tercet ").unwrap();
                transcript += &record(&scene, &scene.run_unprivileged(args));
            }
            _ => assert_eq!(line, "", "a line of an unknown kind"),
        }
    }
    transcript
}

fn check(name: &str) {
    let path = repository().join(format!("tests/cli/snapshots/{name}.txt"));
    let (expected, desk) = (fs::read_to_string(&path).unwrap(), Sandbox::new());
    desk.write("expected", &expected);
    desk.write("transcript", replay(&expected));
    desk.write("normalise", format!("/^[>!]/ {{{NORMALISE}}}\n"));
    desk.shell("sed -E -f normalise transcript > actual").exits(0);
    if env::var_os("TERCET_UPDATE_SNAPSHOTS").is_some() {
        return fs::write(path, desk.read("actual")).unwrap();
    }
    assert!(
        desk.read("actual") == expected.as_bytes(),
        "{name}.txt differs. If that is meant, run with TERCET_UPDATE_SNAPSHOTS=1.\n{}",
        desk.shell("diff -u -F '^## ' expected actual").text()
    );
}

macro_rules! snapshots {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            check(stringify!($name));
        }
    )*};
}

snapshots!(media, pack, rejected, repair, replace, restore, usage, verify);
