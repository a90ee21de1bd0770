//! `tercet copy`.

use std::ffi::OsString;

use clap::{Args, ValueHint};
use serde_json::{Value, json};
use tercet_archive::{CopyOptions, CopyOutcome, CopyReport, copy_with};
use tercet_text::{count, show};

use crate::all::{AllArgs, Sweep};
use crate::args::SourceArgs;
use crate::commands::pack::finder::NO_PAGE;
use crate::commands::repair::written_json;
use crate::context::Context;
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::words::{description_json, size};

const EXAMPLES: &str = "\
Examples:
  # Move one piece to a fresh drive, while the others are away
  tercet copy drive1 -o fresh-drive
  # Gather pieces into one folder, one medium after another
  tercet copy drive1 -o gathered
  tercet copy drive3 -o gathered

It needs no other piece and no passphrase, reads past bad sectors, and reads each copy back.

Exit status:
  0  every copy is intact
  3  a copy has damage that only other pieces can repair
  1  the copy failed or left something out, or is damaged and the set has no spare piece";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct CopyArgs {
    /// The place to copy to
    #[arg(short = 'o', long = "output", value_name = "PLACE", value_hint = ValueHint::DirPath)]
    pub place: OsString,
    /// Show what would be written, without changing anything
    #[arg(long)]
    pub dry_run: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    #[arg(long, help = NO_PAGE)]
    pub no_page: bool,
    #[command(flatten)]
    pub all: AllArgs,
    #[command(flatten)]
    pub source: SourceArgs,
}

pub fn run(args: &CopyArgs, context: &Context) -> Outcome {
    if args.place == "-" {
        return Err(Failure::usage("pieces cannot go to standard output; give -o a folder"));
    }
    Sweep::new(&args.source, args.json).run_as_meant(&args.all, context, |it| copy(args, it))
}

fn copy(args: &CopyArgs, context: &Context) -> Outcome {
    let source = &args.source;
    open::check_passphrase(source, context)?;
    context.cancel_on_signals()?;
    let mut options = CopyOptions::default();
    (options.dry_run, options.no_page) = (args.dry_run, args.no_page);
    let outcome = copy_with(
        &source.sources,
        &source.selection(context),
        &args.place,
        &options,
        &context.control,
    );
    match outcome.as_ref().map_or_else(|error| error.partial_report(), Some) {
        Some(report) if args.json => context.report_json(&to_json(report, args, outcome.is_ok())),
        Some(report) if args.dry_run => context.report(&plan(report, &show(&args.place))),
        Some(report) => context.summarise(&summary(report, &show(&args.place), &context.elapsed())),
        None => {}
    }
    let report = outcome.map_err(|error| {
        Failure::while_writing(error, "run it again to finish the copy in", [&args.place])
    })?;
    if report.volumes.iter().all(|volume| volume.outcome != CopyOutcome::Damaged) {
        return Ok(Status::Done);
    }
    context.warn("the copy is damaged; keep its source until it is repaired from other pieces");
    Ok(if report.set.total > report.set.need { Status::NeedsAttention } else { Status::Failed })
}

fn summary(report: &CopyReport, place: &str, elapsed: &str) -> String {
    let mut text = format!("Set {}, ID {}\n", show(&report.set.name), report.set.id);
    for (outcome, what) in [
        (CopyOutcome::Copied, "copied and read back"),
        (CopyOutcome::Corrected, "corrected, copied and read back"),
        (CopyOutcome::AlreadyThere, "already there and intact"),
        (CopyOutcome::Damaged, "damaged"),
    ] {
        let mut volumes = report.volumes.iter().filter(|volume| volume.outcome == outcome);
        if let Some(first) = volumes.next() {
            let more = Some(volumes.count()).filter(|more| *more > 0);
            let more = more.map(|more| format!(" and {}", count(more, "more volume")));
            text += &format!("  {what}: {}{}\n", show(&first.path), more.unwrap_or_default());
        }
    }
    text += &format!("Done in {elapsed}. {place} now holds {}.\n", report.held);
    if !report.lacking.is_empty() {
        text += &format!("It lacks {}.\n", report.lacking.join("; "));
    }
    text + &match &report.needed {
        Some(needed) => format!("To restore from it, you still need {needed}.\n"),
        None => "It has enough volumes to restore the set.\n".to_owned(),
    }
}

fn plan(report: &CopyReport, place: &str) -> String {
    let mut text = format!("Set {}, ID {}\n", show(&report.set.name), report.set.id);
    for file in &report.written {
        let verb = if file.replaces { "replace" } else { "write" };
        text += &format!("  would {verb} {} ({})\n", show(&file.path), size(file.len));
    }
    text + &format!(
        "{place} would hold {}.\nThis was a dry run. Nothing was changed.\n",
        report.held
    )
}

fn to_json(report: &CopyReport, args: &CopyArgs, is_complete: bool) -> Value {
    let volumes = report.volumes.iter().map(|volume| {
        let outcome = match volume.outcome {
            CopyOutcome::Copied => "copied",
            CopyOutcome::Corrected => "corrected",
            CopyOutcome::AlreadyThere => "already_there",
            _ => "damaged",
        };
        json!({"path": volume.path, "outcome": outcome})
    });
    let mut value = description_json(&report.set);
    value["dry_run"] = args.dry_run.into();
    value["complete"] = is_complete.into();
    value["volumes"] = volumes.collect();
    value["written"] = written_json(&report.written);
    value["restorable"] = report.needed.is_none().into();
    value
}
