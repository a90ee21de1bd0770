//! The command line. Scripts depend on it, so it may only grow.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueHint};
use tercet_archive::{Codec, FlagForm, Scheme, Selection};

use crate::outcome::Failure;
use crate::{help, size};

const PAPER: &str = "The paper's options";
const GENERAL: &str = "General options";
const CHOICE: &str = "Choosing and opening the set";

/// Archive data as a set of sealed channels, kept on different media
#[derive(Parser)]
#[command(name = "tercet", version, after_help = help::TOP, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Number of worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "T", value_parser = threads, help_heading = GENERAL)]
    pub threads: Option<NonZeroUsize>,
    /// Show no progress and no summary; warnings and errors still appear
    #[arg(short, long, global = true, help_heading = GENERAL)]
    pub quiet: bool,
}

fn threads(text: &str) -> Result<NonZeroUsize, &'static str> {
    let count = text.parse::<NonZeroUsize>().ok().filter(|count| count.get() <= 1024);
    count.ok_or("give a number from 1 to 1024")
}

#[derive(Subcommand)]
pub enum Command {
    /// Pack files, folders or standard input into a new set
    #[command(after_help = help::PACK)]
    Pack(Box<PackArgs>),
    /// Restore a set, mending damage on the way
    #[command(after_help = help::UNPACK)]
    Unpack(UnpackArgs),
    /// List the files in a set
    #[command(after_help = help::LIST)]
    List(ListArgs),
    /// Describe a set and the pieces that are at hand
    #[command(after_help = help::INFO)]
    Info(InfoArgs),
    /// Read every piece, and report how many more losses the set can take
    #[command(after_help = help::VERIFY)]
    Verify(VerifyArgs),
    /// Mend damaged pieces and rebuild lost ones
    #[command(after_help = help::REPAIR)]
    Repair(RepairArgs),
    /// Print a scheme's recoding table and its coefficient k
    #[command(after_help = help::TABLE)]
    Table(TableArgs),
    /// Measure what each scheme makes of a file
    #[command(after_help = help::ANALYZE)]
    Analyze(AnalyzeArgs),
    /// Print a completion script for a shell
    #[command(after_help = help::COMPLETIONS)]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    #[command(after_help = help::MAN)]
    Man,
}

#[derive(Args)]
pub struct PackArgs {
    /// Files and folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// A folder or s3://bucket/prefix. One takes all pieces; several take one each
    #[arg(short = 'o', long = "output", required = true, value_name = "PLACE", value_hint = ValueHint::DirPath)]
    pub places: Vec<OsString>,
    /// The stem of the set's file names [default: the first input's name]
    #[arg(long)]
    pub name: Option<OsString>,
    /// Add M parity pieces, so that any M pieces may be lost
    #[arg(long, value_name = "M")]
    pub parity: Option<usize>,
    /// Cut the data into K equal parts, so that any K pieces restore it
    #[arg(long, value_name = "K")]
    pub need: Option<usize>,
    /// The longest file: 4G, 4 GiB, 4.7GB, or fat32, cd, dvd, bd25
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub volume_size: Option<u64>,
    /// The zstd level: 1 to 22, or -1 to -7 for speed
    #[arg(long, value_name = "L", default_value_t = 3, allow_negative_numbers = true)]
    pub level: i32,
    /// Do not compress
    #[arg(long, conflicts_with = "level")]
    pub no_compress: bool,
    /// Do not encrypt; a single piece can then give the content away
    #[arg(long, conflicts_with_all = ["passphrase", "passphrase_file"])]
    pub no_seal: bool,
    #[command(flatten)]
    pub secret: PassphraseArgs,
    /// Leave out what matches, such as '*.tmp' or 'photos/cache'
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
    /// Write with system calls, not through memory mappings
    #[arg(long)]
    pub no_mmap: bool,
    /// Do not record in the manifest where the other pieces are
    #[arg(long)]
    pub no_locations: bool,
    /// Replace a set of the same name
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub recoding: RecodingArgs,
    /// Split the core again, R times in all: 1 to 32
    #[arg(long, value_name = "R", default_value_t = 1, help_heading = PAPER)]
    pub rounds: u32,
}

#[derive(Args)]
pub struct PassphraseArgs {
    /// Ask for a passphrase, which is needed on top of enough pieces
    #[arg(long, conflicts_with = "passphrase_file")]
    pub passphrase: bool,
    /// Read the passphrase from a text file
    #[arg(long, value_name = "F")]
    pub passphrase_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct RecodingArgs {
    /// exact (the default), binomial, binomial2, mv2, or clone:LIST as in clone:A7,A6,A6
    #[arg(long, value_name = "S", help_heading = PAPER)]
    pub scheme: Option<Scheme>,
    /// Bits in a symbol: 2 to 64
    #[arg(long, value_name = "N", default_value_t = 8, help_heading = PAPER)]
    pub width: u32,
    /// How a class is written: binary or unary
    #[arg(long, value_name = "F", default_value = "binary", help_heading = PAPER)]
    pub flag_form: FlagForm,
}

impl RecodingArgs {
    pub fn codec(&self, rounds: u32) -> Result<Codec, Failure> {
        let scheme = self.scheme.clone().unwrap_or(Scheme::Exact);
        Codec::new(scheme, self.width, self.flag_form, rounds).map_err(Failure::usage)
    }
}

#[derive(Args)]
pub struct SourceArgs {
    /// Places, pieces or manifests. A manifest leads on to the places that it records
    #[arg(required = true, value_name = "SOURCE", value_hint = ValueHint::AnyPath)]
    pub sources: Vec<OsString>,
    /// The set with this name
    #[arg(long, help_heading = CHOICE)]
    pub name: Option<OsString>,
    /// The set whose ID starts like this
    #[arg(long, value_name = "ID", help_heading = CHOICE)]
    pub set: Option<String>,
    #[command(flatten, next_help_heading = CHOICE)]
    pub secret: PassphraseArgs,
}

impl SourceArgs {
    pub fn selection(&self) -> Selection {
        let mut selection = Selection::default();
        (selection.name, selection.id) = (self.name.clone(), self.set.clone());
        selection
    }
}

#[derive(Args)]
pub struct UnpackArgs {
    /// The folder to restore into, or - to write the one file or stream to standard output
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub output: PathBuf,
    /// Restore only what matches, such as '*.jpg' or 'photos/2025'
    #[arg(long, value_name = "GLOB")]
    pub only: Vec<String>,
    /// Overwrite existing files
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
pub struct ListArgs {
    /// Show mode, owner, size and time (UTC)
    #[arg(short, long)]
    pub long: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
pub struct InfoArgs {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
pub struct VerifyArgs {
    /// Judge only the pieces given, such as one medium alone
    #[arg(long)]
    pub partial: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
pub struct RepairArgs {
    /// A place for a lost piece; several take them in piece order
    #[arg(short = 'o', long = "output", value_name = "PLACE", value_hint = ValueHint::DirPath)]
    pub places: Vec<OsString>,
    /// The longest file of a rebuilt piece [default: as it was]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub volume_size: Option<u64>,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
pub struct TableArgs {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub recoding: RecodingArgs,
}

#[derive(Args)]
#[command(mut_arg("scheme", |arg| arg.help("Measure only this scheme [default: one of each kind]")))]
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
