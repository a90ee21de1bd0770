//! A set that keeps the format's rules and still means harm. Those that break them are in
//! `rejected.rs`.

use tercet_format::{Entry, EntryKind, Xattr};

use crate::support::Sandbox;
use crate::support::forge::{Forge, entry, file};

fn symlink(path: &str, text: &str) -> Entry {
    entry(path, EntryKind::Symlink(text.into()))
}

fn hard_link(path: &str, first: &str) -> Entry {
    entry(path, EntryKind::HardLink(first.into()))
}

/// Unpacks with and without `--force`, and checks that nothing outside the target has changed.
#[cfg(target_os = "linux")]
fn stays_inside(prepare: &str, shards: Vec<Vec<Entry>>) -> [Option<i32>; 2] {
    let sandbox = Sandbox::new();
    sandbox.write("outside/victim", "precious");
    sandbox.write("forged.piece1", shards.into_iter().fold(Forge::new(), Forge::shard).finish());
    let state = || sandbox.shell(r"find outside -printf '%p %m %T@ %s %n\n' | sort").text();
    let before = state();
    ["", "--force"].map(|options| {
        sandbox.shell(&format!("rm -rf out; mkdir out; {prepare}")).exits(0);
        let ran = sandbox.run(&format!("unpack forged.piece1 -o out {options}"));
        sandbox.remove("out");
        assert_eq!(state(), before, "{options}");
        assert_eq!(sandbox.read("outside/victim"), b"precious");
        ran.code
    })
}

#[test]
#[cfg(target_os = "linux")]
fn a_link_from_the_same_set_is_not_followed() {
    let (link, through) = (symlink("a", "../outside"), file("a/victim", 5));
    assert_eq!(stays_inside("", vec![vec![link.clone(), through.clone()]])[0], Some(1));
    assert_eq!(stays_inside("", vec![vec![link], vec![through]])[0], Some(1));
}

#[test]
#[cfg(target_os = "linux")]
fn links_that_are_already_there_are_not_followed() {
    let folder = vec![entry("a", EntryKind::Directory), file("a/victim", 5)];
    assert_eq!(stays_inside("ln -s ../outside out/a", vec![folder]), [Some(1), Some(0)]);
    for prepare in ["ln -s ../outside/victim out/a", "ln outside/victim out/a"] {
        assert_eq!(stays_inside(prepare, vec![vec![file("a", 5)]]), [Some(1), Some(0)]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_hard_link_reaches_only_what_the_set_restored() {
    let through =
        vec![Entry { linked: true, ..symlink("a", "../outside") }, hard_link("b", "a/victim")];
    assert_eq!(stays_inside("", vec![through]), [Some(1); 2]);
    assert_eq!(stays_inside("echo mine > out/a", vec![vec![hard_link("b", "a")]]), [Some(1); 2]);
    let to_link =
        vec![Entry { linked: true, ..symlink("a", "../outside/victim") }, hard_link("b", "a")];
    assert_eq!(stays_inside("", vec![to_link]), [Some(0); 2]);
}

#[test]
fn nested_folders_with_huge_attributes_do_not_exhaust_memory() {
    let heavy = |depth| {
        let mut folder = entry(&vec!["d"; depth].join("/"), EntryKind::Directory);
        folder.metadata.xattrs.push(Xattr { name: b"user.a".to_vec(), value: vec![0; 1_000_000] });
        vec![folder]
    };
    let sandbox = Sandbox::new();
    sandbox.write("forged.piece1", (1..300).map(heavy).fold(Forge::new(), Forge::shard).end(b""));
    sandbox.edit("forged.piece1", |bytes| bytes.truncate(bytes.len() - 500));
    for options in ["", "--only x"] {
        sandbox.run(&format!("unpack forged.piece1 -o out {options}")).exits(1).blames("256 MiB");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_deepest_path_does_not_exhaust_the_stack() {
    let sandbox = Sandbox::new();
    sandbox
        .write("forged.piece1", Forge::new().shard(vec![file(&["d"; 4096].join("/"), 3)]).finish());
    sandbox.ok("unpack forged.piece1 -o out");
    assert_eq!(sandbox.shell("find out -type f -printf '%d %s'; rm -rf out").text(), "4096 3");
}
