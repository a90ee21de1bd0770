//! The bytes of the format. A round trip would still pass if both directions changed together.
//!
//! Stored sets depend on these values: a change that alters one breaks them.

use tercet_binomial::FlagForm::{Binary, Unary};
use tercet_binomial::{Channels, RoundBits};

use crate::support::*;

fn digest(channels: &Channels) -> String {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&channels.core).update(&channels.flag).update(&channels.pflag);
    for round in &channels.rounds {
        hasher.update(&round.core.to_le_bytes()).update(&round.flag.to_le_bytes());
    }
    hasher.finalize().to_hex()[..16].into()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_examples_in_the_format_document() {
    for (codec, input, expected, rounds) in [
        (codec("binomial", 8, Binary, 1), &b"Hi\xf6"[..], ["74 fb", "95 00", "20"], vec![(16, 9)]),
        (
            codec("mv2", 5, Unary, 2),
            b"Hi\xf6",
            ["0a 20", "90 b2 a4 00", ""],
            vec![(16, 14), (12, 12)],
        ),
        (
            exact(1),
            b"three channels\xf6\x00",
            [
                "00 00 01 01 01 01 09 0e 1f 15 14 1b 13 03 03 01",
                "ff fe 01 e2 40 1f 0f 16 00 03 06 01 00 01 00 01",
                "00 40",
            ],
            vec![(128, 128)],
        ),
    ] {
        let channels = split(&codec, input);
        assert_eq!(
            [&channels.core, &channels.flag, &channels.pflag].map(|bytes| hex(bytes)),
            expected
        );
        let bits = channels.rounds.iter().map(|&RoundBits { core, flag }| (core, flag));
        assert_eq!(bits.collect::<Vec<_>>(), rounds);
    }
}

#[test]
fn every_scheme_on_every_kernel() {
    let input = random_bytes(0, 40_001);
    for (scheme, width, form, rounds, expected) in [
        ("exact", 8, Binary, 1, "1e504c13dc0ebf07"),
        ("exact", 8, Binary, 6, "6a68837b545c9b22"),
        ("binomial", 8, Binary, 1, "7693e61a4bd251df"),
        ("binomial", 8, Binary, 3, "0066bd243ddf6b6f"),
        ("binomial", 13, Unary, 2, "37628d1481d73518"),
        ("binomial", 64, Binary, 1, "7b1e12466add18d3"),
        ("binomial2", 2, Binary, 1, "7887f5e1ea908562"),
        ("binomial2", 8, Unary, 4, "fba2594a9dc8fbc3"),
        ("binomial2", 33, Binary, 2, "41b46edf756d5efc"),
        ("mv2", 8, Binary, 1, "ed59d4777b545ba6"),
        ("mv2", 64, Unary, 32, "49f7c3410e6b659a"),
        ("clone:A5,B3,B8,B4x40,A8x126", 8, Binary, 2, "ae887547ef84e36b"),
    ] {
        for codec in on_every_kernel(&codec(scheme, width, form, rounds)) {
            assert_eq!(digest(&split(&codec, &input)), expected, "{codec:?}");
        }
    }
}
