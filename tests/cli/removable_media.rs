//! One medium at a time on real media: exFAT images at one mount point, and ISO images. Also
//! recovery data on a medium that is read-only, or whose sectors cannot be read.

use rustix::io::Errno;

use crate::support::pty::Pty;
use crate::support::{Sandbox, repository};

/// Mounts the images that `order` lists at `drive`, one after another.
const SWAP: &str = r#"#!/bin/sh -e
case $TERCET_EVENT in
insert)
    image=$(sed -n "${TERCET_MEDIUM}p" order)
    test -n "$image"
    losetup -f --show "$image" > device
    mount.exfat-fuse "$(cat device)" drive > /dev/null ;;
eject) umount drive; losetup -d "$(cat device)"; rm device ;;
esac
"#;

/// Unmounts what a failed test has left.
struct Mounts(Sandbox);

impl Drop for Mounts {
    fn drop(&mut self) {
        self.0.shell("umount drive || true; losetup -d $(cat device)");
    }
}

fn install(sandbox: &Sandbox, name: &str, script: &str) {
    sandbox.write(name, script);
    sandbox.set_mode(name, 0o755);
}

#[test]
#[ignore = "needs root, loop devices, exfatprogs and exfat-fuse"]
fn three_exfat_media_take_turns_at_one_mount_point() {
    let Mounts(sandbox) = &Mounts(Sandbox::with_tree(5_000_000));
    install(sandbox, "swap", SWAP);
    sandbox
        .shell("mkdir drive; for n in 1 2 3; do truncate -s 16M $n; mkfs.exfat $n; done")
        .exits(0);
    let in_turn = "--one-by-one --change-command ./swap";
    sandbox.write("order", "1\n2\n3\n");
    let pack = format!("pack in --need 2 --parity 1 --recovery 5% -o drive {in_turn} --json");
    assert_eq!(sandbox.ok(&pack).json()["verified"], true);
    sandbox.ok(&format!("verify drive {in_turn}"));
    for pair in ["1\n2", "2\n1", "1\n3", "3\n1", "2\n3", "3\n2"] {
        sandbox.write("order", pair);
        sandbox.restores(&format!("drive {in_turn}"));
        assert!(!sandbox.exists("device"));
    }

    sandbox.remove("out");
    let swap = |event: &str, medium: u32| {
        sandbox.shell(&format!("TERCET_EVENT={event} TERCET_MEDIUM={medium} ./swap")).exits(0);
    };
    let mut terminal = Pty::start(sandbox.command("unpack drive -o out --one-by-one"));
    for medium in [1, 2] {
        terminal.asks_for_medium();
        swap("insert", medium);
        terminal.type_in("\r").releases_medium(medium);
        swap("eject", medium);
    }
    terminal.exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
#[ignore = "needs xorriso"]
fn the_disc_recipe_restores_with_a_disc_lost_and_another_scratched() {
    let sandbox = Sandbox::with_tree(2_000_000);
    let page = std::fs::read_to_string(repository().join("docs/media.md")).unwrap();
    for name in ["burn", "load"] {
        let mut blocks = page.split("```").filter_map(|block| block.strip_prefix("sh\n"));
        install(
            &sandbox,
            name,
            blocks.find(|block| block.contains(&format!("\n# {name}\n"))).unwrap(),
        );
    }
    let layout = "--need 2 --parity 1 --recovery 5% --volume-size 450000";
    sandbox.ok(&format!("pack in {layout} --one-by-one --change-command ./burn -o disc"));
    let images: Vec<String> =
        sandbox.names(".").into_iter().filter(|n| n.ends_with(".iso")).collect();
    assert_eq!(images.len(), 9, "{images:?}");

    sandbox.remove(&images[1]);
    sandbox.edit(&images[4], |bytes| bytes[200_000..206_000].fill(0));
    let ran = sandbox.restores("disc --one-by-one --change-command ./load");
    ran.warns_of("in.piece2.002");
    assert!(!sandbox.exists("disc"));

    sandbox.write("mine/file", "my own");
    sandbox.run(&format!("pack in {layout} --one-by-one --change-command ./burn -o mine")).exits(1);
    sandbox.run("unpack mine --one-by-one --change-command ./load -o again").exits(1);
    assert_eq!(sandbox.names("mine"), ["file"], "the scripts delete only a folder that they made");
}

#[test]
#[ignore = "needs root and loop devices"]
fn a_read_only_medium_with_unreadable_sectors_restores_and_is_copied() {
    let Mounts(sandbox) = &Mounts(Sandbox::with_tree(3_000_000));
    sandbox.ok("pack in --need 1 -o a --recovery 5%");
    // The volume is written last. Cutting the device short makes its end fail with EIO.
    let script = "mkdir drive; truncate -s 16M image; mkfs.ext4 -q -b 4096 -O ^has_journal image
        losetup -f --show image > device; mount $(cat device) drive
        for name in in.manifest in.piece1.recovery in.piece1; do
            dd if=a/$name of=drive/$name bs=4M conv=fsync status=none; done
        end=$(filefrag -v drive/in.piece1 | awk -F '[.:]+' '/eof/ { print $5 }')
        umount drive; mount -o ro $(cat device) drive; ls -l drive > /dev/null
        cat drive/in.piece1.recovery | cmp - a/in.piece1.recovery
        truncate -s $(( (end - 9) * 4096 )) image; losetup -c $(cat device)";
    sandbox.shell(script).exits(0);
    sandbox.shell("cat drive/in.piece1 > /dev/null").exits(1).tells("Input/output error");
    sandbox.restores("drive").warns_of("drive/in.piece1").names_errno(Errno::IO);
    sandbox.run("repair --partial drive").exits(1).names_errno(Errno::ROFS);
    sandbox.ok("copy drive -o new");
    assert_eq!(sandbox.read("new/in.piece1"), sandbox.read("a/in.piece1"));
}
