//! What `pack` does with inputs that are odd, unreadable or on the move.

use std::sync::{Arc, Mutex};

use tercet_archive::{Control, Observer, PackOptions};

use crate::support::{SHARD, Sandbox, noise};

#[test]
fn inputs_restore_under_their_base_names() {
    let sandbox = Sandbox::with_tree(10);
    sandbox
        .shell("ln -s in/deep link; cd in/z; tercet pack . ../a.txt ../../link/ -o ../../set")
        .exits(0);
    assert_eq!(
        sandbox.ok("list set/z.manifest").text(),
        "a.txt\nlink\nlink/noise.bin\nz\nz/empty\n"
    );
    sandbox.ok("pack link -o other").warns_of("link").names("link/");
    sandbox.run("pack in typo -o none").exits(1).names("typo");
    assert!(!sandbox.exists("none"));
}

#[test]
fn exclude_matches_names_and_the_ends_of_paths() {
    let sandbox = Sandbox::with_tree(10);
    let absolute = sandbox.path("in").display().to_string();
    for (args, listed) in [
        ("in --exclude *.bin --exclude z/".to_owned(), "in in/a.txt in/deep"),
        ("in --exclude in/deep --exclude z/*".to_owned(), "in in/a.txt in/z"),
        (format!("{absolute} --exclude {absolute}/deep"), "in in/a.txt in/z in/z/empty"),
    ] {
        sandbox.ok(&format!("pack {args} -o set --force"));
        assert_eq!(sandbox.ok("list set").text().trim().replace('\n', " "), listed);
    }
    let before = sandbox.files("set");
    sandbox.run("pack in --exclude * -o set --force").exits(1).warns_of("in");
    assert_eq!(sandbox.files("set"), before);
}

#[test]
fn a_set_does_not_pack_itself() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in -o in/set");
    sandbox.ok("pack in -o in/set --force");
    assert!(!sandbox.ok("list in/set").text().contains("in/set/"));
}

#[test]
fn a_pattern_with_a_leading_dot_is_anchored() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir -p in/build in/src/build; cd in; tercet pack . --exclude ./build -o ../set")
        .exits(0);
    assert_eq!(sandbox.ok("list set").text(), "in\nin/src\nin/src/build\n");
    sandbox.ok("pack in/src in/build --exclude in/b* -o other").warns_of("in/build");
}

#[test]
fn inputs_that_only_look_like_the_sets_files_are_packed() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("in/in.manifest", "mine");
    sandbox.write("in/in.parity1/file", "mine too");
    let input = sandbox.files("in");
    sandbox.ok("pack in -o in --force").warns_of("in/in.manifest");
    sandbox.ok("unpack in -o out");
    assert_eq!(sandbox.files("out/in"), input);
}

#[test]
fn a_good_set_is_not_replaced_by_one_without_any_file() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in -o set");
    sandbox.set_mode("in", 0);
    sandbox.run_unprivileged("pack in -o set --force").exits(1).names("--discard-old");
    sandbox.set_mode("in", 0o755);
    sandbox.restores("set");
}

#[test]
fn sockets_are_skipped_with_a_warning() {
    let sandbox = Sandbox::with_tree(10);
    let _socket = std::os::unix::net::UnixListener::bind(sandbox.path("in/socket")).unwrap();
    sandbox.ok("pack in -o set").warns_of("in/socket");
    sandbox.restores("set");
}

#[test]
fn unreadable_inputs_are_named_and_the_rest_is_packed() {
    let sandbox = Sandbox::with_tree(SHARD + 1);
    sandbox.write("in/fine", "fine");
    for path in ["in/a.txt", "in/deep/noise.bin", "in/z"] {
        sandbox.set_mode(path, 0);
    }
    let ran = sandbox.run_unprivileged("pack in -o set").exits(3);
    ran.warns_of("in/a.txt").warns_of("in/deep/noise.bin").warns_of("in/z");
    assert_eq!(sandbox.ok("list set").text(), "in\nin/deep\nin/fine\nin/z\n");
    assert_eq!(sandbox.ok("unpack set -o -").stdout, b"fine");
    sandbox.set_mode("in/z", 0o700);
}

#[test]
fn a_file_with_a_false_size_is_read_to_its_end() {
    let sandbox = Sandbox::new();
    // One claims to be empty, and the other to fill a page.
    for path in ["/proc/version", "/sys/devices/system/cpu/online"] {
        sandbox.ok(&format!("pack {path} --name f -o set --force"));
        let restored = sandbox.ok("unpack set -o -");
        assert_eq!((restored.stdout, &*restored.stderr), (std::fs::read(path).unwrap(), ""));
    }
}

/// Does something once, when the first shard is done and only a few more have been read.
struct Meddler(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl Observer for Meddler {
    fn advance(&self, _bytes: u64) {
        self.0.lock().unwrap().take().into_iter().for_each(|meddle| meddle());
    }
}

/// Packs `in/long` and `in/next` while `script` runs, and returns how many were unreadable and changed.
fn pack_while(prepare: &str, script: &'static str) -> (Arc<Sandbox>, (u64, u64)) {
    let sandbox = Arc::new(Sandbox::new());
    sandbox.write("in/long", noise(8 * SHARD, 0));
    sandbox.write("in/next", "next");
    sandbox.shell(prepare).exits(0);
    let (mut control, shared) = (Control::default(), Arc::clone(&sandbox));
    control.threads = 1.try_into().ok();
    control.observer = Some(Arc::new(Meddler(Mutex::new(Some(Box::new(move || {
        drop(shared.shell(script).exits(0))
    }))))));
    let report = tercet_archive::pack(
        &[sandbox.path("in")],
        &PackOptions::new([sandbox.path("set")]),
        &control,
    )
    .unwrap();
    (sandbox, (report.unreadable, report.changed))
}

#[test]
fn a_file_that_grows_is_marked_and_unpack_says_so() {
    let (sandbox, troubles) = pack_while("", "echo more >> in/long");
    assert_eq!(troubles, (0, 1));
    let marked = sandbox.ok("list set --long").shows("in/long").text();
    assert!(!marked.contains("in/long\n") && marked.contains("in/next\n"), "{marked}");
    sandbox.ok("list set --json").reports("/1/path", "in/long").reports("/1/changed", true);
    sandbox.ok("unpack set -o out --json").warns_of("out/in/long").reports("/changed", 1);
    assert!(sandbox.read("out/in/long") == noise(8 * SHARD, 0));
}

#[test]
fn a_file_that_shrinks_is_not_padded_with_invented_bytes() {
    let (sandbox, troubles) = pack_while("", "truncate -s 25000000 in/long");
    assert_eq!(troubles, (0, 1));
    sandbox.restores("set").warns_of("out/in/long");
    assert!(sandbox.ok("unpack set --only long -o -").stdout == sandbox.read("in/long"));
}

#[test]
fn a_later_name_of_a_rewritten_file_does_not_get_the_old_contents() {
    let (sandbox, _) =
        pack_while("echo old > in/a; mkdir in/z; ln in/a in/z/twin", "echo newer > in/a");
    assert_eq!(sandbox.ok("unpack set --only twin -o -").stdout, b"newer\n");
}

#[test]
fn a_file_that_vanishes_or_becomes_a_fifo_is_left_out() {
    for script in ["rm in/next", "rm in/next; mkfifo in/next"] {
        let (sandbox, troubles) = pack_while("", script);
        assert_eq!(troubles, (1, 0));
        sandbox.restores("set");
    }
}
