//! The options and help of `tercet unpack`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::args::SourceArgs;

const EXAMPLES: &str = "\
Examples:
  # Follow a manifest to all the pieces
  tercet unpack drive1/photos.manifest -o restored
  # Name the places yourself, and take only some files
  tercet unpack drive1 drive3 drive4 --only '*.jpg' -o some
  # Write a stream to standard output
  tercet unpack set --name notes --passphrase-file pass.txt -o -

What is left of a file that cannot be mended is written as NAME.partial, with exit status 1.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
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
