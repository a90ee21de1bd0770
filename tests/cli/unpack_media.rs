//! `unpack` onto file systems that report errors late, take only sequential writes, or refuse names.

use crate::support::{Mounted, SHARD, Sandbox, noise};

#[test]
#[ignore = "needs root and sshfs"]
fn a_full_sshfs_mount_is_never_reported_as_success() {
    let sandbox = Sandbox::new();
    (0..100).for_each(|number| sandbox.write(format!("in/{number:03}"), noise(20_000, number)));
    sandbox.ok("pack in -o set");
    sandbox.write("server", "#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n");
    sandbox.set_mode("server", 0o755);
    let _small = Mounted::at(&sandbox, "small", "mount -t tmpfs -o size=1M tmpfs small");
    let _remote =
        Mounted::at(&sandbox, "remote", "sshfs -o ssh_command=$PWD/server host:$PWD/small remote");

    let report = sandbox.run("unpack set -o remote/out --json").exits(1).json();
    let (input, output) = (sandbox.files("in"), sandbox.files("small/out/in"));
    assert!((1..100).contains(&output.len()) && report["contents"]["files"] == output.len());
    assert!(output.iter().all(|(name, hash)| input.get(name) == Some(hash)));

    sandbox.shell("cat /dev/zero > small/rest").exits(1);
    for args in ["unpack set -o - --only 000", "unpack set --tar --only 000", "list set"] {
        sandbox.shell(&format!("tercet {args} > remote/file")).exits(1);
        sandbox.ok(args);
    }
}

#[test]
#[ignore = "needs root and rclone"]
fn a_mount_that_takes_only_sequential_writes_gets_every_byte() {
    let sandbox = Sandbox::with_tree(3 * SHARD);
    let sparse =
        "truncate -s 3M in/holes; echo x | dd of=in/holes seek=2000 conv=notrunc status=none";
    sandbox
        .shell(&format!("{sparse}; ln in/a.txt in/twin; ln -s a.txt in/link; mkdir backing"))
        .exits(0);
    sandbox.ok("pack in -o set");
    let _remote = Mounted::at(&sandbox, "remote", "rclone mount backing remote");
    for option in ["", "--force"] {
        sandbox.ok(&format!("unpack set -o remote/out {option}"));
        assert_eq!(sandbox.files("backing/out/in"), sandbox.files("in"));
    }
}

#[test]
#[ignore = "needs root and ntfs-3g"]
fn ntfs_with_windows_names_gets_every_file_and_ext4_gets_its_long_names() {
    let sandbox = Sandbox::new();
    for name in ["aux.c", "aux_.c", "NUL/x", "Case", "case"] {
        sandbox.write(format!("in/{name}"), name);
    }
    sandbox.ok("pack in -o set");
    sandbox.shell("truncate -s 8M image; mkntfs -qFf image").exits(0);
    let _drive = Mounted::at(&sandbox, "drive", "ntfs-3g -o windows_names image drive");
    sandbox.ok("unpack set -o drive/out").warns_of("in/aux.c").warns_of("aux_.c");
    assert_eq!(sandbox.read("drive/out/in/aux_ (2).c"), b"aux_.c");
    assert_eq!(sandbox.files("drive/out/in").len(), 5);

    sandbox.write(format!("drive/long/{}", "\u{8a9e}".repeat(100)), "long");
    sandbox.ok("pack drive/long -o other");
    sandbox.ok("unpack other -o out").warns_of("long/");
    assert_eq!(sandbox.files("out").into_values().collect::<Vec<_>>(), [blake3::hash(b"long")]);
}

#[test]
#[ignore = "needs root and sshfs"]
fn a_share_that_refuses_only_backslashes_gets_every_file() {
    let sandbox = Sandbox::new();
    sandbox.write(r"in/a\b", "slash");
    sandbox.write("in/c:d", "colon");
    sandbox.ok("pack in -o set");
    // Linux's SMB client maps the other characters that Windows refuses.
    sandbox.write_sftp_server(r"strchr(path, '\\')", "EINVAL");
    let _share = Mounted::at(&sandbox, "share", "sshfs -o ssh_command=$PWD/server host:$PWD share");
    sandbox.ok("unpack set -o share/out").warns_of("a_b");
    assert_eq!([sandbox.read("out/in/a_b"), sandbox.read("out/in/c:d")], [b"slash", b"colon"]);
}

#[test]
#[ignore = "needs root, rclone and strace"]
fn each_file_is_synced_where_syncfs_is_not_enough() {
    let sandbox = Sandbox::new();
    (0..20).for_each(|number| sandbox.write(format!("in/{number}"), "x"));
    sandbox.shell("tercet pack in -o set; mkdir backing").exits(0);
    let _remote = Mounted::at(&sandbox, "remote", "rclone mount backing remote");
    let syncs = |wrapper: &str, target: &str| {
        let unpack =
            format!("strace -f -o trace -e trace=fsync {wrapper} tercet unpack set -o {target}");
        sandbox.shell(&unpack).exits(0);
        String::from_utf8(sandbox.read("trace")).unwrap().matches("fsync(").count()
    };
    assert!(syncs("", "plain") < 20);
    assert!(syncs("", "remote/out") >= 20);
    assert!(syncs("setarch --uname-2.6", "old") >= 20);
}
