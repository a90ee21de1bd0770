//! sshd and a WebDAV server behind a faulty relay: the result is right, or the failure is clear.

use std::fs;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, SystemTime};

use tercet_store::{ErrorKind, Settings};

use crate::relay::Outage::{Cut, Gone, Stall};
use crate::sftp_sites::{on_sshd, on_webdav, relayed_sshd, relayed_webdav};
use crate::site::{MIB, Site, assert_says, failure, noise, write, write_records};

fn path_in(site: &Site, name: &str) -> std::path::PathBuf {
    site.folder.as_ref().unwrap().path().join(name)
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn transfers_continue_where_they_were_cut_or_stalled() {
    let (relay, site) = relayed_sshd(&[("TERCET_REMOTE_TIMEOUT", "6")]);
    let bytes = noise(40 * MIB);
    relay.plan(9 * MIB, &[Cut, Stall, Cut]);
    site.put("file", &bytes);
    assert!(fs::read(path_in(&site, "file")).unwrap() == bytes);
    assert_eq!(relay.outages_left(), 0);
    relay.plan(9 * MIB, &[Cut; 3]);
    site.assert_holds("file", &bytes);
    assert_eq!(relay.outages_left(), 0);
    // Starting again after each outage would have added over 50 MiB.
    assert!(relay.bytes() < (2 * 40 + 6 * 4) * MIB as u64, "{}", relay.bytes());
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn every_step_survives_a_cut() {
    let (relay, site) = relayed_sshd(&[]);
    site.place.prepare().unwrap();
    // A request is shorter than this, so the cut loses its reply or the request after it.
    let cut_soon = || relay.plan(200, &[Cut]);
    cut_soon();
    let lock = site.place.lock("lock".as_ref()).unwrap();
    cut_soon();
    site.put("temporary", b"bytes");
    cut_soon();
    site.place.rename("temporary".as_ref(), "file".as_ref()).unwrap();
    cut_soon();
    lock.confirm().unwrap();
    cut_soon();
    drop(lock);
    assert_eq!(site.names(), ["file"]);
    site.assert_holds("file", b"bytes");
    assert_eq!(relay.connections(), 6);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn rclone_repeats_cut_transfers() {
    let (relay, site) = relayed_webdav(&[]);
    let bytes = noise(8 * MIB);
    relay.plan(2 * MIB, &[Cut; 3]);
    site.put("file", &bytes);
    assert_eq!(relay.outages_left(), 0);
    relay.plan(2 * MIB, &[Cut; 3]);
    site.assert_holds("file", &bytes);
    assert_eq!(relay.outages_left(), 0);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_server_that_stays_away_is_given_up_on() {
    let variables = [("TERCET_REMOTE_TIMEOUT", "4"), ("RCLONE_LOW_LEVEL_RETRIES", "2")];
    thread::scope(|scope| {
        for start in [relayed_sshd, relayed_webdav] {
            scope.spawn(move || {
                let (relay, site) = start(&variables);
                let file = site.put("file", &noise(2 * MIB));
                relay.plan(MIB, &[Gone]);
                for error in
                    [failure(site.try_put("new", &noise(2 * MIB))), failure(site.try_get(&file))]
                {
                    assert_eq!(error.kind(), ErrorKind::Unreachable, "{error}");
                    assert_says(&error, &site.place.address().to_string());
                }
            });
        }
    });
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn confirmed_bytes_that_the_server_lost_fail_the_file() {
    let (relay, site) = relayed_sshd(&[]);
    let (writer, bytes) = (site.create("file"), noise(20 * MIB));
    write_records(&*writer, &bytes).unwrap();
    while fs::metadata(path_in(&site, "file")).unwrap().len() < bytes.len() as u64 {
        thread::yield_now();
    }
    fs::File::create(path_in(&site, "file")).unwrap();
    relay.plan(1, &[Cut]);
    let written = write(&*writer, bytes.len(), b"end").and_then(|()| writer.finish());
    assert_says(&failure(written), "the server holds 0 bytes but had confirmed");
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn cancelling_ends_a_stalled_read() {
    let (relay, site) = relayed_sshd(&[("TERCET_REMOTE_TIMEOUT", "86400")]);
    let file = site.put("file", &noise(2 * MIB));
    relay.plan(MIB, &[Stall]);
    thread::scope(|scope| {
        scope.spawn(|| {
            while relay.outages_left() > 0 {
                thread::sleep(Duration::from_millis(10));
            }
            site.settings.cancel.store(true, Ordering::Relaxed);
        });
        // If it was the request side that stalled, the rest may already be on its way.
        let read = site.try_get(&file).and_then(|_| site.try_get(&file));
        assert_eq!(failure(read).kind(), ErrorKind::Cancelled);
    });
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn another_machines_lease_holds_for_its_term() {
    for site in [on_sshd(), on_webdav()] {
        let lease = |name: &str, age: u64| {
            fs::write(path_in(&site, name), "tercet-lease 1 2 3 60 123456789\n").unwrap();
            let file = fs::File::open(path_in(&site, name)).unwrap();
            file.set_modified(SystemTime::now() - Duration::from_secs(age)).unwrap();
        };
        lease("fresh", 0);
        lease("expired", 70);
        assert_eq!(failure(site.place.lock("fresh".as_ref())).kind(), ErrorKind::Busy);
        site.place.lock("expired".as_ref()).unwrap().confirm().unwrap();
        assert_eq!(site.names(), ["fresh"]);
    }
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_folder_is_created_only_below_one_that_exists() {
    let site = on_sshd();
    let below = |name| {
        Site::new(&site.address_of(name).to_string(), site.environment.clone(), Settings::default())
    };
    assert_says(&failure(below("missing/set").place.prepare()), "parent folder does not exist");
    assert_eq!(failure(below("missing").place.list()).kind(), ErrorKind::NotFound);
    let new = below("new");
    assert_eq!([(); 2].map(|()| new.place.prepare().unwrap()), [true, false]);
    new.place.remove_if_empty();
    assert!(!path_in(&site, "new").exists());
}

#[test]
#[cfg(unix)]
#[ignore = "needs .ci/with-servers"]
#[cfg(unix)]
fn links_to_files_are_listed_and_dangling_ones_are_not() {
    let site = on_sshd();
    let file = site.put("file", b"bytes");
    std::os::unix::fs::symlink("file", path_in(&site, "link")).unwrap();
    std::os::unix::fs::symlink("missing", path_in(&site, "dangling")).unwrap();
    assert_eq!(
        site.place.list().unwrap(),
        [file, tercet_store::Listed { name: "link".into(), len: 5 }]
    );
}
