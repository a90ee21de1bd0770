//! The options and help of `tercet verify`.

use clap::Args;

use crate::args::SourceArgs;

const EXAMPLES: &str = "\
Examples:
  tercet verify drive1/photos.manifest
  # One medium alone
  tercet verify --partial drive3

Exit status: 0 sound, 3 damaged but restorable, 1 not restorable. With --partial: 0 sound, 1 not.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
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
