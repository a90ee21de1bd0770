//! The options and help of `tercet unpack`.

use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use tercet_archive::UnpackOptions;

use crate::args::SourceArgs;
use crate::media::args::MediaArgs;
use crate::outcome::Failure;

const EXAMPLES: &str = "\
Examples:
  # Any two of the three places restore everything
  tercet unpack drive1 drive3 -o restored
  # A manifest leads to the other places. Take only some files
  tercet unpack drive1/photos.manifest --only \"*.jpg\" -o some
  # Finish an unpack that was interrupted
  tercet unpack drive1 drive3 --skip-existing -o restored
  # Hand everything to another program
  tercet unpack drive1 drive3 --tar > photos.tar

Damage is corrected while reading, and the pieces are not changed. If a file is damaged too badly,
what is left of it is written as NAME.partial, and the exit status is 1.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct UnpackArgs {
    /// The folder to restore into [default: the current folder], or - to write one file or a stream
    /// to standard output
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub output: Option<PathBuf>,
    /// Restore only what matches, such as '*.jpg' or 'photos/2025'. May be repeated
    #[arg(long, value_name = "GLOB")]
    pub only: Vec<String>,
    /// Leave out what matches, such as '*.tmp'. May be repeated
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
    /// Replace existing files
    #[arg(long)]
    pub force: bool,
    /// Keep existing files, and restore the rest
    #[arg(long, conflicts_with = "force")]
    pub skip_existing: bool,
    /// Write a tar archive to standard output
    #[arg(long, conflicts_with_all = ["skip_existing", "dry_run", "json"])]
    pub tar: bool,
    /// Show what would be read, created and replaced, and write nothing
    #[arg(long, conflicts_with = "one_by_one")]
    pub dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
    #[command(flatten)]
    pub media: MediaArgs,
}

pub enum Destination<'a> {
    Folder(&'a Path),
    /// One file's bytes on standard output.
    File,
    /// A tar on standard output.
    Tar,
}

impl UnpackArgs {
    pub fn destination(&self) -> Result<Destination<'_>, Failure> {
        let is_stdout = self.output.as_deref() == Some(Path::new("-"));
        if self.tar && (is_stdout || self.output.is_none()) {
            Ok(Destination::Tar)
        } else if self.tar {
            Err(Failure::usage("--tar writes to standard output; use > FILE in place of -o"))
        } else if is_stdout && (self.json || self.dry_run || self.skip_existing) {
            Err(Failure::usage("--json, --dry-run and --skip-existing need a folder, not -o -"))
        } else if is_stdout {
            Ok(Destination::File)
        } else {
            Ok(Destination::Folder(self.output.as_deref().unwrap_or(Path::new("."))))
        }
    }

    pub fn options(&self) -> UnpackOptions {
        let mut options = UnpackOptions::default();
        options.only.clone_from(&self.only);
        options.exclude.clone_from(&self.exclude);
        options.force = self.force;
        options.skip_existing = self.skip_existing;
        options.keep.extend(self.source.secret.passphrase_file.clone());
        options
    }
}
