//! What `verify` reports.

use crate::support::Sandbox;

#[track_caller]
fn bad_manifests(sandbox: &Sandbox) -> Vec<String> {
    let report = sandbox.run("verify a b c --json").exits(3).json();
    let bad =
        report["manifests"].as_array().unwrap().iter().filter(|file| file["status"] != "sound");
    bad.map(|file| file["path"].as_str().unwrap().replace('\\', "/")).collect()
}

#[test]
fn the_margin_falls_with_each_loss() {
    let sandbox = Sandbox::with_tree(200_000);
    sandbox.write("pass", "not needed below");
    sandbox.ok("pack in --need 2 -o a -o b -o c -o d --passphrase-file pass");
    sandbox.ok("verify a/in.manifest --json").reports("/margin", 2);
    sandbox.edit("d/in.piece4", |bytes| bytes[50_000] ^= 1);
    sandbox
        .run("verify a/in.manifest --json")
        .exits(3)
        .reports("/pieces/3/bad_blocks", 1)
        .reports("/margin", 1);
    sandbox.remove("b");
    let report = sandbox.run("verify a/in.manifest --json").exits(3).json();
    assert_eq!((&report["margin"], &report["pieces"][1]["status"]), (&0.into(), &"missing".into()));
    sandbox.remove("c");
    assert_eq!(
        sandbox.run("verify a/in.manifest --json").exits(1).json()["status"],
        "unrestorable"
    );
    sandbox.run("verify a").exits(1).shows("--partial");
}

#[test]
fn manifests_are_checked_too() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o a -o b -o c");
    sandbox.edit("b/in.manifest", |bytes| bytes[100] ^= 1);
    sandbox.remove("c/in.manifest");
    assert_eq!(bad_manifests(&sandbox), ["b/in.manifest", "c/in.manifest"]);
    sandbox.run("verify --partial b").exits(1);
    sandbox.ok("repair a b c");
    assert!(
        ["b", "c"]
            .iter()
            .all(|place| sandbox.read(format!("{place}/in.manifest"))
                == sandbox.read("a/in.manifest"))
    );
}

#[test]
fn one_medium_is_judged_alone_down_to_any_byte() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok("pack in -o a -o b -o c --volume-size 64K");
    sandbox.ok("verify --partial a");
    for name in ["a/in.core", "a/in.core.002", "a/in.core.003"] {
        let original = sandbox.read(name);
        for at in
            (0..original.len()).step_by(3989).chain([400, original.len() - 400, original.len() - 1])
        {
            sandbox.edit(name, |bytes| bytes[at] ^= 8);
            sandbox.run("verify --partial a").exits(1).shows(name);
            sandbox.write(name, &original);
        }
    }
}

#[test]
fn partial_does_not_follow_a_manifest_to_other_media() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in --need 2 -o a -o b -o c");
    sandbox.remove("a/in.piece1");
    sandbox.run("verify --partial a/in.manifest").exits(1);
    sandbox.ok("verify --partial b/in.manifest");
}

#[test]
fn a_set_with_hidden_places_needs_its_manifests_too() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o a -o b -o c --no-locations");
    sandbox.remove("b/in.manifest");
    assert_eq!(bad_manifests(&sandbox), ["b/in.manifest"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_folder_must_hold_all_volumes_and_a_disc_need_not() {
    let sandbox = Sandbox::with_tree(300_000);
    sandbox.ok("pack in -o a -o b -o c --volume-size 64K");
    sandbox.shell("mkdir disc; mv a/in.core.002 disc").exits(0);
    sandbox.run("verify --partial a").exits(1).shows("a/in.core.002");
    sandbox.ok("verify --partial disc/in.core.002");
    sandbox.ok("verify a b c disc");
}
