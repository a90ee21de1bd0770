//! The commands for studying the channels: split, join, single rows, and information.

use crate::support::{Sandbox, noise, text};

#[test]
fn the_worked_example_is_split_bit_for_bit() {
    let sandbox = Sandbox::new();
    sandbox.write("x", [0x48, 0x69, 0xf6]);
    let ran = sandbox.ok("split x --scheme binomial --bits -o s");
    ran.shows("011101 0011111 011").shows("100 101 010").shows("0 0 1");
    let streams = ["core", "flag", "pflag"].map(|it| sandbox.read(format!("s/x.{it}.bits")));
    assert_eq!(streams, [&[0x74, 0xfb][..], &[0x95, 0], &[0x20]]);
    let json: serde_json::Value = serde_json::from_slice(&sandbox.read("s/x.json")).unwrap();
    assert_eq!(
        ["core_bits", "flag_bits", "pflag_bits"].map(|it| json[it].as_u64()),
        [16, 9, 3].map(Some)
    );
}

#[test]
fn join_returns_the_input() {
    let options = [
        "",
        "--rounds 5",
        "--scheme binomial2 --width 11 --rounds 3",
        "--scheme mv2 --flag-form unary",
    ];
    for (options, len) in options.into_iter().flat_map(|it| [0, 1, 700_001].map(|len| (it, len))) {
        let sandbox = Sandbox::new();
        sandbox.write("a.b", noise(len, 0));
        sandbox.run_with_input(&format!("split - -o s {options}"), "a.b").exits(0);
        sandbox.ok("join s -o joined");
        assert!(sandbox.read("joined") == noise(len, 0), "{options}, {len}");
        sandbox.ok(&format!("split a.b -o s {options}"));
        sandbox.run("join s -o other").exits(1).blames("a.b.json").blames("stdin.json");
        assert!(sandbox.ok("join s/a.b.json -o -").stdout == noise(len, 0), "{options}, {len}");
    }
}

#[test]
fn changed_streams_and_taken_names_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("x", noise(5000, 0));
    sandbox.run("split x --bits").exits(2).blames("x");
    sandbox.ok("split x -o s");
    let before = sandbox.files(".");
    sandbox.run("split x -o s --rounds 2").exits(1).blames("x.core.bits");
    sandbox.run("join s -o x").exits(1).blames("x");
    sandbox.run("split s -o s").exits(1).blames("s");
    assert_eq!(sandbox.files("."), before);

    sandbox.edit("s/x.core.bits", |bytes| bytes[9] ^= 1);
    sandbox.run("join s -o y").exits(1).blames("x.json");
    sandbox.edit("s/x.flag.bits", |bytes| bytes.truncate(9));
    sandbox.run("join s -o y").exits(1).blames("x.flag.bits");
    sandbox.edit("s/x.json", |bytes| bytes.truncate(40));
    sandbox.run("join s -o y").exits(1).blames("x.json");
    sandbox.run("join . -o y").exits(1);
    assert_eq!(sandbox.names("."), ["s", "x"]);
}

#[test]
fn single_rows_are_shown_at_any_width() {
    let sandbox = Sandbox::new();
    let rows =
        sandbox.ok("table --scheme binomial --json --symbol 72 --symbol 0x48 --symbol 01001000");
    (0..3).fold(rows, |rows, at| rows.reports(&format!("/rows/{at}/core"), "011101"));
    sandbox.ok("table --scheme mv2 --width 32 --symbol 0 --json").reports("/rows/0/class", 31);
    sandbox
        .ok("table --scheme binomial --width 64 --symbol 0xffffffffffffffff --json")
        .reports("/rows/0/p", 1);
    for wrong in ["256", "0x100", "0101", "x", "é"] {
        sandbox.run(&format!("table --symbol {wrong}")).exits(2).blames(wrong);
    }
}

#[test]
fn analyze_says_how_much_of_a_symbol_each_channel_carries() {
    let sandbox = Sandbox::new();
    // Three symbols with different words, of which two share a P bit and none a flag.
    sandbox.write("x", [0x48, 0x69, 0xf6, 0xf6]);
    let ran = sandbox.ok("analyze x --scheme binomial --json").reports("/symbol_information", 1.5);
    let due = [(19, 1.5), (12, 1.5), (4, 1.0)].into_iter().enumerate();
    due.fold(ran, |ran, (at, (bits, information))| {
        let channel = format!("/schemes/0/channels/{at}");
        ran.reports(&format!("{channel}/bits"), bits)
            .reports(&format!("{channel}/information"), information)
    });
    sandbox.write("t", text(5000, 0));
    sandbox
        .ok("analyze t --width 17 --json")
        .reports("/symbol_information", serde_json::Value::Null);
}
