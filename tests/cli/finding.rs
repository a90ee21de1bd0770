//! Finding pieces on media as people really have them.

use crate::support::Sandbox;

fn two_of_three(options: &str) -> Sandbox {
    let sandbox = Sandbox::with_tree(200_000);
    sandbox.ok(&format!("pack in --need 2 -o a -o b -o c {options}"));
    sandbox
}

fn move_to(sandbox: &Sandbox, from: &str, to: &str) {
    std::fs::create_dir_all(sandbox.path(to).parent().unwrap()).unwrap();
    std::fs::rename(sandbox.path(from), sandbox.path(to)).unwrap();
}

#[test]
fn pieces_are_found_below_a_source_that_holds_none() {
    let sandbox = two_of_three("");
    move_to(&sandbox, "a", "drives/first");
    move_to(&sandbox, "b", "drives/second/backups/2026");
    move_to(&sandbox, "c", "usb/tercet");
    sandbox.restores("drives").warns(0);
    sandbox.ok("verify drives usb");

    let piece = sandbox.read("usb/tercet/in.piece3");
    sandbox.edit("usb/tercet/in.piece3", |bytes| bytes[9000] ^= 1);
    sandbox.ok("repair drives usb");
    assert!(sandbox.read("usb/tercet/in.piece3") == piece);

    move_to(&sandbox, "usb/tercet/in.piece3", "loose/photos/holiday.jpg");
    sandbox.restores("drives/first loose");
    move_to(&sandbox, "drives", "1/2/3/4/drives");
    sandbox.run("list 1").exits(1).blames("4");
    sandbox.ok("list 1/2/3/4");
}

#[test]
fn another_set_below_a_source_does_not_get_in_the_way() {
    let sandbox = two_of_three("");
    sandbox.ok("pack in/z --name other -o a/more");
    sandbox.ok("pack in/z --name third -o c/more");
    sandbox.remove("c/in.piece3");
    assert!(!sandbox.restores("a b c").stderr.contains("third"));
    sandbox.ok("list a --name other").shows("z/empty");
}

#[test]
fn names_from_an_iso_9660_disc_work() {
    let sandbox = two_of_three("--volume-size 64K");
    for (place, piece) in [("a", 1), ("b", 2)] {
        let names = [
            (format!("in.piece{piece}"), "IN.PIE;1"),
            (format!("in.piece{piece}.002"), "IN_PIECE.002;1"),
            ("in.manifest".into(), "IN.MAN;1"),
            ("in.README.txt".into(), "IN_READM.TXT;1"),
        ];
        for (name, short) in names {
            move_to(&sandbox, &format!("{place}/{name}"), &format!("discs/{piece}/{short}"));
        }
    }
    sandbox.restores("discs").warns(0);
    sandbox.ok("verify discs c");
    sandbox.ok("verify --partial discs/1");
    sandbox.restores("discs/1/IN.PIE;1 discs/2/IN.PIE;1");
}

#[test]
fn what_systems_drop_on_drives_causes_no_noise() {
    let sandbox = two_of_three("");
    sandbox.ok("pack in/z --name in -o deleted");
    move_to(&sandbox, "a", "drive/set");
    move_to(&sandbox, "deleted", "drive/.Trashes/501");
    for place in ["drive", "drive/set", "b"] {
        for name in ["._in.piece1", "._in.manifest", ".DS_Store", "desktop.ini"] {
            sandbox.write(format!("{place}/{name}"), b"\0\x05\x16\x07");
        }
        for folder in ["System Volume Information", ".Spotlight-V100", "lost+found"] {
            sandbox.write(format!("{place}/{folder}/x"), "");
        }
    }
    assert_eq!(sandbox.restores("drive b c").stderr, "");
    assert_eq!(sandbox.ok("verify drive b c").stderr, "");
    assert_eq!(sandbox.ok("verify --partial drive").stderr, "");
    assert_eq!(sandbox.ok("repair drive b c").stderr, "");
}

#[test]
fn a_users_file_among_the_sources_is_not_called_damaged() {
    let ran = two_of_three("").ok("verify a b c in/a.txt --json").warns_of("in/a.txt");
    ran.reports("/status", "sound").reports("/needs_repair", false);
}

#[cfg(target_os = "linux")]
#[test]
fn hundreds_of_volumes_need_few_open_files() {
    let sandbox = Sandbox::with_tree(12_000_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c --volume-size 64K");
    let intact = sandbox.files("a");
    assert!(intact.len() > 100);
    let script = "ulimit -n 64; rm a/in.piece*; tercet repair a b c; tercet verify a/* b/* c/*; \
                  tercet unpack a c -o out";
    sandbox.shell(script).exits(0);
    assert_eq!((sandbox.files("a"), sandbox.files("out/in")), (intact, sandbox.files("in")));
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs root"]
fn verify_and_repair_read_the_medium_and_not_the_cache() {
    struct Mounted<'a>(&'a Sandbox);
    impl Drop for Mounted<'_> {
        fn drop(&mut self) {
            self.0.shell("umount drive");
        }
    }
    let sandbox = Sandbox::with_tree(200_000);
    sandbox.shell("truncate -s 16M image; mkfs.ext4 -q -b 4096 image; mkdir drive; mount -o loop image drive").exits(0);
    let _mounted = Mounted(&sandbox);
    sandbox.ok("pack in --need 2 -o drive -o b -o c");
    let flip_in_image = |file: &str, at: usize| {
        let cached = sandbox.read(file);
        let (block, within) = (at / 4096, at % 4096);
        let script = format!(
            "sync -f drive; start=$(debugfs -R 'bmap {} {block}' image); \
             printf '\\x{:02x}' | dd of=image bs=1 seek=$((start * 4096 + {within})) conv=notrunc,fsync",
            file.trim_start_matches("drive"),
            cached[at] ^ 1,
        );
        sandbox.shell(&script).exits(0);
        assert!(sandbox.read(file) == cached, "the cache should hide the change");
    };
    for (file, at) in
        [("drive/in.piece1", 50_000), ("drive/in.piece1", 30), ("drive/in.manifest", 30)]
    {
        flip_in_image(file, at);
        sandbox.run("verify drive b c").exits(3).shows(file);
        sandbox.ok("repair drive b c");
        flip_in_image(file, at);
        sandbox.ok("repair drive b c --json").reports("/written/0/path", file);
        flip_in_image(file, at);
        sandbox.run("verify --partial drive").exits(1);
        sandbox.ok("repair drive b c");
    }
}
