//! The options and help of `tercet pack`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::args::{PAPER, PassphraseArgs, RecodingArgs};
use crate::media::args::{MediaArgs, parse_percent};
use crate::outcome::Failure;
use crate::size;

const INPUT: &str = "Choosing what to pack";
const SECRECY: &str = "Secrecy";
pub const LAYOUT: &str = "Pieces and their files";

const EXAMPLES: &str = "\
Examples:
  # Three drives. Any two restore the photos, and no single one can be read.
  tercet pack photos --need 2 -o drive1 -o drive2 -o drive3 --verify
  # All pieces in one folder
  tercet pack photos -o set
  # Standard input, with a passphrase as well
  tercet pack - --name notes --passphrase-file pass.txt -o set < notes.txt

Exit status 3 means that the set was written, but an input was unreadable or changed.";

#[derive(Args)]
#[command(after_help = EXAMPLES, mut_arg("scratch", |unused| unused.hide(true)))]
pub struct PackArgs {
    /// Files and folders, or - for standard input
    #[arg(required_unless_present = "files_from", value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub output: OutputArgs,
    /// The set's name, which every file name shows [default: the first input's name]
    #[arg(long)]
    pub name: Option<OsString>,

    /// Leave out what matches, such as '*.tmp' or 'photos/cache'
    #[arg(long, value_name = "GLOB", help_heading = INPUT)]
    pub exclude: Vec<String>,
    /// Leave out what matches a pattern in this file, which has one on each line
    #[arg(long, value_name = "FILE", help_heading = INPUT)]
    pub exclude_from: Vec<PathBuf>,
    /// Leave out the contents of folders that hold a CACHEDIR.TAG
    #[arg(long, help_heading = INPUT)]
    pub exclude_caches: bool,
    /// Leave out the contents of other file systems that are mounted below an input
    #[arg(long, help_heading = INPUT)]
    pub one_file_system: bool,
    /// Pack the paths in this file, which has one on each line; - reads them from standard input
    #[arg(long, value_name = "FILE", help_heading = INPUT)]
    pub files_from: Vec<PathBuf>,

    #[command(flatten, next_help_heading = LAYOUT)]
    pub layout: LayoutArgs,
    /// The zstd level: 1 to 22, or -1 to -7 for speed
    #[arg(long, value_name = "L", default_value_t = 3, allow_negative_numbers = true)]
    pub level: i32,
    /// Do not compress
    #[arg(long, conflicts_with = "level")]
    pub no_compress: bool,

    #[command(flatten, next_help_heading = SECRECY)]
    pub secret: PassphraseArgs,
    /// Do not encrypt. A single piece can then reveal the contents
    #[arg(long, conflicts_with_all = ["passphrase", "passphrase_file", "passphrase_command"])]
    pub no_seal: bool,
    /// With --force: replace a set that has a passphrase by one without, and do not ask
    #[arg(long, conflicts_with_all = ["passphrase", "passphrase_file", "passphrase_command"])]
    pub no_passphrase: bool,
    /// Do not record on each medium where the pieces were put
    #[arg(long)]
    pub no_locations: bool,

    #[command(flatten)]
    pub media: MediaArgs,

    #[command(flatten)]
    pub recoding: RecodingArgs,
    /// Split the core again, R times in all: 1 to 32
    #[arg(long, value_name = "R", default_value_t = 1, help_heading = PAPER)]
    pub rounds: u32,
}

/// Where a new set goes, and what may be replaced there.
#[derive(Args)]
pub struct OutputArgs {
    /// A folder, or an s3://, sftp:// or rclone: address. Give one -o for each piece, or a single
    /// one for all
    #[arg(short = 'o', long = "output", required = true, value_name = "PLACE", value_hint = ValueHint::DirPath)]
    pub places: Vec<OsString>,
    /// Read the new set back from its media before reporting success or replacing anything
    #[arg(long)]
    pub verify: bool,
    /// Replace a set of the same name, unless that would lose data by accident
    #[arg(long)]
    pub force: bool,
    /// Replace a set of the same name, even if data that only it has is lost
    #[arg(long)]
    pub discard_old: bool,
    /// Show what would be read, written and replaced, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print the summary as JSON
    #[arg(long)]
    pub json: bool,
}

/// How a new set is cut into files.
#[derive(Args)]
pub struct LayoutArgs {
    /// Make pieces of equal size, of which any K restore the set
    #[arg(long, value_name = "K")]
    pub need: Option<usize>,
    /// With a single -o: add M pieces, so that any M pieces may be lost
    #[arg(long, value_name = "M")]
    pub parity: Option<usize>,
    /// Split each piece into files of at most this size: 4G, 4 GiB, 4.7GB, or fat32, cd, dvd, bd25
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub volume_size: Option<u64>,
    /// Add recovery data beside each volume, which repairs bad sectors with no other piece: 5 or 5%
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub recovery: Option<u8>,
    /// Put this program, the format's specification and a Python reader beside each piece
    #[arg(long)]
    pub rescue_kit: bool,
    /// Write with system calls, not through memory mappings
    #[arg(long)]
    pub no_mmap: bool,
}

impl OutputArgs {
    pub fn checked_places(&self) -> Result<&[OsString], Failure> {
        if self.places.iter().any(|place| place == "-") {
            return Err(Failure::usage(
                "a set is several files, and cannot go to standard output; give -o a folder",
            ));
        }
        Ok(&self.places)
    }
}
