//! `tercet index`.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use serde_json::json;
use tercet_archive::{Archive, IndexOptions, View, Wanted};
use tercet_text::{count, show};

use crate::args::SourceArgs;
use crate::context::Context;
use crate::json::set_path;
use crate::media::{MediaArgs, restore_from_media};
use crate::open;
use crate::outcome::{Outcome, Status};
use crate::words;

const EXAMPLES: &str = "\
Examples:
  # The newest set of a series has the whole index. A set from pack is read through
  tercet index drive1 drive3 -o drives.index
  # Which drive has this photo? No drive needs to be attached
  tercet list drives.index --where --only cat.jpg

The file shows all names to whoever can read it. Keep it off the media.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct IndexArgs {
    /// The file to write
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub output: PathBuf,
    /// Replace an index file that knows a later set or another series
    #[arg(long)]
    pub force: bool,
    /// Read the index, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print the summary as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
    #[command(flatten)]
    pub media: MediaArgs,
}

pub fn run(args: &IndexArgs, context: &Context) -> Outcome {
    let save = |archive: &Archive| {
        let mut options = IndexOptions::default();
        (options.force, options.dry_run) = (args.force, args.dry_run);
        context.cancel_on_signals()?;
        let sets = archive.save_index(&args.output, &options)?;
        if args.json {
            let sets = Vec::from_iter(sets.iter().map(words::series_set_json));
            let mut value = json!({"dry_run": args.dry_run, "sets": sets});
            set_path(&mut value, "index", &args.output);
            context.report_json(&value);
        } else if let Some(newest) = sets.last() {
            let verb = if args.dry_run { "Would write" } else { "Wrote" };
            let (file, sets, newest) =
                (show(&args.output), count(sets.len(), "set"), words::series_set(newest));
            context.summarise(&format!(
                "{verb} the index of {sets} to {file}. The newest is {newest}.\n"
            ));
        }
        Ok(Status::Done)
    };
    match args.media.one_by_one {
        true => restore_from_media(
            &args.source,
            &args.media,
            Wanted::Index,
            &args.output,
            context,
            save,
        ),
        false => save(&open::open_archive(&args.source, View::Everything, context)?),
    }
}
