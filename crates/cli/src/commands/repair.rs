//! `tercet repair`.

use std::ffi::OsString;

use clap::{Args, ValueHint};
use serde_json::{Value, json};
use tercet_archive::{RepairOptions, RepairReport, WrittenFile};
use tercet_text::{count, show};

use crate::all::{AllArgs, Sweep};
use crate::args::{SourceArgs, parse_percent, parse_size};
use crate::commands::pack::finder::NO_PAGE;
use crate::commands::verify::report::pieces_json;
use crate::context::Context;
use crate::media::{MediaArgs, check_options};
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::words::{self, size};

const EXAMPLES: &str = "\
Examples:
  # See what is damaged, and what would be written
  tercet repair drive1 drive2 drive3 --dry-run
  # Repair each piece where it is
  tercet repair drive1 drive2 drive3
  # Drive 2 is dead: rebuild its piece on a new drive
  tercet repair drive1 drive3 --piece piece2 -o new-drive
  # The same for every set that was on it
  tercet repair --all drive1 drive3 -o new-drive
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
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub volume_size: Option<u64>,
    /// Repair one medium alone from its recovery data, with no other piece
    #[arg(long, conflicts_with_all = ["places", "volume_size", "one_by_one"])]
    pub partial: bool,
    /// Add recovery data beside each volume, or change how much there is: 5 or 5%
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub recovery: Option<u8>,
    #[arg(long, help = NO_PAGE)]
    pub no_page: bool,
    #[command(flatten)]
    pub all: AllArgs,
    #[command(flatten)]
    pub source: SourceArgs,
    #[command(flatten)]
    pub media: MediaArgs,
}

pub fn run(args: &RepairArgs, context: &Context) -> Outcome {
    if args.places.iter().any(|place| place == "-") {
        return Err(Failure::usage("pieces cannot go to standard output; give -o a folder"));
    }

    let (partial, one_by_one) = (args.partial, args.media.one_by_one);
    Sweep { partial, one_by_one, needs_every_set: !partial, ..Sweep::new(&args.source, args.json) }
        .run_as_meant(&args.all, context, |it| repair(args, it))
}

fn repair(args: &RepairArgs, context: &Context) -> Outcome {
    let (source, changer) = (&args.source, args.media.changer(context)?);
    if changer.is_none() {
        open::check_passphrase(source, context)?;
    }
    let mut options = RepairOptions::default();
    options.places.clone_from(&args.places);
    options.pieces.clone_from(&args.pieces);
    options.volume_size = args.volume_size;
    options.dry_run = args.dry_run;
    options.partial = args.partial;
    options.outputs_are_for_absent_pieces = context.member().is_some() && args.pieces.is_empty();
    options.recovery = args.recovery;
    options.no_page = args.no_page;
    context.cancel_on_signals()?;
    let (selection, control) = (source.selection(context), &context.control);
    let outcome = if let Some(changer) = changer {
        if source.secret.is_given() {
            context.warn("the passphrase is not needed, and is not checked, with --one-by-one");
        }
        let media = check_options(source, &args.media, context)?;
        tercet_archive::repair_one_by_one(&media, &selection, &options, &*changer, control)
    } else {
        if !args.partial && args.recovery.is_none() {
            context.expect_steps(if args.dry_run { 1 } else { 2 });
        }
        tercet_archive::repair(&source.sources, &selection, &options, control)
    };

    let report = outcome.as_ref().map_or_else(|error| error.partial_report(), Some);
    let run =
        Run { is_dry: args.dry_run, is_complete: outcome.is_ok(), elapsed: context.elapsed() };
    match report {
        Some(report) if args.json => context.report_json(&to_json(report, &run)),
        Some(report) if args.dry_run => context.report(&to_text(report, &run)),
        Some(report) => context.summarise(&to_text(report, &run)),
        None => {}
    }
    context.set_result(report.map(|report| match (has_changes(report), args.dry_run) {
        (false, _) => "nothing to repair",
        (true, false) => "repaired",
        (true, true) => "would be repaired",
    }));
    let places = source.sources.iter().chain(&args.places);
    outcome.map(|_| Status::Done).map_err(|error| {
        Failure::while_writing(error, "the set is no worse than before in", places)
    })
}

/// How many files are named, unless this is a dry run. The JSON has them all.
const MAX_LINES: usize = 40;

/// How the run went.
pub struct Run {
    pub is_dry: bool,
    pub is_complete: bool,
    /// The time taken, in words.
    pub elapsed: String,
}

pub fn to_text(report: &RepairReport, run: &Run) -> String {
    let [rename, write, replace] = match run.is_dry {
        true => ["would rename a temporary file to", "would write", "would replace"],
        false => ["renamed a temporary file to", "wrote", "replaced"],
    };
    let mut lines: Vec<String> =
        report.renamed.iter().map(|path| format!("{rename} {}", show(path))).collect();
    lines.extend(report.written.iter().map(|file| {
        let verb = if file.replaces { replace } else { write };
        format!("{verb} {} ({})", show(&file.path), size(file.len))
    }));
    if lines.len() > MAX_LINES && !run.is_dry {
        let more = lines.split_off(MAX_LINES).len();
        lines.push(format!("and {}", count(more, "more file")));
    }
    let read = || report.before.pieces.iter().flat_map(|piece| &piece.files);
    let written: u64 = report.written.iter().map(|file| file.len).sum();
    format!(
        "Set {}, ID {}\n{}Read {} from {}, and {write} {}, in {}.\n{}",
        show(&report.set.name),
        report.set.id,
        lines.iter().map(|line| format!("  {line}\n")).collect::<String>(),
        size(read().map(|file| file.len).sum()),
        count(read().count(), "file"),
        if written == 0 { "nothing".into() } else { size(written) },
        run.elapsed,
        verdict(report, run),
    )
}

fn has_changes(report: &RepairReport) -> bool {
    !report.written.is_empty() || !report.renamed.is_empty()
}

fn verdict(report: &RepairReport, run: &Run) -> &'static str {
    let has_changes = has_changes(report);
    if run.is_dry && (has_changes || !run.is_complete) {
        "This was a dry run. Nothing was changed.\n"
    } else if !run.is_complete {
        ""
    } else if !report.is_intact {
        "The pieces that were repaired or checked are intact.\n"
    } else if has_changes
        && !report.before.needs_repair()
        && report.volumes.is_empty()
        && report.manifests.is_empty()
    {
        "No damage found. The files beside the pieces are up to date now.\n"
    } else if has_changes {
        "The set is repaired. All its pieces are intact.\n"
    } else {
        "No damage found; nothing needed repair.\n"
    }
}

pub fn written_json(files: &[WrittenFile]) -> Value {
    files
        .iter()
        .map(|it| json!({"path": it.path, "size": it.len, "replaces": it.replaces}))
        .collect()
}

pub fn to_json(report: &RepairReport, run: &Run) -> Value {
    let mut value = words::description_json(&report.set);
    words::add_check(&mut value, &report.before.dating);
    value["dry_run"] = run.is_dry.into();
    value["complete"] = run.is_complete.into();
    value["intact"] = report.is_intact.into();
    value["pieces"] = pieces_json(&report.before);
    value["written"] = written_json(&report.written);
    value["renamed"] = json!(report.renamed);
    value
}
