//! An archive that grows: `add`, and reading its sets as one tree.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::support::{Dice, SHARD, Sandbox, noise, repository};
use crate::trees::{ODD_TREE, xattr};

pub const ADD: &str = "add in -o a -o b -o c --allow-same-disk";

/// A series of one set, of the usual small tree.
pub fn started(options: &str) -> Sandbox {
    let sandbox = Sandbox::with_tree(100_000);
    sandbox.ok(&format!("{ADD} --need 2 {options}"));
    sandbox
}

/// Every path below `folder` with all its metadata, each file's hash, and which names are one file.
pub fn describe(sandbox: &Sandbox, folder: &str) -> String {
    let script = format!(
        r"cd {folder}; export LC_ALL=C
        find in -printf '%p %y %m %U %G %T@ %l\n' | sort; find in -type f -print0 | sort -z | xargs -0r sha256sum
        find in -type f -links +1 -printf '%i %p\n' | sort -k 2 | awk '{{ if (!($1 in first)) first[$1] = $2; print $2, first[$1] }}'"
    );
    let paths = sandbox.shell(&format!("cd {folder}; find in -print0 | LC_ALL=C sort -z")).exits(0);
    let xattrs = paths
        .stdout
        .split(|byte| *byte == 0)
        .filter(|path| !path.is_empty())
        .map(|path| user_xattrs(sandbox, &Path::new(folder).join(OsStr::from_bytes(path))));
    sandbox.shell(&script).exits(0).text() + &format!("{:?}", Vec::from_iter(xattrs))
}

fn user_xattrs(sandbox: &Sandbox, path: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut names = vec![0; 1 << 16];
    let len = rustix::fs::llistxattr(sandbox.path(path), &mut names[..]).unwrap();
    let names = str::from_utf8(&names[..len]).unwrap().split('\0');
    let names = names.filter(|name| name.starts_with("user."));
    names.map(|name| (name.to_owned(), xattr(sandbox, path, name))).collect()
}

pub fn unpacked(sandbox: &Sandbox, options: &str) -> String {
    sandbox.shell("chmod -Rf u+rwx out || true; rm -rf out").exits(0);
    sandbox.ok(&format!("unpack {options} -o out"));
    describe(sandbox, "out")
}

/// It takes any name.
fn sums(sandbox: &Sandbox, folder: &str) -> String {
    sandbox
        .shell(&format!("cd {folder}; find . -type f -print0 | sort -z | xargs -0 sha256sum"))
        .exits(0)
        .text()
}

fn listed(sandbox: &Sandbox, options: &str) -> String {
    sandbox
        .ok(&format!("list a b {options}"))
        .text()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

/// A photo folder, and what the default view of its series should show.
pub struct Photos {
    dice: Dice,
    /// The folder and the number of each photo on disk.
    on_disk: Vec<(String, usize)>,
    pub newest: BTreeMap<String, blake3::Hash>,
    distinct: HashMap<blake3::Hash, usize>,
    photo_len: usize,
}

impl Photos {
    pub fn new(photo_len: usize) -> Self {
        Self {
            dice: Dice(28),
            on_disk: Vec::new(),
            newest: BTreeMap::new(),
            distinct: HashMap::new(),
            photo_len,
        }
    }

    fn shoot(&mut self, sandbox: &Sandbox, (folder, number): &(String, usize)) {
        let bytes = noise(self.photo_len + self.dice.below(3) * 1000, self.dice.0);
        self.newest.insert(format!("{folder}/{number}.jpg"), blake3::hash(&bytes));
        self.distinct.insert(blake3::hash(&bytes), bytes.len());
        sandbox.write(format!("in/{folder}/{number}.jpg"), bytes);
    }

    /// New photos, and now and then an edit, a renamed folder or a deletion.
    pub fn live_month(&mut self, sandbox: &Sandbox, month: usize) {
        if month.is_multiple_of(2) {
            let edited = self.on_disk[self.dice.below(self.on_disk.len())].clone();
            self.shoot(sandbox, &edited);
        }
        if month.is_multiple_of(5) {
            let old = self.on_disk[self.dice.below(self.on_disk.len())].0.clone();
            let new = format!("best of {month}");
            sandbox.shell(&format!("mv 'in/{old}' 'in/{new}'")).exits(0);
            for (folder, number) in self.on_disk.iter_mut().filter(|it| it.0 == old) {
                let hash = self.newest.remove(&format!("{old}/{number}.jpg")).unwrap();
                self.newest.insert(format!("{new}/{number}.jpg"), hash);
                folder.clone_from(&new);
            }
        } else if month.is_multiple_of(3) && month % 2 == 1 {
            let (folder, number) = self.on_disk.swap_remove(self.dice.below(self.on_disk.len()));
            sandbox.remove(&format!("in/{folder}/{number}.jpg"));
        }
        for number in month * 10..month * 10 + 3 {
            let photo = (format!("{}-{:02}", 2020 + month / 12, month % 12), number);
            self.shoot(sandbox, &photo);
            self.on_disk.push(photo);
        }
    }
}

#[test]
fn five_years_of_photos_come_back_as_they_stood_also_after_a_drive_is_rebuilt() {
    let (sandbox, mut photos, mut states) = (Sandbox::new(), Photos::new(300_000), Vec::new());
    let mut indexes = 0;
    for month in 1..=60 {
        photos.live_month(&sandbox, month);
        let report =
            sandbox.ok(&format!("{ADD} --need 2 --json")).reports("/sets/0/number", month).warns(0);
        indexes += report.json()["sets"][0]["index_size"].as_u64().unwrap();
        states.push(describe(&sandbox, "."));
    }
    let stored = ["a", "b", "c"].iter().map(|drive| sandbox.len_but_page(drive)).sum::<u64>()
        - indexes * 3 / 2;
    let distinct = photos.distinct.values().sum::<usize>() as u64;
    assert!(stored * 100 <= distinct * 3 / 2 * 103, "{stored} for {distinct}");

    let check = |sources: &str| {
        for (state, number) in states.iter().zip(1..) {
            assert_eq!(unpacked(&sandbox, &format!("{sources} --at {number}")), *state, "{number}");
        }
        unpacked(&sandbox, sources);
        assert_eq!(sandbox.files("out/in"), photos.newest);
    };
    check("a b");
    sandbox.ok("verify a b c --against in");
    sandbox.remove("a");
    sandbox.run("verify b c").exits(3);
    sandbox.ok("repair b c -o new");
    sandbox.ok("verify new b c");
    check("new c");
}

#[test]
fn every_kind_of_entry_survives_a_first_set_a_move_and_a_pack_that_is_added_to() {
    for first in ["add in --need 2", "pack in --need 2"] {
        let sandbox = Sandbox::new();
        sandbox
            .shell(&format!("{ODD_TREE}\ncd ..; rm in/hole; mkdir top; mv in top/old; mv top in"))
            .exits(0);
        sandbox.ok(&format!("{first} -o a -o b -o c"));
        let before = describe(&sandbox, ".");
        sandbox.ok(&format!("{ADD} --json")).reports("/sets", Vec::<u8>::new());
        sandbox.shell("mv in/old in/new").exits(0);
        let ran = sandbox.ok(&format!("{ADD} --json")).reports("/sets/0/contents/bytes", 0);
        ran.reports("/changes/new/files", 0)
            .reports("/changes/gone/files", 0)
            .reports("/changes/copied/files", 0);
        assert_eq!(unpacked(&sandbox, "a c --at 1"), before);
        assert_eq!(unpacked(&sandbox, "a c"), describe(&sandbox, "."));
        sandbox.shell("rm -rf out; mkdir out; tercet unpack b c --tar | tar -x -C out").exits(0);
        assert_eq!(sums(&sandbox, "out/in"), sums(&sandbox, "in"));
        sandbox.ok("verify a b c --against in");
    }
}

#[test]
fn the_summary_and_the_dry_run_count_each_kind_of_change() {
    let sandbox = started("");
    (0..5).for_each(|number| {
        sandbox.write(format!("in/{number}"), noise(1000 + number, number as u64))
    });
    sandbox.ok(ADD);
    sandbox.shell("echo new > in/new; echo more >> in/0; mv in/1 in/z/moved; rm in/2; cp in/3 in/copy; chmod 600 in/4").exits(0);
    let before = sandbox.files("a");
    let plan = sandbox.ok(&format!("{ADD} --dry-run --json")).json();
    assert_eq!(sandbox.files("a"), before);
    let mut ran = sandbox.ok(&format!("{ADD} --json")).reports("/changes", plan["changes"].clone());
    for (kind, bytes) in [
        ("new", 4),
        ("changed", 1005),
        ("moved", 1001),
        ("gone", 1002),
        ("copied", 1003),
        ("metadata", 1004),
    ] {
        ran = ran
            .reports(&format!("/changes/{kind}/files"), 1)
            .reports(&format!("/changes/{kind}/bytes"), bytes);
    }
    ran.reports("/sets/0/contents/bytes", 1009);
    assert_eq!(listed(&sandbox, "--name in.add0003"), "in in/0 in/new in/z");
    sandbox.ok("unpack a b -o all --json").reports("/older_versions", 1);
    assert!(sandbox.exists("all/in/2") && !sandbox.exists("all/in/1"));
    sandbox
        .ok("list a b --versions --only in/0 --json")
        .reports("/0/size", 1000)
        .reports("/1/added", 3);
    assert_eq!(sandbox.ok("unpack a b --at 2 --only in/0 -o -").stdout, noise(1000, 0));
    sandbox.shell("cd all; tercet list ../a ../b --checksums | sha256sum -c").exits(0);

    let before = sandbox.files("a");
    assert_eq!(sandbox.ok(&format!("{ADD} -q")).stderr, "");
    assert_eq!(sandbox.files("a"), before);
    sandbox.remove("in/new");
    sandbox.ok(&format!("{ADD} --json")).reports("/sets/0/number", 4);
    sandbox.run("unpack a b --at 5 -o none").exits(1);
}

#[test]
fn a_change_that_keeps_size_and_time_is_found() {
    let sandbox = started("");
    // Only after this long does the index trust a file's times.
    std::thread::sleep(std::time::Duration::from_millis(3100));
    sandbox.shell("touch in/new").exits(0);
    sandbox.ok(ADD);
    let opened = |options: &str| {
        sandbox
            .shell(&format!("strace -f -e trace=openat,openat2 -o calls tercet {ADD} {options}"))
            .exits(0);
        String::from_utf8(sandbox.read("calls")).unwrap().contains("a.txt")
    };
    assert!(!opened("") && opened("--checksum"));
    sandbox.shell("touch -r in/a.txt time; printf X | dd of=in/a.txt conv=notrunc; touch -r time in/a.txt").exits(0);
    sandbox.ok(&format!("{ADD} --json")).reports("/changes/changed/files", 1);
    sandbox.restores("a b");
}

#[test]
fn hard_links_and_paths_that_change_their_kind_come_out_right_across_sets() {
    let sandbox = Sandbox::new();
    sandbox.write("in/m", noise(SHARD + 5000, 1));
    let mut states = Vec::new();
    for change in [
        "mkdir in/dir in/dir/empty; echo inner > in/dir/inner; echo plain > in/file; echo sibling > in/dir-x",
        "ln in/m in/z; ln in/m in/a",
        "rm in/a; echo more >> in/m",
        "rm in/z; cp -p in/m in/z",
        "rm -r in/dir in/file; ln -s /tmp in/dir; mkdir in/file; echo below > in/file/below; echo real > in/dir.gone-5",
    ] {
        sandbox.shell(change).exits(0);
        sandbox.ok(&format!("{ADD} --need 2"));
        states.push(describe(&sandbox, "."));
    }
    for (state, number) in states.iter().zip(1..) {
        assert_eq!(unpacked(&sandbox, &format!("a b --at {number}")), *state, "{number}");
    }
    let all = "in in/a in/dir in/dir-x in/dir.gone-5 in/dir.gone-5~ in/dir.gone-5~/empty in/dir.gone-5~/inner \
               in/file in/file/below in/file.gone-5 in/m in/z";
    assert_eq!(listed(&sandbox, ""), all);
    unpacked(&sandbox, "a b");
    assert_eq!(
        [sandbox.read("out/in/file.gone-5"), sandbox.read("out/in/dir.gone-5~/inner")],
        [b"plain\n", b"inner\n"]
    );
    assert!(sandbox.ok("unpack a b --at 2 --only in/z -o -").stdout == noise(SHARD + 5000, 1));
}

#[test]
fn only_what_was_looked_for_is_gone_and_what_was_not_read_is_tried_again() {
    let sandbox = started("");
    sandbox.write("other/file", "other");
    sandbox.ok("add other --name in -o a -o b -o c --json").reports("/changes/gone/files", 0);
    sandbox.ok(&format!("{ADD} --exclude deep --json")).reports("/sets", Vec::<u8>::new());
    sandbox.shell("echo secret > in/locked; chmod -R a+rwX .; chmod 0 in/locked in/deep").exits(0);
    let ran = sandbox
        .run_unprivileged(&format!("{ADD} --json"))
        .exits(3)
        .reports("/unreadable", 2)
        .warns(3);
    ran.reports("/changes/gone/files", 0).reports("/changes/new/files", 0);
    sandbox.run_unprivileged(&format!("{ADD} --json")).exits(3).reports("/sets", Vec::<u8>::new());
    sandbox.shell("chmod 755 in/locked in/deep").exits(0);
    sandbox.ok("add in other -o a -o b -o c --json").reports("/changes/new/files", 1);
    sandbox.ok("verify a b c --against in other");
    sandbox.run("add in missing -o a -o b -o c").exits(1).blames("missing");
}

#[test]
fn every_released_set_can_be_added_to() {
    for set in std::fs::read_dir(repository().join("tests/frozen/v1")).unwrap().map(Result::unwrap)
    {
        let (sandbox, name) = (Sandbox::with_tree(1000), set.file_name().into_string().unwrap());
        if set.path().is_dir() {
            sandbox
                .shell(&format!(
                    "cp -r '{0}' set; cp '{0}/../passphrase.txt' .",
                    set.path().display()
                ))
                .exits(0);
            let secret =
                if name.contains("passphrase") { "--passphrase-file passphrase.txt" } else { "" };
            let old = sandbox.ok(&format!("info set --json {secret}")).json();
            sandbox.ok(&format!("unpack set -o old {secret}"));
            let mut ran = sandbox.ok(&format!(
                "add in -o set --json --name {} {secret}",
                old["name"].as_str().unwrap()
            ));
            for field in ["need", "total", "scheme", "rounds", "sealed"] {
                ran = ran.reports(&format!("/sets/0/{field}"), old[field].clone());
            }
            sandbox.restores(&format!("set {secret}"));
            sandbox.remove("out/in");
            assert_eq!(sums(&sandbox, "out"), sums(&sandbox, "old"), "{name}");
        }
    }
}

#[test]
fn the_next_set_has_the_options_of_the_newest() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok("add in -o a --need 3 --parity 2 --volume-size 200k --recovery 7 --no-compress --scheme binomial --no-locations");
    sandbox.write("in/zeros", vec![0; 900_000]);
    let ran =
        sandbox.ok("add in -o a --json").reports("/sets/0/total", 5).reports("/sets/0/recovery", 7);
    assert!(
        ran.reports("/sets/0/scheme", "binomial").json()["sets"][0]["pieces"][0]["volumes"]
            .as_u64()
            > Some(1)
    );
    sandbox.ok("list a --where --only zeros").shows("in.add0002.piece1.002");
    sandbox.write("in/zeros", vec![1; 900_000]);
    sandbox
        .ok("add in -o a --level 3 --scheme exact --json")
        .reports("/sets/0/pieces/0/volumes", 1);
    for mistake in [
        "--need 2",
        "--no-seal",
        "--force",
        "--name in.add0002",
        "--lost 9",
        "--set-size 0",
        "--one-by-one",
    ] {
        sandbox.run(&format!("add in -o a {mistake}")).exits(2);
    }
    sandbox.run("add - -o a").exits(2);
    sandbox.restores("a");
}

#[test]
fn a_long_run_is_cut_into_sets_and_goes_on_where_it_was_stopped() {
    let sandbox = Sandbox::new();
    (0..10).for_each(|number| sandbox.write(format!("in/old/{number}"), noise(100_000, number)));
    let add = format!("{ADD} --need 2 --set-size 300k");
    // A file with the name of a piece stops the run at its third set.
    sandbox.write("a/in.add0003.piece1", "in the way");
    sandbox.run(&format!("{add} --json")).exits(1).reports("/changes/new/files", 6);
    sandbox.remove("a/in.add0003.piece1");
    sandbox.ok(&format!("{add} --json")).reports("/changes/new/files", 4).reports("/newest", 4);
    sandbox.ok("verify a b c --against in");

    sandbox.shell("mv in/old in/a").exits(0);
    (10..17).for_each(|number| sandbox.write(format!("in/b/{number}"), noise(100_000, number)));
    sandbox.ok(&format!("{add} --json")).reports("/changes/moved/files", 10).reports("/newest", 7);
    assert_eq!(unpacked(&sandbox, "a b"), describe(&sandbox, "."));
}

#[test]
fn places_and_an_index_file_inside_the_input_are_not_added() {
    let sandbox = Sandbox::with_tree(1000);
    let add = "add in -o in/vault --index in/index --json";
    sandbox.ok(add);
    sandbox.write("in/new", "new");
    sandbox.ok(add).reports("/changes/new/files", 1);
    sandbox.ok(add).reports("/sets", Vec::<u8>::new());
    sandbox.set_mode("in", 0o700);
    sandbox.ok(add).reports("/changes/folders", 1);
    assert!(!sandbox.ok("list in/vault").text().contains("in/vault/"));
}

#[test]
fn copy_repack_and_info_cover_all_sets() {
    let sandbox = started("--index index");
    for number in 2..=3 {
        sandbox.write(format!("in/{number}"), noise(5000, number));
        sandbox.ok(&format!("{ADD} --index index"));
    }
    assert_eq!(sandbox.ok("info a --json").json_lines().len(), 3);
    sandbox.ok("copy a -o twin");
    sandbox.restores("twin c");
    sandbox.ok("repack a b c --name in.add0002 --force -o a -o b -o c");
    sandbox.ok(&format!("{ADD} --index index")).warns(0);
    sandbox.restores("a b");

    sandbox.write("pass", "secret");
    let change = "--need 3 -o a -o b -o c -o d --new-passphrase-file pass --force";
    sandbox.run(&format!("repack a b c --name in.add0002 {change}")).exits(2);
    sandbox.ok(&format!("repack a b c {change}"));
    sandbox.restores("b c d --passphrase-file pass");
    sandbox.write("in/4", "four");
    sandbox.run(&format!("{ADD} -o d --index index")).exits(1).blames("index");
    let add = format!("{ADD} -o d --index index --passphrase-file pass");
    sandbox.run(&add).exits(1).blames("index");
    sandbox.ok("index a b c -o index --passphrase-file pass");
    sandbox
        .ok(&format!("{add} --json"))
        .reports("/sets/0/need", 3)
        .reports("/changes/new/files", 1)
        .warns(0);

    sandbox.ok("repack a b c --passphrase-file pass --new-name other -o all");
    sandbox.restores("all --name other --passphrase-file pass");
}

#[test]
fn hundreds_of_sets_are_read_with_few_open_files() {
    let sandbox = Sandbox::new();
    (0..120).for_each(|number| sandbox.write(format!("in/{number}"), noise(100, number)));
    sandbox.ok(&format!("{ADD} --need 2 --set-size 100 --json")).reports("/newest", 120);
    sandbox
        .shell("ulimit -n 64; tercet unpack a b c -o out; tercet verify a b c --against in")
        .exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
fn a_name_that_is_used_again_hides_no_deleted_file_and_shows_no_moved_one() {
    let sandbox = Sandbox::new();
    for change in [
        "mkdir in; echo first > in/img; echo draft > in/text; echo x > in/x",
        "rm in/img; echo final > in/text",
        "echo second > in/img",
        "echo edited > in/img",
        "mv in/img in/sorted; mv in/text in/done; mv in/x t; mkdir in/x; mv t in/x/x",
    ] {
        sandbox.shell(change).exits(0);
        sandbox.ok(&format!("{ADD} --need 2"));
    }
    assert_eq!(listed(&sandbox, ""), "in in/done in/img in/sorted in/x in/x/x");
    sandbox.ok("unpack a b -o out --json").reports("/older_versions", 2);
    assert_eq!(sandbox.read("out/in/img"), b"first\n");
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_change_of_case_is_a_move_where_names_ignore_case() {
    let sandbox = Sandbox::new();
    let script = "truncate -s 8M card; mkfs.exfat card; mount -o loop -t exfat-fuse card in";
    let _card = crate::support::Mounted::at(&sandbox, "in", script);
    sandbox.write("in/DCIM/a.JPG", "photo");
    sandbox.ok(&format!("{ADD} --need 2"));
    sandbox.shell("mv in/DCIM in/other; mv in/other in/dcim").exits(0);
    sandbox.ok(&format!("{ADD} --json")).reports("/changes/moved/files", 1);
    assert_eq!(listed(&sandbox, "--at last"), "in in/dcim in/dcim/a.JPG");
}

#[test]
fn a_mirror_goes_on_while_a_drive_is_away() {
    let sandbox = Sandbox::with_tree(1000);
    let add = "add in --need 1 -o a -o usb/b --allow-missing --json";
    for number in 1..=2 {
        sandbox.write(format!("in/{number}"), noise(100, number));
        sandbox.run(add).exits(3).reports("/newest", number);
    }
    sandbox.shell("mkdir usb; tercet repair a usb/b").exits(0);
    sandbox.restores("usb/b");
}
