//! What every kind of place must do. Each case runs on each kind.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use tercet_store::{ErrorKind, Listed};

use crate::site::{MIB, RECORD_LEN, Site, assert_says, failure, noise, write, write_records};

macro_rules! on_every_place {
    ($($case:ident),* $(,)?) => {
        mod mapped {
            $(#[test] fn $case() { super::$case(&super::Site::mapped()) })*
        }
        mod plain {
            $(#[test] fn $case() { super::$case(&super::Site::plain()) })*
        }
        #[cfg(feature = "s3")]
        mod bucket {
            $(#[test] #[ignore = "needs .ci/with-servers"]
            fn $case() { super::$case(&crate::server::Prefix::fresh().site()) })*
        }
        #[cfg(feature = "s3")]
        mod rclone_s3 {
            $(#[test] #[ignore = "needs .ci/with-servers"]
            fn $case() { super::$case(&crate::server::Prefix::on_rclone().site()) })*
        }
        #[cfg(feature = "sftp")]
        mod sshd {
            $(#[test] #[ignore = "needs .ci/with-servers"]
            fn $case() { super::$case(&crate::sftp_sites::on_sshd()) })*
        }
        #[cfg(feature = "sftp")]
        mod rclone_webdav {
            $(#[test] #[ignore = "needs .ci/with-servers"]
            fn $case() { super::$case(&crate::sftp_sites::on_webdav()) })*
        }
    };
}

on_every_place![
    lengths_around_every_border_round_trip,
    writes_may_come_backwards,
    one_write_may_span_many_parts,
    threads_share_writers,
    sixty_four_writers_run_at_once,
    a_gap_fails_the_file,
    overlapping_and_absurd_writes_are_refused,
    a_dropped_writer_leaves_nothing,
    reads_are_short_only_at_the_end,
    prefetching_never_changes_what_is_read,
    threads_share_a_reader,
    a_vanished_file_is_not_found,
    listings_are_sorted_and_flat,
    odd_names_are_kept,
    names_cannot_leave_the_place,
    removing_twice_is_no_error,
    renaming_is_as_the_medium_says,
    files_are_told_from_places,
    a_lock_has_one_holder,
    a_removed_lock_is_lost,
];

fn lengths_around_every_border_round_trip(site: &Site) {
    let borders = [1, 32 << 10, 2 * MIB, 4 * MIB, 8 * MIB, 16 * MIB];
    for len in borders.into_iter().flat_map(|border| [border - 1, border, border + 1]) {
        let (name, bytes) = (len.to_string(), noise(len));
        site.put(&name, &bytes);
        site.assert_holds(&name, &bytes);
    }
}

fn writes_may_come_backwards(site: &Site) {
    let bytes = noise(20 * MIB + 3);
    let writer = site.create("file");
    for (number, record) in bytes.chunks(RECORD_LEN).enumerate().rev() {
        write(&*writer, number * RECORD_LEN, record).unwrap();
        write(&*writer, number * RECORD_LEN, &[]).unwrap();
    }
    assert_eq!(writer.finish().unwrap(), bytes.len() as u64);
    site.assert_holds("file", &bytes);
}

fn one_write_may_span_many_parts(site: &Site) {
    let bytes = noise(61 * MIB);
    let writer = site.create("file");
    // The longest that is mapped, from the last byte of a window, and then one that is longer.
    for ends in [0, 4 * MIB - 1, 32 * MIB - 2, bytes.len()].windows(2) {
        write(&*writer, ends[0], &bytes[ends[0]..ends[1]]).unwrap();
    }
    writer.finish().unwrap();
    site.assert_holds("file", &bytes);
}

fn threads_share_writers(site: &Site) {
    let files = [noise(26 * MIB), noise(26 * MIB + 1)];
    let writers = [site.create("0"), site.create("1")];
    let mut random = fastrand::Rng::with_seed(1);
    let mut starts = vec![0];
    while let Some(&last) = starts.last().filter(|&&last| last < 24 * MIB) {
        let longest = if random.bool() { 300 } else { 2 * MIB };
        starts.push(last + random.usize(1..longest));
    }
    let next = AtomicUsize::new(0);
    let work = || {
        loop {
            let number = next.fetch_add(1, Ordering::Relaxed);
            let Some(&start) = starts.get(number) else { break };
            for (writer, bytes) in writers.iter().zip(&files) {
                let end = starts.get(number + 1).copied().unwrap_or(bytes.len());
                write(&**writer, start, &bytes[start..end]).unwrap();
            }
        }
    };
    thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(work))));
    for (number, writer) in writers.into_iter().enumerate() {
        writer.finish().unwrap();
        site.assert_holds(&number.to_string(), &files[number]);
    }
}

/// On one thread, so that a write that waited for another would wait for ever.
fn sixty_four_writers_run_at_once(site: &Site) {
    let bytes = noise(8 * MIB + 1);
    // Enough long files to need more parts than may be in flight.
    let len_of = |number: usize| if number < 16 { bytes.len() } else { number };
    let writers: Vec<_> = (0..64).map(|number| site.create(&number.to_string())).collect();
    for (number, writer) in writers.iter().enumerate() {
        write_records(&**writer, &bytes[..len_of(number)]).unwrap();
    }
    for (number, writer) in writers.into_iter().enumerate() {
        writer.finish().unwrap();
        site.assert_holds(&number.to_string(), &bytes[..len_of(number)]);
    }
}

fn a_gap_fails_the_file(site: &Site) {
    let writer = site.create("file");
    write(&*writer, 0, b"ab").unwrap();
    write(&*writer, 3, b"d").unwrap();
    assert_says(&failure(writer.finish()), "the bytes at 2 were never written");
    assert_eq!(site.names(), [""; 0]);
}

fn overlapping_and_absurd_writes_are_refused(site: &Site) {
    let writer = site.create("file");
    write(&*writer, 0, b"ab").unwrap();
    write(&*writer, 4, b"ef").unwrap();
    for offset in [1, 3, 4, 5, i64::MAX as u64, u64::MAX] {
        let refused = writer.write_with(offset, 2, &mut |_| panic!("the range was granted"));
        assert_eq!(failure(refused).kind(), ErrorKind::Invalid);
    }
    write(&*writer, 2, b"cd").unwrap();
    writer.finish().unwrap();
    site.assert_holds("file", b"abcdef");
}

fn a_dropped_writer_leaves_nothing(site: &Site) {
    for len in [0, 100, 17 * MIB] {
        write_records(&*site.create("file"), &noise(len)).unwrap();
        assert_eq!(site.names(), [""; 0]);
    }
}

fn reads_are_short_only_at_the_end(site: &Site) {
    let bytes = noise(1000);
    let reader = site.place.open(&site.put("file", &bytes)).unwrap();
    let mut buffer = [0; 100];
    for (offset, len) in [(0, 100), (899, 100), (900, 100), (901, 99), (999, 1), (1000, 0)] {
        assert_eq!(reader.read_at(offset as u64, &mut buffer).unwrap(), len);
        assert_eq!(buffer[..len], bytes[offset..offset + len]);
    }
    for offset in [1001, i64::MAX as u64, u64::MAX] {
        assert_eq!(reader.read_at(offset, &mut buffer).unwrap(), 0);
    }
    assert_eq!(reader.read_at(5, &mut []).unwrap(), 0);
    // The file has shrunk since it was listed.
    let stale = Listed { name: "file".into(), len: 2000 };
    assert_eq!(site.try_get(&stale).unwrap(), bytes);
}

fn prefetching_never_changes_what_is_read(site: &Site) {
    let bytes = noise(12 * MIB);
    let reader = site.place.open(&site.put("file", &bytes)).unwrap();
    let mut random = fastrand::Rng::with_seed(2);
    for round in 0..60 {
        let start = random.u64(..13 * MIB as u64);
        reader.prefetch(start..start + random.u64(..MIB as u64));
        match round % 20 {
            5 => reader.prefetch(start..0),
            10 => reader.prefetch(start..u64::MAX),
            15 => reader.forget_before(u64::MAX),
            _ => reader.forget_before(random.u64(..=start)),
        }
        let offset = (start as usize).saturating_sub(random.usize(..MIB)).min(bytes.len());
        let mut buffer = vec![0; random.usize(..2 * MIB)];
        let len = reader.read_at(offset as u64, &mut buffer).unwrap();
        assert!(buffer[..len] == bytes[offset..bytes.len().min(offset + buffer.len())]);
    }
}

fn threads_share_a_reader(site: &Site) {
    let bytes = noise(10 * MIB);
    let reader = site.place.open(&site.put("file", &bytes)).unwrap();
    let mut found = vec![0; bytes.len()];
    thread::scope(|scope| {
        for (number, record) in found.chunks_mut(RECORD_LEN).enumerate() {
            let (reader, start) = (&reader, (number * RECORD_LEN) as u64);
            scope.spawn(move || {
                reader.prefetch(start..start + 2 * RECORD_LEN as u64);
                for (offset, run) in (start..).step_by(MIB / 4).zip(record.chunks_mut(MIB / 4)) {
                    assert_eq!(reader.read_at(offset, run).unwrap(), run.len());
                }
                reader.forget_before(start);
            });
        }
    });
    assert!(found == bytes);
}

fn a_vanished_file_is_not_found(site: &Site) {
    let error = failure(site.try_get(&Listed { name: "gone".into(), len: 10 }));
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert_says(&error, &site.address_of("gone").to_string());
}

fn listings_are_sorted_and_flat(site: &Site) {
    let inner = site.address_of("inner").to_string();
    let inner = Site::new(&inner, site.environment.clone(), site.settings.clone());
    inner.place.prepare().unwrap();
    inner.put("below", b"x");
    let [b, longer, a] = ["b", "inner2", "a"].map(|name| site.put(name, name.as_bytes()));
    site.place.sync().unwrap();
    assert_eq!(site.place.list().unwrap(), [a, b, longer]);
    assert_eq!(inner.names(), ["below"]);
}

fn odd_names_are_kept(site: &Site) {
    for name in ["a b+c", "100%25", "what?#&=", "Größe 写真", "<it's \"x\">", ".hidden", "~[*]"]
    {
        if cfg!(windows) && !site.place.address().is_remote() && name.contains(['?', '<', '*']) {
            assert_eq!(failure(site.place.create(name.as_ref())).kind(), ErrorKind::Invalid);
            continue;
        }
        site.put(name, name.as_bytes());
        site.assert_holds(name, name.as_bytes());
        site.place.remove(name.as_ref()).unwrap();
    }
    assert_eq!(site.names(), [""; 0]);
}

fn names_cannot_leave_the_place(site: &Site) {
    for name in ["", ".", "..", "../x", "a/b", "/x", "a\0b", &"x".repeat(70_000)] {
        assert_eq!(failure(site.place.create(name.as_ref())).kind(), ErrorKind::Invalid);
        assert_eq!(failure(site.place.remove(name.as_ref())).kind(), ErrorKind::Invalid);
        assert_eq!(failure(site.place.lock(name.as_ref())).kind(), ErrorKind::Invalid);
        let file = Listed { name: name.into(), len: 1 };
        assert_eq!(failure(site.place.open(&file)).kind(), ErrorKind::Invalid);
    }
}

fn removing_twice_is_no_error(site: &Site) {
    site.put("kept", b"1");
    site.put("removed", b"2");
    for _ in 0..2 {
        site.place.remove("removed".as_ref()).unwrap();
        site.place.remove_if_empty();
        assert_eq!(site.names(), ["kept"]);
    }
}

fn renaming_is_as_the_medium_says(site: &Site) {
    site.put("new", b"new");
    site.put("file", b"old");
    let renamed = site.place.rename("new".as_ref(), "file".as_ref());
    if site.place.medium().unwrap().can_rename {
        renamed.unwrap();
        assert_eq!(site.names(), ["file"]);
        assert_eq!(failure(site.place.create("file".as_ref())).kind(), ErrorKind::Exists);
    } else {
        assert_eq!(failure(renamed).kind(), ErrorKind::Invalid);
        let writer = site.create("file");
        write(&*writer, 0, b"new").unwrap();
        site.assert_holds("file", b"old");
        writer.finish().unwrap();
    }
    site.assert_holds("file", b"new");
}

fn files_are_told_from_places(site: &Site) {
    let file = site.put("file", b"bytes");
    let find = |address| site.environment.find_file(&address, &site.settings).unwrap();
    let (place, found) = find(site.address_of("file")).unwrap();
    assert_eq!((place.address(), found), (site.place.address(), file));
    assert!(find(site.place.address().clone()).is_none());
}

fn a_lock_has_one_holder(site: &Site) {
    let take = |name: &str| site.place.lock(name.as_ref());
    let (held, other) = (take("lock").unwrap(), take("other").unwrap());
    assert_eq!(failure(take("lock")).kind(), ErrorKind::Busy);
    held.confirm().unwrap();
    drop((held, other));
    assert_eq!(site.names(), [""; 0]);
    take("lock").unwrap().confirm().unwrap();
}

fn a_removed_lock_is_lost(site: &Site) {
    let first = site.place.lock("lock".as_ref()).unwrap();
    site.place.remove("lock".as_ref()).unwrap();
    // Wine, and Windows on FAT, remove an open file only when it is closed.
    if cfg!(windows) && !site.names().is_empty() {
        return assert_eq!(failure(site.place.lock("lock".as_ref())).kind(), ErrorKind::Busy);
    }
    let second = site.place.lock("lock".as_ref()).unwrap();
    assert_eq!(failure(first.confirm()).kind(), ErrorKind::Busy);
    drop(first);
    second.confirm().unwrap();
}
