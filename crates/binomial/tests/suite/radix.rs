//! The binomial radix against Table N1 and equation (4) as printed.

use std::collections::BTreeSet;

use proptest::prelude::*;
use tercet_binomial::Word;
use tercet_binomial::radix::{Class, Radix};

use crate::support::{choose, seeded, table_rows};

fn equation_4(radix: Radix, word: Word) -> u128 {
    let (mut sum, mut ones_before) = (0, 0);
    for (j, digit) in (1..).zip(word.to_string().chars()) {
        if digit == '1' {
            sum += choose(radix.n() - j, radix.k() - ones_before);
            ones_before += 1;
        }
    }
    sum
}

fn small_radices() -> impl Iterator<Item = Radix> {
    (2..=10).flat_map(|n| (1..n).map(move |k| Radix::new(k, n).unwrap()))
}

#[test]
fn alphabets_are_those_of_table_n1() {
    let rows = table_rows(include_str!("figures/alphabets.tsv"));
    assert_eq!(rows.len(), 21);
    for row in rows {
        let radix = Radix::new(row[1].parse().unwrap(), row[0].parse().unwrap()).unwrap();
        for (class, printed) in [(Class::X, row[2]), (Class::Y, row[3])] {
            let mut words: Vec<_> = radix.class_words(class).map(|word| word.to_string()).collect();
            let mut printed: Vec<_> = printed.split(' ').collect();
            // Only at n = 7 does the table list words in no fixed order.
            if radix.n() == 7 {
                words.sort();
                printed.sort();
            }
            assert_eq!(words, printed, "{radix:?}, {class:?}");
        }
    }
}

#[test]
fn equation_4_numbers_each_alphabet_without_gaps() {
    for radix in small_radices() {
        let values: BTreeSet<_> = radix.words().map(|word| equation_4(radix, word)).collect();
        assert!(values.into_iter().eq(0..choose(radix.n(), radix.k())), "{radix:?}");
        for word in radix.words() {
            let value = equation_4(radix, word) as u64;
            assert_eq!(
                (radix.value(word), radix.word_with_value(value)),
                (Some(value), Some(word))
            );
        }
    }
}

#[test]
fn words_outside_an_alphabet_have_no_class_value_or_index() {
    for radix in small_radices() {
        let members: Vec<_> = radix.words().collect();
        let all = (0..=radix.n() + 1)
            .flat_map(|len| (0..1 << len).map(move |bits| Word::new(bits, len).unwrap()));
        for word in all {
            let index = members.iter().position(|&member| member == word).map(|at| at as u64);
            assert_eq!(radix.index(word), index, "{word} in {radix:?}");
            assert_eq!(radix.class(word).is_some(), index.is_some());
            assert_eq!(radix.value(word).is_some(), index.is_some());
        }
        assert_eq!(
            (radix.word_at(radix.size()), radix.word_with_value(radix.size())),
            (None, None)
        );
    }
}

#[test]
fn parameters_out_of_range_make_no_radix() {
    for (k, n) in [(0, 4), (4, 4), (5, 4), (1, 65), (0, 0)] {
        assert_eq!(Radix::new(k, n), None);
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn index_and_value_are_reversible_at_any_size(n in 2..=64u32, k: u32, number: u64) {
        let radix = Radix::new(1 + k % (n - 1), n).unwrap();
        for number in [0, number % radix.size(), radix.size() - 1] {
            let word = radix.word_at(number).unwrap();
            prop_assert_eq!(radix.index(word), Some(number));
            let word = radix.word_with_value(number).unwrap();
            prop_assert_eq!(equation_4(radix, word), number.into());
            prop_assert_eq!(radix.value(word), Some(number));
        }
    }
}
