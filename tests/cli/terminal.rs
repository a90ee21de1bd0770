//! What a person at a terminal sees: prompts, progress and Ctrl-C.

use crate::support::pty::Pty;
use crate::support::{SHARD, Sandbox, text};

#[test]
fn a_new_passphrase_comes_with_a_warning_and_three_tries() {
    let sandbox = Sandbox::with_tree(10);
    let mut pty = Pty::start(sandbox.command("pack in -o set --passphrase"));
    pty.expect("A lost passphrase cannot be recovered");
    pty.answer_secret("New passphrase: ", "").expect("the passphrase is empty");
    pty.answer_secret("New passphrase: ", "hunter2").answer_secret("The same again: ", "hunter3");
    pty.expect("the two passphrases differ");
    pty.answer_secret("New passphrase: ", "hunter2").answer_secret("The same again: ", "hunter2");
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
            pty.answer_secret("Passphrase: ", "wrong").expect("wrong passphrase");
        }
        pty.answer_secret("Passphrase: ", last_try).exits(status);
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
        assert!(!screen.contains("Passphrase: "), "{args}: {screen}");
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
    list("cat pass").exits(0).prints("stdin");
    list("echo right; exit 4").exits(1).tells("the passphrase command failed");
    list("echo wrong").exits(1).tells("wrong passphrase");
    list("true").exits(2).tells("empty");
    list("yes").exits(2).tells("too long");
}

#[test]
fn progress_shows_the_step_the_percentage_and_the_file() {
    let sandbox = Sandbox::with_tree(2 * SHARD);
    sandbox.ok("pack in -o set");
    // Nothing reads the pipe, so the run stands still with its progress on the screen.
    let script = "mkfifo pipe; exec 3<> pipe; exec tercet unpack set --tar > pipe";
    let mut pty = Pty::start(sandbox.script(script));
    pty.expect("Step 1 of 1: unpacking").expect("% [").expect("2 of 3 files: in/deep/noise.bin");
}

#[test]
fn ctrl_c_is_acknowledged_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("in/big.txt", text(8 * SHARD, 0));
    let mut pty = Pty::start(sandbox.command("pack in -o set --level 22 --threads 1"));
    pty.expect("Step 1 of 1: packing").expect("% [").type_in("\x03");
    pty.expect("Stopping and cleaning up").expect("interrupted").exits(1);
    assert!(!sandbox.exists("set"));
}
