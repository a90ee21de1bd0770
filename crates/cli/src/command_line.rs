//! The commands. Scripts depend on the command line, so it may only grow.

use std::ffi::OsString;
use std::num::{NonZeroU64, NonZeroUsize};

use clap::builder::Styles;
use clap::{Parser, Subcommand};
use tercet_archive::Control;
use tercet_text::show;

use crate::args::parse_rate;
use crate::commands::add::AddArgs;
use crate::commands::analyze::AnalyzeArgs;
use crate::commands::copy::CopyArgs;
use crate::commands::index::IndexArgs;
use crate::commands::info::InfoArgs;
use crate::commands::list::ListArgs;
use crate::commands::mount::MountArgs;
use crate::commands::pack::PackArgs;
use crate::commands::remove::RemoveArgs;
use crate::commands::repack::RepackArgs;
use crate::commands::repair::RepairArgs;
use crate::commands::split::{JoinArgs, SplitArgs};
use crate::commands::table::TableArgs;
use crate::commands::unpack::{Destination, UnpackArgs};
use crate::commands::verify::VerifyArgs;
use crate::media::MediaArgs;
use crate::reporter::Verbosity;
use crate::shell::Invocation;

const GENERAL: &str = "General options";

/// The commands that the help lists apart from the everyday ones.
const PAPER_COMMANDS: [&str; 4] = ["table", "analyze", "split", "join"];
const SETUP_COMMANDS: [&str; 2] = ["completions", "man"];

const EXAMPLES: &str = "\
Words:
  set     one archive. It is stored as several pieces, and some of them can be lost
  piece   the part of a set that goes on one drive
  place   a folder, bucket or server that holds a piece
  series  sets that were added one after another, and are read as one

Examples:
  # Three drives. Any two restore everything, and one alone cannot be read
  tercet pack photos --need 2 -o drive1 -o drive2 -o drive3
  # Before you delete the originals, compare them with what is on the drives
  tercet verify drive1 drive2 drive3 --against photos
  # Restore from any two
  tercet unpack drive1 drive3 -o restored

Exit status:
  0  success
  1  failure, or data is lost
  2  wrong usage
  3  needs attention: an input was unreadable or changed, or a set is damaged but can be restored

For the options of a command, run: tercet COMMAND --help";

/// Split an archive over several drives, so that it survives a lost drive and no one drive can read it
#[derive(Parser)]
#[command(name = "tercet", version, after_help = EXAMPLES, max_term_width = 100)]
#[command(help_template = help_template())]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Number of worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "T", value_parser = threads, help_heading = GENERAL)]
    pub threads: Option<NonZeroUsize>,
    /// Limit the bytes a second to and from all remote places together, or all places if none is remote: 500k, 2M, 1 MiB
    #[arg(long, global = true, value_name = "RATE", value_parser = parse_rate, help_heading = GENERAL)]
    pub limit_rate: Option<NonZeroU64>,
    /// Do not warn about places that share a disk, or any other risk in the choice of places
    #[arg(long, global = true, help_heading = GENERAL)]
    pub allow_same_disk: bool,
    /// Show no progress and no summary; warnings and errors still appear
    #[arg(short, long, global = true, help_heading = GENERAL)]
    pub quiet: bool,
    /// Name each file as it is packed, restored or compared
    #[arg(short, long, global = true, conflicts_with = "quiet", help_heading = GENERAL)]
    pub verbose: bool,
}

impl Cli {
    /// Exits on wrong usage. clap echoes arguments as they are, and a file name among them could
    /// steer the terminal, so the message is the one for their escaped forms.
    pub fn of_process() -> Self {
        let mut cli = Self::try_parse().unwrap_or_else(|error| {
            Self::try_parse_from(std::env::args_os().map(show)).err().unwrap_or(error).exit()
        });
        if let Command::Mount(args) = &mut cli.command {
            args.take_mount_point();
        }
        cli
    }

    /// `words` are the arguments that it was parsed from.
    pub fn invocation(&self, words: Vec<OsString>) -> Invocation {
        let mut run =
            Invocation { words, accepts_layout: self.allow_same_disk, ..Invocation::default() };
        let (source, media) = match &self.command {
            Command::Pack(args) => {
                run.only_input = args.only_input();
                (None, Some(&args.media))
            }
            Command::Add(args) => (None, Some(&args.pack.media)),
            Command::Unpack(args) => {
                let is_folder = matches!(args.destination(), Ok(Destination::Folder(_)));
                run.leaves_files = is_folder && !args.force && !args.skip_existing;
                (Some(&args.source), Some(&args.media))
            }
            Command::Verify(VerifyArgs { source, media, .. })
            | Command::Index(IndexArgs { source, media, .. })
            | Command::Repair(RepairArgs { source, media, .. }) => (Some(source), Some(media)),
            Command::List(ListArgs { source, .. })
            | Command::Mount(MountArgs { source, .. })
            | Command::Info(InfoArgs { source, .. })
            | Command::Copy(CopyArgs { source, .. }) => (Some(source), None),
            Command::Repack(args) => (Some(&args.source), None),
            Command::Remove(args) => {
                (run.sources, run.deletes_sets) = (args.sources.clone(), true);
                (None, None)
            }
            Command::Table(_)
            | Command::Analyze(_)
            | Command::Split(_)
            | Command::Join(_)
            | Command::Completions { .. }
            | Command::Man => (None, None),
        };
        run.offers_all = match &self.command {
            Command::Unpack(args) => {
                !args.all.is_given && matches!(args.destination(), Ok(Destination::Folder(_)))
            }
            Command::Verify(args) => !args.all.is_given && !args.against.is_given(),
            Command::List(ListArgs { all, .. })
            | Command::Mount(MountArgs { all, .. })
            | Command::Info(InfoArgs { all, .. })
            | Command::Repair(RepairArgs { all, .. })
            | Command::Copy(CopyArgs { all, .. }) => !all.is_given,
            _ => false,
        } && !media.is_some_and(|media| media.one_by_one);
        if let Command::Add(args) = &self.command {
            (run.places, run.adds) = (args.pack.output.all_places().cloned().collect(), true);
            run.set_options = args.pack.secret.words().collect();
        }
        if let Some(source) = source {
            (run.sources, run.set_options) = (source.sources.clone(), source.words());
        }
        Invocation { media_options: media.map(MediaArgs::words).unwrap_or_default(), ..run }
    }

    pub fn control(&self) -> Control {
        let mut control = Control::default();
        control.threads = self.threads;
        self.limit_rate.into_iter().for_each(|rate| control.limit_rate(rate));
        control
    }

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

/// clap lists all commands under one heading, so the lists are made here.
fn help_template() -> String {
    let commands = Command::augment_subcommands(clap::Command::new("tercet"));
    let styles = Styles::default();
    let (header, literal) = (styles.get_header(), styles.get_literal());
    let list = |title: &str, includes: fn(&str) -> bool| {
        let chosen = commands.get_subcommands().filter(|command| includes(command.get_name()));
        let lines = chosen.map(|command| {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            let aliases = command.get_visible_aliases().collect::<Vec<_>>().join(", ");
            let also = if aliases.is_empty() { aliases } else { format!(" (also: {aliases})") };
            format!("  {literal}{:12}{literal:#} {about}{also}\n", command.get_name())
        });
        format!("{header}{title}:{header:#}\n{}\n", lines.collect::<String>())
    };
    [
        "{about}\n\n{usage-heading} {usage}\n\n".to_owned(),
        list("Commands", |name| !PAPER_COMMANDS.contains(&name) && !SETUP_COMMANDS.contains(&name)),
        list("Commands for studying the paper's algorithm", |name| PAPER_COMMANDS.contains(&name)),
        list("Commands for setting up", |name| SETUP_COMMANDS.contains(&name)),
        format!("{header}Options:{header:#}\n{{options}}{{after-help}}"),
    ]
    .concat()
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
    /// Store what is new or changed as the next set of a series
    Add(Box<AddArgs>),
    /// Restore the files in a set or series
    #[command(visible_aliases = ["extract", "x", "restore"])]
    Unpack(UnpackArgs),
    /// List the files in a set or series
    #[command(visible_aliases = ["ls"])]
    List(ListArgs),
    /// Browse the files in a set as a read-only folder (Linux)
    Mount(MountArgs),
    /// Show what a set is and where its pieces are
    Info(InfoArgs),
    /// Check a set for damage, or compare it with the original files
    #[command(visible_aliases = ["check", "test"])]
    Verify(VerifyArgs),
    /// Repair damaged pieces and rebuild lost ones
    Repair(RepairArgs),
    /// Make a new set from an old one, with a new key and other places, pieces or passphrase
    Repack(Box<RepackArgs>),
    /// Make a checked copy of the pieces at hand
    Copy(CopyArgs),
    /// Make the index file of a series again, from its media
    Index(IndexArgs),
    /// Delete sets, old ones that have expired, or what killed runs have left
    Remove(RemoveArgs),
    /// Print how a scheme splits each symbol into channels
    Table(TableArgs),
    /// Measure the channels that each scheme splits a file into
    Analyze(AnalyzeArgs),
    /// Write the bare bit streams of a file's channels. They protect nothing
    Split(SplitArgs),
    /// Restore a file from the bit streams that split wrote
    Join(JoinArgs),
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
