//! One core's throughput over 4 MiB of random bytes, with BLAKE3 as the yardstick.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use tercet_binomial::{Channels, Codec, FlagForm, Kernel, Scheme};

const LEN: usize = 4 << 20;

fn kernels(criterion: &mut Criterion) {
    let mut input = vec![0; LEN];
    blake3::Hasher::new().finalize_xof().fill(&mut input);

    // Outside a group, criterion reports only a time. The input is the same, so times compare.
    criterion.bench_function("blake3", |bencher| bencher.iter(|| blake3::hash(black_box(&input))));

    let codec = |scheme| Codec::new(scheme, 8, FlagForm::Binary, 1).unwrap();
    for kernel in Kernel::available() {
        let exact = codec(Scheme::Exact).with_kernel(kernel);
        split_and_join(criterion, &format!("exact/{kernel}"), &exact, &input);
    }
    split_and_join(criterion, "binomial", &codec(Scheme::Binomial), &input);
}

fn split_and_join(criterion: &mut Criterion, name: &str, codec: &Codec, input: &[u8]) {
    let (mut channels, mut restored) = (Channels::default(), Vec::new());
    codec.split(input, &mut channels);

    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::BytesDecimal(input.len() as u64)).sample_size(20);
    group.bench_function("split", |bencher| {
        bencher.iter(|| codec.split(black_box(input), &mut channels));
    });
    group.bench_function("join", |bencher| {
        bencher
            .iter(|| codec.join(black_box(channels.view()), input.len(), &mut restored).unwrap());
    });
    group.finish();
}

criterion_group!(benches, kernels);
criterion_main!(benches);
