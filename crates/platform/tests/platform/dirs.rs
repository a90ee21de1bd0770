//! `Dir`, and what it refuses.

use std::io::{Read, Write};

use tercet_platform::metadata::Node;
use tercet_platform::types::FsCapabilities;
use tercet_platform::types::{Cause, FileKind, Timestamp};
use tercet_platform::{error, file, path};

use crate::support::{Scratch, cause_of};

#[test]
fn no_name_leads_out_of_the_folder() {
    let scratch = Scratch::new();
    scratch.dir.create_dir(b"inner", 0o700).unwrap();
    scratch.write("outside", "mine");
    let inner = scratch.dir.open_dir(b"inner").unwrap();
    let absolute = scratch.path("outside");
    let mut names: Vec<&[u8]> = vec![b"", b"..", b"../outside", b"a\0", path::to_bytes(&absolute)];
    if cfg!(windows) {
        names.extend([&br"..\outside"[..], b"C:", b"C:outside", b"file:stream", br"\", b"\xff"]);
    }
    for name in names {
        assert!(!path::is_single_name(name));
        assert_eq!(cause_of(inner.open_dir(name)), Cause::InvalidName);
        assert_eq!(cause_of(inner.open_file(name)), Cause::InvalidName);
        assert_eq!(cause_of(inner.create_file(name, 0o600)), Cause::InvalidName);
        assert_eq!(cause_of(inner.remove_file(name)), Cause::InvalidName);
        assert_eq!(cause_of(Node::Named(&inner, name).set_mode(0o400)), Cause::InvalidName);
    }
    assert_eq!(scratch.read("outside"), "mine");
}

#[test]
fn an_unnamed_file_appears_only_when_it_is_named_and_replaces_nothing() {
    let scratch = Scratch::new();
    scratch.write("taken", "mine");
    let mut file = match scratch.dir.create_unnamed_file(0o600) {
        Ok(file) => file,
        Err(refusal) => return assert_eq!(error::cause(&refusal), Cause::Unsupported),
    };
    file.write_all(b"whole").unwrap();
    assert_eq!(scratch.names(), ["taken"]);
    assert_eq!(cause_of(scratch.dir.name_file(&file, b"taken")), Cause::Exists);
    scratch.dir.name_file(&file, b"new").unwrap();
    assert_eq!([scratch.read("taken"), scratch.read("new")], ["mine", "whole"]);
}

/// Where this user may make no link, the refusal is what is checked.
#[test]
fn links_are_described_and_never_followed() {
    let scratch = Scratch::new();
    let dir = &scratch.dir;
    std::fs::create_dir_all(scratch.path("a/b")).unwrap();
    if let Err(refusal) = dir.symlink(b"a/b", b"link") {
        assert!(cfg!(windows) && error::is_unavailable(&refusal), "{refusal}");
        assert_eq!(scratch.names(), ["a"]);
        return;
    }
    assert_eq!(dir.stat(b"link").unwrap().kind, FileKind::Symlink);
    assert_eq!(dir.read_link(b"link").unwrap(), b"a/b");
    assert_eq!(cause_of(dir.open_dir(b"link")), Cause::NotDirectory);
    assert_eq!(cause_of(dir.open_file(b"link")), Cause::NotDirectory);
    assert_eq!(cause_of(dir.create_file(b"link", 0o600)), Cause::Exists);
    dir.remove_file(b"link").unwrap();
    assert!(scratch.path("a/b").is_dir());
}

#[test]
fn what_is_in_the_way_is_named() {
    let scratch = Scratch::new();
    let dir = &scratch.dir;
    scratch.write("file", "old");
    scratch.write("new", "new");
    dir.create_dir(b"folder", 0o700).unwrap();
    scratch.write("folder/file", "");

    assert_eq!(cause_of(dir.stat(b"missing")), Cause::NotFound);
    assert_eq!(cause_of(dir.open_dir(b"missing")), Cause::NotFound);
    assert_eq!(cause_of(dir.open_dir(b"file")), Cause::NotDirectory);
    assert_eq!(cause_of(dir.create_file(b"file", 0o600)), Cause::Exists);
    assert_eq!(cause_of(dir.create_file(b"folder", 0o600)), Cause::Exists);
    assert_eq!(cause_of(dir.create_dir(b"file", 0o700)), Cause::Exists);
    assert_eq!(cause_of(dir.remove_dir(b"folder")), Cause::NotEmpty);
    assert_eq!(cause_of(dir.rename(b"new", b"folder")), Cause::IsDirectory);
    assert_eq!(cause_of(dir.rename_no_replace(b"new", b"file")), Cause::Exists);
    assert_eq!(cause_of(dir.rename_no_replace(b"new", b"folder")), Cause::Exists);
    assert_eq!(scratch.read("file"), "old");
}

#[test]
fn read_only_files_are_replaced_and_removed() {
    let scratch = Scratch::new();
    let dir = &scratch.dir;
    for name in ["old", "new"] {
        let mut created = dir.create_file(name.as_bytes(), 0o600).unwrap();
        created.write_all(name.as_bytes()).unwrap();
        Node::Open(&created).set_mode(0o444).unwrap();
        file::close(created).unwrap();
    }
    dir.rename(b"new", b"old").unwrap();
    assert_eq!(scratch.read("old"), "new");
    assert_eq!(dir.stat(b"old").unwrap().mode, 0o444);
    dir.remove_file(b"old").unwrap();
    assert!(scratch.names().is_empty());
}

#[test]
fn hard_links_share_an_identity() {
    let scratch = Scratch::new();
    scratch.write("first", "four");
    scratch.write("other", "four");
    scratch.dir.hard_link(&scratch.dir, b"first", b"second").unwrap();
    let stat = |name: &[u8]| scratch.dir.stat(name).unwrap();
    assert_eq!(stat(b"first").id, stat(b"second").id);
    assert_ne!(stat(b"first").id, stat(b"other").id);
    assert_eq!((stat(b"first").links, stat(b"first").len), (2, 4));
}

#[test]
fn files_and_folders_take_a_time() {
    let scratch = Scratch::new();
    let dir = &scratch.dir;
    let time = Timestamp { seconds: 1_000_000_000, nanos: 123_456_700 };
    Node::Open(&dir.create_file(b"file", 0o600).unwrap()).set_modified(time).unwrap();
    dir.create_dir(b"folder", 0o700).unwrap();
    Node::Open(&dir.open_dir_for_metadata(b"folder").unwrap()).set_modified(time).unwrap();
    assert_eq!(dir.stat(b"file").unwrap().modified, time);
    assert_eq!(dir.stat(b"folder").unwrap().modified, time);
}

#[test]
fn paths_may_be_longer_than_260_characters() {
    let scratch = Scratch::new();
    let mut dir = scratch.dir.try_clone().unwrap();
    for _ in 0..6 {
        dir.create_dir(&[b'd'; 100], 0o700).unwrap();
        dir = dir.open_dir(&[b'd'; 100]).unwrap();
    }
    dir.create_file(b"new", 0o600).unwrap().write_all(b"deep").unwrap();
    dir.rename_no_replace(b"new", b"file").unwrap();
    let mut contents = String::new();
    dir.open_file(b"file").unwrap().read_to_string(&mut contents).unwrap();
    assert_eq!(contents, "deep");
}

#[test]
fn the_probe_tells_the_truth_and_leaves_nothing() {
    let scratch = Scratch::new();
    scratch.write("probe", "left by a killed run");
    let found = FsCapabilities::probe(&scratch.dir, b"probe").unwrap();
    assert!(scratch.names().is_empty());
    assert!(!found.sequential_writes_only);
    assert_eq!(found.has_modes, cfg!(unix));

    scratch.write("case", "");
    assert_eq!(found.ignores_case, scratch.path("CASE").exists());
    let long = "\u{8a9e}".repeat(300);
    for name in [&b"a:b"[..], b"aux.c", b"bad\xff", b"dot.", long.as_bytes()] {
        // Wine keeps its files on a system that counts bytes.
        if cfg!(unix) || name.len() < 255 {
            scratch.dir.create_file(&found.names.adapt(name), 0o600).unwrap();
        }
    }
}
