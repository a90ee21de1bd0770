//! The options and help of `tercet repack`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use tercet_archive::{FlagForm, Scheme};

use crate::args::{PAPER, SourceArgs};
use crate::commands::pack::args::{LAYOUT, LayoutArgs, OutputArgs};

const SECRECY: &str = "Secrecy of the new set";

const EXAMPLES: &str = "\
Examples:
  # From any two of three drives to any three of five, with a passphrase
  tercet repack drive1 drive2 --need 3 -o a -o b -o c -o d -o e --new-passphrase-file pass.txt
  # A new key in the same places, so that a stolen drive is useless with them
  tercet repack drive1 drive2 drive3 -o drive1 -o drive2 -o drive3 --force

What is not given is kept as in the old set.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct RepackArgs {
    #[command(flatten)]
    pub output: OutputArgs,
    /// Give the new set another name
    #[arg(long, value_name = "NAME")]
    pub new_name: Option<OsString>,
    #[command(flatten)]
    pub source: SourceArgs,

    #[command(flatten, next_help_heading = LAYOUT)]
    pub layout: LayoutArgs,
    /// Keep each piece in one file
    #[arg(long, conflicts_with = "volume_size")]
    pub no_volumes: bool,
    /// Write no recovery data
    #[arg(long, conflicts_with = "recovery")]
    pub no_recovery: bool,
    /// Compress again at this zstd level: 1 to 22, or -1 to -7 for speed
    #[arg(long, value_name = "L", allow_negative_numbers = true)]
    pub level: Option<i32>,
    /// Store the data uncompressed
    #[arg(long, conflicts_with = "level")]
    pub no_compress: bool,

    /// Ask for a new passphrase
    #[arg(long, group = "new_secret", help_heading = SECRECY)]
    pub new_passphrase: bool,
    /// Read the new passphrase from a text file
    #[arg(long, value_name = "FILE", group = "new_secret", help_heading = SECRECY)]
    pub new_passphrase_file: Option<PathBuf>,
    /// Remove the passphrase, so that enough pieces alone restore the new set
    #[arg(long, group = "new_secret", help_heading = SECRECY)]
    pub no_passphrase: bool,
    /// Encrypt a set that was not encrypted
    #[arg(long, help_heading = SECRECY)]
    pub seal: bool,
    /// Do not encrypt. A single piece can then reveal the contents
    #[arg(long, conflicts_with_all = ["seal", "new_passphrase", "new_passphrase_file"], help_heading = SECRECY)]
    pub no_seal: bool,
    /// Do not record on each medium where the pieces were put
    #[arg(long, help_heading = SECRECY)]
    pub no_locations: bool,

    /// How data is split into channels: exact, binomial, binomial2, mv2, or clone:LIST
    #[arg(long, value_name = "S", help_heading = PAPER)]
    pub scheme: Option<Scheme>,
    /// Bits in a symbol: 2 to 64
    #[arg(long, value_name = "N", help_heading = PAPER)]
    pub width: Option<u32>,
    /// How the flag channel stores a symbol's class: binary or unary
    #[arg(long, value_name = "F", help_heading = PAPER)]
    pub flag_form: Option<FlagForm>,
    /// Split the core again, R times in all: 1 to 32
    #[arg(long, value_name = "R", help_heading = PAPER)]
    pub rounds: Option<u32>,
}
