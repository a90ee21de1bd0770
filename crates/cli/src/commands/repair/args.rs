//! The options and help of `tercet repair`.

use std::ffi::OsString;

use clap::{Args, ValueHint};

use crate::args::SourceArgs;
use crate::size;

const EXAMPLES: &str = "\
Examples:
  # Mend rot in place
  tercet repair drive1 drive2 drive3 drive4
  # Rebuild the piece of a lost drive
  tercet repair drive1 drive3 drive4 -o new-drive

It needs no passphrase, and writes only to the places that you name.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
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
