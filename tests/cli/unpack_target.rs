//! `unpack` replaces nothing good by something worse, and changes nothing that it was not asked to.

use std::os::unix::fs::MetadataExt;

use tercet_format::{EntryKind, ReadStatus};

use crate::support::forge::{Forge, file};
use crate::support::pty::Pty;
use crate::support::{SHARD, Sandbox, is_root, noise};

#[test]
#[ignore = "needs strace"]
fn a_replacement_is_synced_before_it_takes_the_old_files_name() {
    let sandbox = Sandbox::with_tree(SHARD + 1);
    sandbox.shell("ln in/a.txt in/twin").exits(0);
    sandbox.ok("pack in -o set");
    sandbox.ok("unpack set -o out");
    let trace = "strace -f -o trace -e trace=pwrite64,syncfs,rename,renameat,renameat2";
    sandbox.shell(&format!("{trace} tercet unpack set -o out --force")).exits(0);
    let trace = String::from_utf8(sandbox.read("trace")).unwrap();
    let (before_sync, after_sync) = trace.split_once("syncfs(").unwrap();
    assert!(!before_sync.contains("rename") && !after_sync.contains("pwrite64("), "{trace}");
    assert_eq!(after_sync.matches(".tmp\"").count(), 4, "{trace}");
}

#[test]
fn a_copy_that_changed_while_it_was_packed_replaces_no_file() {
    let mut changed = file("db", 5);
    let EntryKind::File(content) = &mut changed.kind else { unreachable!() };
    content.status = ReadStatus::Changed;
    let sandbox = Sandbox::new();
    sandbox.write("forged.piece1", Forge::new().shard(vec![changed]).finish());
    sandbox.write("out/db", "good");
    sandbox.run("unpack forged.piece1 -o out --force").exits(1).names("out/db.changed");
    assert_eq!(
        (sandbox.read("out/db"), sandbox.read("out/db.changed")),
        (b"good".into(), b"xxxxx".into())
    );
    sandbox.write("out/db", "xxxxx");
    sandbox.ok("unpack forged.piece1 -o out --force");
}

#[test]
fn a_stream_keeps_the_mode_of_the_file_that_it_replaces() {
    let sandbox = Sandbox::new();
    sandbox.shell("echo new | tercet pack - --name dump -o set").exits(0);
    sandbox.write("out/dump", "old");
    sandbox.set_mode("out/dump", 0o440);
    sandbox.run_unprivileged("unpack set -o out --force").exits(0);
    assert_eq!((sandbox.mode("out/dump"), sandbox.read("out/dump")), (0o440, b"new\n".into()));
}

#[test]
fn only_with_force_leaves_the_folders_above_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("d/sub/a", "new");
    sandbox.ok("pack d -o set");
    sandbox.write("out/d/sub/a", "old");
    sandbox.shell("chmod 711 out/d; chmod 550 out/d/sub").exits(0);
    sandbox.run_unprivileged("unpack set -o out --only d/sub/a --force").exits(0);
    assert_eq!((sandbox.mode("out/d"), sandbox.mode("out/d/sub")), (0o711, 0o550));
    assert_eq!(sandbox.read("out/d/sub/a"), b"new");
    sandbox.run_unprivileged("unpack set -o out --only d/sub --force").exits(0);
    assert_eq!((sandbox.mode("out/d"), sandbox.mode("out/d/sub")), (0o711, sandbox.mode("d/sub")));
}

#[test]
fn force_says_when_it_replaces_one_kind_of_thing_by_another() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in -o set");
    sandbox.write("elsewhere/mine", "mine");
    sandbox.shell("mkdir -p out/in; ln -s ../../elsewhere out/in/deep; ln -s ../../elsewhere out/in/a.txt").exits(0);
    sandbox.ok("unpack set -o out --force").warns_of("out/in/deep").warns_of("out/in/a.txt");
    assert_eq!(sandbox.names("elsewhere"), ["mine"]);
}

#[test]
fn a_rerun_finishes_the_folders_of_a_killed_unpack_and_touches_no_others() {
    let sandbox = Sandbox::with_tree(4 * SHARD);
    sandbox.write("in/b/done", "done");
    sandbox.shell("chmod 751 in in/deep; touch -d 2001-01-01 in in/b in/deep").exits(0);
    sandbox.ok("pack in -o set");
    let folders = |root: &str| {
        sandbox
            .shell(&format!(r"cd {root}; find in -type d -printf '%p %m %U %T@\n' | sort"))
            .text()
    };
    for (option, code) in [("", 1), ("--skip-existing", 0)] {
        sandbox.remove("out");
        stop_in_the_long_file(&sandbox);
        assert_ne!(folders("out"), folders("."));
        sandbox.run(&format!("unpack set -o out {option}")).exits(code);
        assert_eq!(folders("out"), folders("."));
        assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
    }
}

/// Stops an unpack after its first shard, which leaves the folders as a kill does.
fn stop_in_the_long_file(sandbox: &Sandbox) {
    struct Stop(std::sync::Arc<std::sync::atomic::AtomicBool>);
    impl tercet_archive::Observer for Stop {
        fn advance(&self, _: u64) {
            self.0.store(true, std::sync::atomic::Ordering::Relaxed);
        }
    }
    let mut control = tercet_archive::Control::default();
    control.threads = Some(std::num::NonZeroUsize::MIN);
    control.observer = Some(std::sync::Arc::new(Stop(control.cancel.clone())));
    let set =
        tercet_archive::Set::open(&[sandbox.path("set")], &Default::default(), &control).unwrap();
    set.unpack(sandbox.path("out"), &Default::default()).unwrap_err();
}

#[test]
#[ignore = "needs root"]
fn acls_neither_cost_attributes_nor_open_a_file_to_others() {
    assert!(is_root());
    let sandbox = Sandbox::with_tree(10);
    let prepare = "chmod 640 in/z/empty; setfattr -n user.note -v hi in/a.txt; chmod 440 in/a.txt
        setfacl -m u:1234:r in/a.txt; mkdir out; setfacl -d -m u:4321:rwx out";
    sandbox.shell(prepare).exits(0);
    sandbox.ok("pack in -o set");
    assert_eq!(sandbox.run_unprivileged("unpack set -o out").exits(0).stderr, "");
    let dump = |root: &str| {
        let script = format!("cd {root}; getfattr -d in/a.txt; find in | sort | getfacl -n -");
        sandbox.shell(&script).exits(0).text()
    };
    assert!(dump(".").contains("user.note") && dump(".").contains("user:1234"));
    assert_eq!(dump("out"), dump("."));
}

#[test]
#[ignore = "needs root"]
fn a_hard_link_into_a_folder_that_bars_its_owner_is_restored() {
    assert!(is_root());
    let sandbox = Sandbox::with_tree(10);
    sandbox.shell("ln in/deep/noise.bin in/twin; chmod 0 in/deep").exits(0);
    sandbox.ok("pack in -o set");
    sandbox.run_unprivileged("unpack set -o out").exits(0);
    assert_eq!(sandbox.path("out/in/twin").metadata().unwrap().nlink(), 2);
    assert_eq!(sandbox.mode("out/in/deep"), 0);
}

#[test]
fn unpack_and_list_name_what_the_pack_left_out() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.set_mode("in/a.txt", 0);
    sandbox.run_unprivileged("pack in -o set").exits(3);
    for args in ["list set", "unpack set -o out", "unpack set -o some --only z", "unpack set --tar"]
    {
        let ran = sandbox.ok(args).warns_of("in/a.txt");
        assert_eq!(ran.stderr.lines().count(), 1, "{}", ran.stderr);
        assert!(!ran.text().contains("tercet.left-out"));
    }
}

#[test]
fn a_terminal_gets_text_and_no_binary_data() {
    let sandbox = Sandbox::new();
    sandbox.write("in/note", "caf\u{e9}\n");
    sandbox.write("in/photo", noise(1000, 0));
    sandbox.write("in/trick", "\x1b]0;title\x07");
    sandbox.ok("pack in -o set");
    Pty::start(sandbox.command("unpack set -o - --only note")).expect("caf\u{e9}").exits(0);
    for args in ["-o - --only photo", "-o - --only trick", "--tar"] {
        let screen = Pty::start(sandbox.command(&format!("unpack set {args}"))).exits(2);
        assert!(screen.contains("error: ") && !screen.contains(['\u{fffd}', '\x07']), "{screen:?}");
    }
}
