//! A month of the manual's nightly job, to a folder, a server and a bucket, with all that can go wrong.

use std::os::unix::process::CommandExt;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process_group};

use crate::buckets::{buckets, setting};
use crate::remotes::relay::{Outage, Relay};
use crate::remotes::{set, sshd};
use crate::support::{Mounted, SHARD, Sandbox, noise};
use crate::unattended::{install_nightly_job, nightly_command, wait_until};

#[test]
#[ignore = "needs root and servers"]
fn every_morning_the_last_good_dump_restores() {
    let mut sandbox = Sandbox::new();
    let s3_line = Relay::start(setting("ENDPOINT").rsplit(':').next().unwrap().parse().unwrap());
    let [bucket, _] = buckets(&mut sandbox, &format!("http://127.0.0.1:{}", s3_line.port));
    let (ssh_line, server) = sshd(&mut sandbox);
    set(&mut sandbox, "TERCET_REMOTE_TIMEOUT", "6");
    let _disk = Mounted::at(&sandbox, "disk", "mount -t tmpfs -o size=64m tmpfs disk");
    let server = format!("{server}/server");
    install_nightly_job(&sandbox, ["disk/db", &server, &bucket]);
    sandbox.shell("sed -i 's/--limit-rate 5M/--limit-rate 100M/' nightly").exits(0);
    let places = format!("disk/db {server} {bucket}");
    let dump = |night: u32| noise(if night == 20 { 3 * SHARD } else { 300_000 }, night.into());

    let mut last_good = 0;
    for night in 1..=30 {
        sandbox.write("database", dump(night));
        let (producer, status, is_good) = match night {
            3 => ("head -c 1000 database; exit 1", 1, false),
            5 => ("cat database; kill -9 $$", 1, false),
            7 => ("", 1, false),
            10..=12 | 26 | 30 => ("cat database", 3, true),
            23 => ("cat database; touch begun; sleep 600", 0, false),
            _ => ("cat database", 0, true),
        };
        sandbox.write("producer", producer);
        match night {
            10 => ssh_line.plan(1, &[Outage::Gone]),
            13 => ssh_line.plan(1, &[]),
            20 => [&ssh_line, &s3_line].iter().for_each(|line| line.plan(SHARD, &[Outage::Cut])),
            26 => drop(
                sandbox
                    .shell("cat /dev/zero > disk/ballast || truncate -s -100K disk/ballast")
                    .exits(0),
            ),
            27 => sandbox.remove("disk/ballast"),
            30 => s3_line.plan(50_000, &[Outage::Gone]),
            _ => {}
        }
        if night == 23 {
            let mut job = sandbox.script(&nightly_command(night));
            let mut job = job.process_group(0).stderr(Stdio::null()).spawn().unwrap();
            wait_until(|| sandbox.exists("begun"));
            kill_process_group(Pid::from_child(&job), Signal::KILL).unwrap();
            job.wait().unwrap();
        } else {
            let ran = sandbox
                .shell(&format!("# night {night}\n{}", nightly_command(night)))
                .exits(status);
            assert!(night > 2 || ran.stderr.is_empty(), "{}", ran.stderr);
        }
        match night {
            20 => assert_eq!(ssh_line.outages_left() + s3_line.outages_left(), 0),
            26 => assert!(!sandbox.names("disk/db").iter().any(|name| name.contains("01-27"))),
            _ => {}
        }
        last_good = if is_good { night } else { last_good };
        let name = format!("db-2027-01-{:02}", last_good + 1);
        let restored =
            sandbox.ok(&format!("unpack {places} --name {name} --passphrase-file passphrase -o -"));
        assert!(restored.stdout == dump(last_good), "night {night}");
    }
    s3_line.plan(1, &[]);
    sandbox.run(&format!("verify --all {places}")).exits(3);
    sandbox.ok(&format!("repair --all {places}"));
    let sets = sandbox.ok(&format!("verify --all {places} --json")).json_lines();
    assert_eq!(sets.len(), 7 + 1);
    sandbox.ok(&format!("remove {places} --leftovers --yes"));
    assert!(
        sandbox
            .names("server")
            .iter()
            .chain(&sandbox.names("disk/db"))
            .all(|name| !name.starts_with('.'))
    );
}
