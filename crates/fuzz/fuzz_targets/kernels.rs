//! Every kernel of `exact` against the reference, on true channels and on damaged ones.
#![no_main]

use tercet_binomial::{Channels, Codec, FlagForm, Kernel, Scheme};

/// What to change, where, and to which value.
type Edit = (u8, u16, u8);

libfuzzer_sys::fuzz_target!(|case: (u8, u16, Vec<Edit>, &[u8])| {
    let (rounds, len, edits, pattern) = case;
    // A short pattern repeated reaches several blocks, and skews the groups.
    let input: Vec<u8> = pattern.iter().copied().cycle().take(usize::from(len) % 40_000).collect();
    let codec = Codec::new(Scheme::Exact, 8, FlagForm::Binary, u32::from(rounds % 3) + 1).unwrap();
    let outcomes = Kernel::available().into_iter().map(|kernel| {
        let (codec, mut channels, mut output) =
            (codec.clone().with_kernel(kernel), Channels::default(), Vec::new());
        codec.split(&input, &mut channels);
        codec.join(channels.view(), input.len(), &mut output).unwrap();
        assert_eq!(output, input);
        let mut damaged = channels.clone();
        for &(what, at, value) in &edits {
            let channel = [&mut damaged.core, &mut damaged.flag, &mut damaged.pflag]
                .into_iter()
                .nth(usize::from(what % 3))
                .unwrap();
            match (what / 3 % 4, channel.get_mut(usize::from(at))) {
                (0, _) => channel.resize(at.into(), value),
                (1, _) => damaged.rounds[0].flag = 8 * u64::from(at),
                (_, byte) => byte.into_iter().for_each(|byte| *byte = value),
            }
        }
        (channels, codec.join(damaged.view(), input.len(), &mut output).map(|()| output).ok())
    });
    let outcomes: Vec<_> = outcomes.collect();
    assert!(outcomes.windows(2).all(|pair| pair[0] == pair[1]));
});
