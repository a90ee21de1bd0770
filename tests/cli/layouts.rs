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
                side(0).fold(ran, |ran, role| ran.tells(&format!("in.{role} was not read")));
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
    let ran = sandbox.ok("pack in -o a -o b -o c -o d");
    ran.prints("any 3 of the 4")
        .prints(if cfg!(windows) { "mounted at " } else { "mounted at /" })
        .prints("With --need 3")
        .tells("same device")
        .tells("input");
    for (place, piece) in
        [("a", "in.core"), ("b", "in.flag"), ("c", "in.pflag"), ("d", "in.parity1")]
    {
        let mut expected = ["in.README.txt", "in.about", "in.manifest", piece];
        expected.sort_unstable();
        assert_eq!(sandbox.names(place), expected);
    }
    assert!(String::from_utf8(sandbox.read("d/in.README.txt")).unwrap().contains("tercet unpack"));
}

#[test]
fn a_place_that_opens_the_set_alone_is_warned_of() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in --need 1 -o a -o b").tells("a and b can each open the set alone");
    sandbox.ok("pack in --need 2 -o c -o ./c -o d").tells("c can open the set alone");
    assert!(!sandbox.ok("pack in --need 2 -o e -o f").stderr.contains("alone"));
}

#[test]
fn no_file_exceeds_the_volume_size() {
    let sandbox = Sandbox::with_tree(1_000_000);
    sandbox.ok("pack in -o set --volume-size 64K --parity 1").prints("volumes");
    let names = sandbox.names("set");
    assert!(names.contains(&"in.core.002".into()) && !names.contains(&"in.core.001".into()));
    assert!(names.iter().all(|name| sandbox.len(&format!("set/{name}")) <= 64_000));
    sandbox.restores("set/in.core set/in.flag set/in.pflag");
    sandbox.ok("verify set");

    sandbox.remove("set/in.core");
    sandbox.remove("set/in.flag.004");
    sandbox.restores("set").tells("in.core was not found").tells("in.flag.004 was not found");
}

#[test]
fn a_missing_parent_is_taken_for_an_unmounted_drive() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.run("pack in -o a -o b -o drive/c").exits(1).tells("mount the drive");
    assert_eq!(sandbox.names("."), ["in"]);
}
