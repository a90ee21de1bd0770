//! What holds for every scheme, width, flag form, number of rounds and length.

use proptest::prelude::*;
use tercet_binomial::{Channels, Codec, FlagForm, RoundBits, Row};

use crate::support::*;

/// The paper's channels, as strings of digits put together from the scheme's rows.
fn from_rows(codec: &Codec, input: &[u8]) -> Channels {
    let rows: Vec<Row> = codec.rows().unwrap().collect();
    let width = codec.width() as usize;
    let mut core: String = input.iter().map(|byte| format!("{byte:08b}")).collect();
    let (mut flag, mut pflag, mut rounds) = (String::new(), String::new(), Vec::new());
    for _ in 0..codec.rounds() {
        let (symbols, flag_start) = (std::mem::take(&mut core), flag.len());
        for start in (0..symbols.len()).step_by(width) {
            let symbol =
                format!("{:0<width$.width$}", &symbols[start..symbols.len().min(start + width)]);
            let row = rows[usize::from_str_radix(&symbol, 2).unwrap()];
            core += &row.core.to_string();
            flag += &row.flag.to_string();
            pflag.extend(row.p.map(|p| if p { '1' } else { '0' }));
        }
        rounds.push(RoundBits { core: core.len() as u64, flag: (flag.len() - flag_start) as u64 });
    }
    Channels { core: pack_bits(&core), flag: pack_bits(&flag), pflag: pack_bits(&pflag), rounds }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn tables_and_arithmetic_agree_and_restore_the_input(
        codec in any_codec(),
        input in any_input(2500),
    ) {
        assert_round_trip(&codec, &input);
    }

    #[test]
    fn channels_are_the_rows_end_to_end(codec in any_codec(), input in any_input(700)) {
        if codec.width() <= 12 && codec.scheme().to_string() != "exact" {
            prop_assert_eq!(split(&codec, &input), from_rows(&codec, &input));
        }
    }

    #[test]
    fn a_reused_buffer_keeps_nothing(
        first in any_codec(),
        second in any_codec(),
        input in any_input(100),
    ) {
        let mut channels = split(&first, &random_bytes(0, 60));
        second.split(&input, &mut channels);
        prop_assert_eq!(channels, split(&second, &input));
    }
}

#[test]
fn every_width_restores_random_and_extreme_symbols() {
    let input = [random_bytes(0, 201), vec![0; 40], vec![0xff; 40]].concat();
    for scheme in PAPER_SCHEMES {
        for (width, form) in (2..=64).flat_map(|width| FORMS.map(|form| (width, form))) {
            assert_round_trip(&codec(scheme, width, form, 2), &input);
        }
    }
}

#[test]
fn binomial_on_bytes_restores_runs_of_class_0_wherever_they_fall() {
    for start in (0..1100).step_by(23) {
        for len in [1, 15, 16, 17, 255, 256, 600] {
            let mut input = random_bytes(start as u64, 1800);
            input[start..start + len].fill(0);
            assert_round_trip(&codec("binomial", 8, FlagForm::Binary, 2), &input);
        }
    }
}

#[test]
fn unary_flags_may_be_longer_than_a_machine_word() {
    let scheme = format!("clone:{}", ["A1x1"; 256].join(","));
    let codec = codec(&scheme, 8, FlagForm::Unary, 2);
    assert_eq!(split(&codec, &[255]).rounds[0], RoundBits { core: 1, flag: 256 });
    assert_round_trip(&codec, &basic_file(8));
}

#[test]
fn the_bound_for_one_round_is_reached() {
    let len = 4000;
    for scheme in PAPER_SCHEMES {
        for form in FORMS {
            let codec = codec(scheme, 8, form, 1);
            let totals = (0..=255).map(|byte| total_len(&split(&codec, &vec![byte; len])));
            let slack = codec.worst_case_len(len as u64).checked_sub(totals.max().unwrap());
            assert!(matches!(slack, Some(..8)), "{codec:?}: {slack:?}");
        }
    }
}

#[test]
fn the_bound_stays_moderate_for_named_schemes_and_saturates() {
    let len = 1 << 20;
    for scheme in PAPER_SCHEMES {
        for (width, form) in (2..=64).flat_map(|width| FORMS.map(|form| (width, form))) {
            let codec = codec(scheme, width, form, 32);
            assert!(codec.worst_case_len(len) < 32 * len, "{codec:?}");
            assert_eq!(codec.worst_case_len(u64::MAX), u64::MAX);
        }
    }
    assert!(exact(32).worst_case_len(len) < len + len / 200);
    assert_eq!(exact(32).worst_case_len(u64::MAX), u64::MAX);
}
