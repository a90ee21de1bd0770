//! What is particular to local places.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{CWD, FileType, Mode};
use tercet_store::{Address, ErrorKind, Listed, Place, Settings, connect, find_file};

use crate::site::{MIB, Site, assert_says, failure, noise};

fn folder(path: &Path) -> Arc<dyn Place> {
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
fn links_to_files_are_listed_and_a_fifo_is_never_opened() {
    let site = Site::mapped();
    site.put("file", b"bytes");
    symlink("file", path_of(&site, "link")).unwrap();
    symlink("missing", path_of(&site, "dangling")).unwrap();
    rustix::fs::mknodat(CWD, path_of(&site, "fifo"), FileType::Fifo, Mode::RWXU, 0).unwrap();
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
    let (medium, path) =
        (site.place.medium().unwrap(), path_of(&site, ".").canonicalize().unwrap());
    assert_eq!(medium.device, Some(fs::metadata(&path).unwrap().dev()));
    assert!(path.starts_with(medium.mount_point.unwrap()));
}

#[test]
fn space_reserved_ahead_is_given_back() {
    let site = Site::mapped();
    let len = site.put("file", &noise(33 * MIB)).len;
    let metadata = fs::metadata(path_of(&site, "file")).unwrap();
    assert_eq!(metadata.len(), len);
    assert!(metadata.blocks() * 512 < len + MIB as u64);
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
        crate::site::write_records(&*writer, &noise(22 * MIB)).unwrap();
        assert_eq!(windows(), usize::from(!no_mmap), "finished windows are unmapped");
        writer.finish().unwrap();
        assert_eq!(windows(), 0);
    }
}
