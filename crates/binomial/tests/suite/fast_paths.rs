//! The paper's schemes on inputs that fill several chunks of the fast coders, against the reference.

use proptest::prelude::*;
use tercet_binomial::{Codec, FlagForm};

use crate::damage::verdict;
use crate::support::*;

/// The most bytes that a fast coder takes at once.
const CHUNK: usize = 2048;

/// One scheme for each way of coding bytes. The clones have 8-bit words, shortened alphabets, and
/// flags that name no class.
const BYTE_SCHEMES: [&str; 7] = [
    "binomial",
    "binomial2",
    "mv2",
    "clone:A1,A8x200,A3x5,A5,A7x17",
    "clone:A8x50,A8x50,A8x50,A8x50,A8x50,A8x6",
    "clone:B4,B3x40,B8,A7,B1,B7x7,A2x1",
    "clone:B4,A8x100,B2x20,A1,A6",
];

fn byte_codec() -> impl Strategy<Value = Codec> {
    (prop::sample::select(&BYTE_SCHEMES), 1..=3u32)
        .prop_map(|(scheme, rounds)| codec(scheme, 8, FlagForm::Binary, rounds))
}

/// Symbols whose size is spread evenly over 0 to `width` bits, and their complements. They reach
/// the classes that random symbols almost never do.
fn symbols_of_every_size(width: u32, count: usize) -> Vec<u8> {
    let random = random_bytes(width.into(), 10 * count);
    let digits = random.as_chunks::<10>().0.iter().map(|&[zeros, p, bits @ ..]| {
        let symbol = u64::from_le_bytes(bits).unbounded_shr(u32::from(zeros) % (width + 1));
        let symbol = if p < 128 { symbol } else { !symbol };
        format!("{symbol:064b}")[..width as usize].to_owned()
    });
    pack_bits(&digits.collect::<String>())
}

#[test]
fn byte_schemes_agree_at_the_borders_of_chunks() {
    for scheme in BYTE_SCHEMES {
        for len in [CHUNK / 2, CHUNK, 3 * CHUNK].into_iter().flat_map(|len| len - 1..=len + 1) {
            // Later rounds start in the middle of a byte of the flag channels.
            assert_round_trip(&codec(scheme, 8, FlagForm::Binary, 3), &random_bytes(4, len));
        }
    }
}

#[test]
fn byte_schemes_agree_on_a_chunk_of_any_one_byte() {
    let input: Vec<u8> = (0..=255).flat_map(|byte| [byte; CHUNK]).collect();
    for scheme in BYTE_SCHEMES {
        assert_round_trip(&codec(scheme, 8, FlagForm::Binary, 1), &input);
    }
}

#[test]
fn binomial_agrees_on_runs_of_class_0_at_the_borders_of_quarters() {
    for start in (0..CHUNK + 100).step_by(101) {
        for len in [1, 7, 8, 9, 511, 512, 1100] {
            let mut input = random_bytes(start as u64, 2 * CHUNK);
            input[start..start + len].fill(0);
            assert_round_trip(&codec("binomial", 8, FlagForm::Binary, 1), &input);
        }
    }
}

#[test]
fn every_wide_width_agrees_on_random_symbols_and_on_rare_classes() {
    for width in 17..=64 {
        let input = [symbols_of_every_size(width, 600), random_bytes(5, CHUNK)].concat();
        for scheme in PAPER_SCHEMES {
            assert_round_trip(&codec(scheme, width, FORMS[width as usize % 3 / 2], 2), &input);
        }
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn long_inputs_are_restored_and_kernels_agree_on_their_damage(
        codec in prop_oneof![2 => any_codec(), 1 => byte_codec()].prop_filter("slow", |codec| codec.rounds() <= 3),
        input in any_input(3 * CHUNK).prop_map(|more| [more, random_bytes(6, CHUNK)].concat()),
        channel in 0..3usize,
        at in any::<usize>(),
        len in prop_oneof![Just(1), 1..=2 * CHUNK],
        value in prop_oneof![Just(0), Just(255), any::<u8>()],
    ) {
        assert_round_trip(&codec, &input);
        let mut channels = split(&codec, &input);
        let damaged = [&mut channels.core, &mut channels.flag, &mut channels.pflag];
        let start = at.checked_rem(damaged[channel].len()).unwrap_or(0);
        damaged[channel].iter_mut().skip(start).take(len).for_each(|byte| *byte = value);
        let _ = verdict(&codec, &channels, input.len());
    }
}
