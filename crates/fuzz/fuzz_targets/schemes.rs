//! The paper's schemes: a round trip within the stated bound, and any bytes as channels.
#![no_main]

use tercet_binomial::{Channels, ChannelsRef, Codec, FlagForm, RoundBits, Scheme};

/// Whether it is an `A`, and a number that gives its k and its size.
type Alphabet = (bool, u8);

/// A clone of the chosen alphabets, filled up to 2^width words.
fn clone_of(width: u32, alphabets: &[Alphabet]) -> Option<Scheme> {
    let names = alphabets.iter().take(6).map(|(is_plain, k)| {
        format!(
            "{}{}x{}",
            if *is_plain { 'A' } else { 'B' },
            u32::from(*k) % width + 1,
            1 + k / 128
        )
    });
    let used: u128 = alphabets.iter().take(6).map(|(_, k)| 1 + u128::from(k / 128)).sum();
    let rest = format!("A{width}x{}", (1_u128 << width).checked_sub(used)?);
    format!("clone:{}", names.chain([rest]).collect::<Vec<_>>().join(",")).parse().ok()
}

libfuzzer_sys::fuzz_target!(|case: ([u8; 4], Vec<Alphabet>, [u16; 3], &[u8])| {
    let ([scheme, width, form, rounds], alphabets, [core_bits, flag_bits, len], bytes) = case;
    let width = u32::from(width) % 63 + 2;
    let schemes = [
        Some(Scheme::Binomial),
        Some(Scheme::Binomial2),
        Some(Scheme::Mv2),
        clone_of(width, &alphabets),
    ];
    let Some(scheme) = schemes[usize::from(scheme % 4)].clone() else { return };
    let form = if form % 2 == 0 { FlagForm::Binary } else { FlagForm::Unary };
    let Ok(codec) = Codec::new(scheme, width, form, u32::from(rounds % 3) + 1) else { return };

    let (mut channels, mut output) = (Channels::default(), Vec::new());
    codec.split(bytes, &mut channels);
    let total = channels.core.len() + channels.flag.len() + channels.pflag.len();
    assert!(total as u64 <= codec.worst_case_len(bytes.len() as u64));
    codec.join(channels.view(), bytes.len(), &mut output).unwrap();
    assert_eq!(output, bytes);

    let core: Vec<u8> = bytes.iter().copied().cycle().take(channels.core.len()).collect();
    let flag: Vec<u8> = bytes.iter().rev().copied().cycle().take(channels.flag.len()).collect();
    let claimed =
        vec![RoundBits { core: core_bits.into(), flag: flag_bits.into() }; channels.rounds.len()];
    for (forged, len) in [
        (ChannelsRef { core: &core, ..channels.view() }, bytes.len()),
        (ChannelsRef { flag: &flag, ..channels.view() }, bytes.len()),
        (ChannelsRef { rounds: &claimed, ..channels.view() }, len.into()),
    ] {
        assert!(codec.join(forged, len, &mut output).is_err() || output.len() == len);
    }
});
