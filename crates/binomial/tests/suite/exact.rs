//! The `exact` scheme: its code, its sizes, and its kernels at every border.

use std::collections::{BTreeMap, BTreeSet};

use tercet_binomial::radix::Radix;
use tercet_binomial::{ChannelsRef, FlagForm};

use crate::support::*;

const BLOCK: usize = 16 * 1024;

/// Lengths around those of a plane's byte, a vector, a row, a tile and a block.
fn borders() -> impl Iterator<Item = usize> {
    [1, 8, 16, 32, 64, 512, 1024, BLOCK, 2 * BLOCK].into_iter().flat_map(|len| len - 1..=len + 1)
}

#[test]
fn flags_name_runs_of_the_documented_sizes() {
    let mut runs = BTreeMap::<_, BTreeSet<_>>::new();
    for row in exact(1).rows().unwrap() {
        assert_eq!(row.flag.to_string().len() + row.core.len() as usize, 7);
        runs.entry(row.flag.to_string()).or_default().insert(row.core.bits());
    }
    for (prefix, count, size) in
        [("0", 2, 32), ("10", 2, 16), ("110", 4, 4), ("1110", 4, 2), ("1111", 8, 1)]
    {
        let sizes =
            runs.iter().filter(|(flag, _)| flag.starts_with(prefix)).map(|(_, run)| run.len());
        assert_eq!(sizes.collect::<Vec<_>>(), vec![size; count]);
    }
    assert_eq!(exact(1).core_ratio().to_string(), "61/128");
}

#[test]
fn codes_of_a_class_ascend_with_the_values_of_its_words() {
    let binomial = codec("binomial", 8, FlagForm::Binary, 1);
    let mut codes = BTreeMap::new();
    for (paper, ours) in binomial.rows().unwrap().zip(exact(1).rows().unwrap()) {
        assert_eq!((ours.class, ours.p), (paper.class, paper.p));
        let Some(radix) = Radix::new(paper.class, 7) else { continue };
        // Padded to 7 digits, the word starts with one of this radix, and the rest weighs nothing.
        let padded = format!("{:0<7}", paper.core);
        let word = radix.words().find(|word| padded.starts_with(&word.to_string())).unwrap();
        codes.insert((ours.class, radix.value(word)), format!("{}{}", ours.flag, ours.core));
    }
    assert_eq!(codes.len(), 126);
    let pairs = codes.iter().zip(codes.iter().skip(1));
    assert!(pairs.filter(|(a, b)| a.0.0 == b.0.0).all(|(a, b)| a.1 < b.1));
}

#[test]
fn kernels_agree_at_every_short_length_and_every_border() {
    for len in (0..=1100).chain(borders()) {
        assert_round_trip(&exact(1), &random_bytes(len as u64, len));
    }
}

#[test]
fn kernels_agree_when_one_group_takes_everything() {
    let rows = exact(1).rows().unwrap();
    let one_of_each: BTreeMap<_, _> =
        rows.map(|row| (row.core.len(), row.symbol.bits() as u8)).collect();
    assert_eq!(one_of_each.len(), 5);
    for &byte in one_of_each.values() {
        for len in borders() {
            assert_round_trip(&exact(2), &vec![byte; len]);
        }
    }
}

#[test]
fn kernels_agree_on_every_pattern_of_16_selector_bits() {
    let has_five_core_bits =
        |&byte: &u8| exact(1).rows().unwrap().nth(byte.into()).unwrap().core.len() == 5;
    let (members, others): &(Vec<u8>, Vec<u8>) = &(0..128).partition(has_five_core_bits);
    let bytes = |pattern: u32| {
        (0..16usize)
            .map(move |bit| if pattern >> bit & 1 == 1 { others[bit] } else { members[bit] })
    };
    assert_round_trip(&exact(1), &(0..1 << 16).flat_map(bytes).collect::<Vec<u8>>());
}

#[test]
fn kernels_take_unaligned_input_and_channels() {
    let input = random_bytes(1, BLOCK + 700);
    let expected = split(&on_every_kernel(&exact(1))[0], &input);
    for codec in on_every_kernel(&exact(1)) {
        for offset in [1, 2, 7, 15, 31, 33, 63] {
            let shifted = |bytes: &[u8]| [&vec![0; offset], bytes].concat();
            assert!(split(&codec, &shifted(&input)[offset..]) == expected, "{codec:?}");

            let [core, flag, pflag] =
                [&expected.core, &expected.flag, &expected.pflag].map(|bytes| shifted(bytes));
            let channels = ChannelsRef {
                core: &core[offset..],
                flag: &flag[offset..],
                pflag: &pflag[offset..],
                rounds: &expected.rounds,
            };
            let mut restored = Vec::new();
            codec.join(channels, input.len(), &mut restored).unwrap();
            assert!(restored == input, "{codec:?}");
        }
    }
}

#[test]
fn padding_is_under_a_thousandth() {
    let len = 1 << 20;
    let total = total_len(&split(&exact(1), &random_bytes(2, len)));
    assert!((len..len + len / 1000).contains(&(total as usize)), "{total}");
}

#[test]
fn six_rounds_leave_a_small_core_at_almost_no_cost() {
    let len = 1 << 20;
    let channels = split(&exact(6), &random_bytes(3, len));
    assert!((channels.core.len() as f64) < 0.015 * len as f64);
    assert!((total_len(&channels) as f64) < 1.005 * len as f64);
}
