//! The options and help of `tercet analyze`.

use std::path::PathBuf;

use clap::Args;

use crate::args::{PAPER, RecodingArgs};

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
    /// Split the core channel again, for R rounds in all: 1 to 32
    #[arg(long, value_name = "R", default_value_t = 1, help_heading = PAPER)]
    pub rounds: u32,
}
