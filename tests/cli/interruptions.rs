//! Signals, closed pipes and runs that meet each other.

use std::io::{Read, Write};
use std::process::{Child, Stdio};
use std::time::Duration;

use rustix::io::Errno;
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Ran, SHARD, Sandbox, noise};

/// A pack that has written part of a stream, and waits for more.
fn stalled_pack(sandbox: &Sandbox, options: &str) -> Child {
    let mut command = sandbox.command(&format!("pack - --name in {options}"));
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(&noise(3 * SHARD, 0)).unwrap();
    child
}

fn stop(mut child: Child, signal: Signal) -> Ran {
    let _input_stays_open = child.stdin.take();
    kill_process(Pid::from_child(&child), signal).unwrap();
    Ran::of("stopped", child.wait_with_output().unwrap())
}

#[test]
fn ctrl_c_leaves_nothing_and_spares_the_old_set() {
    let sandbox = Sandbox::with_tree(1000);
    stop(stalled_pack(&sandbox, "-o new"), Signal::INT).exits(1).names("new");
    assert!(!sandbox.exists("new"));
    sandbox.ok("pack in -o set");
    let old = sandbox.files("set");
    stop(stalled_pack(&sandbox, "-o set --force"), Signal::TERM).exits(1);
    assert_eq!(sandbox.files("set"), old);
}

#[test]
fn the_next_run_removes_the_temporary_files_of_a_killed_one() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set");
    let names = sandbox.names("set");
    stop(stalled_pack(&sandbox, "-o set --force"), Signal::KILL);
    assert!(sandbox.names("set").len() > names.len());
    assert_eq!(sandbox.restores("set").stderr, "");
    sandbox.ok("pack in -o set --force");
    assert_eq!(sandbox.names("set"), names);
}

#[test]
fn a_kill_at_any_moment_leaves_the_old_set_or_the_new() {
    let sandbox = Sandbox::new();
    sandbox.write("in", noise(300_000, 0));
    let pack = "pack in -o a -o b -o c --force --volume-size 64K";
    let started = std::time::Instant::now();
    sandbox.ok(pack);
    let whole_run = started.elapsed().max(Duration::from_millis(10));
    let mut restored = sandbox.read("in");
    for step in 1..=40 {
        sandbox.write("in", noise(300_000, step.into()));
        let child =
            sandbox.command(pack).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(whole_run * step / 30);
        stop(child, Signal::KILL);
        let output = sandbox.ok("unpack a b c -o -").stdout;
        assert!(output == restored || output == sandbox.read("in"), "step {step}");
        restored = output;
    }
    sandbox.ok(pack);
    assert!(
        ["a", "b", "c"]
            .iter()
            .flat_map(|place| sandbox.names(place))
            .all(|name| !name.starts_with('.'))
    );
}

#[test]
#[ignore = "needs strace"]
fn more_killed_packs_than_a_set_can_record_leave_one_set_in_force() {
    let sandbox = Sandbox::new();
    sandbox.write("in", noise(1000, 0));
    sandbox.ok("pack in -o a -o b -o c");
    let mut in_force = sandbox.read("in");
    for step in 1..=24 {
        sandbox.write("in", noise(1000, step));
        // A pack that is killed at its second rename has taken one name, and so is in force.
        let rename = if step % 12 == 0 { 2 } else { 1 };
        let kill = format!("inject=rename,renameat,renameat2:signal=KILL:when={rename}");
        sandbox
            .shell(&format!("! strace -o trace -e {kill} tercet pack in -o a -o b -o c --force"))
            .exits(0);
        if rename == 2 {
            in_force = sandbox.read("in");
        }
        assert_eq!(sandbox.ok("unpack a b c -o -").stdout, in_force, "step {step}");
    }
}

#[test]
fn two_packs_of_one_name_cannot_mix() {
    let sandbox = Sandbox::with_tree(1000);
    let mut first = stalled_pack(&sandbox, "-o set");
    sandbox.run("pack in -o set --force").exits(1).blames("set");
    sandbox.ok("pack in -o set --name second");
    drop(first.stdin.take());
    assert!(first.wait().unwrap().success());
    assert!(sandbox.ok("unpack set --name in -o -").stdout == noise(3 * SHARD, 0));
    sandbox.ok("pack in -o set --force");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::new();
    sandbox.write("in", noise(2 * SHARD, 0));
    sandbox.ok("pack in -o set");
    for args in ["unpack set -o -", "table --scheme binomial --width 16"] {
        let mut child =
            sandbox.command(args).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let ran = Ran::of(args, child.wait_with_output().unwrap());
        assert_eq!((ran.code, &*ran.stderr), (None, ""), "{args}");
    }
    sandbox.shell("tercet unpack set -o - > /dev/full").exits(1).names_errno(Errno::NOSPC);
}

#[test]
fn a_write_error_names_the_place_and_leaves_nothing() {
    let sandbox = Sandbox::with_tree(2 * SHARD);
    sandbox.shell("ulimit -f 1000; tercet pack in -o set").exits(1).names("set/");
    assert!(!sandbox.exists("set"));
    sandbox.ok("pack in -o set");
    sandbox
        .shell("ulimit -f 5000; tercet unpack set -o out")
        .exits(1)
        .names("out/in/deep/noise.bin");
    assert_eq!(sandbox.files("out/in").into_keys().collect::<Vec<_>>(), ["a.txt", "z/empty"]);
}
