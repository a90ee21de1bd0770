//! `unpack` onto file systems that report errors late, take only sequential writes, or refuse names.

use crate::support::{SHARD, Sandbox, noise};

/// Unmounts a folder when it is dropped.
struct Mounted<'a>(&'a Sandbox, &'static str);

impl<'a> Mounted<'a> {
    fn at(sandbox: &'a Sandbox, folder: &'static str, script: &str) -> Self {
        let mounted = Self(sandbox, folder);
        let wait = format!("timeout 60 sh -c 'until mountpoint -q {folder}; do sleep 0.05; done'");
        sandbox.shell(&format!("mkdir {folder}; ({script}) > {folder}.log 2>&1 & {wait}")).exits(0);
        mounted
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        self.0.shell(&format!("umount -l {}", self.1));
    }
}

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
