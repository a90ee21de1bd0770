//! Other programs restore what `unpack --tar` writes.

use std::os::unix::fs::MetadataExt;

use tercet_format::{Content, EntryKind, Extent, ReadStatus};

use crate::support::forge::{Forge, entry, file};
use crate::support::{Mounted, SHARD, Sandbox, is_root, noise};
use crate::trees::ODD_TREE;

const EXTRACT: &str = "mkdir out; tercet unpack set --tar | tar -xp --xattrs --xattrs-include='*' \
                       --acls --delay-directory-restore --warning=no-timestamp -C out";

#[test]
fn gnu_tar_restores_the_odd_tree() {
    let sandbox = Sandbox::new();
    sandbox.shell(ODD_TREE).exits(0);
    sandbox.write("in/a/long", noise(SHARD + 1, 0));
    let more = "truncate -s 9M in/a/long; echo end >> in/a/long; ln in/a/long in/$(printf 'l%.0s' {1..200})
        ln -s $(printf 't%.0s' {1..200}) in/long-link";
    sandbox.shell(more).exits(0);
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(sandbox.path("in/case"), "user.a=b%", b"\0\n\xff", flags).unwrap();
    sandbox.ok("pack in -o set");
    assert_eq!(sandbox.shell(EXTRACT).exits(0).stderr, "");
    sandbox.ok("verify set --against out/in");
    assert!(sandbox.path("out/in/hole").metadata().unwrap().blocks() < 100);
    assert!(sandbox.ok("unpack set --tar").stdout.len() < 2 * SHARD, "holes take no room");
    sandbox.shell("chmod -R u+w in out").exits(0);
}

#[test]
#[ignore = "needs root"]
fn gnu_tar_restores_owners_devices_and_acls() {
    assert!(is_root());
    let sandbox = Sandbox::with_tree(10);
    let privileged = "cd in; mknod disk b 259 70000; chown 4000000000:7 disk deep
        setfacl -m u:1234:rw a.txt; setfacl -d -m g:99:rx deep";
    sandbox.shell(privileged).exits(0);
    sandbox.ok("pack in -o set");
    assert_eq!(sandbox.shell(EXTRACT).exits(0).stderr, "");
    sandbox.ok("verify set --against out/in");
}

#[test]
fn a_selection_a_stream_and_a_file_that_shrank_become_members() {
    let sandbox = Sandbox::with_tree(SHARD);
    sandbox.shell("ln in/deep/noise.bin in/z/twin; tercet pack in -o set; tercet pack - -o stream < in/z/twin").exits(0);
    let names = sandbox.shell("tercet unpack set --tar --only z --exclude empty | tar -t").exits(0);
    assert_eq!(names.text(), "in/\nin/z/\nin/z/twin\n");
    for args in ["set --only twin", "stream"] {
        sandbox.shell(&format!("tercet unpack {args} --tar | tar -xO | cmp - in/z/twin")).exits(0);
    }

    let segment = |start: u64, status| {
        let extents = vec![Extent { offset: start, len: 3 }];
        entry("a", EntryKind::File(Content { size: 30, start, end: start + 10, status, extents }))
    };
    let shards = [
        vec![segment(0, ReadStatus::Steady)],
        vec![segment(10, ReadStatus::Shrank(14))],
        vec![segment(20, ReadStatus::Changed), file("b", 1)],
    ];
    sandbox.write("forged.piece1", shards.into_iter().fold(Forge::new(), Forge::shard).finish());
    let ran = sandbox
        .shell("tercet unpack forged.piece1 --tar | tar -xO")
        .exits(0)
        .warns(1)
        .warns_of("a");
    assert_eq!(ran.stdout, b"xxx\0\0\0\0\0\0\0xxx\0x");
}

#[test]
fn lost_data_never_becomes_a_member_that_looks_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("in/a", noise(3 * SHARD, 0));
    sandbox.write("in/b", "after");
    sandbox.ok("pack in --need 1 -o set");
    sandbox.edit("set/in.piece1", |bytes| bytes[SHARD + 500_000] ^= 1);
    sandbox.shell("tercet unpack set --tar > cut.tar").exits(1).blames("in/a");
    sandbox.shell("tar -tf cut.tar").exits(2);

    sandbox.edit("set/in.piece1", |bytes| bytes[500_000] ^= 1);
    sandbox.shell("tercet unpack set --tar > rest.tar").exits(1).warns_of("in/a");
    assert_eq!(sandbox.shell("tar -tf rest.tar").exits(0).text(), "in/\nin/b\n");
}

const READERS: [&str; 4] = [
    "tar -xpf -",
    "bsdtar -xpf -",
    "busybox tar -xf -",
    "python3 -W ignore -c 'import sys, tarfile; tarfile.open(fileobj=sys.stdin.buffer, mode=\"r|\").extractall()'",
];

#[test]
#[ignore = "needs root, bsdtar, BusyBox and Python"]
fn four_programs_restore_long_odd_names_and_large_owners() {
    let sandbox = Sandbox::with_tree(1000);
    // tmpfs takes attributes that make a pax header longer than BusyBox reads.
    let _input = Mounted::at(&sandbox, "in/ram", "mount -t tmpfs tmpfs in/ram");
    let tree = r"cd in/ram; long=$(printf 'n%.0s' {1..150})
        for name in $long $long$'\xff' $'caf\xc3\xa9' $'short\xff' x$long; do echo $name > $name; done
        ln $long$'\xff' z-twin; ln -s $long$'\xfe' link; chown 4000000000:3000000 $long
        setfattr -n trusted.big -v $(printf 'v%.0s' {1..5000}) x$long";
    sandbox.shell(tree).exits(0);
    sandbox.ok("pack in -o set");
    let listing = |root: &str| {
        let find =
            r"find in ! -type d -printf '%p %y %m %U:%G %n %l\n' -type f -exec sha256sum {} +";
        let listed = sandbox.shell(&format!("cd {root}; {find} | LC_ALL=C sort")).exits(0);
        listed.stdout.escape_ascii().to_string()
    };
    let _output = Mounted::at(&sandbox, "out", "mount -t tmpfs tmpfs out");
    for reader in READERS {
        let script =
            format!("rm -rf out/in; tercet unpack set --tar | (cd out; LC_ALL=C.UTF-8 {reader})");
        sandbox.shell(&script).exits(0);
        assert_eq!(listing("out"), listing("."), "{reader}");
    }
}

#[test]
#[ignore = "needs bsdtar and Python"]
fn a_sparse_file_keeps_its_name_and_its_holes() {
    let sandbox = Sandbox::new();
    sandbox
        .shell(
            r"mkdir in; truncate -s 9M in/$'\xff'; echo end >> in/$'\xff'; tercet pack in -o set",
        )
        .exits(0);
    for reader in READERS.iter().filter(|reader| !reader.starts_with("busybox")) {
        let script = format!(
            "rm -rf out; mkdir out; tercet unpack set --tar | (cd out; {reader}); diff -r in out/in"
        );
        sandbox.shell(&script).exits(0);
    }
}
