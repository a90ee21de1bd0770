//! SFTP servers and rclone remotes as places, on the loopback servers of `.ci/with-servers`.
#![cfg(feature = "sftp")]

#[path = "../../crates/store/tests/support/relay.rs"]
pub mod relay;

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use relay::{Outage, Relay};
use rustix::process::{Pid, Signal, kill_process_group};

use crate::support::{Ran, SHARD, Sandbox, noise};
use crate::unattended::wait_until;

fn setting(name: &str) -> String {
    std::env::var(format!("TERCET_TEST_{name}")).expect("run this under .ci/with-servers")
}

pub fn set(sandbox: &mut Sandbox, name: &str, value: impl Into<String>) {
    sandbox.environment.push((name.into(), value.into()));
}

/// Returns the address of the sandbox's own folder on sshd, by way of a new relay.
pub fn sshd(sandbox: &mut Sandbox) -> (Relay, String) {
    set(sandbox, "TERCET_SSH_COMMAND", format!("ssh -F {}", setting("SSH_CONFIG")));
    let relay = Relay::start(setting("SSH_PORT").parse().unwrap());
    let folder = sandbox.path("").display().to_string();
    let address = format!("sftp://127.0.0.1:{}{}", relay.port, folder.trim_end_matches('/'));
    (relay, address)
}

/// Returns the address of a fresh folder on the WebDAV server. The sandbox has it as `webdav`.
fn webdav(sandbox: &mut Sandbox) -> (Relay, String) {
    let relay = Relay::start(setting("WEBDAV_PORT").parse().unwrap());
    let config = format!("[cloud]\ntype = webdav\nurl = http://127.0.0.1:{}\n", relay.port);
    sandbox.write(".config/rclone/rclone.conf", config);
    let folder = tempfile::tempdir_in(setting("WEBDAV_FOLDER")).unwrap().keep();
    std::os::unix::fs::symlink(&folder, sandbox.path("webdav")).unwrap();
    (relay, format!("rclone:cloud:{}", folder.file_name().unwrap().display()))
}

#[test]
#[ignore = "needs a server"]
fn a_series_grows_over_a_folder_a_server_and_a_cloud() {
    let mut sandbox = Sandbox::with_tree(100_000);
    let ((_ssh_relay, server), (_dav_relay, cloud)) = (sshd(&mut sandbox), webdav(&mut sandbox));
    let remote = format!("{server}/b {cloud}/c");
    for number in 1..=3 {
        sandbox.write(format!("in/{number}"), crate::support::noise(1000, number));
        let add =
            format!("add in --need 2 -o a -o {server}/b -o {cloud}/c --json --allow-same-disk");
        sandbox.ok(&add).reports("/newest", number).warns(0);
    }
    sandbox.restores(&remote);
    sandbox.remove("a");
    sandbox.ok(&format!("repair {remote} -o a"));
    sandbox.ok(&format!("verify a {remote} --against in"));
}

#[test]
#[ignore = "needs a server"]
fn two_of_three_over_a_folder_a_server_and_a_cloud() {
    let mut sandbox = Sandbox::with_tree(SHARD + 1000);
    let ((_ssh_relay, server), (_dav_relay, cloud)) = (sshd(&mut sandbox), webdav(&mut sandbox));
    let (b, c) = (format!("{server}/b"), format!("{cloud}/c"));
    let pack = format!("pack in --need 2 -o a -o {b} -o {c}");
    sandbox.ok(&pack);
    sandbox.run(&pack).exits(1).names("--force");
    sandbox.ok(&format!("{pack} --force"));
    assert_eq!((sandbox.names("b").len(), sandbox.names("webdav/c").len()), (5, 5));
    for pair in [format!("a {b}"), format!("a {c}/in.manifest"), format!("{b}/in.piece2 {c}")] {
        sandbox.restores(&pair);
    }
    sandbox.ok(&format!("verify a {b} {c}"));
    sandbox.ok(&format!("list {b} {c}")).shows("in/a.txt");

    let (piece2, piece3) = (sandbox.read("b/in.piece2"), sandbox.read("webdav/c/in.piece3"));
    sandbox.remove("b");
    sandbox.ok(&format!("repair a {c} -o {cloud}/new"));
    assert!(sandbox.read("webdav/new/in.piece2") == piece2);
    sandbox.remove("webdav/c");
    sandbox.ok(&format!("repair a {cloud}/new -o {server}/new"));
    assert!(sandbox.read("new/in.piece3") == piece3);

    sandbox.edit("new/in.piece3", |bytes| bytes[100_000] ^= 1);
    let all = format!("a {cloud}/new {server}/new");
    sandbox.run(&format!("verify {all}")).exits(3);
    sandbox.ok(&format!("repair {all}"));
    assert!(sandbox.read("new/in.piece3") == piece3);
    sandbox.ok(&format!("verify {all}"));
}

#[test]
#[ignore = "needs a server"]
fn a_manifest_alone_contacts_nothing_and_the_printed_command_does() {
    let mut sandbox = Sandbox::with_tree(1000);
    let ((ssh_relay, server), (dav_relay, cloud)) = (sshd(&mut sandbox), webdav(&mut sandbox));
    sandbox.ok(&format!("pack in --need 2 -o a -o {server}/b -o {cloud}/c"));
    let connections = || ssh_relay.connections() + dav_relay.connections();
    let before = connections();
    for command in ["info", "list", "verify", "repair"] {
        let ran = sandbox.run(&format!("{command} a/in.manifest"));
        let said = ran.text() + &ran.stderr;
        assert!(said.contains(&format!("{server}/b")) && said.contains(&cloud), "{said}");
    }
    let refused = sandbox.run("unpack a/in.manifest -o out").exits(1);
    assert_eq!(connections(), before);

    sandbox.shell(&refused.hint("unpack")).exits(0);
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
#[ignore = "needs a server"]
fn three_cuts_during_a_pack_and_an_unpack_lose_nothing() {
    let mut sandbox = Sandbox::with_tree(8 * SHARD);
    let (relay, server) = sshd(&mut sandbox);
    relay.plan(SHARD, &[Outage::Cut; 3]);
    sandbox.ok(&format!("pack in --need 2 -o a -o {server}/b -o c"));
    assert_eq!(relay.outages_left(), 0);
    sandbox.ok("verify a b c");
    relay.plan(SHARD, &[Outage::Cut; 3]);
    sandbox.restores(&format!("a {server}/b"));
    assert_eq!(relay.outages_left(), 0);
}

#[test]
#[ignore = "needs a server"]
fn an_upload_that_rclone_has_lost_is_sent_again() {
    let mut sandbox = Sandbox::with_tree(6 * SHARD);
    let (relay, cloud) = webdav(&mut sandbox);
    relay.plan(SHARD, &[Outage::Cut; 2]);
    sandbox.ok(&format!("pack in --need 1 -o a -o {cloud}/cut"));
    assert_eq!(relay.outages_left(), 0);
    sandbox.restores("webdav/cut");

    let before = relay.bytes();
    let mut pack =
        sandbox.command(&format!("pack in --need 1 -o b -o {cloud}/killed --limit-rate 10M"));
    let pack = pack.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until(|| relay.bytes() > before + SHARD as u64);
    sandbox.shell(&format!("pkill -KILL -P {} rclone", pack.id())).exits(0);
    Ran::of("pack", pack.wait_with_output().unwrap()).exits(0);
    sandbox.restores("webdav/killed");
}

#[test]
#[ignore = "needs a server"]
fn a_server_that_is_gone_fails_the_pack_and_leaves_no_set() {
    let mut sandbox = Sandbox::with_tree(2 * SHARD);
    let (relay, server) = sshd(&mut sandbox);
    set(&mut sandbox, "TERCET_REMOTE_TIMEOUT", "8");
    relay.plan(SHARD / 2, &[Outage::Gone]);
    let pack = format!("pack in --need 2 -o a -o {server}/b -o c");
    sandbox.run(&pack).exits(1).blames("127.0.0.1");
    assert!(relay.bytes() >= SHARD as u64 / 2, "the pack had begun");
    assert!(!sandbox.exists("a") && !sandbox.exists("c"));
    sandbox.run("info b").exits(1).blames("NAME.manifest");

    relay.plan(1, &[]);
    sandbox.ok(&pack);
    assert_eq!(sandbox.names("b").len(), 5, "the failed run's files are removed");
}

#[test]
#[ignore = "needs a server"]
fn ctrl_c_leaves_nothing_on_a_server_or_in_a_cloud() {
    let mut sandbox = Sandbox::new();
    let ((relay, server), (_dav_relay, cloud)) = (sshd(&mut sandbox), webdav(&mut sandbox));
    let mut command = sandbox.command(&format!("pack - --need 1 -o {server}/b -o {cloud}"));
    command.stdin(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
    let mut child = command.spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    while relay.bytes() < SHARD as u64 {
        input.write_all(&noise(SHARD, 0)).unwrap();
    }
    // A terminal sends the signal to ssh and rclone too.
    kill_process_group(Pid::from_child(&child), Signal::INT).unwrap();
    Ran::of("interrupted", child.wait_with_output().unwrap()).exits(1);
    assert!(!sandbox.exists("b"), "{:?}", sandbox.names("b"));
    assert_eq!(sandbox.names("webdav"), [""; 0]);
}

#[test]
#[ignore = "needs a server"]
fn one_small_file_transfers_little_of_a_large_set() {
    let mut sandbox = Sandbox::with_tree(16 * SHARD);
    let (relay, server) = sshd(&mut sandbox);
    sandbox.ok("pack in --need 1 -o b");
    let restored = sandbox.ok(&format!("unpack {server}/b --only in/a.txt -o -"));
    assert_eq!(restored.stdout, sandbox.read("in/a.txt"));
    assert!(relay.bytes() < 2 * SHARD as u64, "{}", relay.bytes());
    assert_eq!(relay.connections(), 1);
}

#[test]
#[ignore = "needs root and a server"]
fn a_full_disk_is_named() {
    let mut sandbox = Sandbox::with_tree(SHARD);
    sandbox.write(".config/rclone/rclone.conf", "[here]\ntype = local\n");
    let (_relay, server) = sshd(&mut sandbox);
    sandbox.shell("mkdir small; mount -t tmpfs -o size=1m tmpfs small").exits(0);
    let results = [format!("{server}/small"), "rclone:here:small".into()]
        .map(|place| (sandbox.run(&format!("pack in -o {place}")), sandbox.names("small")));
    sandbox.shell("umount --lazy small").exits(0);
    for (ran, left) in results {
        ran.exits(1).tells("disk is full");
        assert_eq!(left, [""; 0]);
    }
}

#[test]
#[ignore = "needs a server"]
fn real_refusals_say_what_to_do() {
    let mut sandbox = Sandbox::with_tree(10);
    let (_relay, server) = sshd(&mut sandbox);
    let stranger = server.replace("sftp://", "sftp://no-such-user@");
    sandbox.run(&format!("pack in -o {stranger}/b")).exits(1).tells("refused the login");
    sandbox.run("pack in -o rclone:nowhere:set").exits(1).names("rclone listremotes");
    let distrusting = format!("ssh -F {} -oUserKnownHostsFile=/dev/null", setting("SSH_CONFIG"));
    set(&mut sandbox, "TERCET_SSH_COMMAND", distrusting);
    sandbox.run(&format!("info {server}/b")).exits(1).tells("host key");
}

#[test]
fn what_looks_remote_never_becomes_a_local_folder() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.run("pack in -o me@host:backup").exits(2).names("sftp://me@host/~/backup");
    sandbox.run("pack in -o ftp://host/x").exits(2).blames("ftp://");
    sandbox
        .run("pack in -o mydrive:photos")
        .exits(2)
        .names("rclone:mydrive:photos")
        .names("./mydrive:photos");
    sandbox.run(r"pack in -o OFFICE\me@host:x").exits(2).names(r"sftp://OFFICE\me@host/~/x");
    sandbox.ok("pack in -o ./me@host:backup");
    sandbox.restores("me@host:backup");
    sandbox.remove("out");
    for target in
        ["me@host:out", "nas:out", "sftp://host/out", "rclone:cloud:out", "ftp://host/out"]
    {
        sandbox.run(&format!("unpack ./me@host:backup -o {target}")).exits(2);
    }
    assert_eq!(sandbox.names(""), ["in", "me@host:backup"]);
}

/// The lease is renewed several times while the stream pauses. Then the set is replaced.
fn takes_a_long_pack_and_a_replacement(sandbox: &mut Sandbox, place: &str) {
    set(sandbox, "TERCET_REMOTE_TIMEOUT", "6");
    sandbox.shell(&format!("(echo old; sleep 5) | tercet pack - --name in -o '{place}'")).exits(0);
    sandbox.ok(&format!("pack in -o {place} --force --verify"));
    sandbox.restores(place);
    assert_eq!(sandbox.names("b").len(), 7, "{:?}", sandbox.names("b"));
}

#[test]
#[ignore = "needs a server"]
fn proftpd_refuses_to_overwrite_and_is_a_place_all_the_same() {
    let mut sandbox = Sandbox::with_tree(100_000);
    set(&mut sandbox, "TERCET_SSH_COMMAND", format!("ssh -F {}", setting("SSH_CONFIG")));
    let place =
        format!("sftp://127.0.0.1:{}{}", setting("PROFTPD_PORT"), sandbox.path("b").display());
    takes_a_long_pack_and_a_replacement(&mut sandbox, &place);
}

/// On object storage, SFTPGo takes any opening for writing that does not truncate for a resumed upload.
#[test]
#[ignore = "needs sftp-server"]
fn a_server_that_cannot_resume_uploads_is_a_place() {
    let mut sandbox = Sandbox::with_tree(100_000);
    sandbox.write_sftp_server(
        "flags & O_WRONLY && !(flags & O_TRUNC) && !access(path, F_OK)",
        "ENOSYS",
    );
    set(&mut sandbox, "TERCET_SSH_COMMAND", "./server");
    let place = format!(r"sftp://OFFICE\me@127.0.0.1{}", sandbox.path("b").display());
    takes_a_long_pack_and_a_replacement(&mut sandbox, &place);
}

#[test]
#[ignore = "needs a server"]
fn sets_expire_on_a_server_and_in_a_cloud() {
    let mut sandbox = Sandbox::with_tree(1000);
    let ((_ssh_relay, server), (_dav_relay, cloud)) = (sshd(&mut sandbox), webdav(&mut sandbox));
    crate::remove::expire_with_the_newest_incomplete(&sandbox, [&format!("{server}/a"), &cloud]);
}
