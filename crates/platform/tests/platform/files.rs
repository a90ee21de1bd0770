//! Open files, locks, syncing and disks.

use std::fs::File;

use tercet_platform::file::{self, ReadOnlyFile};
use tercet_platform::metadata::{Node, copy_permissions};
use tercet_platform::sync::{self, TreeSync};
use tercet_platform::types::{Caching, Cause, LockAttempt};
use tercet_platform::{disk, lock, path};

use crate::support::{Scratch, cause_of};

#[test]
fn every_written_byte_lies_in_a_run_of_data() {
    let scratch = Scratch::new();
    let tree = TreeSync::begin(&scratch.dir).unwrap();
    let output = scratch.dir.create_file(b"sparse", 0o600).unwrap();
    file::allow_holes(&output);
    let offsets = [5 << 20, 0, 9 << 20];
    offsets.iter().for_each(|offset| file::write_all_at(&output, b"x", *offset).unwrap());
    output.set_len(12 << 20).unwrap();
    tree.add_file(&output).unwrap();
    file::close(output).unwrap();
    tree.flush().unwrap();

    let input = scratch.dir.open_file(b"sparse").unwrap();
    let next = |start| file::next_data(&input, start..12 << 20);
    let runs: Vec<_> = std::iter::successors(next(0), |run| next(run.end)).collect();
    assert!(offsets.iter().all(|offset| runs.iter().any(|run| run.contains(offset))), "{runs:?}");
    let mut bytes = [9; 3];
    assert_eq!(file::read_full_at(&input, &mut bytes, (5 << 20) - 1).unwrap(), 3);
    assert_eq!(&bytes, b"\0x\0");
}

#[test]
fn reads_are_short_only_at_the_end() {
    let scratch = Scratch::new();
    scratch.write("file", &"0123456789".repeat(1000));
    for caching in [Caching::Cached, Caching::Uncached] {
        let input = ReadOnlyFile::open(&scratch.path("file"), caching).unwrap().unwrap();
        for (offset, expected) in [(4094, "4567"), (9998, "89"), (10_000, ""), (u64::MAX, "")] {
            let mut bytes = [0; 4];
            let count = input.read_full_at(&mut bytes, offset).unwrap();
            assert_eq!(&bytes[..count], expected.as_bytes());
        }
        assert!(ReadOnlyFile::open(&scratch.path(""), caching).unwrap().is_none());
    }
}

#[test]
fn a_lock_has_one_holder() {
    let scratch = Scratch::new();
    let [first, second] = [(); 2].map(|()| lock::open(&scratch.path("lock")).unwrap());
    assert_eq!(lock::try_lock(&first).unwrap(), LockAttempt::Taken);
    assert_eq!(lock::try_lock(&second).unwrap(), LockAttempt::Busy);
    lock::unlock(&first).unwrap();
    assert_eq!(lock::try_lock(&second).unwrap(), LockAttempt::Taken);
}

#[test]
fn a_replacement_gets_the_old_permissions() {
    let scratch = Scratch::new();
    Node::Open(&File::create(scratch.path("old")).unwrap()).set_mode(0o440).unwrap();
    scratch.write("new", "");
    copy_permissions(&scratch.path("old"), &scratch.path("new")).unwrap();
    let expected = if cfg!(windows) { 0o444 } else { 0o440 };
    assert_eq!(scratch.dir.stat(b"new").unwrap().mode, expected);
}

#[test]
fn a_folder_lies_below_its_mount_point() {
    let scratch = Scratch::new();
    let folder = path::canonicalize(&scratch.path("")).unwrap();
    let file_system = disk::file_system(&folder).unwrap();
    assert!(folder.starts_with(&file_system.mount_point), "{file_system:?}");
    assert!(disk::is_mount_point(&file_system.mount_point).unwrap());
    assert!(!disk::is_mount_point(&folder).unwrap());
    let space = disk::space(&folder).unwrap();
    assert!(0 < space.available && space.available <= space.total, "{space:?}");
    sync::sync_dir(&folder).unwrap();
    assert_eq!(cause_of(sync::sync_dir(&scratch.path("missing"))), Cause::NotFound);
}

#[test]
#[cfg(unix)]
fn extended_attributes_of_any_length_come_back() {
    let scratch = Scratch::new();
    let output = scratch.dir.create_file(b"file", 0o600).unwrap();
    for len in [0, 511, 512, 2000] {
        Node::Open(&output).set_xattr(b"user.note", &vec![7; len]).unwrap();
        let xattrs = scratch.dir.xattrs(b"file", &scratch.path("file")).unwrap();
        let note = xattrs.iter().find(|xattr| xattr.name == b"user.note").unwrap();
        assert_eq!(note.value, vec![7; len]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_inherited_acl_is_seen_and_removed() {
    use tercet_platform::metadata::{has_default_acl, is_acl};

    // The kernel's layout: a version, then the tag, the rights and the ID of each entry.
    let mut acl = 2_u32.to_le_bytes().to_vec();
    for (tag, id) in
        [(0x01, u32::MAX), (0x02, 1234), (0x04, u32::MAX), (0x10, u32::MAX), (0x20, u32::MAX)]
    {
        acl.extend([tag, 0, 7, 0].into_iter().chain(id.to_le_bytes()));
    }
    let scratch = Scratch::new();
    let dir = &scratch.dir;
    assert!(!has_default_acl(dir));
    Node::Named(dir, b".").set_xattr(b"system.posix_acl_default", &acl).unwrap();
    assert!(has_default_acl(dir));

    let output = dir.create_file(b"file", 0o640).unwrap();
    let has_acl = || {
        dir.xattrs(b"file", &scratch.path("file")).unwrap().iter().any(|xattr| is_acl(&xattr.name))
    };
    assert!(has_acl());
    Node::Open(&output).remove_acls().unwrap();
    assert!(!has_acl());
}
