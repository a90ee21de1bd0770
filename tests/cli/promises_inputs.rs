//! A set holds what `pack` was given, and `verify --against` gives 0 only if it has seen that.

use std::fs;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixListener;

use serde_json::Value;

use crate::support::{SHARD, Sandbox, noise};

/// `SEEK_DATA` from inside a run of data goes to the next run, and `SEEK_HOLE` fails where only the
/// end of the file follows, as on macOS. With `HIDE` set, all from 1 MiB on is called a hole.
const LSEEK: &str = r#"
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

off_t lseek(int fd, off_t at, int whence) {
    if (whence != SEEK_DATA && whence != SEEK_HOLE) return syscall(SYS_lseek, fd, at, whence);
    close(open("asked", O_CREAT | O_WRONLY, 0600));
    if (getenv("HIDE")) {
        if (whence == SEEK_HOLE) return at < 1 << 20 ? 1 << 20 : at;
        return at < 1 << 20 ? at : (errno = ENXIO, -1);
    }
    off_t hole = syscall(SYS_lseek, fd, at, SEEK_HOLE);
    if (whence == SEEK_HOLE) return hole == syscall(SYS_lseek, fd, 0, SEEK_END) ? (errno = ENXIO, -1) : hole;
    int is_at_start = at == 0 || syscall(SYS_lseek, fd, at - 1, SEEK_HOLE) == at - 1;
    return syscall(SYS_lseek, fd, hole < 0 || is_at_start ? at : hole, SEEK_DATA);
}
"#;

/// Two runs of data, each longer than a shard, between holes.
fn with_sparse_file() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.build_shim("lseek", LSEEK);
    fs::create_dir(sandbox.path("in")).unwrap();
    let file = fs::File::create(sandbox.path("in/f")).unwrap();
    file.write_all_at(&noise(SHARD + 99_999, 1), 1 << 16).unwrap();
    file.write_all_at(&noise(SHARD + 99_999, 2), 4 * SHARD as u64).unwrap();
    sandbox
}

/// The kinds of all differences, after checking the status.
#[track_caller]
fn kinds(sandbox: &Sandbox, against: &str, code: i32) -> Vec<Value> {
    let report = sandbox.run(&format!("verify set --json --against {against}")).exits(code).json();
    let differences = report["against"]["differences"].as_array().unwrap().iter();
    differences.flat_map(|found| found["kinds"].as_array().unwrap().clone()).collect()
}

#[test]
fn a_sparse_file_is_whole_where_lseek_skips_the_current_run() {
    let sandbox = with_sparse_file();
    let report = sandbox.shell("LD_PRELOAD=./lseek.so tercet pack in -o set --json").exits(0);
    assert!(sandbox.exists("asked"));
    assert!(report.json()["contents"]["bytes"].as_u64().unwrap() < 3 * SHARD as u64);
    sandbox.restores("set");
}

#[test]
fn a_comparison_reads_holes_and_never_asks_for_them() {
    let sandbox = with_sparse_file();
    let misled = "HIDE=1 LD_PRELOAD=./lseek.so tercet";
    sandbox.shell(&format!("{misled} pack in -o set; rm asked")).exits(0);
    sandbox.shell(&format!("{misled} verify set --against in")).exits(1);
    assert!(!sandbox.exists("asked"));
}

#[test]
fn reserved_space_that_has_been_read_is_no_change() {
    let sandbox = Sandbox::new();
    sandbox.write("data", noise(1 << 20, 1));
    // Between the media, the whole file is read, which turns its reserved space into data.
    let script = r#"
        mkdir in drive; fallocate -l 12M in/f; truncate -s 24M in/f
        dd if=data of=in/f conv=notrunc,fsync; dd if=in/f iflag=nocache count=0
        swap='[ $TERCET_EVENT = insert ] || { mkdir m$TERCET_MEDIUM; mv drive/* m$TERCET_MEDIUM; cksum in/f; }'
        tercet pack in --need 2 --parity 1 -o drive --one-by-one --change-command "$swap""#;
    sandbox.shell(script).exits(0);
    sandbox.restores("m1 m3");
}

#[test]
fn a_path_that_is_too_long_for_a_set_is_a_difference() {
    let sandbox = Sandbox::new();
    let deepen =
        "mkdir in; for _ in {1..130}; do mkdir up; mv in up/$(printf %0255d 0); mv up in; done";
    sandbox.shell(deepen).exits(0);
    sandbox.run("pack in -o set").exits(3);
    assert_eq!(kinds(&sandbox, "in", 1), ["only_on_disk"]);
}

#[test]
fn a_listed_name_that_cannot_be_opened_is_a_difference() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.set_mode("in/deep", 0o400);
    sandbox.run_unprivileged("pack in -o set").exits(3);
    sandbox.run_unprivileged("verify set --against in").exits(1);
    sandbox.set_mode("in/deep", 0o700);
}

/// In `/proc`, the folder of a process that has ended still lists names, which lead nowhere.
#[test]
fn a_listed_name_that_cannot_be_found_is_a_difference() {
    let sandbox = Sandbox::new();
    let mut ended = std::process::Command::new("true").spawn().unwrap();
    let folder = format!("/proc/{}/ns", ended.id());
    while fs::read_link(format!("{folder}/mnt")).is_ok() {
        std::thread::yield_now();
    }
    sandbox.run(&format!("pack {folder} -o set")).exits(3);
    assert!(kinds(&sandbox, &folder, 1).contains(&"unreadable".into()));
    ended.wait().unwrap();
}

#[test]
fn exclusions_that_leave_nothing_of_an_input_are_a_difference() {
    let sandbox = Sandbox::new();
    sandbox.write("photos/pic", "a");
    sandbox.write("docs/letter", "b");
    sandbox.ok("pack photos docs -o set");
    for against in ["photos docs --exclude p*", "photos --exclude p* --exclude docs"] {
        assert_eq!(kinds(&sandbox, against, 1), ["not_compared"], "{against}");
    }
    assert_eq!(kinds(&sandbox, "photos docs --exclude pic --exclude l*", 1), ["not_compared"; 2]);
    assert!(kinds(&sandbox, "photos docs --exclude pic", 0).is_empty());
}

#[test]
fn a_socket_is_a_difference_without_contents() {
    let sandbox = Sandbox::with_tree(10);
    UnixListener::bind(sandbox.path("in/socket")).unwrap();
    sandbox.ok("pack in -o set");
    assert_eq!(kinds(&sandbox, "in", 3), ["socket"]);
}

#[test]
#[cfg(feature = "sftp")]
#[ignore = "needs rclone"]
fn no_variable_of_rclone_changes_what_a_write_or_a_read_means() {
    let mut sandbox = Sandbox::with_tree(100_000);
    let variables = [
        ("RCLONE_CONFIG_FAR_TYPE", "alias"),
        ("RCLONE_ALIAS_REMOTE", "far"),
        ("RCLONE_VFS_CACHE_MODE", "writes"),
        ("RCLONE_DRY_RUN", "true"),
        ("RCLONE_EXCLUDE", "*.piece*"),
        ("RCLONE_MAX_SIZE", "1B"),
        ("RCLONE_NAME_TRANSFORM", "prefix=x"),
        ("RCLONE_PROGRESS", "true"),
        ("RCLONE_READ_ONLY", "true"),
    ];
    sandbox.environment.extend(variables.map(|(name, value)| (name.into(), value.into())));
    sandbox.ok("pack in --need 2 -o rclone:far:a -o b -o c --verify");
    sandbox.ok("verify rclone:far:a b c --against in");
    sandbox.restores("far/a b");
    sandbox.remove("far/a/in.piece1");
    sandbox.run("verify rclone:far:a b c").exits(3);
}

#[test]
#[cfg(feature = "sftp")]
#[ignore = "needs rclone"]
fn a_cache_remote_does_not_put_its_uploads_off() {
    let sandbox = Sandbox::with_tree(1000);
    let [far, later] = ["far", "later"].map(|name| sandbox.path(name).display().to_string());
    let config = format!("[far]\ntype = cache\nremote = {far}\ntmp_upload_path = {later}\n");
    sandbox.write(".config/rclone/rclone.conf", config);
    sandbox.ok("pack in --need 2 -o rclone:far:a -o b -o c");
    sandbox.restores("far/a b");
}
