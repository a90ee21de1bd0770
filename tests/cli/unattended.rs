//! Runs that nobody watches: a command as the input, missing places, a rate limit, and silence.

use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Ran, SHARD, Sandbox, noise, repository};

/// The limit is only there so that a hang becomes a failure.
pub fn wait_until(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(120));
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn only_a_command_that_succeeds_and_prints_replaces_the_set() {
    let sandbox = Sandbox::new();
    sandbox.write("dump", noise(SHARD + 1000, 0));
    let pack = |command: &str| {
        sandbox.shell(&format!(
            "tercet pack --from-command '{command}' --name db -o set --force -q --allow-same-disk"
        ))
    };
    assert_eq!(pack("echo remark >&2; cat dump").exits(0).stderr, "remark\n");
    let good = sandbox.files("set");
    pack("cat dump; exit 7").exits(1).blames("7");
    for command in [
        "cat dump; kill -9 $$",
        "sleep 600 2>&- & cat dump; false",
        "true",
        "no-such-program",
        "cat dump; exec >&-; sleep 0.2; false",
    ] {
        pack(command).exits(1).blames("command");
    }
    assert_eq!(sandbox.files("set"), good);
    assert!(sandbox.ok("unpack set -o -").stdout == sandbox.read("dump"));

    sandbox
        .shell("tercet pack --from-command 'touch ran' --name db -o set")
        .exits(1)
        .names("--force");
    sandbox.shell("tercet pack --from-command 'touch ran' -o new --dry-run").exits(0);
    assert!(!sandbox.exists("ran"));
    for other in ["dump", "--exclude x", "--one-by-one"] {
        sandbox.run(&format!("pack --from-command true -o new {other}")).exits(2);
    }
}

#[test]
fn the_command_and_what_it_started_stop_with_tercet() {
    for signal in [Signal::TERM, Signal::HUP, Signal::KILL] {
        let sandbox = Sandbox::new();
        sandbox.write("dump", "echo data; sleep 600 & echo $! > pid.tmp; mv pid.tmp pid; wait");
        let mut pack = sandbox
            .script("exec env --default-signal setsid tercet pack --from-command 'sh dump' -o set");
        let pack = pack.stderr(Stdio::piped()).spawn().unwrap();
        wait_until(|| sandbox.exists("pid"));
        kill_process(Pid::from_child(&pack), signal).unwrap();
        // This ends only when nothing holds standard error open any more.
        let output = pack.wait_with_output().unwrap();
        if signal != Signal::KILL {
            Ran::of("stopped", output).exits(1);
            assert!(!sandbox.exists("set"));
        }
        let stat = format!("/proc/{}/stat", String::from_utf8(sandbox.read("pid")).unwrap().trim());
        wait_until(|| std::fs::read_to_string(&stat).ok().is_none_or(|stat| stat.contains(") Z")));
    }
}

#[test]
fn a_set_without_a_place_is_completed_by_the_printed_command() {
    let layouts = [
        "--need 2 -o a -o b -o away/c",
        "--need 2 -o away/c -o a -o b --recovery 5 --volume-size 150K --no-locations",
        "--need 1 -o away/c -o a -o away/d",
        "--rounds 4 --core away/c --core a -o b",
    ];
    for layout in layouts {
        let sandbox = Sandbox::with_tree(400_000);
        sandbox.run(&format!("pack in {layout}")).exits(1);
        sandbox
            .run(&format!("pack in {layout} --allow-missing --dry-run --json"))
            .exits(3)
            .reports("/missing/0/place", "away/c");
        assert!(!sandbox.exists("a"));
        let ran = sandbox.run(&format!("pack in {layout} --allow-missing --json")).exits(3);
        let ran = ran
            .reports("/missing/0/place", "away/c")
            .reports("/spare_places", 0)
            .reports("/verified", true);
        assert_eq!(ran.json()["repair_command"], ran.hint("repair"));
        sandbox.restores("a b");

        sandbox.shell(&format!("mkdir away; {}", ran.hint("repair"))).exits(0);
        sandbox.ok("verify .");
        assert!(!String::from_utf8(sandbox.read("a/in.about")).unwrap().contains("lacks_places"));
        assert!(sandbox.exists("away/c/in.manifest"), "{layout}");
    }
}

#[test]
fn too_few_places_or_an_old_set_stop_a_pack_that_may_miss_some() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox
        .run("pack in --need 2 -o a -o away/b -o away/c --allow-missing")
        .exits(1)
        .blames("away/c");
    assert!(!sandbox.exists("a"));

    sandbox.shell("mkdir drive").exits(0);
    let pack = "pack in --need 2 -o a -o b -o drive/c --allow-missing";
    sandbox.ok(&format!("{pack} --json")).reports("/spare_places", 1).reports("/verified", false);
    sandbox.ok(&format!("{pack} --force"));
    sandbox.shell("mv drive away").exits(0);
    let before = sandbox.files(".");
    for option in ["--force", "--discard-old"] {
        sandbox.run(&format!("{pack} {option}")).exits(1).blames("drive/c");
    }
    assert_eq!(sandbox.files("."), before);
    sandbox.shell("mkdir drive; tercet repair a b drive/c").exits(1);
    assert!(
        !sandbox.exists("drive/c"),
        "a whole set's piece does not go below an empty mount point"
    );
}

#[test]
fn a_rate_limit_changes_no_byte() {
    let sandbox = Sandbox::with_tree(200_000);
    sandbox.ok("pack in --need 2 -o a -o b -o c --limit-rate 2MiB/s");
    sandbox.restores("a c --limit-rate 2M");
    for rate in ["0", "100", "fast", "dvd"] {
        sandbox.run(&format!("verify a b c --limit-rate {rate}")).exits(2);
    }
}

#[test]
fn with_no_terminal_nothing_waits_for_an_answer() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.write("secret", "word");
    sandbox.ok("pack in -o set --passphrase-file secret");
    let commands = [
        ("unpack set -o out", 1),
        ("pack in -o new --passphrase", 1),
        ("pack in -o new --one-by-one", 2),
        ("pack --from-command cat -o new", 1),
        ("remove set --name in", 2),
        ("pack in -o set --force", 0),
    ];
    for (args, status) in commands {
        let mut command = sandbox.script(&format!("exec setsid tercet {args}"));
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let _input_stays_open = child.stdin.take();
        Ran::of(args, child.wait_with_output().unwrap()).exits(status);
    }
}

/// The text of the manual's block that starts with this comment.
fn listing(name: &str) -> String {
    let page = std::fs::read_to_string(repository().join("docs/unattended.md")).unwrap();
    let blocks = page.split("```").filter_map(|block| Some(block.split_once('\n')?.1));
    blocks
        .into_iter()
        .find(|block| {
            block.lines().take(2).any(|line| line.starts_with("# /") && line.ends_with(name))
        })
        .unwrap()
        .to_owned()
}

/// Writes the manual's script as `nightly`, for these places, and with a `date` that says `$NIGHT`.
pub fn install_nightly_job(sandbox: &Sandbox, places: [&str; 3]) {
    let script = listing("nightly-dump");
    let line = script.lines().find(|line| line.starts_with("places=(")).unwrap();
    let script = script.replace(line, &format!("places=('{}')", places.join("' '")));
    sandbox
        .write("nightly", script.replace("/etc/tercet/", "").replace("/var/lib/nightly-dump/", ""));
    sandbox.write("passphrase", "word");
    sandbox.write("bin/date", "#!/bin/sh\nexec /bin/date -d \"2027-01-01 +$NIGHT days\" \"$@\"\n");
    sandbox.write("bin/pg_dumpall", "#!/bin/sh\n. ./producer\n");
    sandbox.write("producer", "cat database");
    sandbox.shell("chmod +x bin/*").exits(0);
}

pub fn nightly_command(night: u32) -> String {
    format!("NIGHT={night} PATH=$PWD/bin:$PATH exec bash nightly")
}

#[test]
fn the_manuals_job_is_silent_while_all_is_well() {
    let sandbox = Sandbox::new();
    install_nightly_job(&sandbox, ["a", "b", "drive/c"]);
    // These folders share a disk.
    sandbox.shell("mkdir drive; sed -i 's/ -q /&--allow-same-disk /' nightly").exits(0);
    let night = |night| {
        sandbox.write("database", noise(1000, u64::from(night)));
        sandbox.shell(&nightly_command(night))
    };
    for number in 0..9 {
        let ran = night(number).exits(0);
        assert_eq!(ran.text() + &ran.stderr, "");
    }
    assert_eq!(sandbox.ok("info --all a --json").json_lines().len(), 7);
    sandbox.shell("mv drive away").exits(0);
    night(9).exits(3).warns_of("drive/c");
    sandbox.shell("mv away drive").exits(0);
    sandbox.write("producer", "cat database; exit 1");
    night(10).exits(1);
    let restored = sandbox.ok("unpack a b --name db-2027-01-10 --passphrase-file passphrase -o -");
    assert!(restored.stdout == noise(1000, 9));
    sandbox.write("producer", "cat database");
    assert_eq!(night(31).exits(0).stderr, "");
    sandbox.ok("verify --all a b drive/c");
}

#[test]
#[ignore = "needs systemd"]
fn systemd_takes_the_manuals_timer() {
    let sandbox = Sandbox::new();
    for unit in ["nightly-dump.service", "nightly-dump.timer"] {
        sandbox.write(unit, listing(unit).replace("/usr/local/bin/nightly-dump", "/bin/true"));
    }
    let ran = sandbox
        .shell("systemd-analyze verify ./nightly-dump.service ./nightly-dump.timer")
        .exits(0);
    assert!(!ran.stderr.contains("nightly-dump"), "{}", ran.stderr);
}
