//! The program that `kernels.py` builds against two versions of `tercet-binomial`.
//!
//! - `time SCHEME WIDTH KERNEL BYTES ROUNDS` runs both versions in turn. Each line that it prints
//!   has a step, then the baseline's and the current version's nanoseconds of thread CPU time.
//! - `repeat KERNEL STEP BYTES TIMES` runs one step of `exact`, for counting its instructions.

use std::hint::black_box;

use rustix::time::{ClockId, clock_gettime};

trait Subject {
    fn split(&mut self, input: &[u8]);
    fn join(&mut self, len: usize);
    fn channels(&self) -> [&[u8]; 3];
    fn restored(&self) -> &[u8];
}

/// Defines a function that makes a [`Subject`] from one version of the crate.
macro_rules! subject {
    ($version:ident) => {
        fn $version(scheme: &str, width: u32, kernel: &str) -> Box<dyn Subject> {
            use $version::{Channels, Codec, FlagForm, Kernel};

            struct State {
                codec: Codec,
                channels: Channels,
                restored: Vec<u8>,
            }

            impl Subject for State {
                fn split(&mut self, input: &[u8]) {
                    self.codec.split(black_box(input), &mut self.channels);
                }

                fn join(&mut self, len: usize) {
                    let channels = black_box(self.channels.view());
                    self.codec.join(channels, len, &mut self.restored).unwrap();
                }

                fn channels(&self) -> [&[u8]; 3] {
                    [&self.channels.core, &self.channels.flag, &self.channels.pflag]
                }

                fn restored(&self) -> &[u8] {
                    &self.restored
                }
            }

            let is_wanted = |found: &Kernel| kernel == "fastest" || found.to_string() == kernel;
            let Some(kernel) = Kernel::available().into_iter().rfind(is_wanted) else {
                println!("unsupported");
                std::process::exit(0);
            };
            let codec = Codec::new(scheme.parse().unwrap(), width, FlagForm::Binary, 1).unwrap();
            let codec = codec.with_kernel(kernel);
            Box::new(State { codec, channels: Channels::default(), restored: Vec::new() })
        }
    };
}

subject!(baseline);
subject!(current);

fn random_bytes(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

fn cpu_nanoseconds(work: impl FnOnce()) -> i64 {
    let start = clock_gettime(ClockId::ThreadCPUTime);
    work();
    let spent = clock_gettime(ClockId::ThreadCPUTime) - start;
    spent.tv_sec * 1_000_000_000 + spent.tv_nsec
}

fn time(mut subjects: [Box<dyn Subject>; 2], input: &[u8], rounds: usize) {
    // This untimed run also builds the tables and allocates the buffers.
    for subject in &mut subjects {
        subject.split(input);
        subject.join(input.len());
        assert!(subject.restored() == input, "the input was not restored");
    }
    assert!(subjects[0].channels() == subjects[1].channels(), "the versions wrote different bytes");

    for round in 0..rounds {
        let (mut split, mut join) = ([0; 2], [0; 2]);
        for version in [round % 2, 1 - round % 2] {
            split[version] = cpu_nanoseconds(|| subjects[version].split(input));
            join[version] = cpu_nanoseconds(|| subjects[version].join(input.len()));
        }
        println!("split {} {}\njoin {} {}", split[0], split[1], join[0], join[1]);
    }
}

fn repeat(mut subject: Box<dyn Subject>, step: &str, input: &[u8], times: usize) {
    subject.split(input);
    subject.join(input.len());
    for _ in 0..times {
        match step {
            "split" => subject.split(input),
            _ => subject.join(input.len()),
        }
    }
    assert!(subject.restored() == input, "the input was not restored");
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let number = |text: &str| text.parse::<usize>().expect("a number");
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["time", scheme, width, kernel, len, rounds] => {
            let subjects = [baseline, current].map(|new| new(scheme, number(width) as u32, kernel));
            time(subjects, &random_bytes(number(len)), number(rounds));
        }
        ["repeat", kernel, step, len, times] => {
            repeat(current("exact", 8, kernel), step, &random_bytes(number(len)), number(times));
        }
        _ => panic!("unknown arguments; see the top of kernels.rs"),
    }
}
