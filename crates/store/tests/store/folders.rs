//! What is particular to local places.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tercet_platform::path;
use tercet_store::{Address, ErrorKind, Settings, WritablePlace, connect};

use crate::site::{MIB, Site, assert_says, failure, noise, write};

fn folder(path: &Path) -> Arc<dyn WritablePlace> {
    connect(&Address::Local(path.into()), &Settings::default()).unwrap()
}

fn path_of(site: &Site, name: &str) -> PathBuf {
    site.address_of(name).to_os_string().into()
}

#[test]
fn only_the_last_folder_is_created() {
    let site = Site::mapped();
    let error = failure(folder(&path_of(&site, "unmounted/place")).prepare());
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert_says(&error, "mount the drive");

    let place = folder(&path_of(&site, "place"));
    assert_eq!([place.prepare().unwrap(), place.prepare().unwrap()], [true, false]);
    place.remove_if_empty();
    assert_eq!(failure(place.list()).kind(), ErrorKind::NotFound);
}

#[test]
fn a_file_is_not_a_place() {
    let site = Site::mapped();
    site.put("file", b"x");
    assert_says(&failure(folder(&path_of(&site, "file")).prepare()), "not a folder");
}

#[test]
#[cfg(unix)]
fn links_to_files_are_listed_and_a_fifo_is_never_opened() {
    use std::os::unix::fs::symlink;

    use tercet_store::{Listed, find_file};

    let site = Site::mapped();
    site.put("file", b"bytes");
    symlink("file", path_of(&site, "link")).unwrap();
    symlink("missing", path_of(&site, "dangling")).unwrap();
    let made = std::process::Command::new("mkfifo").arg(path_of(&site, "fifo")).status();
    assert!(made.unwrap().success());
    assert_eq!(site.names(), ["file", "link"]);
    site.assert_holds("link", b"bytes");

    let opened = site.place.open(&Listed { name: "fifo".into(), len: 1 });
    assert_says(&failure(opened), "not a regular file");
    assert_says(
        &failure(find_file(&site.address_of("fifo"), &site.settings)),
        "not a regular file",
    );
}

#[test]
fn the_medium_names_its_device_and_mount_point() {
    let site = Site::mapped();
    let medium = site.place.medium().unwrap();
    let folder = path::canonicalize(&path_of(&site, ".")).unwrap();
    assert_eq!(medium.device, Some(path::stat(&folder).unwrap().id.device));
    assert!(folder.starts_with(medium.mount_point.unwrap()));
}

#[test]
fn space_reserved_ahead_is_given_back() {
    let site = Site::mapped();
    let len = site.put("file", &noise(33 * MIB)).len;
    let stat = path::stat(&path_of(&site, "file")).unwrap();
    assert_eq!(stat.len, len);
    assert!(stat.allocated < len + MIB as u64);
}

/// How many files in the place this process has open. Only Linux tells.
fn open_files(site: &Site) -> usize {
    let folder = path::canonicalize(&path_of(site, ".")).unwrap();
    let descriptors = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let targets = descriptors.filter_map(|descriptor| fs::read_link(descriptor.path()).ok());
    targets.filter(|target| target.starts_with(&folder)).count()
}

#[test]
fn open_files_do_not_grow_with_the_number_of_writers_and_readers() {
    let site = Site::mapped();
    let names: Vec<String> = (0..300).map(|number| format!("{number:03}")).collect();
    let writers: Vec<_> = names.iter().map(|name| site.create(name)).collect();
    for (name, writer) in names.iter().zip(&writers) {
        write(&**writer, 0, name.as_bytes()).unwrap();
    }
    assert!(open_files(&site) <= 128);
    assert_eq!(site.names(), names);
    for writer in writers {
        write(&*writer, 3, &noise(70_000)).unwrap();
        writer.finish().unwrap();
    }
    site.assert_holds("299", &[b"299", &noise(70_000)[..]].concat());

    let files = site.place.list().unwrap();
    let readers: Vec<_> = files.iter().map(|file| site.place.open(file).unwrap()).collect();
    for (name, reader) in names.iter().zip(&readers) {
        let mut start = [0; 3];
        reader.read_at(0, &mut start).unwrap();
        assert_eq!(start, name.as_bytes());
    }
    assert!(open_files(&site) <= 256);

    fs::write(path_of(&site, "000"), "another file").unwrap();
    assert_says(&failure(readers[0].read_at(0, &mut [0])), "changed while it was being read");
    drop(readers);
    assert_eq!(open_files(&site), 0);
}

#[test]
fn uncached_reads_give_the_same_bytes_at_any_offset() {
    let site = Site::plain();
    let bytes = noise(3 * MIB + 5);
    let reader = site.place.open_uncached(&site.put("file", &bytes)).unwrap();
    for (offset, len) in [(0, 1), (4095, 2), (1, 2 * MIB), (3 * MIB, 4096), (4 * MIB, 10)] {
        let mut buffer = vec![0; len];
        let count = reader.read_at(offset as u64, &mut buffer).unwrap();
        let expected = bytes.get(offset..bytes.len().min(offset + len)).unwrap_or_default();
        assert!(buffer[..count] == *expected, "{len} bytes at {offset}");
    }
}

#[test]
fn a_lock_file_without_a_holder_is_not_in_the_way() {
    let site = Site::mapped();
    site.put("lock", b"");
    site.place.lock("lock".as_ref()).unwrap().confirm().unwrap();
}

/// tmpfs is the one file system that allows mapping and that every Linux has.
#[test]
#[cfg(target_os = "linux")]
fn files_are_mapped_while_written_unless_that_is_turned_off() {
    for no_mmap in [false, true] {
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        let path = folder.path().to_str().unwrap();
        let site = Site::new(path, Default::default(), Settings { no_mmap, ..Settings::default() });
        let windows = || fs::read_to_string("/proc/self/maps").unwrap().matches(path).count();
        let writer = site.create("file");
        crate::site::write_records(&*writer, &noise(7 * MIB)).unwrap();
        assert_eq!(windows(), usize::from(!no_mmap), "finished windows are unmapped");
        writer.finish().unwrap();
        assert_eq!(windows(), 0);
    }
}

/// The first 24 MiB are written in three different ways.
#[test]
#[cfg(target_os = "linux")]
fn a_file_is_whole_across_every_way_of_writing_it() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let site = Site::new(folder.path().to_str().unwrap(), Default::default(), Settings::default());
    let bytes = noise(34 * MIB + 5);
    site.put("file", &bytes);
    assert!(fs::read(folder.path().join("file")).unwrap() == bytes);
}

/// Cutting the file makes the mapping fail as a disk does that fills up or vanishes.
#[test]
#[cfg(target_os = "linux")]
fn a_page_that_fails_while_it_is_filled_is_an_error() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let site = Site::new(folder.path().to_str().unwrap(), Default::default(), Default::default());
    let writer = site.create("file");
    let error = failure(writer.write_with(0, 3 * MIB, &mut |bytes| {
        std::fs::write(folder.path().join("file"), "").unwrap();
        bytes.fill(1);
    }));
    assert_eq!(error.location(), Some(folder.path().join("file").as_os_str()));
    failure(writer.finish());
}
