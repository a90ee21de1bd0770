//! Channels that no split made: each rule for rejecting them, and no panic on any.

use proptest::prelude::*;
use tercet_binomial::{Channels, Codec, FlagForm, JoinError, RoundBits};

use crate::support::*;

/// What all kernels make of the channels. They must agree, on errors too.
pub fn verdict(codec: &Codec, channels: &Channels, len: usize) -> Result<Vec<u8>, JoinError> {
    let mut verdicts: Vec<_> =
        on_every_kernel(codec).iter().map(|codec| join(codec, channels, len)).collect();
    verdicts.dedup();
    assert_eq!(verdicts.len(), 1, "{codec:?}");
    verdicts.remove(0)
}

/// One round of a two-channel scheme, from digits.
fn one_round(core: &str, flag: &str) -> Channels {
    let rounds = vec![RoundBits { core: core.len() as u64, flag: flag.len() as u64 }];
    Channels { core: pack_bits(core), flag: pack_bits(flag), pflag: Vec::new(), rounds }
}

fn samples() -> [Codec; 4] {
    [
        exact(1),
        exact(3),
        codec("binomial", 8, FlagForm::Binary, 2),
        codec("mv2", 21, FlagForm::Unary, 3),
    ]
}

#[test]
fn a_channel_of_the_wrong_length_is_rejected() {
    let picks: [fn(&mut Channels) -> &mut Vec<u8>; 3] =
        [|all| &mut all.core, |all| &mut all.flag, |all| &mut all.pflag];
    for codec in samples() {
        let sound = split(&codec, &random_bytes(0, 2000));
        for (number, pick) in picks.iter().enumerate() {
            let (mut longer, mut shorter) = (sound.clone(), sound.clone());
            pick(&mut longer).push(0);
            assert_eq!(verdict(&codec, &longer, 2000), Err(JoinError::Length));
            if number < codec.channel_count() {
                pick(&mut shorter).pop();
                assert_eq!(verdict(&codec, &shorter, 2000), Err(JoinError::Length));
            }
        }
    }
}

#[test]
fn a_wrong_number_of_rounds_is_rejected() {
    for codec in samples() {
        let mut channels = split(&codec, b"rounds");
        channels.rounds.pop();
        assert_eq!(verdict(&codec, &channels, 6), Err(JoinError::RoundCount));
    }
}

#[test]
fn huge_lengths_are_rejected_before_they_size_a_buffer() {
    for codec in samples() {
        let sound = split(&codec, &random_bytes(0, 100));
        for huge in [u64::MAX, u64::MAX - 7, u64::MAX / 8, 1 << 40] {
            let mut out = Vec::new();
            let len = usize::try_from(huge).unwrap_or(usize::MAX);
            assert_eq!(codec.join(sound.view(), len, &mut out), Err(JoinError::Length));
            for rounds in [
                RoundBits { core: huge, ..sound.rounds[0] },
                RoundBits { flag: huge, ..sound.rounds[0] },
            ] {
                let mut channels = sound.clone();
                channels.rounds[0] = rounds;
                assert_eq!(codec.join(channels.view(), 100, &mut out), Err(JoinError::Length));
            }
            assert_eq!(out.capacity(), 0);
        }
    }
}

#[test]
fn exact_rejects_partial_bytes_and_unused_bytes() {
    let sound = split(&exact(1), &random_bytes(0, 100));
    let mut partial = sound.clone();
    partial.rounds[0].flag += 1;
    assert_eq!(verdict(&exact(1), &partial, 100), Err(JoinError::Length));

    let mut unused = sound;
    unused.flag.push(0);
    unused.rounds[0].flag += 8;
    assert_eq!(verdict(&exact(1), &unused, 100), Err(JoinError::Length));
}

#[test]
fn flags_and_words_that_a_scheme_lacks_are_rejected() {
    let [binary, unary] = FORMS.map(|form| codec("clone:A7,A7x127,B3x1", 8, form, 1));
    assert_eq!(verdict(&binary, &one_round("111", "10"), 1), Ok(vec![255]));
    assert_eq!(verdict(&unary, &one_round("111", "100"), 1), Ok(vec![255]));
    for (codec, core, flag, error) in [
        (&binary, "111", "11", JoinError::Code),
        (&binary, "1111111", "01", JoinError::Code),
        (&binary, "0111", "10", JoinError::Code),
        (&unary, "111", "010", JoinError::Code),
        (&binary, "1110", "10", JoinError::Length),
        (&binary, "111", "00", JoinError::Length),
        (&unary, "0000000", "11", JoinError::Length),
    ] {
        assert_eq!(verdict(codec, &one_round(core, flag), 1), Err(error), "{core} {flag}");
    }
    assert_eq!(verdict(&unary, &one_round("111111", "100010"), 2), Err(JoinError::Code));
}

#[test]
fn padding_bits_are_ignored() {
    // In `exact`, every plane of a single byte has it in bit 0.
    for (codec, padding) in [(exact(1), 0xfe), (codec("binomial", 8, FlagForm::Unary, 1), 0x1f)] {
        let mut channels = split(&codec, &[9]);
        let bytes = channels.core.iter_mut().chain(&mut channels.flag).chain(&mut channels.pflag);
        bytes.for_each(|byte| *byte |= padding);
        assert_eq!(verdict(&codec, &channels, 1), Ok(vec![9]));
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn kernels_agree_on_flipped_bits(
        codec in prop_oneof![any_codec(), prop::sample::select(samples().to_vec())],
        input in any_input(2000),
        flips in prop::collection::vec((0..3usize, any::<usize>(), 0..8u8), 1..4),
    ) {
        let mut channels = split(&codec, &input);
        for (channel, at, bit) in flips {
            let channels = [&mut channels.core, &mut channels.flag, &mut channels.pflag];
            if let Some(at) = at.checked_rem(channels[channel].len()) {
                channels[channel][at] ^= 1u8 << bit;
            }
        }
        let _ = verdict(&codec, &channels, input.len());
    }

    /// The lengths start from a real split's, since others would not get past the first check.
    #[test]
    fn kernels_agree_on_arbitrary_bytes_and_nearby_lengths(
        codec in prop_oneof![any_codec(), prop::sample::select(samples().to_vec())],
        input in any_input(2000),
        noise in any_input(300),
        replaced in any::<[bool; 3]>(),
        nudge in prop::option::of((any::<usize>(), -8..=8i64, -8..=8i64, -2..=2isize)),
    ) {
        let (mut channels, mut len) = (split(&codec, &input), input.len());
        let all = [&mut channels.core, &mut channels.flag, &mut channels.pflag];
        for (channel, _) in all.into_iter().zip(replaced).filter(|&(_, replaced)| replaced) {
            channel.iter_mut().zip(noise.iter().cycle()).for_each(|(byte, noise)| *byte = *noise);
        }
        if let Some((round, core, flag, bytes)) = nudge {
            let round = &mut channels.rounds[round % codec.rounds() as usize];
            round.core = round.core.wrapping_add_signed(core);
            round.flag = round.flag.wrapping_add_signed(flag);
            len = len.wrapping_add_signed(bytes);
        }
        let _ = verdict(&codec, &channels, len);
    }
}
