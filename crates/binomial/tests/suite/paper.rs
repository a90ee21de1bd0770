//! The schemes against the figures that the paper prints.

use tercet_binomial::{Codec, FlagForm, Row};

use crate::support::*;

const TABLE_N2: [(u32, &str, &str); 7] = [
    (2, "1/2", "3/4"),
    (3, "1/2", "2/3"),
    (4, "9/16", "21/32"),
    (5, "5/8", "27/40"),
    (6, "65/96", "45/64"),
    (7, "23/32", "41/56"),
    (8, "385/512", "777/1024"),
];

fn rows(scheme: &str, width: u32, form: FlagForm) -> Vec<Row> {
    codec(scheme, width, form, 1).rows().unwrap().collect()
}

fn unary(class: usize) -> String {
    format!("1{}", "0".repeat(class))
}

/// Whether `core_bits` for the basic file is the codec's coefficient, compared without rounding.
fn has_core_bits(codec: &Codec, core_bits: u128) -> bool {
    let (k, input_bits) = (codec.core_ratio(), u128::from(codec.width()) << codec.width());
    input_bits.is_multiple_of(k.denominator())
        && input_bits / k.denominator() * k.numerator() == core_bits
}

#[test]
fn rows_and_channels_are_those_of_schemes_n4_and_n5() {
    let table = table_rows(include_str!("figures/schemes.tsv"));
    for width in [3, 6] {
        let printed: Vec<_> = table.iter().filter(|row| row[0] == width.to_string()).collect();
        assert_eq!(printed.len(), 1 << width);
        let (binomial, mv2) =
            (rows("binomial2", width, FlagForm::Unary), rows("mv2", width, FlagForm::Unary));
        for ((printed, binomial), mv2) in printed.iter().zip(binomial).zip(mv2) {
            let ours = [
                binomial.symbol.to_string(),
                binomial.class.to_string(),
                binomial.core.to_string(),
                mv2.core.to_string(),
            ];
            assert_eq!(ours, printed[1..]);
        }

        let column = |cell: &dyn Fn(&[&str]) -> String| {
            pack_bits(&printed.iter().map(|row| cell(row)).collect::<String>())
        };
        let channels =
            |scheme| split(&codec(scheme, width, FlagForm::Unary, 1), &basic_file(width));
        assert_eq!(channels("binomial2").core, column(&|row| row[3].into()));
        assert_eq!(channels("binomial2").flag, column(&|row| unary(row[2].parse().unwrap())));
        assert_eq!(channels("mv2").core, column(&|row| row[4].into()));
        assert_eq!(channels("mv2").flag, column(&|row| unary(width as usize - row[4].len())));
    }
}

#[test]
fn flags_are_those_of_scheme_n8() {
    let printed = [
        (0..=0, "1", "000"),
        (1..=7, "10", "001"),
        (8..=28, "100", "010"),
        (29..=63, "1000", "011"),
        (64..=67, "10000", "100"),
        (255..=255, "1", "000"),
    ];
    let [binary_rows, unary_rows] = FORMS.map(|form| rows("binomial", 8, form));
    for (symbols, unary, binary) in printed {
        for symbol in symbols {
            assert_eq!(unary_rows[symbol].flag.to_string(), unary);
            assert_eq!(binary_rows[symbol].flag.to_string(), binary);
        }
    }
}

#[test]
fn operation_p_pairs_each_symbol_with_its_complement() {
    let rows = rows("binomial", 8, FlagForm::Binary);
    for (low, high) in rows[..128].iter().zip(rows.iter().rev()) {
        assert_eq!((low.p, high.p), (Some(false), Some(true)));
        assert_eq!((low.class, low.core), (high.class, high.core));
    }
}

#[test]
fn the_basic_file_gives_table_n2() {
    for (width, binomial, mv2) in TABLE_N2 {
        for (scheme, printed) in PAPER_SCHEMES.into_iter().zip([binomial, binomial, mv2]) {
            let codec = codec(scheme, width, FlagForm::Binary, 1);
            let core_bits = split(&codec, &basic_file(width)).rounds[0].core;
            assert_eq!(codec.core_ratio().to_string(), printed);
            assert!(has_core_bits(&codec, core_bits.into()), "{codec:?}");
        }
    }
}

#[test]
fn the_coefficient_follows_the_corrected_formulas_at_every_width() {
    for n in 2..=64 {
        let sum = |term: &dyn Fn(u32) -> u128| {
            (0..=n - 2).map(|l| u128::from(l + 1) * term(l)).sum::<u128>()
        };
        let binomial = 2 + 2 * sum(&|l| choose(n, l + 2));
        let mv2 = 2 * u128::from(n) + 2 * sum(&|l| 1 << l);
        for (scheme, core_bits) in PAPER_SCHEMES.into_iter().zip([binomial, binomial, mv2]) {
            assert!(
                has_core_bits(&codec(scheme, n, FlagForm::Binary, 1), core_bits),
                "{scheme} at {n}"
            );
        }
    }
}

#[test]
fn a_mixed_clone_deals_out_its_alphabets_in_order() {
    let scheme = "clone:A1,B1,B3,A3x1";
    let ours: Vec<_> = rows(scheme, 3, FlagForm::Binary)
        .iter()
        .map(|row| format!("{} {}", row.flag, row.core))
        .collect();
    assert_eq!(ours, ["00 0", "00 1", "01 1", "01 01", "01 00", "10 0", "10 1", "11 000"]);
    assert_eq!(codec(scheme, 3, FlagForm::Binary, 1).core_ratio().to_string(), "1/2");
}

#[test]
fn a_clone_of_one_alphabet_has_no_binary_flags() {
    let input = random_bytes(0, 64);
    for width in [8, 64] {
        let channels =
            split(&codec(&format!("clone:A{width}"), width, FlagForm::Binary, 2), &input);
        assert_eq!((&channels.core, channels.flag.len()), (&input, 0));
    }
}

#[test]
fn rows_are_listed_up_to_width_16() {
    assert_eq!(rows("mv2", 16, FlagForm::Binary).len(), 65536);
    assert!(codec("mv2", 17, FlagForm::Binary, 1).rows().is_none());
}
