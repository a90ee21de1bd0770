//! The options and help of `tercet pack`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::args::{PAPER, PassphraseArgs, RecodingArgs};
use crate::media::args::parse_percent;
use crate::size;

const EXAMPLES: &str = "\
Examples:
  # Core, flag and P-flag in one folder
  tercet pack photos -o set
  # Four media, of which any three restore the data and no two can read it
  tercet pack photos --need 3 -o drive1 -o drive2 -o drive3 -o drive4
  # A stream, with a passphrase as well
  tercet pack - --name notes --passphrase-file pass.txt -o set < notes.txt

Exit status 3 means that the set was written, and an input was unreadable or changed.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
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
    /// Add recovery data beside each volume, which repairs bad sectors with no other piece: 5 or 5%
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub recovery: Option<u8>,
    /// The zstd level: 1 to 22, or -1 to -7 for speed
    #[arg(long, value_name = "L", default_value_t = 3, allow_negative_numbers = true)]
    pub level: i32,
    /// Do not compress
    #[arg(long, conflicts_with = "level")]
    pub no_compress: bool,
    /// Do not encrypt; a single piece can then give the content away
    #[arg(long, conflicts_with_all = ["passphrase", "passphrase_file", "passphrase_command"])]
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
