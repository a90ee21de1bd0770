//! The commands. Scripts depend on the command line, so it may only grow.

use std::num::NonZeroUsize;

use clap::{Parser, Subcommand};

use crate::commands::analyze::args::AnalyzeArgs;
use crate::commands::info::InfoArgs;
use crate::commands::list::ListArgs;
use crate::commands::pack::args::PackArgs;
use crate::commands::repair::args::RepairArgs;
use crate::commands::table::TableArgs;
use crate::commands::unpack::args::UnpackArgs;
use crate::commands::verify::args::VerifyArgs;
use crate::reporter::Verbosity;

const GENERAL: &str = "General options";

const EXAMPLES: &str = "\
Examples:
  tercet pack photos -o set
  tercet unpack set/photos.manifest -o restored

Exit status:
  0  done, and every byte asked for is right
  1  failed, or data is lost
  2  wrong usage
  3  needs attention: an input was unreadable or changed, or a set is damaged but restorable";

/// Archive data as a set of sealed channels, kept on different media
#[derive(Parser)]
#[command(name = "tercet", version, after_help = EXAMPLES, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Number of worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "T", value_parser = threads, help_heading = GENERAL)]
    pub threads: Option<NonZeroUsize>,
    /// Show no progress and no summary; warnings and errors still appear
    #[arg(short, long, global = true, help_heading = GENERAL)]
    pub quiet: bool,
    /// Name each file as it is packed, restored or compared
    #[arg(short, long, global = true, conflicts_with = "quiet", help_heading = GENERAL)]
    pub verbose: bool,
}

impl Cli {
    pub fn verbosity(&self) -> Verbosity {
        if self.quiet {
            Verbosity::Quiet
        } else if self.verbose {
            Verbosity::Verbose
        } else {
            Verbosity::Normal
        }
    }
}

fn threads(text: &str) -> Result<NonZeroUsize, &'static str> {
    let count = text.parse::<NonZeroUsize>().ok().filter(|count| count.get() <= 1024);
    count.ok_or("give a number from 1 to 1024")
}

#[derive(Subcommand)]
pub enum Command {
    /// Pack files, folders or standard input into a new set
    #[command(visible_aliases = ["create"])]
    Pack(Box<PackArgs>),
    /// Restore a set, mending damage on the way
    #[command(visible_aliases = ["extract", "x", "restore"])]
    Unpack(UnpackArgs),
    /// List the files in a set
    #[command(visible_aliases = ["ls"])]
    List(ListArgs),
    /// Describe a set and the pieces that are at hand
    Info(InfoArgs),
    /// Read every piece, and report how many more losses the set can take
    #[command(visible_aliases = ["check", "test"])]
    Verify(VerifyArgs),
    /// Mend damaged pieces and rebuild lost ones
    Repair(RepairArgs),
    /// Print a scheme's recoding table and its coefficient k
    Table(TableArgs),
    /// Measure what each scheme makes of a file
    Analyze(AnalyzeArgs),
    /// Print a completion script for a shell
    #[command(after_help = "\
Examples:
  tercet completions bash > tercet.bash")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    #[command(after_help = "\
Examples:
  tercet man > tercet.1")]
    Man,
}
