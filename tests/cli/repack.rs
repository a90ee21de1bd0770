//! `repack`: a new set from an old one.

use crate::support::{SHARD, Sandbox, noise, text};

const ABC: &str = "-o A -o B -o C";

fn packed(options: &str) -> Sandbox {
    let sandbox = Sandbox::with_tree(200_000);
    sandbox.write("old", "old words");
    sandbox.write("new", "new words");
    sandbox.ok(&format!("pack in --need 2 {ABC} {options}"));
    sandbox
}

#[test]
fn two_of_three_becomes_three_of_five_with_a_new_passphrase() {
    let sandbox = packed("--passphrase-file old");
    sandbox.write("in/long", text(SHARD + 1000, 5));
    sandbox.ok(&format!("pack in --need 2 {ABC} --passphrase-file old --force"));
    let places = "-o n1 -o n2 -o n3 -o n4 -o n5";
    let ran = sandbox.ok(&format!(
        "repack A C --passphrase-file old --need 3 {places} --new-passphrase-file new --verify"
    ));
    ran.shows(&sandbox.ok("info A --json").json()["id"].as_str().unwrap()[..16]);
    sandbox.restores("n2 n4 n5 --passphrase-file new");
    let listing = |sources: &str| sandbox.ok(&format!("list {sources} --json")).json();
    assert_eq!(listing("n1 n2 n3 --passphrase-file new"), listing("A B --passphrase-file old"));
    sandbox.run("list n1 n2 n3 --passphrase-file old").exits(1);
    for passphrase in ["old", "new"] {
        sandbox.run(&format!("unpack A n2 n3 --passphrase-file {passphrase} -o none")).exits(1);
        assert!(!sandbox.exists("none"));
    }
}

#[test]
fn what_is_not_given_is_kept() {
    let sandbox =
        packed("--passphrase-file old --volume-size 100K --recovery 5 --no-locations --scheme mv2");
    let secret = "--passphrase-file old";
    sandbox.ok(&format!("repack A B {secret} -o X -o Y -o Z"));
    let describe = |sources: &str| {
        let mut info = sandbox.ok(&format!("info {sources} {secret} --json")).json();
        let id = info["id"].take();
        let _ = ["pieces", "manifests", "written_at"].map(|key| info[key].take());
        (id, info)
    };
    let ((old_id, old), (new_id, new)) = (describe("A B C"), describe("X Y Z"));
    assert!(old_id != new_id && old == new, "{old} {new}");
    assert_eq!(sandbox.names("X"), sandbox.names("A"));
    assert_eq!(sandbox.len("X/in.piece1"), sandbox.len("A/in.piece1"));
    assert!(
        !String::from_utf8(sandbox.read("X/in.README.txt"))
            .unwrap()
            .contains(sandbox.path("Y").to_str().unwrap())
    );

    sandbox.run("repack A B -o none").exits(1).names("--passphrase-file");
    sandbox
        .run(&format!("repack A B {secret} -o none --no-seal"))
        .exits(2)
        .names("--no-passphrase");
    assert!(!sandbox.exists("none"));
    sandbox.ok(&format!("repack A B {secret} -o one --no-passphrase --no-volumes --no-recovery"));
    assert_eq!(
        sandbox.names("one"),
        [
            "in.README.txt",
            "in.about",
            "in.manifest",
            "in.piece1",
            "in.piece2",
            "in.piece3",
            "tercet-restore.html"
        ]
    );
    sandbox.restores("one");
}

#[test]
fn data_is_compressed_again_only_when_asked() {
    let sandbox = Sandbox::new();
    sandbox.write("in/text", text(400_000, 0));
    sandbox.ok("pack in --need 1 -o plain --no-compress --no-seal");
    sandbox.ok("repack plain -o kept --json").reports("/sealed", false);
    sandbox.ok("repack plain -o small --level 3 --seal --json").reports("/sealed", true);
    assert!(sandbox.len("kept/in.piece1") > 400_000 && sandbox.len("small/in.piece1") < 300_000);
    for set in ["kept", "small"] {
        sandbox.ok(&format!("verify {set}"));
        sandbox.restores(set);
    }
}

#[test]
fn streams_of_every_length_carry_over() {
    for len in [0, 10, SHARD] {
        let sandbox = Sandbox::new();
        sandbox.write("data", noise(len, 0));
        let input = std::fs::File::open(sandbox.path("data")).unwrap();
        assert!(sandbox.command("pack - -o old").stdin(input).output().unwrap().status.success());
        sandbox.ok("repack old -o new --need 2 --verify");
        assert!(sandbox.ok("unpack new -o -").stdout == sandbox.read("data"));
    }
}

#[test]
fn damage_is_repaired_on_the_way_and_lost_data_fails_the_repack() {
    let sandbox = packed("");
    let damage = |path: &str| sandbox.edit(path, |bytes| bytes[20_000] ^= 1);
    damage("A/in.piece1");
    sandbox.run(&format!("repack A B C {ABC}")).exits(1).names("--force");
    let old = sandbox.ok("info A --json").json()["id"].clone();
    sandbox.ok(&format!("repack A B C {ABC} --force --json")).reports("/replaced/0/id", old);
    sandbox.ok("verify A B C");
    sandbox.restores("A C");

    damage("A/in.piece1");
    damage("B/in.piece2");
    let before = sandbox.files("C");
    sandbox.run(&format!("repack A B C {ABC} --force")).exits(1);
    assert_eq!(sandbox.files("C"), before);
}
