//! The options and help of `tercet repair`.

use std::ffi::OsString;

use clap::{Args, ValueHint};

use crate::args::SourceArgs;
use crate::media::args::{MediaArgs, parse_percent};
use crate::size;

const EXAMPLES: &str = "\
Examples:
  # See what is damaged, and what would be written
  tercet repair drive1 drive2 drive3 --dry-run
  # Repair each piece where it is
  tercet repair drive1 drive2 drive3
  # Drive 2 is dead: rebuild its piece on a new drive
  tercet repair drive1 drive3 --piece piece2 -o new-drive
  # Give one drive recovery data, with which it can later repair itself alone
  tercet repair --partial drive1 --recovery 5%

Without --partial, repair needs as many pieces as restoring does. It needs no passphrase. It writes
only to the places that you name, and needs room there for a second copy of each damaged file.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct RepairArgs {
    /// Where to rebuild a lost piece. With several, the pieces go to them in order
    #[arg(short = 'o', long = "output", value_name = "PLACE", value_hint = ValueHint::DirPath)]
    pub places: Vec<OsString>,
    /// Repair or rebuild only this piece, such as piece2, while others are away
    #[arg(long = "piece", value_name = "NAME")]
    pub pieces: Vec<String>,
    /// Check the set and show what would be written, without changing anything
    #[arg(long)]
    pub dry_run: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    /// The longest file of a rebuilt piece [default: as it was]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub volume_size: Option<u64>,
    /// Repair one medium alone from its recovery data, with no other piece
    #[arg(long, conflicts_with_all = ["places", "volume_size", "one_by_one"])]
    pub partial: bool,
    /// Add recovery data beside each volume, or change how much there is: 5 or 5%
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub recovery: Option<u8>,
    #[command(flatten)]
    pub source: SourceArgs,
    #[command(flatten)]
    pub media: MediaArgs,
}
