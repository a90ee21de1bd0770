//! Where damage exceeds the parity, all that is whole is restored, and the rest is named.

use crate::support::records::records;
use crate::support::{SHARD, Sandbox, noise};

#[test]
fn one_flipped_bit_costs_one_shard_of_a_long_file() {
    let sandbox = Sandbox::new();
    sandbox.write("in/image", noise(3 * SHARD, 0));
    sandbox.write("in/image.partial", "a real file");
    sandbox.ok("pack in -o set");
    sandbox.edit("set/in.flag", |bytes| bytes[2_500_000] ^= 4);
    sandbox
        .run("unpack set -o out")
        .exits(1)
        .warns_of("out/in/image")
        .warns_of("4194304-8388607")
        .names("set/in.flag");
    assert_eq!(sandbox.names("out/in"), ["image.2.partial", "image.partial"]);
    assert_eq!(sandbox.read("out/in/image.partial"), b"a real file");
    let mut expected = sandbox.read("in/image");
    expected[SHARD..2 * SHARD].fill(0);
    assert!(sandbox.read("out/in/image.2.partial") == expected);
    assert!(sandbox.run("unpack set -o - --only image").exits(1).stdout == expected[..SHARD]);
    sandbox.ok("unpack set -o other --only image.partial");
}

#[test]
fn a_damaged_stream_is_salvaged_too() {
    let sandbox = Sandbox::new();
    sandbox.write("data", noise(2 * SHARD + 7, 0));
    sandbox.run_with_input("pack - -o set", "data").exits(0);
    sandbox.edit("set/stdin.core", |bytes| bytes[5000] ^= 1);
    sandbox.run("unpack set -o out").exits(1).warns_of("0-4194303");
    assert!(sandbox.read("out/stdin.partial")[SHARD..] == sandbox.read("data")[SHARD..]);
    assert!(sandbox.run("unpack set -o -").exits(1).stdout.is_empty());
}

fn many_files() -> Sandbox {
    let sandbox = Sandbox::new();
    (0..100).for_each(|number| sandbox.write(format!("in/{number:03}"), noise(100_000, number)));
    sandbox.ok("pack in -o set");
    sandbox
}

#[test]
fn salvage_restores_every_whole_file_and_names_the_rest() {
    let sandbox = many_files();
    sandbox.edit("set/in.core", |bytes| bytes[2_500_000] ^= 1);
    let ran = sandbox.run("unpack set -o out").exits(1);
    let (input, output) = (sandbox.files("in"), sandbox.files("out/in"));
    assert_eq!(output.len(), 100 - SHARD / 100_000);
    for (name, hash) in &input {
        assert!(
            output.get(name) == Some(hash) || ran.warnings_of(&format!("out/in/{name}")) == 1,
            "{name}"
        );
    }
}

#[test]
fn a_set_cut_at_a_record_border_does_not_look_whole() {
    let sandbox = many_files();
    for role in ["core", "flag", "pflag"] {
        sandbox
            .edit(format!("set/in.{role}"), |bytes| bytes.truncate(records(bytes)[2].range.start));
    }
    sandbox.run("unpack set -o out").exits(1).warns_of("in/081").warns_of("set/in.core");
    assert_eq!(sandbox.files("out/in").len(), 82);
    assert_eq!(sandbox.run("list set").exits(1).text().lines().count(), 83);
    sandbox.run("verify set").exits(1);
}

#[test]
fn a_lost_catalogue_costs_no_name() {
    let sandbox = many_files();
    let list = sandbox.ok("list set").stdout;
    sandbox.edit("set/in.core", |bytes| {
        let page = records(bytes)[3].range.end;
        bytes[page - 10] ^= 1;
    });
    assert_eq!(sandbox.ok("list set").stdout, list);
    assert_eq!(sandbox.ok("unpack set --only 099 -o -").stdout, sandbox.read("in/099"));
    sandbox.run("unpack set -o out").exits(1).names("set/in.core");
    assert_eq!(sandbox.files("out/in"), sandbox.files("in"));
}

#[test]
fn a_record_whose_header_is_gone_everywhere_is_stepped_over() {
    let sandbox = many_files();
    for role in ["core", "flag", "pflag"] {
        sandbox.edit(format!("set/in.{role}"), |bytes| {
            let header = records(bytes)[1].range.start;
            bytes[header + 30] ^= 1;
        });
    }
    sandbox.run("unpack set -o out").exits(1).warns_of("out/in/041");
    assert_eq!(sandbox.read("out/in/099"), sandbox.read("in/099"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_stream_that_is_lost_whole_is_named() {
    let sandbox = Sandbox::new();
    sandbox.shell("head -c 9000 /dev/zero | tercet pack - --no-compress -o set").exits(0);
    sandbox.edit("set/stdin.core", |bytes| bytes[2000] ^= 1);
    sandbox.run("unpack set -o out").exits(1).warns_of("out/stdin");
}
