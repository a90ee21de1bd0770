//! Inputs, codecs and checks that several groups of tests use.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tercet_binomial::{Channels, Codec, FlagForm, JoinError, Kernel};

pub const FORMS: [FlagForm; 2] = [FlagForm::Binary, FlagForm::Unary];
pub const PAPER_SCHEMES: [&str; 3] = ["binomial", "binomial2", "mv2"];

pub fn codec(scheme: &str, width: u32, form: FlagForm, rounds: u32) -> Codec {
    Codec::new(scheme.parse().unwrap(), width, form, rounds).unwrap()
}

pub fn exact(rounds: u32) -> Codec {
    codec("exact", 8, FlagForm::Binary, rounds)
}

/// The codec on each kernel, the reference first.
pub fn on_every_kernel(codec: &Codec) -> Vec<Codec> {
    Kernel::available().into_iter().map(|kernel| codec.clone().with_kernel(kernel)).collect()
}

pub fn random_bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

pub fn split(codec: &Codec, input: &[u8]) -> Channels {
    let mut channels = Channels::default();
    codec.split(input, &mut channels);
    channels
}

/// Joins into a buffer with stale contents, which an error must leave empty.
pub fn join(codec: &Codec, channels: &Channels, len: usize) -> Result<Vec<u8>, JoinError> {
    let mut out = vec![0xa5; 100];
    let result = codec.join(channels.view(), len, &mut out);
    assert_eq!(out.len(), if result.is_ok() { len } else { 0 });
    result.map(|()| out)
}

pub fn total_len(channels: &Channels) -> u64 {
    (channels.core.len() + channels.flag.len() + channels.pflag.len()) as u64
}

/// Every kernel gives the reference's channels, within the bound, and restores the input.
pub fn assert_round_trip(codec: &Codec, input: &[u8]) {
    let codecs = on_every_kernel(codec);
    let expected = split(&codecs[0], input);
    let len = input.len();
    assert!(total_len(&expected) <= codec.worst_case_len(len as u64), "{codec:?}, {len} bytes");
    for codec in &codecs {
        assert!(split(codec, input) == expected, "split by {codec:?}, {len} bytes");
        assert!(join(codec, &expected, len).as_deref() == Ok(input), "{codec:?}, {len} bytes");
    }
}

/// Packs a string of digits, first digit highest, and pads it with zeros.
pub fn pack_bits(digits: &str) -> Vec<u8> {
    let byte = |digits: &[u8]| {
        (0..8).fold(0, |byte, at| 2 * byte + u8::from(digits.get(at) == Some(&b'1')))
    };
    digits.as_bytes().chunks(8).map(byte).collect()
}

/// Every symbol once, in order.
pub fn basic_file(width: u32) -> Vec<u8> {
    let width = width as usize;
    let digits: String = (0..1 << width).map(|symbol| format!("{symbol:0width$b}")).collect();
    pack_bits(&digits)
}

/// The rows of a tab-separated table, without its comment and its heading.
pub fn table_rows(table: &str) -> Vec<Vec<&str>> {
    table.lines().skip(2).map(|line| line.split('\t').collect()).collect()
}

/// C(n, k), by the product formula.
pub fn choose(n: u32, k: u32) -> u128 {
    (0..k).fold(1, |product, i| product * u128::from(n.saturating_sub(i)) / u128::from(i + 1))
}

pub fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(3);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

/// Any valid codec, with the widths that have tables and loops of their own made likely.
pub fn any_codec() -> impl Strategy<Value = Codec> {
    let scheme = prop_oneof![Just(8), 2..=16u32, 2..=64u32].prop_flat_map(|width| {
        let named = prop::sample::select(&PAPER_SCHEMES).prop_map(String::from);
        (prop_oneof![2 => named, 1 => any_clone(width)], Just(width))
    });
    let rounds = || prop_oneof![3 => 1..=3u32, 1 => 1..=32u32];
    let paper = (scheme, prop::sample::select(&FORMS), rounds())
        .prop_map(|((scheme, width), form, rounds)| codec(&scheme, width, form, rounds));
    prop_oneof![5 => paper, 1 => rounds().prop_map(exact)]
}

/// Whole and shortened alphabets of both kinds, with `A<width>` taking the symbols left over.
fn any_clone(width: u32) -> impl Strategy<Value = String> {
    let entry = (any::<bool>(), 1..=width, prop::option::of(any::<u64>()));
    prop_oneof![4 => 0..8usize, 1 => 0..256usize]
        .prop_flat_map(move |count| prop::collection::vec(entry.clone(), count))
        .prop_map(move |entries| {
            let (mut names, mut left) = (Vec::new(), 1u128 << width);
            for (binomial, k, cut) in entries {
                let (letter, size) = match binomial {
                    true if k == width => ('B', 2),
                    true => ('B', choose(width, k)),
                    false => ('A', 1 << k),
                };
                let count = cut.map_or(size, |cut| 1 + u128::from(cut) % size);
                if count < left {
                    left -= count;
                    let suffix = cut.map(|_| format!("x{count}")).unwrap_or_default();
                    names.push(format!("{letter}{k}{suffix}"));
                }
            }
            names.push(format!("A{width}x{left}"));
            format!("clone:{}", names.join(","))
        })
}

/// Random bytes, or bytes that are mostly zeros or mostly ones: those reach the rare classes.
pub fn any_input(max_len: usize) -> impl Strategy<Value = Vec<u8>> {
    let len = prop_oneof![0..=20usize, 0..=max_len];
    (any::<u64>(), len, 0..=255u8, prop::sample::select(&[None, Some(0), Some(255)])).prop_map(
        |(seed, len, share, filler)| {
            let bytes = random_bytes(seed, 2 * len);
            let pick = |&[byte, dice]: &[u8; 2]| filler.filter(|_| dice <= share).unwrap_or(byte);
            bytes.as_chunks().0.iter().map(pick).collect()
        },
    )
}
