//! The main job: what goes in comes out.

use crate::support::records::records;
use crate::support::{SHARD, Sandbox, noise, text};

const BLOCK: usize = 16 << 10;

#[test]
fn a_tree_becomes_a_manifest_and_three_channels() {
    let sandbox = Sandbox::with_tree(100_000);
    let ran = sandbox.ok("pack in -o set").shows("set/in.pflag");
    assert_eq!(ran.stderr, "", "a pipe gets no progress bar");
    assert_eq!(
        sandbox.names("set"),
        [
            "in.README.txt",
            "in.about",
            "in.core",
            "in.flag",
            "in.manifest",
            "in.pflag",
            "tercet-restore.html"
        ]
    );
    assert_eq!(sandbox.restores("set/in.manifest").stderr, "");
    assert_eq!(sandbox.names("out"), ["in"]);
    assert_eq!(
        sandbox.ok("list set").text(),
        "in\nin/a.txt\nin/deep\nin/deep/noise.bin\nin/z\nin/z/empty\n"
    );
    let info = sandbox.ok("info set --json").json();
    assert_eq!((&info["need"], &info["contents"]["bytes"]), (&3.into(), &103_000.into()));
    ran.shows(info["id"].as_str().unwrap());
}

#[test]
#[cfg(target_os = "linux")]
fn lengths_around_every_border_come_back() {
    let borders = [1, 64, BLOCK, 8 * BLOCK, SHARD, 2 * SHARD];
    for len in borders.into_iter().flat_map(|border| [border - 1, border, border + 1]) {
        let sandbox = Sandbox::new();
        sandbox.write("data", noise(len, 0));
        sandbox.ok("pack data -o file");
        sandbox.shell("cat data | tercet pack - --name data -o stream").exits(0);
        for set in ["file", "stream"] {
            assert!(
                sandbox.ok(&format!("unpack {set} -o -")).stdout == sandbox.read("data"),
                "{set} {len}"
            );
            sandbox.ok(&format!("unpack {set} -o out-{set}"));
            assert!(sandbox.read(format!("out-{set}/data")) == sandbox.read("data"), "{set} {len}");
            assert_eq!(sandbox.ok(&format!("list {set} --json")).json()[0]["size"], len);
        }
    }
}

#[test]
fn the_split_costs_no_space() {
    let sandbox = Sandbox::new();
    sandbox.write("data", noise(4 * SHARD, 0));
    for (options, factor) in
        [("", 1.003), ("--rounds 6", 1.005), ("--need 2 --parity 1", 1.005 * 1.5)]
    {
        sandbox.ok(&format!("pack data -o set --force {options}"));
        let total = sandbox.len_but_page("set");
        assert!(total as f64 <= factor * (4 * SHARD) as f64, "{options}: {total}");
    }
}

#[test]
fn threads_kernels_and_mapping_do_not_change_the_channels() {
    let mut sandbox = Sandbox::with_tree(2 * SHARD);
    sandbox.write("in/text", text(2 * SHARD, 3));
    let channels = |sandbox: &Sandbox, options: &str| {
        sandbox.ok(&format!("pack in -o set --force --no-seal --parity 1 {options}"));
        let parts =
            |role| records(&sandbox.read(format!("set/in.{role}"))).into_iter().map(|r| r.part);
        // Pages hold offsets, which depend on how many sets this one replaces.
        ["core", "flag", "pflag", "parity1"].map(|role| parts(role).take(5).collect::<Vec<_>>())
    };
    let expected = channels(&sandbox, "--threads 1");
    assert!(channels(&sandbox, "--threads 7") == expected);
    assert!(channels(&sandbox, "--no-mmap") == expected);
    for kernel in ["portable", "reference"] {
        sandbox.environment = vec![("TERCET_KERNEL".into(), kernel.into())];
        assert!(channels(&sandbox, "") == expected, "{kernel}");
    }
    sandbox.environment = vec![("TERCET_KERNEL".into(), "turbo".into())];
    sandbox.run("unpack set -o out").exits(2).names("TERCET_KERNEL");
}

#[test]
fn levels_change_the_size_and_not_the_data() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "in/text",
        noise(60_000, 0)
            .iter()
            .map(|n| ["one ", "two ", "three ", "four ", "five "][usize::from(n % 5)])
            .collect::<String>(),
    );
    let lens = ["--no-compress", "--level 1", "--level 19"].map(|options| {
        sandbox.ok(&format!("pack in -o set --force {options}"));
        sandbox.restores("set");
        sandbox.len("set/in.core")
    });
    assert!(lens[0] > lens[1] && lens[1] > lens[2], "{lens:?}");
}

#[test]
fn nothing_is_overwritten_without_force() {
    let sandbox = Sandbox::with_tree(SHARD + 5);
    sandbox.ok("pack in -o set --parity 2");
    let before = sandbox.files("set");
    sandbox.run("pack in -o set").exits(1).blames("set/in.core").names("--force");
    assert_eq!(sandbox.files("set"), before);
    sandbox.ok("pack in -o set --need 2 --force");
    assert_eq!(
        sandbox.names("set"),
        [
            "in.README.txt",
            "in.about",
            "in.manifest",
            "in.piece1",
            "in.piece2",
            "tercet-restore.html"
        ]
    );

    sandbox.write("out/in/a.txt", "mine");
    sandbox.write("out/in/deep/noise.bin", "mine too");
    #[cfg(target_os = "linux")]
    sandbox.set_mode("out/in", 0o710);
    sandbox.run("unpack set -o out").exits(1).warns_of("out/in/a.txt").names("--force");
    #[cfg(target_os = "linux")]
    assert_eq!(sandbox.mode("out/in"), 0o710);
    assert_eq!(sandbox.read("out/in/a.txt"), b"mine");
    assert_eq!(sandbox.read("out/in/deep/noise.bin"), b"mine too");
    assert_eq!(sandbox.files("out").len(), 3);
    sandbox.ok("unpack set -o out --force");
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
fn a_users_own_readme_is_not_taken_for_the_note() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("set/in.README.txt", "mine");
    sandbox.run("pack in -o set").exits(1).blames("in.README.txt");
    assert_eq!(sandbox.read("set/in.README.txt"), b"mine");
}

#[test]
fn standard_output_takes_exactly_one_file() {
    let sandbox = Sandbox::with_tree(1000);
    sandbox.ok("pack in -o set");
    assert!(sandbox.run("unpack set -o -").exits(2).names("--only").stdout.is_empty());
    assert_eq!(sandbox.ok("unpack set -o - --only a.txt").stdout, sandbox.read("in/a.txt"));
}
