//! What is particular to Windows, and takes Wine's settings or Linux's help to set up.

use crate::support::Sandbox;
use crate::system::System::{Native, Windows};

/// Makes `folder` a drive such as `e:`, or a share such as `unc/server/share`.
fn attach(sandbox: &Sandbox, folder: &str, device: &str) {
    let link = format!("{}/dosdevices/{device}", std::env::var("WINEPREFIX").unwrap());
    let script =
        format!("mkdir -p {folder} \"$(dirname '{link}')\"; ln -sfn \"$PWD/{folder}\" '{link}'");
    sandbox.shell(&script).exits(0);
}

#[test]
fn drives_and_shares_are_places() {
    let sandbox = Sandbox::with_tree(100_000);
    attach(&sandbox, "stick", "p:");
    attach(&sandbox, "disk", "q:");
    attach(&sandbox, "share", "unc/localhost/vault");
    Windows.ok(&sandbox, r"pack in --need 2 -o 'P:\' -o Q:/sets -o '\\localhost\vault\sets'");
    for piece in ["stick/in.piece1", "disk/sets/in.piece2", "share/sets/in.piece3"] {
        assert!(sandbox.exists(piece), "{piece}");
    }
    // The manifest leads to the other two.
    Windows.ok(&sandbox, r"verify 'P:\in.manifest'");
    Windows.ok(&sandbox, r"unpack P: '\\localhost\vault\sets' -o 'Q:\'");
    assert_eq!(sandbox.files("disk/in"), sandbox.files("in"));

    // On Linux the recorded places mean nothing. Only the last names of one lead to its piece.
    Native.run(&sandbox, "unpack stick/in.manifest -o out").exits(0).tells(r"Q:\sets");
    sandbox.restores("stick/in.manifest share/sets");
    sandbox.remove("disk/sets");
    Native.run(&sandbox, "repair stick/in.manifest share/sets").exits(1).tells("-o");
    assert_eq!(sandbox.names("."), ["disk", "in", "out", "share", "stick"]);
}

/// Wine shows a symbolic link to a folder as a junction.
#[test]
fn a_junction_in_the_target_is_not_entered() {
    let sandbox = Sandbox::with_tree(1000);
    Native.ok(&sandbox, "pack in -o set");
    sandbox.shell("mkdir -p outside out/in; ln -s ../../outside out/in/deep").exits(0);
    for options in ["", "--force"] {
        let ran = Windows.run(&sandbox, &format!("unpack set -o out {options}"));
        assert!(sandbox.names("outside").is_empty(), "{options}");
        assert_eq!(ran.code == Some(0), sandbox.exists("out/in/deep/noise.bin"), "{ran:?}");
    }
}

#[test]
fn what_windows_lacks_is_left_out_with_a_warning() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.shell("mkfifo in/pipe; ln -s a.txt in/link").exits(0);
    Native.ok(&sandbox, "pack in -o set");
    let ran = Windows.ok(&sandbox, "unpack set -o out");
    ran.tells("1 symbolic link").tells("1 special file").warns(2);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
fn pipes_carry_a_stream_both_ways() {
    let sandbox = Sandbox::with_tree(5 << 20);
    let tercet = Windows.launcher();
    let script = format!(
        "cat in/deep/noise.bin | '{tercet}' pack - -o set; '{tercet}' unpack set -o - | cmp - in/deep/noise.bin"
    );
    sandbox.shell(&script).exits(0);
}

#[test]
fn cmd_changes_the_media() {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.write("burn.cmd", "@if %TERCET_EVENT%==eject ren disc disc%TERCET_MEDIUM%\r\n");
    let layout = "--need 2 --parity 1 --recovery 5";
    Windows.ok(&sandbox, &format!("pack in {layout} -o disc --one-by-one --change-command burn"));
    sandbox.restores("disc3 disc1");
    Native.ok(&sandbox, "verify disc1 disc2 disc3");
}
