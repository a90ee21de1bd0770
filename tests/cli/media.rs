//! Real file systems on loop devices: one that fills up, and one that can hold little.

use rustix::io::Errno;

use crate::support::{SHARD, Sandbox, noise};
use crate::trees::ODD_TREE;

/// A file system that is mounted at `drive` for as long as this lives.
struct Drive<'a>(&'a Sandbox);

impl<'a> Drive<'a> {
    fn mount(sandbox: &'a Sandbox, size: &str, make: &str, mount: &str) -> Self {
        let script = format!(
            "truncate -s {size} image; {make} image; mkdir drive; losetup -f --show image > device"
        );
        sandbox.shell(&script).exits(0);
        let drive = Self(sandbox);
        sandbox.shell(&format!("{mount} $(cat device) drive")).exits(0);
        drive
    }

    fn ext4(sandbox: &'a Sandbox) -> Self {
        Self::mount(sandbox, "16M", "mkfs.ext4 -q -b 4096 -m 0", "mount")
    }

    fn exfat(sandbox: &'a Sandbox, size: &str) -> Self {
        Self::mount(sandbox, size, "mkfs.exfat", "mount.exfat-fuse")
    }
}

impl Drop for Drive<'_> {
    fn drop(&mut self) {
        self.0.shell("umount drive || true; losetup -d $(cat device)");
    }
}

fn fills_up_cleanly(sandbox: &Sandbox) {
    let before = sandbox.names("drive");
    for options in ["", "--no-mmap"] {
        let ran = sandbox.run(&format!("pack in -o drive/set -o b -o c {options}"));
        ran.exits(1).names("drive/set").names_errno(Errno::NOSPC);
        assert!(sandbox.names("drive") == before && !sandbox.exists("b"));
    }
    sandbox.ok("pack in -o a -o b -o c -o d");
    sandbox
        .run("unpack a b c -o drive/out")
        .exits(1)
        .names("drive/out/in/deep/noise.bin")
        .names_errno(Errno::NOSPC);
    let input = sandbox.files("in");
    assert!(sandbox.files("drive/out/in").iter().all(|(path, hash)| input.get(path) == Some(hash)));
    sandbox.remove("drive/out");

    let others = sandbox.files("b");
    sandbox.run("repair b c d -o drive/new").exits(1).names("drive/new").names_errno(Errno::NOSPC);
    assert!(sandbox.names("drive") == before && sandbox.files("b") == others);

    sandbox.ok("pack in/a.txt --name in -o drive/set");
    let old = sandbox.files("drive/set");
    sandbox.run("pack in -o drive/set --force").exits(1).names_errno(Errno::NOSPC);
    assert_eq!(sandbox.files("drive/set"), old);
}

#[test]
#[ignore = "needs root"]
fn a_full_ext4_fails_cleanly() {
    let sandbox = Sandbox::with_tree(12 * SHARD);
    let _drive = Drive::ext4(&sandbox);
    fills_up_cleanly(&sandbox);
}

#[test]
#[ignore = "needs root"]
fn a_full_exfat_fails_cleanly() {
    let sandbox = Sandbox::with_tree(12 * SHARD);
    let _drive = Drive::exfat(&sandbox, "16M");
    fills_up_cleanly(&sandbox);
}

#[test]
#[ignore = "needs root"]
fn a_mounted_drive_is_shown_and_reads_when_read_only() {
    let sandbox = Sandbox::with_tree(100_000);
    let _drive = Drive::ext4(&sandbox);
    let ran = sandbox
        .ok("pack in --need 2 -o drive -o b -o c")
        .shows(sandbox.path("drive").to_str().unwrap());
    ran.warns_of("b").warns_of("c");
    sandbox.edit("drive/in.piece1", |bytes| bytes[9000] ^= 1);
    sandbox.shell("mount -o remount,ro drive").exits(0);
    sandbox.restores("drive b c").warns_of("drive/in.piece1");
    sandbox.run("repair drive b c").exits(1).names_errno(Errno::ROFS);
    sandbox.ok("repair drive b c -o new");
    sandbox.ok("verify new b c");
}

#[test]
#[ignore = "needs root"]
fn exfat_holds_a_piece() {
    let sandbox = Sandbox::with_tree(2 * SHARD);
    let _drive = Drive::exfat(&sandbox, "64M");
    sandbox.ok("pack in --need 2 -o drive -o b -o c");
    sandbox.ok("pack in --need 2 -o drive -o b -o c --force");
    let sound = sandbox.files("drive");
    sandbox.run("pack in --name IN --need 2 -o drive -o x").exits(1).names("--force");
    sandbox.edit("drive/in.piece1", |bytes| bytes[9000] ^= 1);
    sandbox.ok("repair drive b c");
    assert_eq!(sandbox.files("drive"), sound);
    sandbox.restores("drive c");
}

#[test]
#[ignore = "needs root"]
fn exfat_gets_every_files_contents_and_a_summary() {
    let sandbox = Sandbox::new();
    sandbox.shell(ODD_TREE).exits(0);
    sandbox.remove("in/hole");
    sandbox.write("in/DIR/x", noise(SHARD + 1, 1));
    sandbox.write("in/dir/x", noise(SHARD + 1, 2));
    sandbox.ok("pack in -o set");
    let _drive = Drive::exfat(&sandbox, "128M");
    let contents = |folder| {
        sandbox
            .shell(&format!("find {folder} -type f -exec sh -c 'md5sum < \"$0\"' {{}} \\; | sort"))
            .text()
    };
    for options in ["", "--force"] {
        let ran = sandbox.ok(&format!("unpack set -o drive/out {options}"));
        ran.warns_of("case (2)")
            .tells("symbolic links")
            .tells("made copies")
            .tells("without modes");
        assert_eq!(contents("drive/out"), contents("in"));
    }
}

#[test]
#[ignore = "needs root, loop devices and strace"]
fn inputs_that_are_not_in_the_cache_are_read_ahead() {
    let sandbox = Sandbox::new();
    let _drive = Drive::ext4(&sandbox);
    for number in 0..100 {
        sandbox.write(format!("drive/in/{number}"), noise(100_000, number));
    }
    sandbox.shell("umount drive; mount $(cat device) drive").exits(0);
    sandbox.shell("strace -f -y -o trace -e trace=fadvise64 tercet pack drive/in -o set").exits(0);
    let trace = String::from_utf8(sandbox.read("trace")).unwrap();
    assert!(trace.contains("/drive/in/11>, 0, 100000, POSIX_FADV_WILLNEED"), "{trace}");
    sandbox.ok("unpack set -o out");
    assert_eq!(sandbox.files("out/in"), sandbox.files("drive/in"));
}

#[test]
#[ignore = "needs root"]
fn a_container_is_on_the_disk_of_its_file_and_is_read_from_there() {
    let (sandbox, other) = (Sandbox::with_tree(SHARD), Sandbox::new());
    let _drives = (Drive::ext4(&sandbox), Drive::ext4(&other));
    let second = other.path("drive").display().to_string();
    sandbox.ok(&format!("pack in --need 1 -o drive -o {second}")).warns_of(&second);
    sandbox.ok(&format!("verify drive {second} --json")).reports("/margin_disks", 0);
    sandbox
        .shell("strace -f -y -o trace -e trace=fadvise64 tercet verify --partial drive")
        .exits(0);
    let trace = String::from_utf8(sandbox.read("trace")).unwrap();
    assert!(trace.contains("/image>, 0, 0, POSIX_FADV_DONTNEED"), "{trace}");
}
