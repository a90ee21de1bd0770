//! The paper's schemes on every kernel: a round trip within the stated bound, and any bytes as
//! channels. All kernels must agree with the reference, also on errors.
#![no_main]

use tercet_binomial::{
    Channels, ChannelsRef, Codec, FlagForm, JoinError, Kernel, RoundBits, Scheme,
};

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

libfuzzer_sys::fuzz_target!(|case: ([u8; 4], Vec<Alphabet>, [u16; 5], &[u8])| {
    let (
        [scheme, width, form, rounds],
        alphabets,
        [core_bits, flag_bits, len, input_len, at],
        pattern,
    ) = case;
    // Repeating the pattern fills the chunks that the fast coders need.
    let input: Vec<u8> =
        pattern.iter().copied().cycle().take(usize::from(input_len) % 7000).collect();
    // Width 8 has coders of its own.
    let width = if width < 64 { 8 } else { u32::from(width) % 63 + 2 };
    let schemes = [
        Some(Scheme::Binomial),
        Some(Scheme::Binomial2),
        Some(Scheme::Mv2),
        clone_of(width, &alphabets),
    ];
    let Some(scheme) = schemes[usize::from(scheme % 4)].clone() else { return };
    let form = if form % 2 == 0 { FlagForm::Binary } else { FlagForm::Unary };
    let Ok(codec) = Codec::new(scheme, width, form, u32::from(rounds % 3) + 1) else { return };

    let codecs: Vec<_> =
        Kernel::available().into_iter().map(|kernel| codec.clone().with_kernel(kernel)).collect();
    let split = |codec: &Codec| {
        let mut channels = Channels::default();
        codec.split(&input, &mut channels);
        channels
    };
    let channels = split(&codecs[0]);
    assert!(codecs[1..].iter().all(|codec| split(codec) == channels));
    let total = channels.core.len() + channels.flag.len() + channels.pflag.len();
    assert!(total as u64 <= codec.worst_case_len(input.len() as u64));
    assert_eq!(join(&codecs, channels.view(), input.len()).as_ref(), Ok(&input));

    let overwritten = |channel: &[u8]| {
        let mut channel = channel.to_vec();
        channel.iter_mut().skip(at.into()).zip(pattern).for_each(|(byte, new)| *byte = *new);
        channel
    };
    let (core, flag) = (overwritten(&channels.core), overwritten(&channels.flag));
    let claimed =
        vec![RoundBits { core: core_bits.into(), flag: flag_bits.into() }; channels.rounds.len()];
    for (damaged, len) in [
        (ChannelsRef { core: &core, ..channels.view() }, input.len()),
        (ChannelsRef { flag: &flag, ..channels.view() }, input.len()),
        (ChannelsRef { rounds: &claimed, ..channels.view() }, len.into()),
    ] {
        if let Ok(output) = join(&codecs, damaged, len) {
            assert_eq!(output.len(), len);
        }
    }
});

/// The result that all `codecs` agree on.
fn join(codecs: &[Codec], channels: ChannelsRef<'_>, len: usize) -> Result<Vec<u8>, JoinError> {
    let results = codecs.iter().map(|codec| {
        let mut output = Vec::new();
        codec.join(channels, len, &mut output).map(|()| output)
    });
    let mut results: Vec<_> = results.collect();
    results.dedup();
    assert_eq!(results.len(), 1);
    results.remove(0)
}
