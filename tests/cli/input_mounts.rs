//! Mounts below an input: listed ones, other users', dead ones and silent ones.

use crate::support::{Mounted, Sandbox};

/// Mounts `backing` at `in/far`, and leaves the server's process ID in `server`.
fn far(sandbox: &Sandbox) -> Mounted<'_> {
    sandbox.write("backing/file", "far");
    let script = "echo $BASHPID > server; exec rclone mount --attr-timeout 1h backing in/far";
    Mounted::at(sandbox, "in/far", script)
}

#[test]
#[ignore = "needs root"]
fn listed_paths_on_other_file_systems_are_packed_and_compared() {
    let sandbox = Sandbox::with_tree(10);
    let _mounts = ["in/whole", "in/part", "in/unnamed"]
        .map(|folder| Mounted::at(&sandbox, folder, &format!("mount -t tmpfs tmpfs {folder}")));
    for path in ["whole/d/f", "part/d/named", "part/d/other", "part/e/f", "unnamed/f"] {
        sandbox.write(format!("in/{path}"), path);
    }
    sandbox.write("elsewhere/f", "on the first file system");
    let _back = Mounted::at(&sandbox, "in/part/back", "mount --bind elsewhere in/part/back");
    sandbox.write("list", "in\nin/whole\nin/part/d/named\nin/part/back/f\n");
    let choice = "--files-from list --one-file-system";
    sandbox.ok(&format!("pack {choice} -o set")).warns_of("in/unnamed");
    sandbox.ok("unpack set -o out");
    let mut mounted = sandbox
        .files("out/in")
        .into_keys()
        .filter(|path| path.contains("/d/") || path.ends_with("/f"));
    assert!(mounted.by_ref().eq(["part/back/f", "part/d/named", "whole/d/f"]));
    sandbox.ok(&format!("verify set {choice}"));
    sandbox.write("in/whole/d/f", "changed");
    sandbox.run(&format!("verify set {choice}")).exits(1).shows("in/whole/d/f");
}

#[test]
#[ignore = "needs root and rclone"]
fn another_users_mount_counts_only_if_it_is_wanted() {
    let sandbox = Sandbox::with_tree(10);
    // This hands the sandbox over, which must not reach into the mount.
    sandbox.run_unprivileged("--version").exits(0);
    let _far = far(&sandbox);
    let as_nobody = |args: &str| {
        sandbox
            .shell(&format!("setpriv --reuid 65534 --regid 65534 --clear-groups ./.tercet {args}"))
    };
    as_nobody("pack in -o all").exits(3).warns_of("in/far").tells("its own user");
    as_nobody("pack in -o set --one-file-system").exits(0).warns_of("in/far");
    as_nobody("verify set --against in --one-file-system").exits(0);
    as_nobody("pack in -o rest --exclude far/").exits(0).warns(0);
}

#[test]
#[ignore = "needs root and rclone"]
fn a_dead_mount_is_named_as_that() {
    let sandbox = Sandbox::with_tree(10);
    let _far = far(&sandbox);
    sandbox.shell("ls -l in/far; kill -9 $(cat server); while ls in/far; do :; done").exits(0);
    sandbox.run("pack in -o all").exits(3).warns(2).warns_of("in/far").tells("server has gone");
    sandbox.ok("pack in -o set --one-file-system");
    sandbox.run("pack in/far -o alone").exits(1).blames("in/far").tells("server has gone");
}

#[test]
#[ignore = "needs root and rclone"]
fn a_mount_that_never_answers_is_given_up_on() {
    let sandbox = Sandbox::with_tree(10);
    let _far = far(&sandbox);
    sandbox.shell("kill -STOP $(cat server)").exits(0);
    sandbox.write("list", "in/far/file");
    let runs = [
        "in -o set --one-file-system",
        "in -o all",
        "in/far/file -o one",
        "--files-from list -o two",
    ];
    let pack = |args| sandbox.shell(&format!("timeout -s KILL 200 tercet pack {args}"));
    let [skipped, left_out, named, listed] = std::thread::scope(|scope| {
        runs.map(|args| scope.spawn(move || pack(args))).map(|run| run.join().unwrap())
    });
    sandbox.shell("kill -CONT $(cat server)").exits(0);
    skipped.exits(0).warns_of("in/far");
    left_out.exits(3).warns_of("in/far").tells("no answer");
    named.exits(1).blames("in/far");
    listed.exits(1).blames("in/far");
}
