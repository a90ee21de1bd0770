//! Odd trees restore exactly, as GNU tar judges it.

use std::os::unix::fs::MetadataExt;

use crate::support::{NOBODY, SHARD, Sandbox, is_root, noise};

/// What any user can make.
pub const ODD_TREE: &str = r#"
    mkdir -p in/empty in/read-only/inner 'in/a b' in/a in/a-b in/sticky
    cd in
    : > empty-file
    echo one > a/file; ln a/file hard; ln a/file read-only/inner/hard
    echo dash > ./-rf; echo bytes > $'bad\xff\xfename'; echo line > $'new\nline'; echo esc > $'esc\e[2J'
    echo composed > $'caf\xc3\xa9'; echo decomposed > $'cafe\xcc\x81'; echo upper > Case; echo lower > case
    echo long > $(printf 'n%.0s' {1..255}); echo back > 'back\slash'; echo dot > trailing.
    ln -s a/file link; ln -s /nowhere dangling; ln -s loop loop; ln -s a folder-link; ln -P link link-twin
    mkfifo fifo
    truncate -s 1G hole; truncate -s 20M sparse
    echo middle | dd of=sparse bs=1 seek=9000000 conv=notrunc status=none
    echo run > setuid; chmod 4755 setuid; chmod 1777 sticky; chmod 2750 a-b; chmod 400 Case
    touch -d '1960-01-02 03:04:05.123456789' case; touch -d '2200-01-01 00:00:00.000000001' empty-file
    touch -h -d '2001-02-03 04:05:06.7' link; touch -d '2002-01-01 00:00:00.999999999' a empty
    chmod 555 read-only/inner read-only
"#;

const LISTING: &str = r"find in -printf '%p %y %m %U:%G %T@ %n %l\0' | sort -z";

fn assert_same_as_tar_sees_it(sandbox: &Sandbox) {
    sandbox
        .shell("tar --format=posix --sparse -cf in.tar in && tar --compare -f in.tar -C out")
        .exits(0);
    let [before, after] = [".", "out"]
        .map(|folder| sandbox.shell(&format!("cd {folder}; {LISTING}")).exits(0).text());
    assert_eq!(after.replace('\0', "\n"), before.replace('\0', "\n"));
    assert_eq!(sandbox.names("out"), ["in"]);
}

pub fn xattr(sandbox: &Sandbox, path: impl AsRef<std::path::Path>, name: &str) -> Vec<u8> {
    let mut value = vec![0; 1 << 16];
    let len = rustix::fs::lgetxattr(sandbox.path(path), name, &mut value[..]).unwrap();
    value[..len].to_vec()
}

#[test]
fn an_odd_tree_restores_exactly_and_again_over_itself() {
    let sandbox = Sandbox::new();
    sandbox.shell(ODD_TREE).exits(0);
    sandbox.write("in/a/long", noise(SHARD + 1, 0));
    sandbox.shell("ln in/a/long in/long-twin").exits(0);
    for path in ["in/case", "in/empty", "in/a/long"] {
        rustix::fs::setxattr(
            sandbox.path(path),
            "user.note",
            b"\0\xff",
            rustix::fs::XattrFlags::empty(),
        )
        .unwrap();
    }
    sandbox.run_unprivileged("pack in -o set --no-compress").exits(0);
    assert!(sandbox.len("set/in.core") < SHARD as u64, "holes and further names take no room");
    for options in ["", "--force"] {
        assert_eq!(
            sandbox.run_unprivileged(&format!("unpack set -o out {options}")).exits(0).stderr,
            ""
        );
        assert_same_as_tar_sees_it(&sandbox);
    }
    assert!(["case", "empty", "a/long"].iter().all(|path| xattr(
        &sandbox,
        format!("out/in/{path}"),
        "user.note"
    ) == b"\0\xff"));
    assert!(
        ["hole", "sparse"].iter().all(|name| sandbox
            .path("out/in")
            .join(name)
            .metadata()
            .unwrap()
            .blocks()
            < 4200)
    );
    sandbox.shell("chmod -R u+w in out").exits(0);
}

#[test]
#[ignore = "needs root"]
fn root_restores_owners_devices_acls_and_capabilities() {
    assert!(is_root());
    let sandbox = Sandbox::new();
    sandbox.shell(ODD_TREE).exits(0);
    let privileged = "cd in; mknod null c 1 3; mknod disk b 259 70000; chown 4000000000:7 null a; chown -h 12:34 link
        chown 56:78 setuid; chmod 6755 setuid; echo x > locked; chmod 000 locked empty
        setfacl -m u:1234:rw a/file; setfacl -d -m g:99:rx a; setfattr -h -n trusted.mark -v 1 link
        setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 setuid";
    sandbox.shell(privileged).exits(0);
    sandbox.ok("pack in -o set");
    assert_eq!(sandbox.ok("unpack set -o out").stderr, "");
    assert_same_as_tar_sees_it(&sandbox);
    let dump = |folder| {
        sandbox
            .shell(&format!(
                "cd {folder}; getfattr -h -d -m - -e hex in/a in/a/file in/link in/setuid"
            ))
            .exits(0)
            .text()
    };
    assert!(dump(".").contains("posix_acl_default") && dump(".").contains("capability"));
    assert_eq!(dump("out"), dump("."));

    let ran = sandbox.run_unprivileged("unpack set -o theirs").exits(0);
    ran.warns_of("2").tells("extended attributes");
    assert!(!sandbox.exists("theirs/in/null") && !sandbox.exists("theirs/in/disk"));
    assert_eq!(sandbox.path("theirs/in/setuid").metadata().unwrap().uid(), NOBODY);
    assert_eq!(
        sandbox.mode("theirs/in/setuid"),
        0o755,
        "set-ID bits must not pass to another user"
    );
}

#[test]
fn paths_longer_than_the_system_takes_restore() {
    let sandbox = Sandbox::new();
    let descend = "for level in {1..60}; do mkdir -p $(printf 'd%.0s' {1..100}); cd d*; done";
    sandbox.shell(&format!("mkdir in; cd in; {descend}; echo deep > file; ln file twin")).exits(0);
    sandbox.ok("pack in -o set");
    sandbox.ok("unpack set -o out");
    assert_eq!(
        sandbox
            .shell(&format!("cd out/in; {descend}; while read -r line; do echo $line; done < twin"))
            .text(),
        "deep\n"
    );
}

#[test]
fn a_file_of_many_holes_and_a_folder_of_many_files_restore() {
    use std::os::unix::fs::FileExt;
    let sandbox = Sandbox::new();
    (0..12_000).for_each(|number| {
        sandbox.write(format!("in/file-with-a-rather-long-name-{number}"), number.to_string())
    });
    let file = std::fs::File::create(sandbox.path("in/comb")).unwrap();
    (0..1500).for_each(|tooth| file.write_all_at(&noise(4096, tooth), tooth * 12_288).unwrap());
    sandbox.ok("pack in -o set");
    sandbox.restores("set");
    assert_eq!(sandbox.ok("list set").text().lines().count(), 12_002);
}

#[test]
fn control_characters_are_escaped_in_text_and_valid_in_json() {
    let sandbox = Sandbox::new();
    sandbox
        .shell(r"mkdir in; echo > in/$'a\e[2J\nb'; echo > in/$'c\xff'; ln -s $'\a' in/link")
        .exits(0);
    sandbox.ok("pack in -o set");
    sandbox
        .ok("list set --long")
        .shows(r"in/a\x1b[2J\nb")
        .shows(r"in/c\xff")
        .shows(r"in/link -> \x07");
    let list = sandbox.ok("list set --json").json();
    assert_eq!(
        (&list[1]["path"], &list[2]["path_hex"]),
        (&"in/a\x1b[2J\nb".into(), &"696e2f63ff".into())
    );
    sandbox.ok("unpack set -o out");
    assert!(!sandbox.run("unpack set -o out").exits(1).stderr.contains('\x1b'));
}

#[test]
fn links_in_another_order_than_their_targets_are_restored_and_a_lost_shard_costs_only_its_own() {
    let sandbox = Sandbox::new();
    std::fs::create_dir_all(sandbox.path("in/b")).unwrap();
    for number in 0..100 {
        let (first, link) = (format!("in/a/{number:02}"), format!("in/b/{}", number * 37 % 100));
        sandbox.write(&first, noise(100_000, number));
        std::fs::hard_link(sandbox.path(first), sandbox.path(link)).unwrap();
    }
    sandbox.ok("pack in -o set");
    sandbox.ok("unpack set -o out --only in/b");
    let originals = sandbox.files("in/b");
    assert_eq!(sandbox.files("out/in/b"), originals);

    sandbox.edit("set/in.core", |bytes| bytes[10_000] ^= 1);
    sandbox.run("unpack set -o rest --only in/b").exits(1);
    let rest = sandbox.files("rest/in/b");
    assert!(
        rest.len() == 59 && rest.iter().all(|(name, hash)| originals[name] == *hash),
        "{rest:?}"
    );
}

#[test]
fn only_takes_what_matches_with_its_folders_and_link_targets() {
    let sandbox = Sandbox::with_tree(SHARD + 9);
    sandbox.shell("mkdir in/links; ln in/deep/noise.bin in/links/one; ln in/deep/noise.bin in/links/two; chmod 750 in/deep").exits(0);
    sandbox.ok("pack in -o set");
    let taken = |patterns: &str| {
        sandbox.remove("out");
        sandbox.ok(&format!("unpack set -o out {patterns}"));
        let (input, output) = (sandbox.files("in"), sandbox.files("out/in"));
        assert!(output.iter().all(|(path, hash)| input[path] == *hash));
        output.into_keys().collect::<Vec<_>>()
    };
    assert_eq!(taken("--only *.bin --only in/z/"), ["deep/noise.bin", "z/empty"]);
    assert_eq!(sandbox.mode("out/in/deep"), 0o750);
    assert_eq!(taken("--only in/links"), ["links/one", "links/two"]);
    assert_eq!(sandbox.path("out/in/links/two").metadata().unwrap().nlink(), 2);
    sandbox.run("unpack set -o none --only a.txt --only *.png").exits(1).blames("*.png");
}

#[test]
fn list_and_only_read_no_other_shard() {
    let sandbox = Sandbox::with_tree(3 * SHARD);
    sandbox.write("in/z/last", "the end");
    sandbox.ok("pack in -o set");
    sandbox.edit("set/in.core", |bytes| bytes[1000..5_000_000].fill(0));
    assert_eq!(sandbox.ok("list set").stderr, "");
    assert_eq!(sandbox.ok("unpack set -o out --only last").stderr, "");
    assert_eq!(sandbox.read("out/in/z/last"), b"the end");
}
