//! The Windows binary at Wine's console, which draws spaces as cursor moves. So these tests wait
//! for single words.

use crate::support::pty::Pty;
use crate::support::{SHARD, Sandbox, text};
use crate::system::System::{Native, Windows};

fn start(sandbox: &Sandbox, args: &str) -> Pty {
    Pty::start(sandbox.script(&format!("exec '{}' {args}", Windows.launcher())))
}

#[test]
fn a_typed_passphrase_is_hidden_and_opens_the_set_on_linux() {
    let sandbox = Sandbox::with_tree(10);
    let mut console = start(&sandbox, "pack in -o set --passphrase");
    console.answer_secret("passphrase:", "hunter\u{e9}").answer_secret("again:", "hunter\u{e9}");
    assert!(!console.exits(0).contains("hunter"));
    sandbox.write("pass", "hunter\u{e9}\n");
    sandbox.restores("set --passphrase-file pass");
}

#[test]
fn ctrl_c_is_acknowledged_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("in/big.txt", text(8 * SHARD, 0));
    let mut console = start(&sandbox, "pack in -o set --level 22 --threads 1");
    console.expect("packing").expect("%").type_in("\x03");
    console.expect("Stopping").expect("interrupted").exits(1);
    assert!(!sandbox.exists("set"));
}

#[test]
fn media_are_asked_for_one_by_one() {
    let sandbox = Sandbox::with_tree(100_000);
    Native.ok(&sandbox, "pack in --need 2 -o a -o b -o c");
    let mut console = start(&sandbox, "unpack drive -o out --one-by-one");
    for medium in ["c", "a"] {
        console.expect("Enter");
        sandbox.shell(&format!("rm -rf drive; mv {medium} drive")).exits(0);
        console.type_in("\r");
    }
    console.exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}
