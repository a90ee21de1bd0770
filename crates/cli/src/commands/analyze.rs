//! `tercet analyze`: the channels that each scheme splits a file into, uncompressed and unencrypted.

use std::collections::HashMap;
use std::fs::File;
use std::hash::Hash;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use rayon::prelude::*;
use serde_json::{Value, json};
use tercet_archive::{Codec, PackOptions, Scheme};
use tercet_binomial::{Channels, Row};
use tercet_text::show;

use crate::args::{PAPER, RecodingArgs};
use crate::context::Context;
use crate::outcome::{Failure, Outcome, Status};
use crate::words::{self, size};

const EXAMPLES: &str = "\
Examples:
  tercet analyze notes.txt
  tercet analyze notes.txt --width 12 --flag-form unary";

#[derive(Args)]
#[command(mut_arg("scheme", |arg| arg.help("Measure only this scheme [default: one of each kind]")))]
#[command(after_help = EXAMPLES)]
pub struct AnalyzeArgs {
    /// The file, or - for standard input
    pub file: PathBuf,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub recoding: RecodingArgs,
    /// Split the core again, R times in all: 1 to 32
    #[arg(long, value_name = "R", default_value_t = 1, help_heading = PAPER)]
    pub rounds: u32,
}

/// As in a set, so that padding counts as it would there.
const SHARD_LEN: u64 = 4 << 20;
const CHANNELS: [(&str, char); 3] = [("core", '█'), ("flag", '▒'), ("pflag", '░')];
const BAR_WIDTH: f64 = 40.0;

/// How often each byte value occurs.
#[derive(Clone, Copy)]
struct Histogram([u64; 256]);

impl Histogram {
    const EMPTY: Self = Self([0; 256]);

    fn add(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.0[usize::from(*byte)] += 1);
    }

    fn len(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Order-0 entropy, in bits for each byte.
    fn entropy(&self) -> f64 {
        entropy(&self.0)
    }
}

/// Of a value that has these frequencies, in bits.
fn entropy(counts: &[u64]) -> f64 {
    let total = counts.iter().sum::<u64>() as f64;
    let frequencies = counts.iter().filter(|count| **count > 0).map(|count| *count as f64 / total);
    frequencies.fold(0.0, |sum, p| sum + p * p.recip().log2())
}

/// How often each symbol occurs. Wider ones than `table` lists are too many to count.
struct Symbols {
    width: u32,
    counts: Vec<u64>,
}

impl Symbols {
    fn of(codec: &Codec) -> Option<Self> {
        codec.rows().map(|_| Self { width: codec.width(), counts: vec![0; 1 << codec.width()] })
    }

    /// Zeros fill the last symbol, as in a split.
    fn add(&mut self, shard: &[u8]) {
        let (mut bits, mut len, mask) = (0, 0, self.counts.len() - 1);
        for byte in shard {
            (bits, len) = (bits << 8 | usize::from(*byte), len + 8);
            while len >= self.width {
                len -= self.width;
                self.counts[bits >> len & mask] += 1;
            }
        }
        self.counts[bits << (self.width - len) & mask] += u64::from(len > 0);
    }

    /// How many bits of a symbol's information each channel's word carries, in the first round.
    /// A word follows from its symbol, so that is the word's entropy.
    fn information(&self, codec: &Codec) -> [f64; 3] {
        [
            self.entropy_of(codec, |row| row.core),
            self.entropy_of(codec, |row| row.flag),
            self.entropy_of(codec, |row| row.p),
        ]
    }

    fn entropy_of<W: Eq + Hash>(&self, codec: &Codec, word: impl Fn(Row) -> W) -> f64 {
        let mut words: HashMap<W, u64> = HashMap::new();
        for (row, count) in codec.rows().into_iter().flatten().zip(&self.counts) {
            *words.entry(word(row)).or_default() += count;
        }
        // Sorted, so that the rounding is the same in every run.
        let mut counts = Vec::from_iter(words.into_values());
        counts.sort_unstable();
        entropy(&counts)
    }
}

struct Measure {
    codec: Codec,
    buffers: Channels,
    channels: [Histogram; 3],
    bits: [u64; 3],
}

impl Measure {
    fn add(&mut self, shard: &[u8]) {
        self.codec.split(shard, &mut self.buffers);
        let Channels { core, flag, pflag, rounds } = &self.buffers;
        let bits = self.codec.channel_bits(shard.len() as u64, rounds);
        self.bits.iter_mut().zip(bits).for_each(|(sum, bits)| *sum += bits);
        self.channels
            .iter_mut()
            .zip([core, flag, pflag])
            .for_each(|(channel, bytes)| channel.add(bytes));
    }

    fn channels(&self) -> impl Iterator<Item = ((&'static str, char), &Histogram)> {
        CHANNELS.into_iter().zip(&self.channels).take(self.codec.channel_count())
    }

    fn total(&self) -> u64 {
        self.channels.iter().map(Histogram::len).sum()
    }
}

pub fn run(args: &AnalyzeArgs, context: &Context) -> Outcome {
    let measure = |codec| Measure {
        codec,
        buffers: Channels::default(),
        channels: [Histogram::EMPTY; 3],
        bits: [0; 3],
    };
    let mut measures: Vec<Measure> = codecs(args, context)?.into_iter().map(measure).collect();
    let name = show(&args.file);
    let failed =
        |cause: io::Error| Failure::Failed(format!("cannot read {name}: {cause}; name one file"));
    let mut file: Box<dyn Read> = match args.file == Path::new("-") {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(&args.file).map_err(failed)?),
    };
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(context.control.threads.map_or(0, usize::from));
    let pool =
        pool.build().map_err(|cause| Failure::Failed(format!("cannot start threads: {cause}")))?;
    let (mut input, mut shard) = (Histogram::EMPTY, Vec::new());
    let mut symbols = measures.first().and_then(|measure| Symbols::of(&measure.codec));
    while file.by_ref().take(SHARD_LEN).read_to_end(&mut shard).map_err(failed)? > 0 {
        pool.join(
            || {
                input.add(&shard);
                symbols.iter_mut().for_each(|symbols| symbols.add(&shard));
            },
            || measures.par_iter_mut().for_each(|measure| measure.add(&shard)),
        );
        shard.clear();
    }
    let text = match args.json {
        true => format!("{:#}\n", to_json(&input, symbols.as_ref(), &measures)),
        false => to_text(&name, &input, symbols.as_ref(), &measures),
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(Status::Done)
}

/// The scheme that was asked for, or one of each kind that the options allow.
fn codecs(args: &AnalyzeArgs, context: &Context) -> Result<Vec<Codec>, Failure> {
    let packable = |codec: Codec| -> Result<Codec, Failure> {
        let mut options = PackOptions::new(["."]);
        options.codec = Some(codec.clone());
        Ok(options.check().map(|()| codec)?)
    };
    if args.recoding.scheme.is_some() {
        return Ok(vec![packable(args.recoding.codec(args.rounds)?)?]);
    }
    let (width, form) = (args.recoding.width, args.recoding.flag_form);
    let codec = |scheme| Codec::new(scheme, width, form, args.rounds);
    codec(Scheme::Binomial).map_err(Failure::usage)?;
    let clone = match width {
        2 => "clone:A1,A1".to_owned(),
        _ => format!("clone:A{},A{1},A{1}", width - 1, width - 2),
    };
    let schemes = [Scheme::Exact, Scheme::Binomial, Scheme::Binomial2, Scheme::Mv2]
        .into_iter()
        .chain(clone.parse());
    let mut codecs = Vec::new();
    for codec in schemes.filter_map(|scheme| codec(scheme).ok()) {
        let scheme = codec.scheme().clone();
        match packable(codec) {
            Ok(codec) => codecs.push(codec),
            Err(_) => context
                .warn(format_args!("{scheme} is left out, as it could grow too much to be packed")),
        }
    }
    match codecs.is_empty() {
        true => Err(Failure::usage("no scheme can be packed with these options; use fewer rounds")),
        false => Ok(codecs),
    }
}

fn ratio(len: u64, input: &Histogram) -> Option<f64> {
    (input.len() > 0).then(|| len as f64 / input.len() as f64)
}

fn to_text(
    name: &str,
    input: &Histogram,
    symbols: Option<&Symbols>,
    measures: &[Measure],
) -> String {
    let percent =
        |len| ratio(len, input).map_or("-".into(), |ratio| format!("{:6.1}%", 100.0 * ratio));
    let titles =
        ["scheme", "channel", "        bits", "     bytes", "of input", "entropy", "carries"];
    let mut rows = vec![
        titles[..6 + usize::from(symbols.is_some())].iter().map(ToString::to_string).collect(),
    ];
    for measure in measures {
        let mut scheme = measure.codec.scheme().to_string();
        let information = symbols.map(|symbols| symbols.information(&measure.codec));
        let sizes =
            |bits: u64, len: u64| [format!("{bits:>12}"), format!("{len:>10}"), percent(len)];
        for (index, ((channel, _), histogram)) in measure.channels().enumerate() {
            let mut row = vec![std::mem::take(&mut scheme), channel.into()];
            row.extend(sizes(measure.bits[index], histogram.len()));
            row.push(format!("{:.3}", histogram.entropy()));
            row.extend(information.map(|bits| format!("{:.3}", bits[index])));
            rows.push(row);
        }
        let total = sizes(measure.bits.iter().sum(), measure.total());
        rows.push([String::new(), "total".into()].into_iter().chain(total).collect());
    }
    let legend = symbols.map_or("Above width 16, the information in each channel is not measured.".into(), |it| {
        format!(
            "carries: how many of a symbol's {:.3} bits of information its word in that channel has, in the first round.",
            entropy(&it.counts)
        )
    });

    let longest = measures.iter().map(Measure::total).fold(input.len().max(1), u64::max);
    let cells = |len: u64| (len as f64 / longest as f64 * BAR_WIDTH).round() as usize;
    let mut chart =
        vec![vec!["input".into(), "=".repeat(cells(input.len())), percent(input.len())]];
    for measure in measures {
        let (mut bar, mut reached) = (String::new(), 0);
        for ((_, shade), histogram) in measure.channels() {
            bar.extend(std::iter::repeat_n(
                shade,
                cells(reached + histogram.len()) - cells(reached),
            ));
            reached += histogram.len();
        }
        chart.push(vec![measure.codec.scheme().to_string(), bar, percent(reached)]);
    }
    format!(
        "{name}: {}, entropy {:.3} bits a byte\n\n{}\nentropy: of the channel's bytes. It can be near 8 and hide nothing, as words do not end where bytes do.\n{legend}\n\n{}  █ core  ▒ flag  ░ pflag\n\nThese figures are for the raw file. \
         By default, `pack` compresses and encrypts before it splits.\n",
        size(input.len()),
        input.entropy(),
        words::columns(&rows),
        words::columns(&chart),
    )
}

fn to_json(input: &Histogram, symbols: Option<&Symbols>, measures: &[Measure]) -> Value {
    let schemes = measures.iter().map(|measure| {
        let information = symbols.map(|symbols| symbols.information(&measure.codec));
        let channels = measure.channels().enumerate().map(|(index, ((name, _), histogram))| {
            json!({
                "name": name,
                "size": histogram.len(),
                "bits": measure.bits[index],
                "entropy": histogram.entropy(),
                "information": information.map(|bits| bits[index]),
            })
        });
        json!({
            "scheme": measure.codec.scheme().to_string(),
            "width": measure.codec.width(),
            "flag_form": measure.codec.flag_form().to_string(),
            "rounds": measure.codec.rounds(),
            "channels": channels.collect::<Vec<_>>(),
            "total_size": measure.total(),
        "total_bits": measure.bits.iter().sum::<u64>(),
            "total_ratio": ratio(measure.total(), input),
        })
    });
    json!({
        "size": input.len(),
        "bits": 8 * input.len(),
        "entropy": input.entropy(),
        "symbol_information": symbols.map(|symbols| entropy(&symbols.counts)),
        "schemes": schemes.collect::<Vec<_>>(),
    })
}
