//! The options and help of `tercet verify`.

use clap::Args;

use crate::args::SourceArgs;

const EXAMPLES: &str = "\
Examples:
  # Read every byte of every piece. No passphrase is needed
  tercet verify drive1 drive2 drive3
  # Check one drive, while the others are away
  tercet verify --partial drive3

Exit status:
  0  no damage found
  3  everything can be restored, but a piece is damaged, missing or was not read
  1  the set cannot be restored from these sources; with --partial, any damage";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct VerifyArgs {
    /// Check only the pieces in the sources, such as one drive alone
    #[arg(long)]
    pub partial: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}
