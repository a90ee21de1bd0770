//! A mounted set looks like the original, and never shows lost data as zeros.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{NOBODY, Ran, SHARD, Sandbox, noise};
use crate::trees::ODD_TREE;

/// A running `tercet mount` at `view`.
struct Mount<'a>(&'a Sandbox, Option<Child>);

impl<'a> Mount<'a> {
    fn start(sandbox: &'a Sandbox, sources: &str) -> Self {
        std::fs::create_dir_all(sandbox.path("view")).unwrap();
        let mut command = sandbox.command(&format!("mount {sources} view"));
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().contains("view")), "{:?}", child.wait_with_output());
        Self(sandbox, Some(child))
    }

    fn wait(mut self) -> Ran {
        let ran = Ran::of("mount", self.1.take().unwrap().wait_with_output().unwrap());
        assert!(self.0.names("view").is_empty() && self.0.path("view").metadata().is_ok());
        ran
    }

    fn interrupt(self) -> Ran {
        kill_process(Pid::from_child(self.1.as_ref().unwrap()), Signal::INT).unwrap();
        self.wait()
    }
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        if let Some(mut child) = self.1.take() {
            self.0.shell("umount -l view");
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

#[test]
#[ignore = "needs root, FUSE and rsync"]
fn diff_and_rsync_find_no_difference_with_a_piece_missing() {
    let sandbox = Sandbox::new();
    sandbox.shell(ODD_TREE).exits(0);
    sandbox.write("in/a/long", noise(3 * SHARD + 1, 0));
    let more = "cd in; truncate -s 30M hole; mknod disk b 259 70000; chown 4000000000:7 a
        setfacl -m u:1234:rw a/file; setfacl -d -m g:99:rx a; setfattr -n user.note -v hi case";
    sandbox.shell(more).exits(0);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox.remove("a");
    let mount = Mount::start(&sandbox, "b c");
    // diff calls any two pipes or devices different.
    sandbox.shell("diff -r --no-dereference -x fifo -x disk in view/in").exits(0);
    assert_eq!(sandbox.shell("rsync -naHAXci --delete in/ view/in/").exits(0).text(), "");
    let listing = |root| {
        sandbox
            .shell(&format!(r"cd {root}; find in -printf '%p %y %m %U:%G %T@ %n %l\n' | sort"))
            .text()
    };
    assert_eq!(listing("view"), listing("."));

    sandbox.shell("cp --sparse=auto view/in/sparse copy; cmp copy in/sparse").exits(0);
    assert!(
        ["view/in/sparse", "copy"].iter().all(|path| sandbox
            .path(path)
            .metadata()
            .unwrap()
            .blocks()
            < 100)
    );
    sandbox.shell("findmnt -no OPTIONS view").exits(0).shows("ro,nosuid,nodev");
    sandbox.shell("echo > view/in/case").exits(1).tells("Read-only");
    let as_nobody =
        format!("chmod 755 .; setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups ls");
    sandbox.shell(&format!("{as_nobody} in")).exits(0);
    sandbox.shell(&format!("{as_nobody} view/in")).exits(2).tells("Permission denied");

    let _still_open = std::fs::File::open(sandbox.path("view/in/case")).unwrap();
    mount.interrupt().exits(0);
}

#[test]
#[ignore = "needs root and FUSE"]
fn lost_data_is_an_error_for_its_range_alone() {
    let sandbox = Sandbox::new();
    let data = noise(3 * SHARD, 0);
    sandbox.write("data", &data);
    for (pack, file) in [("pack data", "data"), ("pack - < data", "stdin")] {
        sandbox.shell(&format!("rm -rf set; tercet {pack} --need 1 -o set")).exits(0);
        sandbox.edit(format!("set/{file}.piece1"), |bytes| bytes[SHARD + 500_000] ^= 1);
        let mount = Mount::start(&sandbox, "set");
        let opened = std::fs::File::open(sandbox.path("view").join(file)).unwrap();
        let mut buffer = vec![0; SHARD];
        for shard in [0, 2] {
            opened.read_exact_at(&mut buffer, (shard * SHARD) as u64).unwrap();
            assert!(buffer == data[shard * SHARD..][..SHARD]);
        }
        let error = opened.read_exact_at(&mut buffer[..1], SHARD as u64 + 7).unwrap_err();
        assert_eq!(error.raw_os_error(), Some(rustix::io::Errno::IO.raw_os_error()));
        drop(opened);
        sandbox.shell("umount view").exits(0);
        mount.wait().exits(1).names(file);
    }
}

#[test]
fn a_mount_point_that_cannot_serve_is_refused() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in -o set");
    sandbox.run("mount set typo").exits(1).blames("typo");
    sandbox.run("mount set .").exits(2);
}

#[test]
#[ignore = "needs root and FUSE"]
fn only_what_can_be_run_or_entered_is_executable() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.set_mode("in/z/empty", 0o700);
    sandbox.ok("pack in -o set");
    let _mount = Mount::start(&sandbox, "set");
    for (test, status) in
        [("-x z/empty", 0), ("-x z", 0), ("-r a.txt", 0), ("-x a.txt", 1), ("-w a.txt", 1)]
    {
        sandbox.shell(&format!("cd view/in; test {test}")).exits(status);
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn all_sets_get_a_folder_each() {
    let sandbox = Sandbox::new();
    for number in 0..5 {
        sandbox.write(format!("due/s{number}/s{number}/deep/file"), noise(SHARD / 2, number));
        sandbox.ok(&format!("pack due/s{number}/s{number} -o drive"));
    }
    sandbox.shell("tercet pack due --name broken -o drive; rm drive/broken.core").exits(0);
    let mount = Mount::start(&sandbox, "--all drive");
    sandbox
        .shell("diff -r due view && cmp view/s0/s0/deep/file view/s1/../s0/s0/deep/file")
        .exits(0);
    mount.interrupt().exits(1).names("broken");
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_series_is_one_tree_and_a_replaced_set_gives_no_wrong_bytes() {
    let sandbox = crate::series::started("");
    let first = sandbox.files("in");
    sandbox.shell("mv in/deep in/moved; ln in/a.txt in/twin").exits(0);
    sandbox.write("in/new", noise(SHARD + 10, 5));
    sandbox.ok(crate::series::ADD);
    sandbox.ok("repack a b c --force -o a -o b -o c");
    for (view, files) in [("", sandbox.files("in")), ("--at 1", first)] {
        let mount = Mount::start(&sandbox, &format!("a c {view}"));
        assert_eq!(sandbox.files("view/in"), files);
        mount.interrupt().exits(0);
    }
    sandbox.write("in/a.txt", noise(3000, 9));
    sandbox.ok("pack in --need 2 -o a -o b -o c --discard-old");
    let mount = Mount::start(&sandbox, "a c");
    assert!(sandbox.read("view/in/new") == sandbox.read("in/new"));
    assert!(std::fs::read(sandbox.path("view/in/a.txt")).is_err());
    mount.interrupt().exits(1);
}
