//! Splitting and joining in chunks gives the bits of the whole input.

use std::io::{self, Cursor};

use proptest::prelude::*;
use tercet_binomial::{Channels, Codec, FlagForm};

use crate::support::{
    FORMS, PAPER_SCHEMES, any_codec, any_input, codec, exact, random_bytes, seeded, split,
};

fn scratch() -> io::Result<Cursor<Vec<u8>>> {
    Ok(Cursor::default())
}

fn join(codec: &Codec, channels: &Channels, len: u64) -> io::Result<Vec<u8>> {
    let mut streams = [&channels.core, &channels.flag, &channels.pflag].map(Cursor::new);
    let mut joined = Vec::new();
    codec.join_stream(&mut streams, (len, &channels.rounds), &mut joined, scratch).map(|()| joined)
}

fn assert_same_as_whole(codec: &Codec, input: &[u8]) {
    let Channels { mut core, mut flag, mut pflag, .. } = Channels::default();
    let (len, rounds) =
        codec.split_stream(&mut &input[..], [&mut core, &mut flag, &mut pflag], scratch).unwrap();
    let streamed = Channels { core, flag, pflag, rounds };
    assert!(streamed == split(codec, input), "{codec:?}, {len} bytes");
    assert!(join(codec, &streamed, len).unwrap() == input, "{codec:?}, {len} bytes");
}

#[test]
fn every_scheme_width_and_number_of_rounds_comes_back() {
    let input = random_bytes(0, 301);
    for rounds in 1..=Codec::MAX_ROUNDS {
        assert_same_as_whole(&exact(rounds), &input);
    }
    for (scheme, form) in PAPER_SCHEMES.into_iter().flat_map(|it| FORMS.map(|form| (it, form))) {
        for width in 2..=64 {
            let once = codec(scheme, width, form, 1);
            for rounds in 1..=Codec::MAX_ROUNDS {
                assert_same_as_whole(&once.with_rounds(rounds).unwrap(), &input[..41]);
            }
        }
    }
}

#[test]
fn chunks_join_up_at_any_bit() {
    let input = random_bytes(1, 2_200_001);
    for len in [256 << 10, (256 << 10) + 1, 1_300_000] {
        assert_same_as_whole(&exact(3), &input[..len]);
    }
    for (scheme, form) in PAPER_SCHEMES.into_iter().flat_map(|it| FORMS.map(|form| (it, form))) {
        for width in [3, 8, 13, 32] {
            assert_same_as_whole(
                &codec(scheme, width, form, 3),
                &input[..width as usize * 68_000 + 1],
            );
        }
    }
}

#[test]
fn false_lengths_are_refused() {
    for codec in
        [exact(2), codec("binomial", 5, FlagForm::Unary, 2), codec("mv2", 8, FlagForm::Binary, 2)]
    {
        let channels = split(&codec, &random_bytes(2, 1000));
        let refusal = |channels: &Channels, len| join(&codec, channels, len).unwrap_err().kind();
        for len in [0, 900, 1100, u64::MAX] {
            assert_eq!(refusal(&channels, len), io::ErrorKind::InvalidData, "{codec:?}, {len}");
        }
        for bits in [0, 3, 1 << 40, u64::MAX] {
            let mut changed = channels.clone();
            changed.rounds[0].core = bits;
            assert_eq!(refusal(&changed, 1000), io::ErrorKind::InvalidData, "{codec:?}, {bits}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_codec_streams(codec in any_codec(), input in any_input(3000)) {
        assert_same_as_whole(&codec, &input);
    }
}
