//! Recovery data: what one medium survives by itself, and how its files are kept in order.

use std::ops::Range;

use crate::support::{Dice, Sandbox};

const PACK: &str = "pack in --need 2 -o a -o b -o c --recovery 5%";
const SECTOR: usize = 4096;

fn spoil(sandbox: &Sandbox, path: &str, ranges: impl FnOnce(usize) -> Vec<Range<usize>>) {
    sandbox.edit(path, |bytes| {
        for range in ranges(bytes.len()) {
            bytes[range.clone()].copy_from_slice(&vec![0xa5; range.len()]);
        }
    });
}

fn burst(len: usize) -> Vec<Range<usize>> {
    Vec::from_iter(Some(len / 3..len / 3 + (len / 50).min(8 << 20)))
}

fn both_ends(len: usize) -> Vec<Range<usize>> {
    vec![0..65_536, len - 65_536..len]
}

fn scattered(len: usize) -> Vec<Range<usize>> {
    let mut dice = Dice(len as u64);
    let starts = (0..len.div_ceil(500 * SECTOR)).map(|_| dice.below(len / SECTOR) * SECTOR);
    starts.map(|start| start..start + SECTOR).collect()
}

#[test]
fn exactly_k_media_survive_each_kind_of_rot_in_all_their_files() {
    let sandbox = Sandbox::with_tree(40_000_000);
    sandbox.ok(&format!("{PACK} --json")).reports("/recovery", 5);
    sandbox.remove("b");
    assert!(sandbox.len_but_page("a") * 1000 <= sandbox.len("a/in.piece1") * 1053);
    let intact = [sandbox.files("a"), sandbox.files("c")];
    for damage in [burst, scattered, both_ends] {
        for volume in ["a/in.piece1", "c/in.piece3"] {
            spoil(&sandbox, volume, damage);
            spoil(&sandbox, &format!("{volume}.recovery"), damage);
        }
        let damaged = sandbox.files("a");
        sandbox.restores("a c").warns_of("a/in.piece1").warns_of("c/in.piece3");
        assert_eq!(sandbox.files("a"), damaged, "reading changes nothing");
        sandbox.ok("repair --partial a");
        sandbox.ok("repair --partial c");
        assert_eq!([sandbox.files("a"), sandbox.files("c")], intact);
    }
}

#[cfg(unix)]
#[test]
fn a_volume_is_corrected_where_it_lies_but_not_through_a_link() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok(PACK);
    let id = |path| tercet_platform::path::stat(&sandbox.path(path)).unwrap().id;
    let (intact, old_id) = (sandbox.read("a/in.piece1"), id("a/in.piece1"));
    spoil(&sandbox, "a/in.piece1", burst);
    let damaged = sandbox.read("a/in.piece1");
    sandbox.ok("repair --partial a");
    assert!(sandbox.read("a/in.piece1") == intact && id("a/in.piece1") == old_id);

    sandbox.write("elsewhere", &damaged);
    sandbox.remove("a/in.piece1");
    std::os::unix::fs::symlink("../elsewhere", sandbox.path("a/in.piece1")).unwrap();
    sandbox.ok("repair --partial a");
    assert!(sandbox.read("a/in.piece1") == intact && sandbox.read("elsewhere") == damaged);
}

#[test]
fn verify_reports_corrected_damage_and_repair_removes_it() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok("pack in --need 2 -o a -o b --recovery 5");
    let intact = sandbox.files(".");
    spoil(&sandbox, "a/in.piece1", burst);
    sandbox.edit("b/in.piece2", |bytes| bytes.truncate(bytes.len() - 9000));
    sandbox.run("verify a b --json").exits(3).reports("/pieces/0/status", "damaged");
    sandbox.run("verify --partial a").exits(1).shows("tercet repair a --partial");
    sandbox.restores("a/in.piece1 b/in.piece2");
    sandbox.remove("out");
    sandbox.ok("repair a b");
    assert_eq!(sandbox.files("."), intact);
}

#[test]
fn parity_and_recovery_data_work_together() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok(PACK);
    let intact = sandbox.files(".");
    // The first is too much for recovery data, and leaves no parity for the other two.
    spoil(&sandbox, "a/in.piece1", |_| Vec::from_iter(Some(100_000..300_000)));
    spoil(&sandbox, "b/in.piece2", burst);
    spoil(&sandbox, "c/in.piece3", burst);
    sandbox.restores("a b c").warns_of("a/in.piece1");
    sandbox.remove("out");
    let damaged = sandbox.files("a");
    sandbox.run("repair --partial a").exits(1).names("a/in.piece1");
    assert_eq!(sandbox.files("a"), damaged);
    sandbox.ok("repair a b c");
    assert_eq!(sandbox.files("."), intact);
}

#[test]
fn a_lost_or_damaged_recovery_file_is_reported_and_rebuilt() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok(PACK);
    let intact = sandbox.files(".");
    sandbox.remove("a/in.piece1.recovery");
    sandbox.edit("b/in.piece2.recovery", |bytes| bytes[5000] ^= 1);
    sandbox.write("c/in.piece3.recovery", "");
    let report = sandbox.run("verify a b c --json").exits(3).json();
    let states = report["recovery_files"].as_array().unwrap().iter().map(|file| &file["status"]);
    assert_eq!(states.collect::<Vec<_>>(), ["damaged"; 3]);
    sandbox.run("verify --partial a").exits(1).shows("a/in.piece1.recovery");
    sandbox.ok("repair --partial a").shows("a/in.piece1.recovery");
    sandbox.ok("repair a b c");
    assert_eq!(sandbox.files("."), intact);

    sandbox.remove("b");
    sandbox.ok("repair a c -o b");
    assert_eq!(sandbox.files("."), intact);
}

#[test]
fn recovery_data_is_added_to_a_set_that_exists_unless_it_is_damaged() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok("pack in --need 2 -o a -o b").shows("--recovery 5%");
    sandbox.ok("repair --partial a --recovery 10");
    sandbox.ok("verify a b");
    spoil(&sandbox, "a/in.piece1", |len| Vec::from_iter(Some(len / 2..len / 2 + len / 15)));
    sandbox.restores("a b");

    let intact = sandbox.read("b/in.piece2");
    sandbox.edit("b/in.piece2", |bytes| bytes[70_000] ^= 1);
    sandbox.run("repair --partial b --recovery 5").exits(1).names("b/in.piece2");
    assert!(!sandbox.exists("b/in.piece2.recovery"));
    sandbox.write("b/in.piece2", intact);
    sandbox.ok("repair a b --recovery 5");
    assert_eq!(sandbox.len("a/in.piece1.recovery"), sandbox.len("b/in.piece2.recovery"));
    sandbox.remove("b/in.piece2.recovery");
    sandbox.run("verify a b").exits(3);
}

#[test]
fn the_recovery_file_of_another_set_is_never_applied() {
    let sandbox = Sandbox::new();
    sandbox.write("in/f", "old");
    sandbox.ok("pack in --need 1 -o a --recovery 100");
    let stale = sandbox.read("a/in.piece1.recovery");
    sandbox.write("in/f", "new");
    sandbox.ok("repack a -o a --force --no-recovery");
    assert!(!sandbox.exists("a/in.piece1.recovery"));
    sandbox.ok("pack in --need 1 -o a --force --recovery 100");
    let intact = sandbox.files("a");
    sandbox.write("a/in.piece1.recovery", stale);
    sandbox.restores("a");
    let report = sandbox.run("verify a --json").exits(3).reports("/pieces/0/status", "sound");
    report.reports("/recovery_files/0/status", "damaged");
    sandbox.ok("repair a");
    assert_eq!(sandbox.files("a"), intact);
}

#[test]
fn renamed_files_are_paired_by_their_content() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok("pack in --need 1 -o a --recovery 5");
    spoil(&sandbox, "a/in.piece1", |len| vec![0..5000, len - 5000..len]);
    for (from, to) in [("in.piece1", "IN.PIE"), ("in.piece1.recovery", "IN_PIECE.REC")] {
        std::fs::rename(sandbox.path("a").join(from), sandbox.path("a").join(to)).unwrap();
    }
    sandbox.restores("a").warns_of("a/IN.PIE");
}

#[test]
fn a_volume_and_all_that_goes_with_it_fit_the_volume_size() {
    let sandbox = Sandbox::with_tree(2_000_000);
    sandbox.ok(&format!("{PACK} --volume-size 400000"));
    let files = ["in.piece1", "in.piece1.recovery", "in.manifest", "in.README.txt", "in.about"];
    let total: u64 = files.iter().map(|name| sandbox.len(&format!("a/{name}"))).sum();
    assert!((375_000..=400_000).contains(&total), "{total}");
    spoil(&sandbox, "a/in.piece1.002", burst);
    spoil(&sandbox, "b/in.piece2.002", burst);
    sandbox.restores("a b");

    sandbox.run("pack in -o d --recovery 5 --volume-size 64000").exits(2).blames("64000");
    for percent in ["101", "2.5", "five", "5%%"] {
        sandbox.run(&format!("pack in -o d --recovery {percent}")).exits(2).blames("--recovery");
    }
    assert!(!sandbox.exists("d"));
}
