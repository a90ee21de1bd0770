//! Places, parity and volumes.

use crate::support::Sandbox;

#[test]
fn every_k_pieces_restore_and_fewer_name_what_is_missing() {
    let numbered = |count: usize| (1..=count).map(|n| format!("piece{n}")).collect::<Vec<_>>();
    let channels = |count: usize| {
        ["core", "flag", "pflag", "parity1", "parity2"].map(String::from)[..count].to_vec()
    };
    for (options, need, roles) in [
        ("--need 1", 1, numbered(2)),
        ("--need 2", 2, numbered(3)),
        ("--need 3", 3, numbered(5)),
        ("", 3, channels(4)),
        ("--parity 2", 3, channels(5)),
    ] {
        let sandbox = Sandbox::with_tree(150_000);
        sandbox.ok(&format!("pack in {options} -o {}", roles.join(" -o ")));
        for subset in 1_u32..1 << roles.len() {
            let side = |bit| {
                roles
                    .iter()
                    .enumerate()
                    .filter(move |(i, _)| subset >> i & 1 == bit)
                    .map(|(_, r)| r)
            };
            let sources: String = side(1).map(|role| format!("{role}/in.{role} ")).collect();
            if subset.count_ones() >= need {
                sandbox.restores(&sources);
            } else {
                let ran = sandbox.run(&format!("unpack {sources} -o none")).exits(1);
                side(0).fold(ran, |ran, role| ran.blames(&format!("in.{role}")));
                assert!(!sandbox.exists("none"));
            }
        }
    }
}

#[test]
fn sixty_four_pieces_restore_from_the_last_forty() {
    let sandbox = Sandbox::with_tree(700_000);
    sandbox.ok("pack in -o set --need 40 --parity 24");
    (1..=24).for_each(|piece| sandbox.remove(&format!("set/in.piece{piece}")));
    sandbox.restores("set");
}

#[test]
fn every_place_gets_one_piece_a_manifest_and_a_note() {
    let sandbox = Sandbox::with_tree(300_000);
    let ran = sandbox.ok("pack in -o a -o b -o c -o d").shows("--need 3");
    assert_eq!(ran.warnings_of("d"), 2, "the places share a disk, and it is the input's");
    sandbox.ok("info a --json").reports("/need", 3).reports("/total", 4);
    for (place, piece) in
        [("a", "in.core"), ("b", "in.flag"), ("c", "in.pflag"), ("d", "in.parity1")]
    {
        let mut expected =
            ["in.README.txt", "in.about", "in.manifest", "tercet-restore.html", piece];
        expected.sort_unstable();
        assert_eq!(sandbox.names(place), expected);
    }
    assert!(String::from_utf8(sandbox.read("d/in.README.txt")).unwrap().contains("tercet unpack"));
}

#[test]
fn a_place_that_opens_the_set_alone_is_warned_of() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in --need 1 -o a -o b").names("--passphrase");
    sandbox.ok("pack in --need 2 -o c -o ./c -o d").names("--passphrase");
    assert!(!sandbox.ok("pack in --need 2 -o e -o f").stderr.contains("--passphrase"));
}

#[test]
fn no_file_exceeds_the_volume_size() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok("pack in -o set --volume-size 64K --parity 1");
    let names = sandbox.names("set");
    assert!(names.contains(&"in.core.002".into()) && !names.contains(&"in.core.001".into()));
    assert!(names.iter().all(|name| sandbox.len(&format!("set/{name}")) <= 64_000));
    sandbox.restores("set/in.core set/in.flag set/in.pflag");
    sandbox.ok("verify set");

    sandbox.remove("set/in.core");
    sandbox.remove("set/in.flag.004");
    sandbox.restores("set").warns_of("in.core").warns_of("in.flag.004");
}

#[test]
fn a_missing_parent_is_taken_for_an_unmounted_drive() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.run("pack in -o a -o b -o drive/c").exits(1).blames("drive/c");
    assert_eq!(sandbox.names("."), ["in"]);
}
