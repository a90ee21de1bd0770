//! `tercet remove`.

use std::ffi::OsString;

use clap::{ArgGroup, Args};
use serde_json::{Value, json};
use tercet_archive::{KeptBecause, Removal, RemoveOptions, RemoveReport, RemovedFile, RemovedSet};
use tercet_text::{count, join_and, show};

use crate::all::{identity_cells, identity_json};
use crate::args::SourceList;
use crate::context::Context;
use crate::outcome::{Failure, Outcome, Status};
use crate::reporter::can_ask;
use crate::words::{self, size};

const EXAMPLES: &str = "\
Examples:
  # See what would be deleted
  tercet remove drive1 drive2 drive3 --name photos --dry-run
  # Keep the seven newest sets that prove intact, and delete those that are older
  tercet remove drive1 drive2 drive3 --name \"photos*\" --keep-last 7 --yes
  # Delete the hidden temporary files of runs that were killed
  tercet remove drive1 drive2 drive3 --leftovers --yes

It deletes only in the places that you name, and only files that are known to be the set's.
Exit status 3 means that a place could not be searched, that a file with a set's name had to stay,
or that bad sets leave fewer good ones than --keep-last asks for.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
#[command(group(ArgGroup::new("what").args(["name", "set", "leftovers"]).required(true)))]
#[command(mut_arg("sources", |arg| arg.help("The folders, buckets or servers to delete from")))]
pub struct RemoveArgs {
    #[command(flatten)]
    pub sources: SourceList,
    /// Delete the sets with this name, or whose names match, such as 'db-*'
    #[arg(long, value_name = "PATTERN")]
    pub name: Option<OsString>,
    /// Delete the set whose ID starts like this
    #[arg(long, value_name = "ID")]
    pub set: Option<String>,
    /// Delete the hidden temporary files of runs that were killed
    #[arg(long)]
    pub leftovers: bool,
    /// Verify and keep the N newest of those sets that are intact, and delete only older ones
    #[arg(long, value_name = "N", conflicts_with_all = ["set", "leftovers"])]
    pub keep_last: Option<usize>,
    /// Do not ask
    #[arg(long)]
    pub yes: bool,
    /// Show what would be deleted, and delete nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}

pub fn run(args: &RemoveArgs, context: &Context) -> Outcome {
    if !args.yes && !args.dry_run && !can_ask() {
        return Err(Failure::usage(format!(
            "remove asks before it deletes, and there is no terminal to ask at; add --yes to delete without that\n\
             hint: to see what it would delete, run: {}",
            context.run.without(&[]).args(["--dry-run"])
        )));
    }
    let mut options = RemoveOptions::default();
    (options.selection.name, options.selection.id) = (args.name.clone(), args.set.clone());
    (options.keep_last, options.leftovers) = (args.keep_last, args.leftovers);
    let removal = Removal::plan(&args.sources, &options, &context.control)?;
    let plan = removal.report().clone();
    warn(&plan, context);
    files(&plan).filter(|_| context.is_verbose()).for_each(|file| context.remark(show(&file.path)));
    if args.dry_run {
        match args.json {
            true => context.report_json(&to_json(&plan, args, true)),
            false => context.report(
                &(to_text(&plan, "Would delete")
                    + if plan.leftovers.is_empty() {
                        ""
                    } else {
                        "Those of a run that is still at work would stay.\n"
                    }
                    + "This was a dry run. Nothing was deleted.\n"),
            ),
        }
        return Ok(status_of(&plan, args));
    }
    if !args.yes && files(&plan).next().is_some() {
        context.end_progress();
        context.remark(to_text(&plan, "About to delete").trim_end());
        if !context.ask("Delete them? This cannot be undone.") {
            return Err(Failure::Failed("nothing was deleted".into()));
        }
    }
    context.cancel_on_signals()?;
    let outcome = removal.carry_out();
    match outcome.as_ref().map_or_else(|error| error.partial_report(), Some) {
        Some(report) if args.json => context.report_json(&to_json(report, args, outcome.is_ok())),
        Some(report) => context.summarise(&to_text(report, "Deleted")),
        None => {}
    }
    let state = "run it again to finish the removal in";
    outcome
        .map(|report| status_of(&report, args))
        .map_err(|error| Failure::while_writing(error, state, &*args.sources))
}

fn is_passed_over(reason: KeptBecause) -> bool {
    matches!(reason, KeptBecause::Incomplete | KeptBecause::LacksData)
}

fn status_of(report: &RemoveReport, args: &RemoveArgs) -> Status {
    let verified = report.kept.iter().filter(|it| it.1 == KeptBecause::Verified).count();
    let has_too_few =
        Some(verified) < args.keep_last && report.kept.iter().any(|it| is_passed_over(it.1));
    let is_whole = report.failed_sources == 0
        && !has_too_few
        && report.removed.iter().all(|set| set.doubtful_files.is_empty());
    if is_whole { Status::Done } else { Status::NeedsAttention }
}

fn warn(plan: &RemoveReport, context: &Context) {
    for reason in [KeptBecause::Incomplete, KeptBecause::LacksData] {
        let names =
            Vec::from_iter(plan.kept.iter().filter(|it| it.1 == reason).map(|it| show(&it.0.name)));
        if !names.is_empty() {
            let (names, why) = (join_and(names), reason_names(reason).1);
            let check = context.run.on_this_set("verify").args(["--all"]);
            context.warn(format_args!(
                "not counted among the sets to keep, so older ones stay: {names} ({why})\n\
                 hint: to check them, run: {check}"
            ));
        }
    }
    for RemovedSet { set, doubtful_files, other_places, .. } in &plan.removed {
        for path in doubtful_files {
            context.warn(format_args!(
                "{} stays, as it is not known to belong to {} alone",
                show(path),
                show(&set.name)
            ));
        }
        if !other_places.is_empty() {
            let places = join_and(other_places.iter().map(show));
            context.warn(format_args!(
                "{} was also put in {places}; nothing is deleted there",
                show(&set.name)
            ));
        }
    }
}

fn files(report: &RemoveReport) -> impl Iterator<Item = &RemovedFile> {
    report.removed.iter().flat_map(|set| &set.files).chain(&report.leftovers)
}

fn amount<'a>(files: impl Iterator<Item = &'a RemovedFile>) -> String {
    let lens: Vec<u64> = files.map(|file| file.len).collect();
    format!("{}, {}", count(lens.len(), "file"), size(lens.iter().sum()))
}

fn reason_names(reason: KeptBecause) -> (&'static str, &'static str) {
    match reason {
        KeptBecause::Verified => ("verified", "no damage found"),
        KeptBecause::Incomplete => ("incomplete", "damaged, or not all in these places"),
        KeptBecause::LacksData => {
            ("lacks_data", "packed with no data, or with an input that was unreadable or changed")
        }
        KeptBecause::Series => ("series", "it is a set of a series"),
        KeptBecause::Undated => ("undated", "it has no recorded date"),
        _ => ("not_older", "as new as one that was verified"),
    }
}

fn to_text(report: &RemoveReport, verb: &str) -> String {
    let removed = report.removed.iter().map(|it| {
        let such_as = it.files.first().map(|file| format!(", such as {}", show(&file.path)));
        (&it.set, amount(it.files.iter()) + &such_as.unwrap_or_default())
    });
    let kept = report.kept.iter().map(|(set, reason)| (set, reason_names(*reason).1.to_owned()));
    let row = |(set, remark)| identity_cells(set).into_iter().chain([remark]).collect();
    let leftovers = report.leftovers.iter().map(|file| vec![show(&file.path), size(file.len)]);
    let mut text = match files(report).next() {
        Some(_) => format!("{verb} {}:\n", amount(files(report))),
        None => "There is nothing to delete.\n".to_owned(),
    };
    text += &words::columns(&removed.map(row).chain(leftovers).collect::<Vec<_>>());
    if !report.kept.is_empty() {
        text += &format!("Kept:\n{}", words::columns(&kept.map(row).collect::<Vec<_>>()));
    }
    text
}

fn to_json(report: &RemoveReport, args: &RemoveArgs, is_complete: bool) -> Value {
    let files = |files: &[RemovedFile]| {
        Value::from_iter(files.iter().map(|it| json!({"path": it.path, "size": it.len})))
    };
    let removed = report.removed.iter().map(|it| {
        let mut value = identity_json(&it.set);
        value["files"] = files(&it.files);
        value["files_left"] = json!(it.doubtful_files);
        value["other_places"] =
            it.other_places.iter().map(|place| place.to_string_lossy()).collect();
        value
    });
    let kept = report.kept.iter().map(|(set, reason)| {
        let mut value = identity_json(set);
        value["reason"] = reason_names(*reason).0.into();
        value
    });
    json!({
        "dry_run": args.dry_run,
        "complete": is_complete && status_of(report, args) == Status::Done,
        "removed": removed.collect::<Value>(),
        "kept": kept.collect::<Value>(),
        "leftovers": files(&report.leftovers),
    })
}
