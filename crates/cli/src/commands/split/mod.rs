//! `tercet split` and `tercet join`: the bare bit streams of one input, with no container,
//! compression or seal.

use std::fs::{self, File};
use std::io::{self, Cursor, Read, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use tercet_archive::{Channel, Codec};
use tercet_binomial::{Channels, JoinError};
use tercet_text::show;

use crate::args::{PAPER, RecodingArgs};
use crate::commands::split::description::Description;
use crate::commands::split::files::{NewFile, Stream, failed, scratch_in};
use crate::context::Context;
use crate::outcome::{Failure, Outcome, Status};
use crate::words::{self, size};

mod description;
mod files;

const NO_PROTECTION: &str = "These files protect nothing: each reveals much of the input, and none \
                             survives damage. To archive, use tercet pack.";
/// The longest input whose bits are printed.
const MAX_PRINTED_LEN: usize = 4096;

const SPLIT_EXAMPLES: &str = "\
Examples:
  # Writes notes.txt.core.bits, notes.txt.flag.bits, notes.txt.pflag.bits and notes.txt.json
  tercet split notes.txt --scheme binomial --rounds 3 -o streams
  # Prints the bits of a short input
  tercet split notes.txt --scheme binomial --bits

The streams are not compressed or encrypted, and protect nothing.";

const JOIN_EXAMPLES: &str = "\
Examples:
  tercet split notes.txt -o streams
  tercet join streams -o joined.txt";

#[derive(Args)]
#[command(after_help = SPLIT_EXAMPLES)]
pub struct SplitArgs {
    /// The file, or - for standard input
    pub file: PathBuf,
    /// The folder for the streams
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath, required_unless_present = "bits")]
    pub output: Option<PathBuf>,
    /// Print the streams as binary digits. The input can have up to 4096 bytes
    #[arg(long)]
    pub bits: bool,
    #[command(flatten)]
    pub recoding: RecodingArgs,
    /// Split the core again, R times in all: 1 to 32
    #[arg(long, value_name = "R", default_value_t = 1, help_heading = PAPER)]
    pub rounds: u32,
}

#[derive(Args)]
#[command(after_help = JOIN_EXAMPLES)]
pub struct JoinArgs {
    /// The folder that split wrote, or the NAME.json in it
    #[arg(value_name = "DIR")]
    pub source: PathBuf,
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,
}

fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn split(args: &SplitArgs, context: &Context) -> Outcome {
    let codec = args.recoding.codec(args.rounds)?;
    if args.output.as_deref().is_some_and(is_standard) {
        return Err(Failure::usage(
            "the streams are several files; give -o a folder, or print them with --bits",
        ));
    }
    let mut input: Box<dyn Read> = match is_standard(&args.file) {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(&args.file).map_err(|it| failed("read", &args.file, it))?),
    };
    if args.bits {
        let mut bytes = Vec::new();
        let read = input.take(MAX_PRINTED_LEN as u64 + 1).read_to_end(&mut bytes);
        if read.map_err(|cause| failed("read", &args.file, cause))? > MAX_PRINTED_LEN {
            return Err(Failure::usage(format!(
                "{} has over {MAX_PRINTED_LEN} bytes, too many for --bits; write its streams with -o alone",
                show(&args.file)
            )));
        }
        context.report(&bits_text(&codec, &bytes));
        input = Box::new(Cursor::new(bytes));
    }
    let Some(folder) = &args.output else { return Ok(Status::Done) };
    let name = args.file.file_name().filter(|_| !is_standard(&args.file));
    let stem = folder.join(name.unwrap_or("stdin".as_ref()));
    fs::create_dir_all(folder).map_err(|cause| failed("create the folder", folder, cause))?;
    context.cancel_on_signals()?;

    let paths = Description::stream_paths(&stem, &codec);
    let mut files =
        paths.iter().map(|it| NewFile::create(it, context)).collect::<Result<Vec<_>, _>>()?;
    let mut json = NewFile::create(&stem.with_added_extension("json"), context)?;
    let (mut input, mut unused) = (Stream::new(input, &args.file, context).hashed(), io::sink());
    let (named, rest) = files.split_at_mut(2);
    let (core, flag) = named.split_at_mut(1);
    let pflag: &mut dyn Write = if let [file] = rest { &mut file.stream } else { &mut unused };
    let outputs = [&mut core[0].stream, &mut flag[0].stream, pflag];
    let split = codec.split_stream(&mut input, outputs, || scratch_in(folder, context));
    let (len, rounds) = split.map_err(files::failure)?;
    let description = Description { codec, len, rounds, hash: input.hash() };
    json.stream.write_all(description.to_json().as_bytes()).map_err(files::failure)?;
    files.into_iter().chain([json]).try_for_each(NewFile::publish)?;

    let rows = Channel::ALL.iter().zip(description.channel_bits()).zip(&paths);
    let rows = rows.map(|((channel, bits), path)| {
        vec![channel.name().into(), format!("{bits:>14} bits"), show(path)]
    });
    context.summarise(&format!(
        "Split {} by {}, in {}.\n{}{NO_PROTECTION}\n",
        size(len),
        words::scheme(&description.codec),
        context.elapsed(),
        words::columns(&rows.collect::<Vec<_>>()),
    ));
    Ok(Status::Done)
}

pub fn join(args: &JoinArgs, context: &Context) -> Outcome {
    let (path, description) = Description::find(&args.source)?;
    let Description { codec, len, rounds, hash } = &description;
    let paths = Description::stream_paths(&path.with_extension(""), codec);
    let open = |index: usize| -> Result<Stream<'_, Box<dyn files::Seekable>>, Failure> {
        let Some(path) = paths.get(index) else {
            return Ok(Stream::new(Box::new(io::empty()), &path, context));
        };
        description
            .open_stream(path, index)
            .map(|file| Stream::new(Box::new(file) as _, path, context))
    };
    let mut channels = [open(0)?, open(1)?, open(2)?];
    context.cancel_on_signals()?;
    let is_file = !is_standard(&args.output);
    let mut file = is_file.then(|| NewFile::create(&args.output, context)).transpose()?;
    let (out, folder): (Box<dyn Write>, _) = match &mut file {
        Some(file) => (Box::new(&mut file.stream), files::folder_of(&args.output).to_owned()),
        None => (Box::new(io::stdout().lock()), std::env::temp_dir()),
    };
    let mut out = Stream::new(out, &args.output, context).hashed();
    let joined =
        codec.join_stream(&mut channels, (*len, rounds), &mut out, || scratch_in(&folder, context));
    joined.and_then(|()| out.flush()).map_err(|cause| {
        match cause.get_ref().and_then(|it| it.downcast_ref::<JoinError>()) {
            Some(cause) => Failure::Failed(format!(
                "the streams of {} cannot be joined: {cause}; split the input again",
                show(&path)
            )),
            None => files::failure(cause),
        }
    })?;
    if hash.is_some() && *hash != out.hash() {
        return Err(Failure::Failed(format!(
            "the streams of {} have changed, and give other bytes than were split\n\
             hint: if you changed them on purpose, delete the field input_blake3 in that file",
            show(&path)
        )));
    }
    drop(out);
    let Some(file) = file else {
        return Ok(crate::stdout::confirm_written().map(|()| Status::Done)?);
    };
    file.publish()?;
    context.summarise(&format!(
        "Joined {} into {} in {}.\n",
        size(*len),
        show(&args.output),
        context.elapsed()
    ));
    Ok(Status::Done)
}

/// A line for each channel. One round of a scheme of the paper shows each symbol's word apart.
fn bits_text(codec: &Codec, input: &[u8]) -> String {
    let mut channels = Channels::default();
    codec.split(input, &mut channels);
    let lens = codec.channel_bits(input.len() as u64, &channels.rounds);
    let digits = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:08b}")).collect::<String>();
    let has_words = codec.rounds() == 1 && *codec.scheme() != tercet_archive::Scheme::Exact;
    let (input, width) = (digits(input), codec.width() as usize);
    let symbols =
        (0..input.len()).step_by(width).map(|at| format!("{:0<width$.width$}", &input[at..]));
    let rows =
        Vec::from_iter(symbols.filter_map(|it| codec.row(u64::from_str_radix(&it, 2).ok()?)));
    let Channels { core, flag, pflag, .. } = &channels;
    let line = |(index, (title, bytes)): (usize, (&str, &Vec<u8>))| {
        let word_lens =
            rows.iter().map(|row| [row.core.len() as usize, row.flag.to_string().len(), 1][index]);
        let (digits, mut words) = (digits(bytes), Vec::new());
        let mut rest = &digits[..lens[index] as usize];
        for len in word_lens.filter(|_| has_words).chain(std::iter::repeat(8)) {
            if rest.is_empty() {
                break;
            }
            let word;
            (word, rest) = rest.split_at(len.min(rest.len()));
            words.push(word);
        }
        vec![title.into(), words.join(" "), format!("{} bits", lens[index])]
    };
    let lines = [("core", core), ("flag", flag), ("P-flag", pflag)].into_iter().enumerate();
    words::columns(&lines.take(codec.channel_count()).map(line).collect::<Vec<_>>())
}
