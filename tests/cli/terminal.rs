//! What a person at a terminal sees: prompts, progress and Ctrl-C.

use crate::support::pty::Pty;
use crate::support::{SHARD, Sandbox, text};

const NEW: &str = "New passphrase: ";
const AGAIN: &str = "The same again: ";
const ASK: &str = "Passphrase: ";

#[test]
fn a_new_passphrase_comes_with_a_warning_and_three_tries() {
    let sandbox = Sandbox::with_tree(10);
    let mut pty = Pty::start(sandbox.command("pack in -o set --passphrase"));
    pty.expect("cannot be recovered");
    pty.answer_secret(NEW, "");
    pty.answer_secret(NEW, "hunter2").answer_secret(AGAIN, "hunter3");

    pty.answer_secret(NEW, "hunter2").answer_secret(AGAIN, "hunter2");
    assert!(!pty.exits(0).contains("hunter"));
    sandbox.write("pass", "hunter2\n");
    sandbox.restores("set --passphrase-file pass");
}

#[test]
fn a_wrong_passphrase_can_be_typed_three_times_and_no_more() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("pass", "right");
    sandbox.ok("pack in -o set --passphrase-file pass");
    for (last_try, status) in [("wrong", 1), ("right", 0)] {
        let mut pty = Pty::start(sandbox.command("unpack set -o out"));
        for _ in 0..2 {
            pty.answer_secret(ASK, "wrong");
        }
        pty.answer_secret(ASK, last_try).exits(status);
        assert_eq!(sandbox.exists("out/in/a.txt"), status == 0);
    }
}

#[test]
fn no_passphrase_is_asked_for_when_it_could_not_help() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("pass", "right");
    sandbox.ok("pack in --need 2 -o a -o b -o c --passphrase-file pass");
    sandbox.ok("pack in -o plain");
    for args in
        ["list a", "list a --passphrase", "list plain --passphrase", "list typo --passphrase"]
    {
        let screen = Pty::start(sandbox.command(args)).exits(1);
        assert!(!screen.contains(ASK), "{args}: {screen}");
    }
}

#[test]
fn a_passphrase_command_gives_the_passphrase_and_leaves_the_input_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("pass", "right");
    sandbox.shell("echo data | tercet pack - -o set --passphrase-command 'echo right'").exits(0);
    assert_eq!(sandbox.ok("unpack set -o - --passphrase-file pass").stdout, b"data\n");
    let list =
        |command| sandbox.shell(&format!("tercet list set --passphrase-command '{command}'"));
    list("cat pass").exits(0).shows("stdin");
    list("echo right; exit 4").exits(1).blames("4");
    list("echo wrong").exits(1);
    list("true").exits(2);
    list("yes").exits(2).blames("64 KiB");
}

#[test]
fn progress_shows_the_step_the_percentage_and_the_file() {
    let sandbox = Sandbox::with_tree(2 * SHARD);
    sandbox.ok("pack in -o set");
    // Nothing reads the pipe, so the run stands still with its progress on the screen.
    let script = "mkfifo pipe; exec 3<> pipe; exec tercet unpack set --tar > pipe";
    let mut pty = Pty::start(sandbox.script(script));
    pty.expect("1 of 1").expect("% [").expect("2 of 3").expect("in/deep/noise.bin");
}

#[test]
fn ctrl_c_is_acknowledged_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("in/big.txt", text(8 * SHARD, 0));
    let mut pty = Pty::start(sandbox.command("pack in -o set --level 22 --threads 1"));
    pty.expect("% [").type_in("\x03");
    pty.expect("Stopping").expect("error: ").exits(1);
    assert!(!sandbox.exists("set"));
}
